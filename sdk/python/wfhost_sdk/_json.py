"""Python values to JSON text."""

import dataclasses
import json
from collections.abc import Mapping, Sequence, Set
from enum import Enum

from ._errors import Failure


def encode(value: object) -> str:
    try:
        text = json.dumps(value, default=_plain, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
        text.encode()  # Refuses half of a surrogate pair, which could not cross to the host.
    except (TypeError, ValueError) as error:
        raise Failure("invalid-output", str(error)) from error
    return text


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set):
        return sorted(value, key=encode)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"a value of type {type(value).__name__} has no JSON form")
