"""Three workers and 1,000 runs, through kills, freezes and restarts of PostgreSQL."""

import itertools
import json
import random
import signal
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from postgres import SHORT_LEASE, Cluster, Gate, queue, start_worker
from support import Process, Server, eventually, lines

pytest_plugins = ["postgres"]

WAVE = 250
ORDER = """
    workflow.mode = "sequence"
    inputs.n.type = "integer"
    plugins.trial = { path = "trial.wasm", allow.write = "out" }

    [steps]
    reserve = { uses = "trial/note", with = { line = "${inputs.n} reserve {key}", ms = 200 } }
    # One stays with its worker, and the other suspends the run.
    nap.sleep = "${inputs.n % 2 == 0 ? '50ms' : '1500ms'}"
    first.wait = "pay"
    second.wait = "pay"
    say = { uses = "std/print", with.message = "paid" }
    ship = { uses = "trial/note", with = { line = "${inputs.n} ship {key}", ms = 500 } }

    [outputs]
    all = ["${inputs.n}", "${steps.first.output}", "${steps.second.output}"]
"""
ORDERS = f"""
    inputs.from.type = "integer"
    outputs.ids = "${{steps.all.output.map(run, run.id)}}"

    [steps.all]
    each = "${{lists.range({WAVE})}}"
    workflow = "order.toml"
    with.n = "${{inputs.from + item}}"
    detach = true
"""
# Notes which process claimed a run, and which wrote to it, in the order in which the database let them.
AUDIT = """
    CREATE TABLE audit (at bigint GENERATED ALWAYS AS IDENTITY, run bigint, what text, who text);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO audit (run, what, who)
        VALUES ((to_jsonb(NEW) ->> TG_ARGV[1])::bigint, TG_ARGV[0], current_setting('application_name'));
        RETURN NULL;
    END $$;
    CREATE TRIGGER made AFTER INSERT ON runs FOR EACH ROW EXECUTE FUNCTION audit('claim', 'number');
    CREATE TRIGGER claimed AFTER UPDATE OF lease ON runs FOR EACH ROW EXECUTE FUNCTION audit('claim', 'number');
    CREATE TRIGGER wrote AFTER UPDATE OF version ON runs FOR EACH ROW EXECUTE FUNCTION audit('write', 'number');
    CREATE TRIGGER wrote AFTER INSERT ON logs FOR EACH ROW EXECUTE FUNCTION audit('write', 'run');
    CREATE TRIGGER wrote AFTER UPDATE ON requests FOR EACH ROW EXECUTE FUNCTION audit('write', 'run');
    CREATE TRIGGER wrote AFTER INSERT ON journal FOR EACH ROW EXECUTE FUNCTION audit('write', 'run');
"""


class Fleet:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.numbers = cluster, itertools.count()
        self.workers: dict[str, Process] = {}
        for _ in range(3):
            self.add()

    def add(self) -> None:
        name = f"worker-{next(self.numbers)}"
        url = self.cluster.url(name)
        self.workers[name] = start_worker(self.cluster, "--concurrency", 24, *SHORT_LEASE, WFHOST_STORE=url)

    def held_by(self, name: str) -> set[str]:
        return set(self.cluster.sql(f"SELECT id FROM runs WHERE owner LIKE '{self.workers[name].popen.pid}-%'").split())

    def kill_one(self, but: str | None = None) -> None:
        time.sleep(random.uniform(0, 0.5))
        self.workers.pop(random.choice([name for name in self.workers if name != but])).kill()
        self.add()

    def freeze_anywhere(self) -> str | None:
        time.sleep(random.uniform(0, 0.3))
        name = random.choice(list(self.workers))
        self.workers[name].freeze()
        # A commit that it has sent may yet let go of its runs.
        time.sleep(0.2)
        if len(self.held_by(name)) > 1:
            return name
        self.workers[name].signal(signal.SIGCONT)
        return None

    def freeze_in_a_transaction(self) -> str:
        """The journal is written after the fence is passed, so a worker that waits for it has its runs locked."""
        caught = """SELECT application_name FROM pg_stat_activity JOIN pg_locks USING (pid)
            WHERE application_name LIKE 'worker-%' AND NOT granted AND relation = 'journal'::regclass LIMIT 1"""
        with self.cluster.holding("LOCK journal IN SHARE MODE"):
            if name := self.cluster.sql(caught):
                self.workers[name].freeze()
        return name

    @contextmanager
    def past_its_lease(self, name: str) -> Iterator[None]:
        """Continues a frozen worker once others have taken all its runs."""
        worker, held = self.workers[name], self.held_by(name)
        lost_before = len(worker.logs("run lost"))
        assert held
        yield
        eventually(lambda: not self.held_by(name), "the frozen worker's runs to be taken over")
        time.sleep(random.uniform(0, 0.5))
        worker.signal(signal.SIGCONT)
        eventually(lambda: held & {line["run"] for line in worker.logs("run lost")[lost_before:]}, "it to learn of it")

    def restart_postgres(self, mode: str) -> None:
        time.sleep(random.uniform(0, 0.5))
        self.cluster.postgres.stop(mode)
        self.cluster.postgres.start()


def pay(gateway: Server, id: str, n: int) -> None:
    """Sends each signal until it is acknowledged, and then never again."""
    for amount in (n + 1, n + 2):
        answers: list[int] = []

        def is_acknowledged(amount: int = amount, answers: list[int] = answers) -> bool:
            answers.append(gateway.call("POST", f"runs/{id}/signals/pay?key={amount}", amount).status)
            return answers[-1] < 500

        eventually(is_acknowledged, f"an answer to the signal for {id}")
        # If an answer was lost, the run may have ended since.
        assert answers[-1] == 200 or (answers[-1] == 409 and len(answers) > 1), answers


def test_every_run_ends_once_whatever_happens_to_workers_and_the_database(cluster: Cluster) -> None:
    cluster.write("order.toml", ORDER)
    cluster.write("orders.toml", ORDERS)
    cluster.wfhost("check", "orders.toml")
    # Its one place is taken, so it records signals and leaves all work to the workers.
    gateway, plug = cluster.serve("--concurrency", 1, "--lease", "1h", "--allow-exec"), Gate(cluster, "plug")
    plug.started_by(gateway.process)
    cluster.sql(f"{AUDIT} INSERT INTO audit (run, what, who) SELECT number, 'claim', '{cluster.schema}' FROM runs")
    fleet, orders = Fleet(cluster), {}

    # Three faults in a row would make a crash loop of an unlucky run, so a wave has two.
    def freeze_and_kill() -> None:
        with fleet.past_its_lease(name := eventually(fleet.freeze_anywhere, "a worker with runs")):
            fleet.kill_one(but=name)

    def kill_and_crash() -> None:
        fleet.kill_one()
        fleet.restart_postgres("immediate")

    def freeze_in_a_transaction_and_kill() -> None:
        with fleet.past_its_lease(name := eventually(fleet.freeze_in_a_transaction, "a worker that writes")):
            fleet.kill_one(but=name)

    def freeze_and_restart() -> None:
        with fleet.past_its_lease(eventually(fleet.freeze_anywhere, "a worker with runs")):
            fleet.restart_postgres("fast")

    for faults in (freeze_and_kill, kill_and_crash, freeze_in_a_transaction_and_kill, freeze_and_restart):
        first = len(orders)
        wave = json.loads(queue(cluster, "orders.toml", f"wave-{first}", "-i", f"from={first}", "--wait").stdout)
        new = {id: first + index for index, id in enumerate(wave["ids"])}
        orders |= new
        with ThreadPoolExecutor(12) as pool:
            sent = [pool.submit(pay, gateway, id, new[id]) for id in random.sample(list(new), WAVE)]
            faults()
            for signals in sent:
                signals.result()
        eventually(lambda: time.sleep(0.2) or cluster.count("runs WHERE ended = 0") == 1, "the wave to end")

    assert len(orders) == 1000
    assert [worker.stop() for worker in fleet.workers.values()] == [0] * 3
    assert cluster.rows("SELECT id, status FROM runs WHERE status <> 'succeeded' AND id <> 'plug'") == []
    check_journals(cluster, orders)
    check_effects(cluster, orders)
    check_writers(cluster)


def check_journals(cluster: Cluster, orders: dict[str, int]) -> None:
    journals = cluster.journals()
    assert {id for id in journals if id != "plug" and not id.startswith("wave-")} <= orders.keys()
    assert len(journals) == len(orders) + len(orders) // WAVE + 1
    for id, n in orders.items():
        events = defaultdict(list)
        for _, event in journals[id]:
            for kind, details in event.items():
                events[kind].append(details)
        assert len(events["began"]) == 1
        assert sorted(ending["node"] for ending in events["ended"]) == list(range(7)), id
        assert [signaled["payload"] for signaled in events["signaled"]] == [n + 1, n + 2], id
        assert journals[id][-1][1]["ended"]["output"] == {"is": {"all": [n, n + 1, n + 2]}}, id


def check_effects(cluster: Cluster, orders: dict[str, int]) -> None:
    """An effect may be repeated, but only with its key."""
    effects = {tuple(line.split()) for line in lines(cluster.folder / "out/log")}
    wanted = [(str(n), step) for n in orders.values() for step in ("reserve", "ship")]
    assert sorted((n, step) for n, step, _ in effects) == sorted(wanted)


def check_writers(cluster: Cluster) -> None:
    """Nothing reached a run but from the process that had claimed it last."""
    owners, writers = {}, set()
    for entry in cluster.rows("SELECT * FROM audit ORDER BY at"):
        if entry["what"] == "claim":
            owners[entry["run"]] = entry["who"]
        else:
            assert entry["who"] == owners[entry["run"]], entry
            writers.add(entry["who"])
    assert len(writers) > 3
