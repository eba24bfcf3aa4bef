"""Signals, pauses, cancels and terminations, from wfhost and from Temporal's own client."""

import json

import pytest
from support import eventually
from temporal import Fleet

pytest_plugins = ["temporal"]

APPROVAL = """
    steps.first.wait = { signal = "approve", accept = "signal <= 500", reply = "approved ${signal}" }
    steps.second = { needs = "first", wait = "approve" }
    steps.last = { needs = "second", wait = "close" }
    outputs.got = "${[steps.first.output, steps.second.output, steps.last.output]}"
"""
SAGA = """
    defaults.timeout = "1h"
    [steps.hold]
    uses = "trial/note"
    with.line = "held"
    allow.write = "out"
    undo.steps.pause.sleep = "100ms"
    undo.steps.release = { needs = "pause", uses = "trial/note", with.line = "released", allow.write = "out" }
    [steps]
    work = { needs = "hold", uses = "trial/note", with = { line = "working", ms = 600000 }, allow.write = "out" }
    tidy = { phase = "defer", uses = "trial/note", with.line = "${run.status}", allow.write = "out" }
"""


def test_signals_have_replies_refusals_keys_and_a_queue(fleet: Fleet) -> None:
    fleet.write("flow.toml", APPROVAL)
    fleet.worker()
    assert fleet.run(expect=3)["waiting"] == [{"step": "first", "for": "signal", "signal": "approve"}]
    assert "accept" in fleet.command("signal", fleet.id, "approve", 900, expect=2).stderr
    assert "close" in fleet.command("signal", fleet.id, "close", '"refused"', "--no-queue", expect=2).stderr
    assert "queued" in fleet.command("signal", fleet.id, "close", '"early"', expect=3).stderr
    assert fleet.report("signal", fleet.id, "approve", 20, "--key", "k", expect=3)["reply"] == "approved 20"
    assert fleet.report("signal", fleet.id, "approve", 21, "--key", "k", expect=3)["waiting"][0]["step"] == "second"
    assert fleet.report("signal", fleet.id, "approve", 22, "--no-queue")["outputs"] == {"got": [20, 22, "early"]}

    assert "ended" in fleet.command("signal", fleet.id, "approve", 23, expect=2).stderr
    assert fleet.report("signal", fleet.id, "approve", 20, "--key", "k")["status"] == "succeeded"


def test_temporals_own_signals_go_by_name(fleet: Fleet) -> None:
    fleet.write("flow.toml", APPROVAL)
    fleet.worker()
    fleet.run(expect=3)
    fleet.do(fleet.handle.signal("close"))
    for payload in (900, b"\xff is not JSON", 20, {"a": [1]}):
        fleet.do(fleet.handle.signal("approve", payload))
    assert fleet.result()["outputs"] == {"got": [20, {"a": [1]}, None]}


@pytest.mark.parametrize(
    "mail",
    ["nonsense", {"kind": "remember", "node": 99999, "key": "k", "value": 1}],
    ids=["unreadable", "no such step"],
)
def test_bad_mail_does_not_stop_a_run(fleet: Fleet, mail: object) -> None:
    fleet.write("flow.toml", 'steps.a.wait = "go"')
    fleet.worker()
    fleet.run(expect=3)
    fleet.do(fleet.handle.signal("wfhost.mail", mail))
    assert fleet.report("signal", fleet.id, "go")["status"] == "succeeded"


def test_a_signal_that_came_in_time_beats_the_timeout_although_no_worker_was_up(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.a = { wait = "go", timeout = "8s" }')
    worker = fleet.worker()
    fleet.start()
    eventually(lambda: fleet.events("timerStarted"))
    worker.kill()
    fleet.do(fleet.handle.signal("go", "in time"))
    eventually(lambda: fleet.events("timerFired"))
    kinds = [event["eventType"] for event in fleet.histories()[0]]
    is_in_time = kinds.index("EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED") < kinds.index("EVENT_TYPE_TIMER_FIRED")
    fleet.worker()
    assert fleet.result(expect=0 if is_in_time else 1)["steps"]["a"]["output"] == ("in time" if is_in_time else None)


def test_a_signal_of_wfhost_that_came_late_does_not(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.a = { wait = "go", timeout = "1s" }\nsteps.b.wait = "never"')
    worker = fleet.worker()
    fleet.start()
    eventually(lambda: fleet.events("timerStarted"))
    worker.stop()
    eventually(lambda: fleet.events("timerFired"))
    fleet.spawn("signal", fleet.id, "go", *fleet.flags)
    eventually(lambda: fleet.events("workflowExecutionSignaled"))
    fleet.worker()
    assert fleet.report("resume", fleet.id, expect=3)["steps"]["a"]["error"]["kind"] == "timeout"


def test_a_run_and_its_requests_wait_for_a_worker_and_outlive_their_commands(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.a.wait = "go"\nsteps.b.uses = "std/uuid"')
    fleet.start()
    follower, pause = fleet.spawn("resume", fleet.id, *fleet.flags), fleet.spawn("pause", fleet.id, *fleet.flags)
    eventually(lambda: fleet.events("workflowExecutionSignaled"))
    assert "No worker has answered" in fleet.command("signal", fleet.id, "go", 7).stderr
    eventually(lambda: "No worker" in follower.stderr)
    assert (pause.wait(), follower.stop()) == (0, 130)
    assert f"wfhost resume {fleet.id} --temporal {fleet.temporal.address}" in follower.stderr
    assert fleet.report("show", fleet.id)["status"] == "queued"

    fleet.worker()
    assert fleet.report("resume", fleet.id, expect=3)["steps"]["b"]["attempts"] == 0
    assert fleet.report("unpause", fleet.id)["steps"]["a"]["output"] == 7


def test_a_pause_holds_attempts_back(fleet: Fleet) -> None:
    fleet.manifest('steps.a.wait = "go"\nsteps.b = { needs = "a", uses = "trial/add-one", with.n = 1 }')
    fleet.worker()
    fleet.run(expect=3)
    fleet.command("pause", fleet.id)
    fleet.command("signal", fleet.id, "go", expect=3)
    assert fleet.events("activityTaskScheduled") == []
    assert fleet.report("unpause", fleet.id)["steps"]["b"]["output"] == 2


def start_saga(fleet: Fleet) -> None:
    fleet.manifest(SAGA)
    fleet.worker()
    fleet.start()
    eventually(lambda: "working" in fleet.log())


@pytest.mark.parametrize("through", ["wfhost", "temporal"])
def test_a_cancel_stops_the_attempt_and_rolls_back(fleet: Fleet, through: str) -> None:
    start_saga(fleet)
    if through == "wfhost":
        fleet.command("cancel", fleet.id, expect=4)
    else:
        fleet.do(fleet.handle.cancel())
    steps = fleet.result(expect=4)["steps"]
    assert (steps["hold"]["undone"], steps["work"]["status"]) == (True, "canceled")
    assert fleet.log() == ["held", "working", "released", "canceled"]
    assert (fleet.status(), len(fleet.events("activityTaskCanceled"))) == ("CANCELED", 1)


def test_a_forced_cancel_cleans_nothing_up(fleet: Fleet) -> None:
    start_saga(fleet)
    fleet.command("cancel", fleet.id, "--force", expect=4)
    assert fleet.log() == ["held", "working"]


@pytest.mark.parametrize("step", ['uses = "std/uuid"', "output = 1"], ids=["a call", "no call"])
def test_a_run_that_is_canceled_in_the_queue_starts_nothing(fleet: Fleet, step: str) -> None:
    fleet.write("flow.toml", f"steps.a.{step}")
    fleet.start()
    fleet.do(fleet.handle.cancel())
    fleet.worker()
    fleet.result(expect=4)
    assert fleet.events("activityTaskScheduled") == []


def test_a_termination_fails_the_run_and_frees_the_worker(fleet: Fleet) -> None:
    fleet.manifest(SAGA)
    fleet.write("next.toml", 'steps.a.uses = "std/uuid"')
    fleet.worker("--concurrency", 1)
    follower = fleet.spawn("run", "flow.toml", "--id", fleet.id, "--json", *fleet.flags)
    eventually(lambda: "working" in fleet.log())
    fleet.do(fleet.handle.terminate(reason="enough"))
    assert follower.wait() == 1
    error = json.loads(follower.stdout)["error"]
    assert (error["kind"], "enough" in error["message"]) == ("terminated", True)
    fleet.command("signal", fleet.id, "go", expect=2)
    fleet.command("run", "next.toml")
    assert fleet.log() == ["held", "working"]
