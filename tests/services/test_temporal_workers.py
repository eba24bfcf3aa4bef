"""Workers that share a run, are killed or stop, and runs that outgrow a history."""

import asyncio
from collections import Counter
from contextlib import closing
from pathlib import Path

from support import Process, eventually, lines
from temporal import LONG_HISTORY, SHORT_LEASE, Fleet, Temporal, argument

pytest_plugins = ["temporal"]


def busy_worker(fleet: Fleet, *arguments: str) -> Process:
    """A new worker, once an attempt on it has written to the log."""
    before, worker = fleet.log(), fleet.worker(*arguments)
    eventually(lambda: fleet.log() != before, "an attempt to begin")
    return worker


def test_two_workers_share_an_each_although_one_is_killed(fleet: Fleet) -> None:
    """Each worker has a copy of the folder, so `out` shows which of them made an attempt."""
    flow = """
        [steps.all]
        each = "${lists.range(2000)}"
        uses = "trial/note"
        with.line = "${item} {attempt} {key}"
        allow.write = "out"
        output = "${int(output.split(' ')[0]) * 2}"
    """
    fleet.manifest(flow)
    fleet.manifest(flow, "second/flow.toml")
    fleet.write("second/trial.wasm", (fleet.folder / "trial.wasm").read_bytes())
    doomed = fleet.worker(*SHORT_LEASE)
    survivor = fleet.worker(*SHORT_LEASE, folder=fleet.folder / "second")
    fleet.start()
    logs = [fleet.folder / "out/log", fleet.folder / "second/out/log"]
    eventually(lambda: all(len(lines(log)) >= 100 for log in logs), "both workers to work")
    doomed.kill()
    assert sum(len(lines(log)) for log in logs) < 2000
    eventually(lambda: survivor.logs("run ended"), "the run to end", timeout=600)

    assert fleet.result()["steps"]["all"]["output"] == [2 * n for n in range(2000)]
    items, attempts, _ = zip(*map(str.split, {line for log in logs for line in lines(log)}), strict=True)
    assert (Counter(map(int, items)), set(attempts)) == (Counter(range(2000)), {"1"})
    assert len(fleet.histories()) > 1


def test_what_was_remembered_survives_a_killed_worker(fleet: Fleet) -> None:
    fleet.manifest('steps.a = { uses = "trial/checkpoint", with.value = [1, 2], allow.write = "out" }')
    fleet.start()
    busy_worker(fleet, *SHORT_LEASE).kill()
    fleet.worker()
    step = fleet.result()["steps"]["a"]
    assert (step["output"], step["attempts"]) == ({"recalled": [1, 2]}, 1)
    scheduled = fleet.events("activityTaskScheduled")
    lost, again = map(argument, scheduled)
    assert (again["key"], again["attempt"], scheduled[0]["heartbeatTimeout"]) == (lost["key"], 1, "4s")
    [timed_out] = fleet.events("activityTaskTimedOut")
    assert timed_out["failure"]["timeoutFailureInfo"]["timeoutType"] == "TIMEOUT_TYPE_HEARTBEAT"


def test_sigterm_hands_attempts_back_any_number_of_times(fleet: Fleet) -> None:
    """The lease is longer than the test would wait."""
    fleet.manifest("""
        steps.a = { uses = "trial/note", with = { line = "{attempt} {key}", ms = 600000 }, allow.write = "out" }
    """)
    fleet.start()
    for _ in range(4):
        assert busy_worker(fleet, "--lease", "1h").stop() == 0
    assert len(set(fleet.log())) == 1
    failures = [failed["failure"]["applicationFailureInfo"]["type"] for failed in fleet.events("activityTaskFailed")]
    assert (len(failures) >= 4, set(failures)) == (True, {"wfhost.handed-back"})


def test_an_attempt_that_loses_three_workers_fails(fleet: Fleet) -> None:
    fleet.manifest('steps.a = { uses = "trial/note", with = { line = "began", ms = 600000 }, allow.write = "out" }')
    fleet.start()
    while len(fleet.events("activityTaskScheduled")) < 3:
        busy_worker(fleet, *SHORT_LEASE).kill()
    fleet.worker()
    assert fleet.result(expect=1)["error"]["kind"] == "crash-loop"
    assert len(fleet.events("activityTaskScheduled")) == 3


def test_a_worker_and_its_run_outlast_a_killed_server(tmp_path: Path, cache: Path) -> None:
    with closing(Temporal(tmp_path, "--db-filename", "temporal.db")) as temporal:
        temporal.start()
        with closing(Fleet(tmp_path, cache, temporal)) as fleet:
            fleet.manifest("""
                workflow.mode = "sequence"
                steps.before = { uses = "trial/note", with.line = "before", allow.write = "out" }
                steps.ask.wait = "go"
                steps.after = { uses = "trial/note", with.line = "${steps.ask.output}", allow.write = "out" }
            """)
            fleet.worker()
            fleet.run(expect=3)
            temporal.process.kill()
            temporal.start()
            fleet.command("signal", fleet.id, "go", '"after"', "--wait")
            assert fleet.log() == ["before", "after"]


def test_a_run_of_a_newer_format_is_left_for_a_newer_worker(fleet: Fleet) -> None:
    fleet.write("flow.toml", "steps.a = {}")
    fleet.start()
    [started] = fleet.events("workflowExecutionStarted")
    launch, fleet.id = argument(started) | {"format": 2}, f"{fleet.id}-newer"
    fleet.do(fleet.temporal.client.start_workflow("wfhost.run", launch, id=fleet.id, task_queue=fleet.queue))
    fleet.worker()
    [refused, *_] = eventually(lambda: fleet.events("workflowTaskFailed"), "the worker to refuse the run")
    assert ("newer release" in refused["failure"]["message"], fleet.status()) == (True, "RUNNING")


def test_state_timers_signals_and_undos_are_carried_into_a_new_history(fleet: Fleet) -> None:
    fleet.manifest("""
        state.n = 0
        [steps]
        hold.undo = { uses = "trial/note", with.line = "released", allow.write = "out" }
        far.sleep = "2h"
        begin.wait = "begin"
        early = { needs = "count", wait = "early" }
        [steps.count]
        needs = "begin"
        repeat.times = 3
        steps.all = { each = "${lists.range(50)}", uses = "trial/add-one", with.n = "${state.n}" }
        set.n = "${steps.all.output[49]}"
    """)
    fleet.worker()
    [far] = [waiting for waiting in fleet.run(expect=3)["waiting"] if waiting["step"] == "far"]
    fleet.command("signal", fleet.id, "early", '"kept"', "--key", "k", expect=3)
    report = fleet.report("signal", fleet.id, "begin", expect=3)
    assert (report["waiting"], report["steps"]["early"]["output"]) == ([far], "kept")
    assert fleet.report("show", fleet.id, "--state", "count")["state"] == {"n": 3}
    histories = fleet.histories()
    assert len(histories) > 1
    assert any("timerStartedEventAttributes" in event for event in histories[-1])
    assert "queued" not in fleet.command("signal", fleet.id, "early", "--key", "k", expect=3).stderr
    fleet.do(fleet.handle.cancel())
    fleet.result(expect=4)
    assert fleet.log() == ["released"]


def test_no_signal_is_lost_while_a_run_continues_as_new(fleet: Fleet) -> None:
    senders, each = 4, LONG_HISTORY * 2 // 3
    fleet.write(
        "flow.toml",
        f"""
        state.got = []
        steps.take = {{ repeat.times = {senders * each}, wait = "n", set.got = "${{state.got + [output]}}" }}
        outputs.got = "${{state.got}}"
        """,
    )
    fleet.worker()
    fleet.run(expect=3)

    async def send(sender: int) -> None:
        for n in range(each):
            await fleet.handle.signal("n", [sender, n])

    async def send_all() -> None:
        await asyncio.gather(*map(send, range(senders)))

    fleet.do(send_all())
    got = fleet.result()["outputs"]["got"]
    assert [[n for by, n in got if by == sender] for sender in range(senders)] == [list(range(each))] * senders
    assert len(fleet.histories()) > 1


def test_every_sender_gets_its_reply_while_a_run_continues_as_new(fleet: Fleet) -> None:
    fleet.manifest("""
        steps.busy = { each = "${lists.range(200)}", concurrency = 8, uses = "trial/add-one", with.n = 1 }
        steps.take = { repeat.times = 21, wait = { signal = "n", reply = "${signal * 2}" } }
    """)
    fleet.worker()
    fleet.start()
    eventually(lambda: fleet.events("activityTaskScheduled"))
    for n in range(20):
        assert f"Reply: {2 * n}\n" in fleet.command("signal", fleet.id, "n", n, "--detach").stderr
    fleet.command("signal", fleet.id, "n", 0, "--wait")
    assert len(fleet.histories()) > 1
