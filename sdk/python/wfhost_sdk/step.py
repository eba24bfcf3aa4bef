"""The step that is running."""

import json
from typing import Any

from ._host import Info, Level, host
from ._json import encode

__all__ = ["Info", "Level", "current", "emit", "log", "progress", "recall", "remember"]


def current() -> Info:
    return host().current()


def log(level: Level, message: object) -> None:
    """`print` logs too, at level `info`."""
    host().log(level, str(message))


def progress(done: int, total: int | None = None, message: str = "") -> None:
    host().progress(done, total, message)


def emit(item: object) -> None:
    """Hands one item to the steps that stream from this one, and waits while they are behind."""
    host().emit(encode(item))


def remember(key: str, value: object) -> None:
    """Saves a value durably, for this step's later attempts."""
    host().remember(key, encode(value))


def recall(key: str, default: object = None) -> Any:
    text = host().recall(key)
    return default if text is None else json.loads(text)
