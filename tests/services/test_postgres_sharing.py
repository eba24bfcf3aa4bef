"""Several processes on one schema: servers, notifications and pruning."""

import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from postgres import Cluster, Gate, queue, result, start_worker
from support import eventually, lines

pytest_plugins = ["postgres"]

PLAIN = "steps.one.output = 1"


def test_servers_fire_each_cron_time_once(cluster: Cluster) -> None:
    cluster.write(
        "tick.toml",
        """
        triggers = [{ cron = "* * * * * *", overlap = "allow", missed = "all" }]

        [steps.note]
        uses = "std/write"
        with = { path = "/out/ticks", text = "${run.id}\\n", append = true }
        allow.write = "out"
        """,
    )
    ticks, servers = cluster.folder / "out/ticks", [cluster.serve() for _ in range(3)]
    for server in servers:
        wanted = len(lines(ticks)) + 2
        eventually(lambda wanted=wanted: len(lines(ticks)) >= wanted, "two more times")
        assert server.process.stop() == 0
    start_worker(cluster)
    eventually(lambda: not cluster.count("runs WHERE ended = 0"))

    ids = sorted(cluster.journals())
    seconds = [int(datetime.fromisoformat(id.rpartition("-")[2]).timestamp()) for id in ids]
    assert seconds == list(range(seconds[0], seconds[-1] + 1))
    assert sorted(lines(ticks)) == ids
    fired = Counter(line["run"] for server in servers for line in server.process.logs("scheduled time fired"))
    assert set(fired.values()) == {1}


def test_servers_share_runs(cluster: Cluster) -> None:
    cluster.write(
        "sum.toml",
        """
        state.sum = 0
        steps.add = { wait = "add", repeat.times = 30, set.sum = "${state.sum + output}" }
        outputs.sum = "${state.sum}"
        """,
    )
    servers = [cluster.serve() for _ in range(3)]
    with ThreadPoolExecutor(6) as pool:
        starts = pool.map(lambda server: server.call("POST", "runs", {"workflow": "sum", "id": "sum"}), servers * 2)
        assert sorted(start.status for start in starts) == [200] * 5 + [201]
        list(pool.map(lambda n: servers[n % 3].post("runs/sum/signals/add", n), range(30)))
    assert [server.result("sum")["outputs"] for server in servers] == [{"sum": sum(range(30))}] * 3


def listeners(cluster: Cluster) -> str:
    return f"pg_stat_activity WHERE application_name = '{cluster.schema}' AND query LIKE 'LISTEN%'"


def test_a_queued_run_is_announced(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    words = cluster.postgres.psql(cluster.schema)
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
        print(f"LISTEN {cluster.schema}; SELECT 'listening';", file=psql.stdin, flush=True)
        assert psql.stdout.readline() == "listening\n"
        queue(cluster, "plain.toml", "job")
        assert 'payload "due"' in psql.communicate("SELECT pg_sleep(0.2);")[0]


def test_a_notification_makes_a_worker_look(cluster: Cluster) -> None:
    cluster.sql("CREATE EXTENSION IF NOT EXISTS pg_stat_statements SCHEMA public")
    start_worker(cluster)
    eventually(lambda: cluster.count(listeners(cluster)), "the worker to listen")

    def looks() -> int:
        return int(cluster.sql("SELECT sum(calls) FROM public.pg_stat_statements WHERE query LIKE 'SELECT due FROM%'"))

    # Polling makes two looks a second, and a slow machine makes fewer.
    before, began = looks(), time.monotonic()

    def outruns_polling() -> bool:
        cluster.sql(f"NOTIFY {cluster.schema}, 'due'; SELECT pg_sleep(0.02);" * 20)
        return looks() - before > 5 + 3 * (time.monotonic() - began)

    eventually(outruns_polling, "more looks than polling accounts for")


def test_a_worker_that_cannot_listen_polls_and_listens_again_when_it_can(cluster: Cluster) -> None:
    cluster.write("plain.toml", PLAIN)
    cluster.wfhost("runs")
    cluster.sql("CREATE ROLE deaf LOGIN PASSWORD 'deaf' IN ROLE admin")
    url = cluster.postgres.url("deaf:deaf", schema=cluster.schema, application_name=cluster.schema, pool=1)
    worker = start_worker(cluster, "--allow-exec", WFHOST_STORE=url)
    Gate(cluster, "held").started_by(worker)
    eventually(lambda: cluster.count(listeners(cluster)), "the worker to listen")
    # Its other connections stay open.
    cluster.sql(f"ALTER ROLE deaf NOLOGIN; SELECT pg_terminate_backend(pid, 10000) FROM {listeners(cluster)}")
    queue(cluster, "plain.toml", "polled", "--wait")
    cluster.wfhost("cancel", "held", "--detach", "--wait", expect=4)
    assert cluster.count(listeners(cluster)) == 0
    cluster.sql("ALTER ROLE deaf LOGIN")
    eventually(lambda: cluster.count(listeners(cluster)), "the worker to listen again")
    assert cluster.count("pg_stat_activity WHERE usename = 'deaf'") == 3


def test_prune_beside_running_work_takes_nothing_that_is_needed(cluster: Cluster) -> None:
    gate, worker = Gate(cluster, "held"), start_worker(cluster, "--allow-exec")
    gate.started_by(worker)
    # Each is the only run of its files, which the run before it has left for pruning.
    note = 'steps.note = { uses = "std/write", with = { path = "/out/${run.id}", text = "" }, allow.write = "out" }'
    cluster.write("note.toml", note)

    def work() -> None:
        for n in range(25):
            queue(cluster, "note.toml", f"note-{n}")
            worker.wait_for_log("run ended", run=f"note-{n}", status="succeeded")

    removed = Counter()
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        while not working.done():
            removed.update(cluster.prune())
        working.result()
    removed.update(cluster.prune())
    assert removed["runs"] == 25 and removed["files"] > 0
    assert not worker.logs(level="ERROR")
    gate.open()
    result(cluster, "held")
