"""Takes interleaved samples, so that a machine's drift falls on every contender alike."""

import statistics
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

REPEATS = 3
SHORT_REPEATS = 20


class BenchError(Exception):
    """Something did not run, or gave a wrong result."""


def expect(actual: object, expected: object) -> None:
    if actual != expected:
        raise BenchError(f"expected {expected!r}, got {actual!r:.200}")


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_bytes: int | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    """Whatever else the probe measures, by name."""


@dataclass(frozen=True)
class Probe:
    """One thing to time. Probes with the same name are the same, and the rows that share one share its samples."""

    name: str
    take: Callable[[], Sample] = field(compare=False)
    steps: int | None = None
    short: bool = False


@dataclass
class Series:
    probe: Probe
    samples: list[Sample] = field(default_factory=list)
    failure: str | None = None

    @property
    def times(self) -> list[float]:
        return [sample.seconds for sample in self.samples]

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    @property
    def rate(self) -> float:
        """Steps a second, or 0 if the probe does not count steps."""
        return (self.probe.steps or 0) / self.seconds

    @property
    def megabytes(self) -> float:
        """The median peak of resident memory, or 0 if the probe does not measure it."""
        return statistics.median(sample.peak_bytes or 0 for sample in self.samples) / 1e6

    def median(self, figure: str) -> float:
        return statistics.median(sample.figures[figure] for sample in self.samples)


Results = dict[Probe, Series]


def measure(probes: Iterable[Probe], repeats: int | None) -> Results:
    """Samples each probe once a round. One that fails is dropped, and the others go on."""
    results = {probe: Series(probe) for probe in probes}
    for short, rounds in [(True, repeats or SHORT_REPEATS), (False, repeats or REPEATS)]:
        for number in range(1, rounds + 1):
            for series in results.values():
                if series.probe.short == short and not series.failure:
                    print(f"[{number}/{rounds}] {series.probe.name}: ", end="", file=sys.stderr, flush=True)
                    print(_add_sample(series), file=sys.stderr)
    return results


def _add_sample(series: Series) -> str:
    try:
        series.samples.append(series.probe.take())
    except (BenchError, OSError) as error:
        series.failure = str(error)
        return f"failed: {error}"
    return f"{series.samples[-1].seconds:.3f} s"
