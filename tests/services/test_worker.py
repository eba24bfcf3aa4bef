"""Queueing runs, and the worker that takes them, on both stores."""

import pytest
from postgres import Gate, queue, reaches, result, start_worker, statuses
from support import Site, eventually, lines

pytest_plugins = ["postgres"]

DOUBLE = """
    inputs.n.type = "integer"
    steps.say = { uses = "std/print", with.message = "got ${inputs.n}" }
    outputs.n = "${inputs.n * 2}"
"""


def test_detach_queues_a_run_and_prints_its_id(either: Site) -> None:
    either.write("double.toml", DOUBLE)
    [id] = either.wfhost("run", "double.toml", "--detach", "-i", "n=1").stdout.splitlines()
    report = either.json("run", "double.toml", "--detach", "-i", "n=2")
    assert (report["status"], report["steps"]["say"]["attempts"]) == ("queued", 0)
    either.wfhost("run", "double.toml", "--detach", "-i", "n=many", expect=2)
    assert statuses(either) == {id: "queued", report["id"]: "queued"}
    assert len(either.json("runs", "--status", "queued")) == 2

    worker = start_worker(either)
    assert [result(either, run)["outputs"] for run in (id, report["id"])] == [{"n": 2}, {"n": 4}]
    worker.wait_for_log("run ended", run=id, status="succeeded")
    assert "got 1" in either.wfhost("logs", id).stdout


def test_an_id_is_queued_once(either: Site) -> None:
    either.write("double.toml", DOUBLE)
    racers = [either.spawn("run", "double.toml", "--detach", "--id", "once", "-i", "n=1") for _ in range(4)]
    assert [(racer.wait(), racer.stdout) for racer in racers] == [(0, "once\n")] * 4
    assert queue(either, "double.toml", "once", "-i", "n=5").stdout == "once\n"
    assert statuses(either) == {"once": "queued"}
    start_worker(either)
    assert queue(either, "double.toml", "once", "-i", "n=5", "--wait", "-q").stdout == '{\n  "n": 2\n}\n'


def test_detach_with_wait_gives_the_workers_result_and_runs_nothing(either: Site) -> None:
    either.write("fails.toml", 'steps.no = { uses = "std/fail", with.kind = "nope" }')
    waiter = either.spawn("run", "fails.toml", "--detach", "--wait", "--id", "fails", "--json")
    eventually(lambda: "Waiting" in waiter.stderr)
    assert statuses(either) == {"fails": "queued"}
    start_worker(either).wait_for_log("run ended", run="fails")
    assert waiter.wait() == 1
    assert '"kind": "nope"' in waiter.stdout


def test_the_memory_store_has_no_queue(site: Site) -> None:
    site.write("double.toml", DOUBLE)
    for command in (["run", "double.toml", "-i", "n=1", "--detach"], ["worker"]):
        assert "memory" in site.wfhost(*command, "--store", "memory", expect=2).stderr


def test_detached_requests_leave_every_call_to_a_worker(either: Site) -> None:
    note = 'uses = "std/write", with = { path = "/out/log", append = true, text = "%s\\n" }, allow.write = "out"'
    either.write(
        "order.toml",
        f"""
        workflow.mode = "sequence"
        steps.pay.wait = {{ signal = "pay", reply = "thanks" }}
        steps.ship = {{ {note % "ship"}, undo = {{ {note % "recall"} }} }}
        steps.done.wait = "done"
        """,
    )
    either.wfhost("run", "order.toml", "--id", "order", expect=3)
    log = either.folder / "out/log"

    def leaves(work: str, status: str, *request: str) -> None:
        before = lines(log)
        assert either.json(request[0], "order", *request[1:], "--detach")["status"] == "queued"
        assert lines(log) == before
        worker = start_worker(either)
        reaches(either, "order", status)
        worker.stop()
        assert lines(log) == [*before, work]

    leaves("ship", "suspended", "signal", "pay")
    leaves("recall", "suspended", "rewind")
    either.wfhost("pause", "order")
    assert either.json("signal", "order", "pay", "--detach")["status"] == "suspended"
    leaves("ship", "suspended", "unpause")
    leaves("recall", "canceled", "cancel")
    leaves("ship", "suspended", "retry")
    either.wfhost("signal", "order", "other", "--no-queue", "--detach", expect=2)
    either.wfhost("signal", "order", "done", "--detach", "--wait")


def test_a_queued_run_can_be_canceled_paused_and_signaled(either: Site) -> None:
    either.write("late.toml", 'steps.first.uses = "std/uuid"\nsteps.go = { needs = "first", wait = "go" }')
    for id in ("canceled", "paused", "signaled"):
        queue(either, "late.toml", id)
    either.wfhost("cancel", "canceled", "--detach")
    either.wfhost("pause", "paused")
    either.wfhost("signal", "signaled", "go", 3, "--detach")
    start_worker(either)
    assert result(either, "signaled")["steps"]["go"]["output"] == 3
    assert result(either, "canceled", expect=4)["steps"]["first"]["output"] is None
    reaches(either, "paused", "suspended")
    assert either.json("show", "paused")["steps"]["first"]["output"] is None


def test_concurrency_bounds_the_runs_and_the_oldest_goes_first(either: Site) -> None:
    gates = [Gate(either, f"run-{n}") for n in range(4)]
    worker = start_worker(either, "--allow-exec", "--concurrency", 2)
    gates[0].started_by(worker)
    gates[1].started_by(worker)
    assert [statuses(either)[gate.id] for gate in gates[2:]] == ["queued", "queued"]
    gates[0].open()
    gates[2].started_by(worker)
    assert not gates[3].starts()
    gates[3].started_by(start_worker(either, "--allow-exec"))


def test_a_suspended_run_holds_no_worker(either: Site) -> None:
    either.write("waits.toml", 'steps.go.wait = "go"')
    either.write("sleeps.toml", 'steps.nap.sleep = "3s"')
    either.write("hibernates.toml", 'steps.nap.sleep = "100d"')
    first = start_worker(either, "--concurrency", 1, "--lease", "1h")
    for name in ("waits", "hibernates"):
        queue(either, f"{name}.toml", name)
    first.wait_for_log("run suspended", count=2)
    first.kill()
    start_worker(either, "--concurrency", 1)
    queue(either, "sleeps.toml", "sleeps")
    either.wfhost("signal", "waits", "go", "--detach", "--wait")
    assert result(either, "sleeps")["duration_ms"] >= 3000
    assert statuses(either)["hibernates"] == "suspended"


def test_a_detached_child_is_queued_and_does_not_wait_for_its_parents_place(either: Site) -> None:
    either.write("double.toml", DOUBLE)
    either.write("parent.toml", 'steps.child = { workflow = "double.toml", with.n = 4, detach = true }')
    queue(either, "parent.toml", "parent")
    start_worker(either, "--concurrency", 1)
    assert result(either, result(either, "parent")["steps"]["child"]["output"]["id"])["outputs"] == {"n": 8}


def test_a_detached_recursion_that_branches_comes_to_an_end(site: Site) -> None:
    site.write("twice.toml", 'steps.twice = { each = [1, 2], workflow = "twice.toml", detach = true }')
    queue(site, "twice.toml", "root")
    worker = start_worker(site, WFHOST_LOG="info")
    eventually(lambda: "the recursion has detached more runs" in worker.stderr, "the limit to be reached")
    eventually(lambda: set(statuses(site).values()) == {"succeeded", "failed"}, "all runs to end")


def test_signals_that_race_for_a_free_run_each_count_once(either: Site) -> None:
    either.write(
        "collect.toml",
        """
        state.got = []
        steps.take = { wait = "n", repeat.until = "${output < 0}", set.got = "${state.got + [output]}" }
        outputs.got = "${state.got}"
        """,
    )
    either.wfhost("run", "collect.toml", "--id", "collect", expect=3)
    senders = [either.spawn("signal", "collect", "n", n, "--detach") for n in range(24)]
    assert {sender.wait() for sender in senders} == {0}
    either.wfhost("signal", "collect", "n", "--detach", "--", -1)
    start_worker(either)
    assert sorted(result(either, "collect")["outputs"]["got"]) == list(range(-1, 24))


def test_on_sqlite_a_killed_workers_run_is_free_whatever_the_lease(site: Site) -> None:
    first, gate = start_worker(site, "--allow-exec", "--lease", "1h"), Gate(site, "job")
    gate.started_by(first)
    second = start_worker(site, "--allow-exec")
    first.kill()
    gate.open()
    assert result(site, "job")["outputs"] == {"worker": second.popen.pid}


@pytest.mark.parametrize("option", [("--lease", "500ms"), ("--lease", "2d"), ("--concurrency", "0")])
def test_an_option_out_of_range_is_refused(site: Site, option: tuple[str, str]) -> None:
    assert option[0] in site.wfhost("worker", *option, expect=2).stderr
