"""The variables of the branch that the step runs on. An attempt sees its own writes; they last only if it succeeds."""

import json
from typing import Any

from ._host import host
from ._json import encode

__all__ = ["delete", "get", "keys", "set"]


def get(key: str, default: object = None) -> Any:
    """A copy of the value, as `json.loads` gives it."""
    text = host().get(key)
    return default if text is None else json.loads(text)


def set(key: str, value: object) -> None:
    host().set(key, encode(value))


def delete(key: str) -> None:
    host().delete(key)


def keys() -> list[str]:
    """In order."""
    return host().keys()
