"""The conformance plugin. Its twins in Rust and TypeScript have the same activities."""

import random
import time
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import get_args

from wfhost_sdk import Cancel, Failure, Skip, activity, state, step


@dataclass
class Sum:
    sum: int


@activity
def add(a: int, b: int) -> Sum:
    """Adds two integers.

    This is no part of the summary.
    """
    return Sum(a + b)


@activity
def echo(value: object) -> object:
    return value


@activity(name="code-points")
def code_points(text: str) -> list[int]:
    return [ord(character) for character in text]


@activity
def edit(write: dict[str, object], remove: list[str], fail: bool = False) -> list[tuple[str, object]]:
    for key, value in write.items():
        state.set(key, value)
    for key in remove:
        state.delete(key)
    if fail:
        raise Failure("asked", "after writing")
    return [(key, state.get(key)) for key in state.keys()]  # noqa: SIM118


@activity
def fail(message: str, wait_ms: int | None, details: object = None, retryable: bool = False) -> None:
    raise Failure("asked", message, details, retryable, None if wait_ms is None else timedelta(milliseconds=wait_ms))


@activity
def crash(message: str) -> None:
    raise OSError(message)


@activity
def skip(reason: str) -> None:
    raise Skip(reason)


@activity
def cancel(reason: str) -> None:
    raise Cancel(reason)


@activity
def log(message: str) -> None:
    for level in get_args(step.Level):
        step.log(level, message)
    print("printed", message)


@activity
def work(message: str, ms: int) -> None:
    step.progress(3, 7, message)
    time.sleep(ms / 1000)


@activity
def emit(items: list[object]) -> None:
    for item in items:
        step.emit(item)


@activity
def resume(value: object) -> dict[str, object]:
    info, recalled = step.current(), step.recall("first")
    key = info.idempotency_key
    if recalled is None:
        step.remember("first", {"value": value, "key": key})
        raise Failure("asked", "the first attempt", retryable=True)
    return {"recalled": recalled, "run": info.run_id, "path": info.path, "attempt": info.attempt, "key": key}


@activity
def draw() -> float:
    return random.random()


@activity
def late_imports(day: str) -> list[object]:
    """Python's alone: each of these has the standard library import a module."""
    return [datetime.strptime(day, "%Y-%m-%d").month, Counter(day).most_common(1), len(day.encode("utf-8-sig"))]
