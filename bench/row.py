"""What a row of the report is, and what it is made from."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from floors import Floors
from measure import Probe, Results
from postgres import Postgres
from rivals import Peers
from sizes import Sizes
from wfhost import Wfhost


@dataclass(frozen=True)
class Bench:
    wfhost: Wfhost
    floors: Floors
    peers: Peers
    postgres: Postgres
    sizes: Sizes
    python_plugin: Path | None


@dataclass(frozen=True)
class Verdict:
    figures: str
    ratios: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Row:
    workload: str
    target: str
    probes: list[Probe]
    judge: Callable[[Results], Verdict]
    """Called only if all of `probes` succeeded."""
    method: str = ""
    """How it is measured, if not as a whole process."""
