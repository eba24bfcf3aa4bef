"""Probes for what one step costs on each back end. Each sample has a new store, and for Temporal a new server."""

import json
import socket
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import daemon
import workloads
from measure import BenchError, Probe, Sample
from postgres import Postgres
from process import Command
from rivals import Peers
from wfhost import Wfhost
from workloads import Workload

ONE_STEP = workloads.chain(1)


@dataclass(frozen=True)
class BackEnd:
    name: str
    open: Callable[[Path], AbstractContextManager[Command]]
    """Takes the manifests' folder, and gives the flags that send a run to the back end."""


def sqlite() -> BackEnd:
    @contextmanager
    def store(folder: Path) -> Iterator[Command]:
        yield ["--store", folder / "runs.db"]

    return BackEnd("SQLite", store)


def postgresql(postgres: Postgres) -> BackEnd:
    @contextmanager
    def store(_: Path) -> Iterator[Command]:
        with postgres.temporary() as database:
            yield ["--store", database.url]

    return BackEnd("PostgreSQL", store)


def temporal(wfhost: Wfhost, peers: Peers) -> BackEnd:
    start: list[str | Path] = [peers.temporal, "server", "start-dev", "--ip", "127.0.0.1", "--headless"]
    start += ["--dynamic-config-value", "frontend.enableServerVersionCheck=false"]
    start += ["--sqlite-pragma", "journal_mode=WAL", "--sqlite-pragma", "synchronous=FULL"]

    @contextmanager
    def cluster(folder: Path) -> Iterator[Command]:
        grpc, http, metrics = _free_ports(3)
        ports = ["--port", grpc, "--http-port", http, "--metrics-port", metrics]
        command, flags = [*start, *ports, "--db-filename", folder / "temporal.db"], ["--temporal", f"127.0.0.1:{grpc}"]
        with daemon.running(command, peers.env, folder / "temporal.log") as server:
            server.wait_for("Metrics: ")
            with wfhost.daemon(folder / "worker.log", "worker", *flags, folder) as worker:
                worker.wait_for('"message":"working"')
                yield flags

    return BackEnd("Temporal", cluster)


def net_of_one_step(wfhost: Wfhost, back_end: BackEnd, workload: Workload) -> Probe:
    """The time of a whole `wfhost run`, less that of a run of one step."""

    def take() -> Sample:
        with wfhost.folder({"one": ONE_STEP, "many": workload}) as folder, back_end.open(folder) as flags:

            def run(name: str, checked: Workload) -> float:
                files: Command = [folder / f"{name}.toml", "--inputs", folder / f"{name}.json"]
                sample, report = wfhost.call("run", *files, "--json", "--quiet", *flags)
                checked.check(json.loads(report))
                return sample.seconds

            # The first also creates the store's tables.
            overhead = min(run("one", ONE_STEP) for _ in range(3))
            seconds = run("many", workload) - overhead
        if seconds <= 0:
            raise BenchError("lost in noise: it took no longer than a run of one step")
        return Sample(seconds)

    return Probe(f"wfhost on {back_end.name}: {workload.name}, net", take, workload.steps - 1)


def _free_ports(count: int) -> list[str]:
    with ExitStack() as stack:
        return [str(stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]) for _ in range(count)]
