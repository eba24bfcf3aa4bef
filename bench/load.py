"""Makes HTTP load with wrk, which takes little of the cores that it shares with the server."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import process
from measure import BenchError, Sample
from process import Command

CLIENTS = 64
SCRIPT = Path(__file__).with_name("load.lua")
PATIENCE = f"{process.TIMEOUT_SECONDS - 10}s"


@dataclass(frozen=True)
class Load:
    url: str
    bodies: Sequence[object]
    status: int
    pattern: str
    """A Lua pattern that every answer must match."""
    token: str | None = None
    prefix: Command = ()

    def send(self, count: int) -> Sample:
        """Times `count` answers. Each client may have sent one more request by then."""
        command = [*self.prefix, "wrk", "--threads", "1", "--connections", str(CLIENTS), "--script", SCRIPT]
        command += ["--duration", PATIENCE, "--timeout", "30s", "--header", "Content-Type: application/json"]
        command += ["--header", f"Authorization: Bearer {self.token}"] if self.token else []
        command += [self.url, "--", str(count), str(self.status), self.pattern, *map(json.dumps, self.bodies)]
        report = json.loads(process.output_of(command).splitlines()[-1])
        if report["answers"] < count:
            raise BenchError(f"only {report['answers']:,} of {count:,} answers in {PATIENCE}")
        return Sample(report["seconds"], figures={name: report[name] for name in ["answers", "p50", "p99"]})
