"""Probes for workers that drain a full queue in PostgreSQL. Each sample has a copy of one filled database."""

import json
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import daemon
import process
import workloads
from daemon import Daemon
from measure import Probe, Sample, expect
from postgres import Database, Postgres
from rivals import Peers
from server import serving
from wfhost import Wfhost

STEPS = 3
WORKERS = (1, 2)
WARM_UP = 0.2
"""The share of the runs that end before the clock starts."""
READ_BACK = 200
# By default DBOS polls once a second, and the first worker to poll takes the whole queue.
DBOS_CONCURRENCY = 128
DBOS_POLLING_MS = 50

COPY_THE_RUN = """
INSERT INTO wfhost.runs (id, workflow, bundle, status, ended, has_work, wakes, due, version, created, updated, lease)
    SELECT 'run-' || n, workflow, bundle, status, ended, has_work, wakes, due, version, created, updated, lease
    FROM wfhost.runs, generate_series(1, {copies}) AS n;
INSERT INTO wfhost.journal
    SELECT number, after, checksum, records FROM wfhost.journal, wfhost.runs WHERE number <> run
"""


@dataclass(frozen=True)
class Queue:
    engine: str
    runs: int
    fill: Callable[[Database], object]
    work: Callable[[Database, Path], AbstractContextManager[Daemon]]
    """Starts a worker, with a log whose name is its own."""
    unfinished: str
    """SQL for the runs that are still to end."""
    ends: str
    """SQL for the millisecond at which each run succeeded."""
    check: Callable[[Database], None]


def of_wfhost(wfhost: Wfhost, runs: int) -> Queue:
    workload = workloads.chain(STEPS)

    def fill(database: Database) -> None:
        with wfhost.folder({"bench": workload}) as folder:
            wfhost.call("run", folder / "bench.toml", "--detach", "--id", "run-0", "--store", database.url)
        database.sql(COPY_THE_RUN.format(copies=runs - 1))

    def check(database: Database) -> None:
        with wfhost.folder({}) as folder, serving(wfhost, folder, database.url) as server:
            for number in range(0, runs, max(1, runs // READ_BACK)):
                workload.check(server.call("GET", f"/run-{number}"))

    return Queue(
        "wfhost",
        runs,
        fill,
        work=lambda database, log: wfhost.daemon(log, "worker", "--store", database.url),
        unfinished="SELECT FROM wfhost.runs WHERE due IS NOT NULL OR owner IS NOT NULL",
        ends="SELECT updated FROM wfhost.runs WHERE status = 'succeeded'",
        check=check,
    )


def of_dbos(peers: Peers, runs: int) -> Queue:
    script = peers.script("with_dbos_queue")

    def call(database: Database, *arguments: object) -> str:
        return process.output_of([*script, database.url, *map(str, arguments)], peers.env)

    return Queue(
        "DBOS",
        runs,
        fill=lambda database: call(database, "fill", runs, STEPS, DBOS_CONCURRENCY, DBOS_POLLING_MS),
        work=lambda database, log: daemon.running([*script, database.url, "work", log.stem], peers.env, log),
        unfinished="SELECT FROM dbos.workflow_status WHERE status IN ('ENQUEUED', 'PENDING')",
        ends="SELECT completed_at FROM dbos.workflow_status WHERE status = 'SUCCESS'",
        check=lambda database: expect(json.loads(call(database, "results")), [STEPS] * runs),
    )


def drain(queue: Queue, postgres: Postgres) -> list[Probe]:
    """A probe for each number of WORKERS."""
    timed = queue.runs - int(queue.runs * WARM_UP)

    @cache
    def filled() -> Database:
        database = postgres.create()
        queue.fill(database)
        database.sql("VACUUM ANALYZE")
        return database

    def take(workers: int) -> Sample:
        with postgres.temporary(filled()) as database:
            before = database.commits()
            peak_bytes = _work(queue, database, workers)
            commits = database.commits() - before
            ends = sorted(map(int, database.sql(queue.ends).split()))
            expect(len(ends), queue.runs)
            queue.check(database)
        return Sample((ends[-1] - ends[-1 - timed]) / 1000, peak_bytes, {"commits": commits / queue.runs})

    name = f"{queue.engine}: {timed:,} queued runs"
    return [Probe(f"{name}, {n} worker{'s' * (n > 1)}", partial(take, n), timed * STEPS) for n in WORKERS]


def _work(queue: Queue, database: Database, count: int) -> int:
    """Runs workers until the queue is empty, and returns the sum of their peaks of memory."""
    with tempfile.TemporaryDirectory() as logs, ExitStack() as stack:
        workers = [stack.enter_context(queue.work(database, Path(logs, f"worker-{n}.log"))) for n in range(count)]
        is_empty = f"SELECT NOT EXISTS ({queue.unfinished})"
        daemon.wait_until(lambda: database.sql(is_empty) == "t", "the queue to drain", *workers, every=1)
        return sum(worker.peak_bytes() for worker in workers)
