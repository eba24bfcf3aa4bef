"""What `state` and `step` talk to: the real host in a plugin, a stand-in in a test."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, Protocol

Level = Literal["debug", "info", "warn", "error"]


@dataclass(frozen=True)
class Info:
    run_id: str
    path: str
    """Such as `deploy.regions[2].upload`."""
    attempt: int
    """Counts from 1."""
    idempotency_key: str
    """The same across retries and restarts; different for each item, round and visit."""


class Host(Protocol):
    """The imports of activity.wit. Values are JSON text."""

    def get(self, key: str) -> str | None: ...
    def set(self, key: str, value: str) -> None: ...
    def delete(self, key: str) -> None: ...
    def keys(self) -> list[str]: ...
    def current(self) -> Info: ...
    def log(self, level: Level, message: str) -> None: ...
    def progress(self, done: int, total: int | None, message: str) -> None: ...
    def emit(self, item: str) -> None: ...
    def remember(self, key: str, value: str) -> None: ...
    def recall(self, key: str) -> str | None: ...


connected: ContextVar[Host] = ContextVar("host")


def host() -> Host:
    try:
        return connected.get()
    except LookupError:
        raise RuntimeError("no step is running; in a test, use wfhost_sdk.testing.Step().run(...)") from None
