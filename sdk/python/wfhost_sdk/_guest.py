"""The component's entry point. It is imported once, at build time, and each attempt starts from a snapshot of that."""

import json
import sys
from datetime import timedelta
from importlib import import_module

# componentize-py generates these from activity.wit as it builds.
from componentize_py_types import Err  # type: ignore[import-not-found]
from wit_world.imports import state, step, types  # type: ignore[import-not-found]

from ._activity import Activity, activities_in
from ._errors import Cancel, Failure, Skip
from ._host import Info, Level, connected
from ._json import encode

# The standard library imports these on first use, which is too late: an attempt has only what is in the snapshot.
_LATE_MODULES = ["_strptime", "ast", "copy", "heapq", "tokenize", "unicodedata", "warnings"]
_LATE_CODECS = ["ascii", "cp437", "cp1252", "latin_1", "unicode_escape", "utf_8_sig", "utf_16", "utf_16_le"]
for _module in _LATE_MODULES + [f"encodings.{codec}" for codec in _LATE_CODECS]:
    import_module(_module)


def _text(value: object) -> str:
    """Half of a surrogate pair would trap on its way to the host."""
    return str(value).encode(errors="replace").decode()


class _Imports:
    get = staticmethod(state.get)
    set = staticmethod(state.set)
    delete = staticmethod(state.delete)
    keys = staticmethod(state.keys)
    emit = staticmethod(step.emit)
    remember = staticmethod(step.remember)
    recall = staticmethod(step.recall)

    def current(self) -> Info:
        return Info(**vars(step.current()))

    def log(self, level: Level, message: str) -> None:
        step.log(step.Level[level.upper()], _text(message))

    def progress(self, done: int, total: int | None, message: str) -> None:
        # A value that is no u64 would trap too.
        step.progress(max(0, int(done)), None if total is None else max(0, int(total)), _text(message))


def _signature(activity: Activity) -> object:
    try:
        schemas = activity.input_schema(), activity.output_schema()
    except (TypeError, NameError) as error:
        raise TypeError(f"in the activity `{activity.name}`: {error}") from None
    return types.Signature(activity.name, activity.summary, *(json.dumps(one) if one else None for one in schemas))


def _stop(failure: Failure) -> object:
    try:
        details = None if failure.details is None else encode(failure.details)
    except Failure:
        details = None  # The failure matters more than its details.
    wait = None if failure.retry_after is None else max(0, failure.retry_after // timedelta(milliseconds=1))
    kind, message = _text(failure.kind), _text(failure.message)
    return types.Stop_Fail(types.Failure(kind, message, details, bool(failure.retryable), wait))


_ACTIVITIES = activities_in(import_module("plugin"))
_SIGNATURES = [_signature(activity) for activity in _ACTIVITIES.values()]


class Activities:
    def describe(self) -> list[object]:
        return _SIGNATURES

    def run(self, name: str, text: str) -> str:
        connected.set(_Imports())
        try:
            if name not in _ACTIVITIES:
                raise Failure("invalid-input", f"there is no activity `{name}`")
            return _ACTIVITIES[name].run(text)
        except Failure as failure:
            raise Err(_stop(failure)) from None
        except Skip as reason:
            raise Err(types.Stop_Skip(_text(reason))) from None
        except Cancel as reason:
            raise Err(types.Stop_Cancel(_text(reason))) from None
        finally:
            # The interpreter never exits, so nothing else would.
            sys.stdout.flush()
            sys.stderr.flush()
