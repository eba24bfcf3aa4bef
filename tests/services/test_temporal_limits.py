"""Values and runs that are too large for Temporal, although they are not for a run elsewhere."""

import json
import secrets
import subprocess

import pytest
from support import binary, eventually
from temporal import LONG_HISTORY, SHORT_LEASE, Fleet, argument

pytest_plugins = ["temporal"]

HALF = 'steps.half = { uses = "trial/big", with.bytes = 1200000, set = { one = "${output}", two = "${output}" } }\n'


def test_a_value_under_the_limit_goes_both_ways(fleet: Fleet) -> None:
    fleet.manifest("""
        steps.big = { uses = "trial/big", with.bytes = 1900000 }
        steps.echo = { needs = "big", each = [1, 2, 3], uses = "trial/echo", with.text = "${steps.big.output}" }
        outputs.text = "${steps.echo.output[2].text}"
    """)
    fleet.worker()
    assert len(fleet.run()["outputs"]["text"]) == 1_900_000


@pytest.mark.parametrize(
    ("steps", "says"),
    [
        ('steps.a = { uses = "trial/big", with.bytes = 2100000 }', "its output"),
        (HALF + 'steps.a = { needs = "half", uses = "trial/echo", with = "${state}", state.read = [] }', "its input"),
        (HALF + 'steps.a = { needs = "half", uses = "trial/keys" }', "`state.read`"),
        ('steps.a = { uses = "trial/hoard", with = { through = "remember", bytes = 2100000 } }', "remember"),
        (HALF + 'outputs.all = "${state}"', "outputs"),
    ],
    ids=["output", "input", "state", "remembered", "outputs of the run"],
)
def test_a_value_over_the_limit_fails_with_limit(fleet: Fleet, steps: str, says: str) -> None:
    fleet.manifest(steps)
    fleet.worker()
    error = fleet.run(expect=1)["error"]
    assert (error["kind"], says in error["message"], "payload limit" in error["message"]) == ("limit", True, True)
    [failed] = fleet.events("workflowExecutionFailed")
    assert failed["failure"]["applicationFailureInfo"]["type"] == "limit"


def test_large_state_is_no_obstacle_to_a_step_that_does_not_read_it(fleet: Fleet) -> None:
    fleet.manifest(HALF + 'steps.a = { needs = "half", uses = "trial/keys", state.read = ["one"] }')
    fleet.worker()
    assert fleet.run()["steps"]["a"]["output"] == ["one"]


def test_an_attempt_that_has_remembered_too_much_to_be_sent_again_fails(fleet: Fleet) -> None:
    """The test sends the worker's last word for it, so that the next worker finds that and the loss together."""
    fleet.manifest("""
        steps.big = { uses = "trial/big", with.bytes = 1100000, set.big = "${output}" }
        steps.a = { needs = "big", uses = "trial/note", with = { line = "began", ms = 600000 }, allow.write = "out" }
    """)
    first = fleet.worker(*SHORT_LEASE)
    fleet.start()
    eventually(fleet.log)
    first.kill()
    node = argument(fleet.events("activityTaskScheduled")[-1])["node"]
    fleet.do(
        fleet.handle.signal("wfhost.mail", {"kind": "remember", "node": node, "key": "k", "value": "x" * 1_100_000})
    )
    eventually(lambda: fleet.events("activityTaskTimedOut"))
    fleet.worker()
    error = fleet.result(expect=1)["error"]
    assert (error["kind"], "remembered" in error["message"]) == ("limit", True)


def test_inputs_over_the_limit_start_no_run(fleet: Fleet) -> None:
    fleet.write("flow.toml", "inputs.text = {}\nsteps.a = {}")
    fleet.write("inputs.json", json.dumps({"text": "x" * 2_100_000}))
    message = fleet.run("flow.toml", "--inputs", "inputs.json", expect=2)["error"]["message"]
    assert (message.startswith("limit"), "payload limit" in message) == (True, True)
    fleet.command("show", fleet.id, expect=2)


def test_a_signal_over_the_limit_is_refused(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.a.wait = "go"')
    fleet.start()
    words = [binary(), "signal", fleet.id, "go", "-", *fleet.flags]
    done = subprocess.run(
        words, input=json.dumps("x" * 2_100_000), env=fleet.environment(), capture_output=True, text=True
    )
    assert (done.returncode, "limit: the signal" in done.stderr, "payload limit" in done.stderr) == (2, True, True)
    assert fleet.events("workflowExecutionSignaled") == []


def test_a_run_too_large_for_a_new_history_goes_on_in_the_old(fleet: Fleet) -> None:
    fleet.manifest("""
        steps.take = { each = [1, 2, 3], wait = "noise" }
        steps.all = { needs = "take", each = "${lists.range(100)}", concurrency = 8, uses = "trial/echo" }
        outputs.sizes = "${steps.take.output.map(noise, size(noise))}"
    """)
    fleet.worker()
    fleet.start()
    for _ in range(3):
        fleet.do(fleet.handle.signal("noise", secrets.token_urlsafe(750_000)))
    assert fleet.result()["outputs"] == {"sizes": [1_000_000] * 3}
    [history] = fleet.histories()
    assert len(history) > LONG_HISTORY


def test_at_most_500_attempts_are_in_flight(fleet: Fleet) -> None:
    fleet.manifest(
        'steps.all = { each = "${lists.range(600)}", concurrency = 600, uses = "trial/sleep", with.ms = 9000000 }'
    )
    fleet.worker("--concurrency", 1)
    fleet.start()
    assert len(eventually(lambda: fleet.events("activityTaskScheduled"))) == 500
    fleet.command("cancel", fleet.id, "--wait", expect=4)
