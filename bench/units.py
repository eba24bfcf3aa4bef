"""Formats figures."""


def duration(seconds: float) -> str:
    for unit, size in [("µs", 1e-6), ("ms", 1e-3)]:
        if seconds / size < 999.5:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
