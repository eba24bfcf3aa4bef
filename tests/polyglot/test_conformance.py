"""What every SDK must do alike. Each test runs against the Rust, the Python and the JavaScript plugin."""

import contextlib
import json
import os
import pty
import subprocess
import termios

import pytest
from support import Workbench, binary

TEXT = "naïve 日本語 👩‍🔬 e\u0301 עברית"
INTEGERS = [2**53 - 1, 2**53 + 1, -(2**53) - 1, 2**63 - 1, -(2**63)]
VALUE = {TEXT: [TEXT, '"\\\n\0', *INTEGERS, 0.1, 1e300, True, None, {}, []], "digits": "9007199254740993"}


def test_values_come_back_unchanged(bench: Workbench) -> None:
    assert bench.step("echo", {"value": VALUE})["output"] == VALUE


def test_text_arrives_as_code_points(bench: Workbench) -> None:
    assert bench.step("code-points", {"text": TEXT})["output"] == [ord(character) for character in TEXT]


@pytest.mark.parametrize(("a", "b"), [(2**53, 1), (2**63 - 2, 1), (-(2**63) + 1, -1)])
def test_integers_are_exact(bench: Workbench, a: int, b: int) -> None:
    assert bench.step("add", {"a": a, "b": b})["output"] == {"sum": a + b}


def test_the_signature_is_published(bench: Workbench) -> None:
    offered = json.loads(bench.wfhost("plugin", "inspect", bench.plugin, "--json").stdout)["activities"]
    [add] = [activity for activity in offered if activity["name"] == "add"]
    assert add["summary"] == "Adds two integers."
    assert add["input"]["required"] == ["a", "b"]
    assert add["output"]["properties"]["sum"]["type"] == "integer"


def test_check_finds_a_wrong_key_and_a_misspelt_field(bench: Workbench) -> None:
    steps = {"add": {"uses": "p/add", "with": {"a": 1, "b": 2, "extra": 3}}}
    said = bench.wfhost("check", bench.write(steps, outputs={"n": "${steps.add.output.summ}"}), expect=2).stderr
    assert "takes no key `extra`" in said
    assert "`summ`" in said


@pytest.mark.parametrize("given", [{"a": 1}, {"a": 1, "b": "2"}, {"a": 1, "b": 2, "c": 3}])
def test_bad_input_is_not_retried(bench: Workbench, given: object) -> None:
    step = bench.step("add", given, retry=2)
    assert (step["error"]["kind"], step["attempts"]) == ("invalid-input", 1)


def test_state_is_read_written_deleted_and_passed_on(bench: Workbench) -> None:
    steps = {"edit": {"uses": "p/edit", "with": {"write": {TEXT: INTEGERS, "b": 2}, "remove": ["c", "absent"]}}}
    report = bench.run(steps, state={"a": TEXT, "b": 1, "c": 1}, outputs={"state": "${state}"})
    assert report["steps"]["edit"]["output"] == [["a", TEXT], ["b", 2], [TEXT, INTEGERS]]
    assert report["outputs"]["state"] == {"a": TEXT, "b": 2, TEXT: INTEGERS}


def test_a_failed_attempt_loses_its_writes(bench: Workbench) -> None:
    steps = {
        "edit": {"uses": "p/edit", "with": {"write": {"a": 2}, "remove": ["b"], "fail": True}},
        "look": {"uses": "p/edit", "with": {"write": {}, "remove": []}, "needs": "edit", "when": "any-failed"},
    }
    assert bench.run(steps, state={"a": 1, "b": 1})["steps"]["look"]["output"] == [["a", 1], ["b", 1]]


def test_a_failure_keeps_its_parts_and_is_not_retried(bench: Workbench) -> None:
    step = bench.step("fail", {"message": TEXT, "details": VALUE}, retry=2)
    assert [step["error"][part] for part in ("kind", "message", "details")] == ["asked", TEXT, VALUE]
    assert step["attempts"] == 1


def test_a_retryable_failure_is_retried(bench: Workbench) -> None:
    assert bench.step("fail", {"message": "", "retryable": True}, retry=2)["attempts"] == 2


def test_retry_after_delays_the_next_attempt(bench: Workbench) -> None:
    step = bench.step("fail", {"message": "", "wait_ms": 400}, retry={"attempts": 2, "delay": "1ms"})
    assert (step["attempts"], step["error"]["retry_after_ms"]) == (2, 400)
    assert step["duration_ms"] >= 390


def test_any_other_error_is_retried(bench: Workbench) -> None:
    step = bench.step("crash", {"message": TEXT}, retry=2)
    assert (step["error"]["kind"], step["attempts"]) == ("error", 2)
    assert TEXT in step["error"]["message"]


@pytest.mark.parametrize(("activity", "status"), [("skip", "skipped"), ("cancel", "canceled")])
def test_a_step_can_end_without_an_output(bench: Workbench, activity: str, status: str) -> None:
    step = bench.step(activity, {"reason": TEXT}, retry=2)
    assert (step["status"], step["attempts"], step["output"]) == (status, 1, None)


def test_logs_have_levels_and_include_what_is_printed(bench: Workbench) -> None:
    bench.step("log", {"message": TEXT})
    lines = map(json.loads, bench.wfhost("logs", "run", "--json").stdout.splitlines())
    expected = [(level, TEXT) for level in ("debug", "info", "warn", "error")] + [("info", f"printed {TEXT}")]
    assert [(line["level"], line["message"]) for line in lines] == expected


def test_progress_shows_on_a_terminal(bench: Workbench) -> None:
    manifest = bench.write({"work": {"uses": "p/work", "with": {"message": "größe", "ms": 700}}})
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 160))
    shown = b""
    with subprocess.Popen(
        [binary(), "run", manifest], stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        with contextlib.suppress(OSError):  # How Linux says that the other side has closed.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert "3/7 größe" in shown.decode()


def test_emitted_items_reach_a_stream(bench: Workbench) -> None:
    items = [TEXT, {"n": INTEGERS}, 0]
    steps = {
        "source": {"uses": "p/emit", "with": {"items": items}},
        "sink": {"stream": "source", "uses": "p/echo", "with": {"value": "${item}"}},
    }
    assert bench.run(steps)["steps"]["sink"]["output"] == items


def test_the_next_attempt_recalls_what_was_remembered(bench: Workbench) -> None:
    output = bench.step("resume", {"value": VALUE}, retry=2)["output"]
    key = output.pop("key")
    assert key
    assert output == {"recalled": {"value": VALUE, "key": key}, "run": "run", "path": "only", "attempt": 2}


def test_attempts_draw_different_random_numbers(bench: Workbench) -> None:
    """An interpreter's seed could be frozen into the snapshot that each attempt starts from."""
    drawn = bench.step("draw", {}, each=[1, 2, 3])["output"]
    assert len(set(drawn)) == 3
    assert all(0 <= number <= 1 for number in drawn)
