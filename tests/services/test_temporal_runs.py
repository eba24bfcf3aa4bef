"""Manifests on Temporal: the same results as here, and what they become in a history."""

import shutil
from pathlib import Path
from typing import Any

import pytest
from support import REPOSITORY, eventually
from temporal import Fleet, argument
from temporalio.client import WorkflowFailureError

pytest_plugins = ["temporal"]


def timeless(report: Any) -> Any:
    """Without what differs from one run to the next."""
    if not isinstance(report, dict):
        return report
    return {key: timeless(part) for key, part in report.items() if key not in ("id", "started", "duration_ms", "fuel")}


def example(fleet: Fleet, name: str) -> Path:
    copy = fleet.root / "examples" / name
    return shutil.copytree(REPOSITORY / "examples" / name, copy, ignore=shutil.ignore_patterns("out"))


@pytest.mark.parametrize("inputs", [(), ("-i", "dir=texts")], ids=["default", "given"])
def test_folder_report_gives_the_same_as_here(fleet: Fleet, inputs: tuple[str, ...]) -> None:
    folder = example(fleet, "folder-report")
    documents = len(list(shutil.copytree(REPOSITORY / "docs", fleet.root / "docs").iterdir()))
    fleet.write("texts/one.txt", "a b c\n")
    fleet.write("texts/deep/two.bin", b"\0\1")
    here, written = fleet.json("run", folder / "manifest.toml", *inputs), folder / "out/report.md"
    text = written.read_text()
    written.unlink()

    fleet.worker(folder=folder)
    assert timeless(fleet.run(folder / "manifest.toml", *inputs)) == timeless(here)
    assert written.read_text() == text
    assert here["outputs"]["totals"]["files"] == (2 if inputs else documents)


def test_untrusted_gives_the_same_as_here(fleet: Fleet) -> None:
    folder = example(fleet, "untrusted")
    here = fleet.json("run", folder / "manifest.toml")
    fleet.worker(folder=folder)
    assert timeless(fleet.run(folder / "manifest.toml")) == timeless(here)
    assert here["steps"]["mine"]["error"]["kind"] == "out-of-fuel"


def test_state_children_and_exact_numbers_are_as_here(fleet: Fleet) -> None:
    fleet.write("parts/child.toml", 'inputs.n = {}\nsteps.a = { uses = "std/print", with.message = "${inputs.n}" }')
    fleet.manifest("""
        state = { shown = 9007199254740993, hidden = "unseen-value", gone = 1 }
        workflow.mode = "sequence"
        [steps]
        keys = { uses = "trial/keys", state.read = ["shown"] }
        get = { uses = "trial/get", with.key = "shown", state.read = ["shown"] }
        put = { uses = "trial/put", with = { key = "new", value = [1.0, 0.1, -0.0] }, state.read = [] }
        delete = { uses = "trial/put", with.key = "gone", state.read = [] }
        child = { workflow = "parts/child.toml", with.n = 2.0 }
        [outputs]
        state = "${state}"
    """)
    fleet.worker()
    report = fleet.run()
    assert repr(timeless(report)) == repr(timeless(fleet.json("run", "flow.toml")))
    assert report["steps"]["get"]["output"] == 9007199254740993
    assert report["outputs"]["state"].keys() == {"shown", "hidden", "new"}
    assert repr(fleet.do(fleet.handle.result())) == repr(report["outputs"])
    assert ["unseen-value" in str(argument(sent)) for sent in fleet.events("activityTaskScheduled")[:4]] == [False] * 4


def test_the_engine_alone_retries(fleet: Fleet) -> None:
    fleet.manifest("""
        steps.heals = { uses = "trial/note", with = { line = "{attempt} {key}", failures = 2 }, allow.write = "out", \
retry = { attempts = 3, on = "error" } }
        steps.fails = { needs = "heals", uses = "trial/flaky", with.failures = 9, retry = 2 }
    """)
    fleet.worker()
    steps = fleet.run(expect=1)["steps"]
    assert (steps["heals"]["attempts"], steps["fails"]["attempts"]) == (3, 2)
    attempts, keys = zip(*map(str.split, fleet.log()), strict=True)
    assert (attempts, len(set(keys))) == (("1", "2", "3"), 1)
    scheduled = fleet.events("activityTaskScheduled")
    policies = [(sent["activityType"]["name"], sent["retryPolicy"]["maximumAttempts"]) for sent in scheduled]
    assert policies == [("wfhost.attempt", 1)] * 5
    assert [started["attempt"] for started in fleet.events("activityTaskStarted")] == [1] * 5

    with pytest.raises(WorkflowFailureError) as failed:
        fleet.do(fleet.handle.result())
    assert (failed.value.cause.type, failed.value.cause.message) == ("flaky", "fails: attempt 2 failed")
    assert len(fleet.histories()) == 1


def test_a_sleep_is_a_timer_and_no_activity(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.short.sleep = "300ms"\nsteps.long = { needs = "short", sleep = "2h" }')
    fleet.worker()
    report = fleet.run(expect=3)
    assert report["steps"]["short"]["duration_ms"] >= 300
    assert [(waiting["step"], waiting["for"]) for waiting in report["waiting"]] == [("long", "time")]
    assert [timer["startToFireTimeout"] for timer in fleet.events("timerStarted")] == ["0.300s", "7200s"]
    assert fleet.events("activityTaskScheduled") == []


def test_a_timeout_stops_the_attempt(fleet: Fleet) -> None:
    fleet.manifest("""
        steps.own = { uses = "trial/sleep", with.ms = 600000, timeout = "200ms" }
        steps.group = { timeout = "1s", steps.inner = { uses = "trial/sleep", with.ms = 600000 } }
    """)
    fleet.worker()
    assert [step["error"]["kind"] for step in fleet.run(expect=1)["steps"].values()] == ["timeout", "timeout"]


def test_an_id_starts_one_run_and_show_needs_no_worker(fleet: Fleet) -> None:
    fleet.manifest("""
        inputs.n.type = "integer"
        steps.add = { uses = "trial/add-one", with.n = "${inputs.n}", set.sum = "${output}" }
        outputs.n = "${state.sum}"
    """)
    worker = fleet.worker()
    first = fleet.run("flow.toml", "-i", "n=1")
    worker.wait_for_log("run ended", run=fleet.id, status="succeeded")
    worker.kill()
    assert fleet.run("flow.toml", "-i", "n=5") == first
    shown = fleet.report("show", fleet.id, "--history", "--state", "add")
    assert (shown["inputs"], shown["outputs"], shown["state"]) == ({"n": 1}, {"n": 2}, {"sum": 2})
    assert "add" in [entry["step"] for entry in shown["history"]]
    assert not Path(fleet.store).exists()


def test_a_steps_logs_go_to_its_workers(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.say = { uses = "std/print", with.message = "hello" }')
    worker = fleet.worker()
    fleet.run()
    worker.wait_for_log("step logged", run=fleet.id, step="say", line="hello")


@pytest.mark.parametrize(
    ("key", "steps"),
    [
        ("stream", 'steps.a = { uses = "trial/emit", with.count = 1 }\nsteps.b.stream = "a"'),
        ("cache", 'steps.a = { uses = "trial/echo", cache = true }'),
        ("detach", 'steps.a = { workflow = "child.toml", detach = true }'),
        ("cache", 'steps.a.workflow = "cached.toml"'),
    ],
    ids=["stream", "cache", "detach", "cache in a child"],
)
def test_what_temporal_cannot_do_is_refused_by_name(fleet: Fleet, key: str, steps: str) -> None:
    fleet.write("child.toml", "steps.a = {}")
    fleet.manifest('steps.a = { uses = "trial/echo", cache = true }', "cached.toml")
    fleet.manifest(steps)
    fleet.wfhost("check", "flow.toml")
    for command in (["check", "flow.toml"], ["run", "flow.toml", "--id", fleet.id]):
        [problem] = fleet.report(*command, expect=2)["problems"]
        assert problem["message"] == f"`{key}` cannot be used on Temporal"
    fleet.command("show", fleet.id, expect=2)


@pytest.mark.parametrize("command", ["retry a", "rewind a", "runs", "logs a", "serve ."])
def test_commands_that_need_a_store_are_refused(fleet: Fleet, command: str) -> None:
    assert "temporal" in fleet.command(*command.split(), expect=2).stderr.lower()


@pytest.mark.parametrize("command", ["show absent", "resume absent", "signal absent go", "cancel absent"])
def test_an_unknown_run_is_refused(fleet: Fleet, command: str) -> None:
    assert "absent" in fleet.command(*command.split(), expect=2).stderr


def test_a_workflow_of_another_type_is_left_alone(fleet: Fleet) -> None:
    fleet.write("flow.toml", "steps.a = {}")
    fleet.do(fleet.temporal.client.start_workflow("Other", id=fleet.id, task_queue=fleet.queue))
    for command in (["run", "flow.toml", "--detach", "--id"], ["show"], ["cancel"]):
        assert "not a run" in fleet.command(*command, fleet.id, expect=2).stderr
    assert fleet.events("workflowExecutionSignaled") == []


def test_a_launch_that_the_worker_refuses_is_a_failed_run(fleet: Fleet) -> None:
    """As when the worker is of another release than the command."""
    fleet.write("flow.toml", 'steps.a.uses = "std/uuid"')
    fleet.start()
    launch = argument(fleet.events("workflowExecutionStarted")[0])
    launch["package"]["texts"]["flow.toml"] += "\nsteps.a.cache = true"
    fleet.id += "-altered"
    fleet.do(fleet.temporal.client.start_workflow("wfhost.run", launch, id=fleet.id, task_queue=fleet.queue))
    fleet.worker()
    eventually(lambda: fleet.status() == "FAILED")
    assert fleet.report("show", fleet.id)["status"] == "failed"
    assert "`cache` cannot be used" in fleet.result(expect=1)["error"]["message"]
