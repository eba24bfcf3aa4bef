"""How an attempt ends without an output."""

from datetime import timedelta
from traceback import walk_tb

_MOST_FRAMES = 50


class Failure(Exception):
    """A failure that is not retried, unless it says so or a `retry.on` names its kind.

    A `catch` reads `details` as `error.details`. `retry_after`, a timedelta or seconds, implies `retryable`.
    """

    def __init__(
        self,
        kind: str,
        message: str,
        details: object = None,
        retryable: bool = False,
        retry_after: timedelta | float | None = None,
    ) -> None:
        super().__init__(f"{kind}: {message}")
        self.kind = kind
        self.message = message
        self.details = details
        self.retryable = retryable or retry_after is not None
        self.retry_after = timedelta(seconds=retry_after) if isinstance(retry_after, int | float) else retry_after


class Skip(Exception):
    """There was nothing to do: the step is `skipped`. The argument is the reason."""


class Cancel(Exception):
    """The step is `canceled`. The argument is the reason."""


def unexpected(error: BaseException) -> Failure:
    """The failure that any other exception stands for."""
    # `traceback.format_exception` imports modules and reads source files, and the sandbox has neither.
    frames = [
        f"{frame.f_code.co_filename.rpartition('/')[2]}:{line} in {frame.f_code.co_name}"
        for frame, line in walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(f"{__package__}.")
    ]
    message = f"{type(error).__name__}: {error}".removesuffix(": ")
    return Failure("error", message, {"traceback": frames[-_MOST_FRAMES:]}, retryable=True)
