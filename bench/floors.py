"""Probes for what no engine with wfhost's guarantees can beat, timed by the `floors` example."""

from pathlib import Path

import process
from install import TRIAL
from measure import Probe, Sample, expect


class Floors:
    def __init__(self, binary: Path, scratch: Path) -> None:
        self._binary = binary
        self._scratch = scratch

    def commit(self, count: int) -> Probe:
        def take() -> Sample:
            return process.self_timed_in(self._scratch, [self._binary, "commit", str(count)], count)

        return Probe(f"floor: {count:,} fsynced commits", take, count)

    def instance(self, count: int) -> Probe:
        return Probe(f"floor: {count:,} fresh instances", lambda: self._take(count, "instance", count, TRIAL), count)

    def native(self, n: int, value: int) -> Probe:
        return Probe(f"native: crunch {n:,}", lambda: self._take(value, "native", n))

    def crunch_value(self, n: int) -> int:
        """What native code computes, which the sandbox must match."""
        return process.self_timed([self._binary, "native", str(n)])[1]

    def _take(self, expected: int, *arguments: object) -> Sample:
        sample, result = process.self_timed([self._binary, *map(str, arguments)])
        expect(result, expected)
        return sample
