"""A stand-in for the host, for unit tests.

step = Step(state={"visits": 2})
assert step.run(visit) == 3
assert step.state["visits"] == 3
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

from ._activity import activity_of
from ._host import Info, Level, connected
from ._json import encode

__all__ = ["Step"]

_Parameters = ParamSpec("_Parameters")
_Output = TypeVar("_Output")


@dataclass
class Step:
    """What an activity sees of its step, and what it did to it."""

    state: dict[str, Any] = field(default_factory=dict)
    remembered: dict[str, Any] = field(default_factory=dict)
    info: Info = field(default_factory=lambda: Info("test", "test", 1, "test"))
    emitted: list[Any] = field(default_factory=list)
    logs: list[tuple[Level, str]] = field(default_factory=list)
    progress: list[tuple[int, int | None, str]] = field(default_factory=list)

    def run(
        self, attempt: Callable[_Parameters, _Output], /, *args: _Parameters.args, **kwargs: _Parameters.kwargs
    ) -> _Output:
        """Runs one attempt. As on the host, one that raises loses its writes to state, and the next is numbered on."""
        before, token = dict(self.state), connected.set(_StandIn(self))
        try:
            return attempt(*args, **kwargs)
        except BaseException:
            self.state, self.info = before, replace(self.info, attempt=self.info.attempt + 1)
            raise
        finally:
            connected.reset(token)

    def call(self, activity: Callable[..., object], /, **given: object) -> Any:
        """Like `run`, but through JSON as a manifest's `with` is, and with any stray exception made a `Failure`."""
        return json.loads(self.run(activity_of(activity).run, encode(given)))


@dataclass
class _StandIn:
    step: Step

    def get(self, key: str) -> str | None:
        return encode(self.step.state[key]) if key in self.step.state else None

    def set(self, key: str, value: str) -> None:
        self.step.state[key] = json.loads(value)

    def delete(self, key: str) -> None:
        self.step.state.pop(key, None)

    def keys(self) -> list[str]:
        return sorted(self.step.state)

    def current(self) -> Info:
        return self.step.info

    def log(self, level: Level, message: str) -> None:
        self.step.logs.append((level, message))

    def progress(self, done: int, total: int | None, message: str) -> None:
        self.step.progress.append((done, total, message))

    def emit(self, item: str) -> None:
        self.step.emitted.append(json.loads(item))

    def remember(self, key: str, value: str) -> None:
        self.step.remembered[key] = json.loads(value)

    def recall(self, key: str) -> str | None:
        return encode(self.step.remembered[key]) if key in self.step.remembered else None
