"""The `@activity` decorator, and what it notes about a function."""

import inspect
import json
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import TypeVar, get_type_hints, overload

from ._annotations import Reader
from ._errors import Cancel, Failure, Skip, unexpected
from ._json import encode
from ._shapes import Mismatch, Record, Schema, document

Function = TypeVar("Function", bound=Callable[..., object])

_MARK = "__wfhost_activity__"


class Activity:
    def __init__(self, function: Callable[..., object], name: str) -> None:
        self.function = function
        self.name = name
        self.summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())

    # Not at decoration, because an annotation may name a class further down the file.
    @cached_property
    def _parameters(self) -> Record:
        return Reader(is_output=False).parameters(self.function)

    def input_schema(self) -> Schema:
        return document(self._parameters)

    def output_schema(self) -> Schema | None:
        hints = get_type_hints(self.function)
        return document(Reader(is_output=True).shape(hints["return"])) if "return" in hints else None

    def run(self, text: str) -> str:
        """From JSON to JSON. Raises only `Failure`, `Skip` and `Cancel`."""
        try:
            given = json.loads(text)
            return encode(self.function(**self._parameters.read({} if given is None else given, "with")))
        except (Failure, Skip, Cancel):
            raise
        except Mismatch as mismatch:
            raise Failure("invalid-input", str(mismatch)) from None
        except (Exception, SystemExit) as error:
            raise unexpected(error) from error


@overload
def activity(function: Function, /) -> Function: ...
@overload
def activity(*, name: str) -> Callable[[Function], Function]: ...
def activity(function: Function | None = None, /, *, name: str = "") -> Function | Callable[[Function], Function]:
    """Makes a function an activity, and leaves it a function that tests can call.

    Its parameters are the keys of `with`: one with a default, or that admits None, may be left out. Its annotations
    give the schemas, and the first paragraph of its docstring the summary. `name` replaces the function's name.
    """

    def mark(function: Function) -> Function:
        if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
            raise TypeError(f"the activity `{function.__name__}` must be a plain function: no `async`, no `yield`")
        setattr(function, _MARK, Activity(function, name or function.__name__))
        return function

    return mark(function) if function else mark


def activity_of(function: object) -> Activity:
    found = getattr(function, _MARK, None)
    if not isinstance(found, Activity):
        raise TypeError(f"{function} is not marked @activity")
    # `functools.wraps` copies the mark to a decorator's wrapper, and that is then what must run.
    return Activity(function, found.name) if callable(function) and function is not found.function else found


def activities_in(module: ModuleType) -> dict[str, Activity]:
    """Those that the module defines or imports, by name."""
    found: dict[str, Activity] = {}
    for value in vars(module).values():
        if isinstance(getattr(value, _MARK, None), Activity):
            one = activity_of(value)
            if found.setdefault(one.name, one).function is not one.function:
                raise TypeError(f"two activities are named `{one.name}`")
    if not found:
        raise TypeError(f"{module.__name__}.py has no function marked @activity")
    return found
