"""Starts `wfhost serve` with its default flags, and calls its API."""

import http.client
import json
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daemon import Daemon, wait_until
from load import CLIENTS, Load
from measure import BenchError
from wfhost import Wfhost

RUNS = "/api/v1/runs"
TOKEN = secrets.token_hex(24)


@dataclass(frozen=True)
class Server:
    daemon: Daemon
    address: str

    def call(self, method: str, path: str) -> dict[str, Any]:
        """`path` is what follows RUNS."""
        with closing(http.client.HTTPConnection(self.address, timeout=60)) as connection:
            connection.request(method, RUNS + path, headers={"Authorization": f"Bearer {TOKEN}"})
            response = connection.getresponse()
            body = response.read()
        if response.status != 200:
            raise BenchError(f"{method} {RUNS}{path} gave {response.status} {body!r:.200}")
        return dict(json.loads(body))

    def starts(self, workflows: list[str], query: str, status: int, pattern: str) -> Load:
        bodies = [{"workflow": name} for name in workflows]
        return Load(f"http://{self.address}{RUNS}{query}", bodies, status, pattern, TOKEN)

    def counts(self) -> dict[str, int]:
        return {status: count for status, count in self.call("GET", "/count")["statuses"].items() if count}

    def settle(self, status: str, answers: int, loads: int = 1) -> int:
        """Waits for the runs that are going, checks that each answer has its run in the store, and counts the runs."""
        wait_until(lambda: not {"queued", "running"} & self.counts().keys(), "the runs to settle", self.daemon)
        counts = self.counts()
        if counts.keys() != {status} or not answers <= counts[status] <= answers + loads * CLIENTS:
            raise BenchError(f"after {answers:,} answers, the store has {counts}")
        return counts[status]

    def runs(self) -> Iterator[dict[str, Any]]:
        page = self.call("GET", "?limit=1000")
        yield from page["runs"]
        while page["next"]:
            page = self.call("GET", f"?limit=1000&before={page['next']}")
            yield from page["runs"]


@contextmanager
def serving(wfhost: Wfhost, folder: Path, store: str | None = None) -> Iterator[Server]:
    """Serves the folder's manifests, by default with a SQLite store beside them."""
    arguments: list[str | Path] = ["serve", folder, "--listen", "127.0.0.1:0", "--store", store or folder / "runs.db"]
    with wfhost.daemon(folder / "serve.log", *arguments, WFHOST_TOKEN=TOKEN) as daemon:
        yield Server(daemon, daemon.wait_for(r'"listening","url":"http://([^"]+)"')[1])
