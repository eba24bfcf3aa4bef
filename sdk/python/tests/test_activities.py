"""The decorator, failures, and the stand-in host."""

import functools
from datetime import timedelta
from types import ModuleType

import pytest
from wfhost_sdk import Failure, Skip, activity, state, step
from wfhost_sdk._activity import activities_in
from wfhost_sdk.testing import Step


def module(**members):
    made = ModuleType("plugin")
    vars(made).update(members)
    return made


def test_name_and_summary():
    @activity(name="json-parse")
    def parse():
        """Reads
        JSON.

        Not this.
        """

    found = activities_in(module(parse=parse, alias=parse, helper=len))
    assert {name: one.summary for name, one in found.items()} == {"json-parse": "Reads JSON."}


def test_mistakes_in_a_plugin_are_named():
    async def later(): ...

    with pytest.raises(TypeError, match="plain function"):
        activity(later)
    with pytest.raises(TypeError, match="no function marked"):
        activities_in(module())
    with pytest.raises(TypeError, match="two activities are named `x`"):
        activities_in(module(a=activity(name="x")(lambda: 1), b=activity(name="x")(lambda: 2)))


def test_a_decorator_around_an_activity_runs():
    def doubled(function):
        return functools.wraps(function)(lambda **given: 2 * function(**given))

    @doubled
    @activity
    def same(n: int) -> int:
        return n

    assert Step().call(same, n=2) == 4


def test_a_stray_exception_is_a_retryable_error_with_a_traceback():
    @activity
    def divide():
        return 1 / 0

    with pytest.raises(Failure, match="error: ZeroDivisionError") as raised:
        Step().call(divide)
    assert raised.value.retryable
    [frame] = raised.value.details["traceback"]
    assert frame.startswith("test_activities.py:") and frame.endswith("in divide")


def test_a_failure_is_retryable_only_if_it_says_so():
    assert not Failure("busy", "").retryable
    waiting = Failure("busy", "", retry_after=1.5)
    assert (waiting.retryable, waiting.retry_after) == (True, timedelta(milliseconds=1500))


@pytest.mark.parametrize("value", [float("nan"), b"bytes", object(), "\ud800"], ids=ascii)
def test_an_output_without_a_json_form_is_invalid(value):
    with pytest.raises(Failure, match="invalid-output"):
        Step().call(activity(lambda: value))


def test_an_attempt_that_raises_keeps_only_what_it_remembered():
    def attempt():
        state.set("n", state.get("n") + 1)
        if step.recall("tried") is None:
            step.remember("tried", True)
            raise Skip("not yet")
        step.emit((1, 2))
        step.log("warn", "again")
        step.progress(1)
        return step.current().attempt

    stand_in = Step(state={"n": 1})
    with pytest.raises(Skip):
        stand_in.run(attempt)
    assert stand_in.state == {"n": 1}
    assert stand_in.run(attempt) == 2
    assert (stand_in.state, stand_in.emitted) == ({"n": 2}, [[1, 2]])
    assert (stand_in.logs, stand_in.progress) == ([("warn", "again")], [(1, None, "")])


def test_state_outside_a_step_says_what_to_do():
    with pytest.raises(RuntimeError, match=r"testing\.Step"):
        state.keys()
