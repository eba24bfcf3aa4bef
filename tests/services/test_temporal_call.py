"""`wfhost.call`, as a workflow in Temporal's Python SDK sees it."""

import asyncio
import itertools
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import pytest
from support import eventually
from temporal import Fleet
from temporalio import workflow
from temporalio.client import WorkflowFailureError
from temporalio.common import RetryPolicy
from temporalio.exceptions import ApplicationError, CancelledError
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

pytest_plugins = ["temporal"]

PLUGINS = """
    [plugins.trial]
    path = "trial.wasm"
    fuel = "50M"
    memory = "32MiB"
    timeout = "1h"
    allow = { read = { "/data" = "data" }, write = "out", env = "SHARED" }

    [steps.peek]
    uses = "trial/read"
    with.path = "/private/file"
    allow = { read = "private", env = "PRIVATE" }
"""


@workflow.defn
class Calling:
    @workflow.run
    async def run(self, queue: str, request: Any, attempts: int, heartbeat: int) -> Any:
        return await workflow.execute_activity(
            "wfhost.call",
            request,
            task_queue=queue,
            start_to_close_timeout=timedelta(hours=1),
            heartbeat_timeout=timedelta(seconds=heartbeat),
            retry_policy=RetryPolicy(maximum_attempts=attempts, initial_interval=timedelta(milliseconds=10)),
            cancellation_type=workflow.ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
        )


class Caller:
    """Its worker works only while a test waits for Temporal. The fleet's `id` is that of the latest call."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.queue, self.numbers = fleet, f"python-{fleet.queue}", itertools.count()

    def start(self, request: object, attempts: int = 3, heartbeat: int = 30) -> None:
        fleet = self.fleet
        fleet.id, arguments = f"{self.queue}-{next(self.numbers)}", [fleet.queue, request, attempts, heartbeat]
        fleet.do(fleet.temporal.client.start_workflow(Calling.run, args=arguments, id=fleet.id, task_queue=self.queue))
        eventually(lambda: fleet.events("activityTaskScheduled"))

    def result(self) -> Any:
        return self.fleet.do(self.fleet.handle.result())

    def call(self, uses: str, input: object = None, **more: object) -> Any:
        self.start({"uses": uses, "with": input, **more})
        return self.result()

    def failure(self, uses: str, input: object = None, **more: object) -> ApplicationError:
        with pytest.raises(WorkflowFailureError) as failed:
            self.call(uses, input, **more)
        assert isinstance(failed.value.cause.cause, ApplicationError)
        return failed.value.cause.cause

    def attempts(self) -> int:
        return self.fleet.events("activityTaskStarted")[-1]["attempt"]


@pytest.fixture
def caller(fleet: Fleet) -> Iterator[Caller]:
    fleet.write("plugins.toml", PLUGINS)
    fleet.write("data/file", "shared")
    fleet.write("private/file", "private")
    caller = Caller(fleet)

    async def begin() -> tuple[Worker, asyncio.Task]:
        runner = UnsandboxedWorkflowRunner()
        worker = Worker(fleet.temporal.client, task_queue=caller.queue, workflows=[Calling], workflow_runner=runner)
        return worker, asyncio.create_task(worker.run())

    worker, running = fleet.do(begin())
    yield caller
    fleet.do(worker.shutdown())
    fleet.do(running)


def test_a_plugin_is_called(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    value = {"big": 9007199254740993, "list": [None, 0.5, "é", "${1 + 1}"]}
    assert caller.call("trial/echo", value) == value
    assert caller.call("std/json-parse", {"text": "null"}) is None
    assert caller.call("std/skip") is None
    info = caller.call("trial/info")
    assert (info["run"], info["attempt"]) == (fleet.id, 1)
    assert caller.call("trial/info")["key"] != info["key"]


def test_out_of_fuel_is_a_typed_failure_that_is_not_retried(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    failure = caller.failure("trial/spin")
    assert (failure.type, failure.non_retryable, caller.attempts()) == ("out-of-fuel", True, 1)


def test_a_failure_keeps_its_kind_and_whether_it_may_be_retried(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    failure = caller.failure("std/fail", {"kind": "busy", "message": "later", "details": {"n": 1}, "retryable": True})
    assert (failure.type, failure.message, failure.details) == ("busy", "later", ({"n": 1},))
    assert (failure.non_retryable, caller.attempts()) == (False, 3)
    assert caller.failure("std/fail", {"retry-after-ms": 20}).next_retry_delay == timedelta(milliseconds=20)
    assert (caller.failure("std/fail", {"kind": "no"}).non_retryable, caller.attempts()) == (True, 1)
    trap = caller.failure("trial/descend")
    assert (trap.type, trap.non_retryable) == ("trap", False)
    assert caller.call("trial/flaky", {"failures": 2}) == 3


def test_a_call_has_the_plugins_grants_and_no_others(fleet: Fleet, caller: Caller) -> None:
    fleet.worker("--allow-exec", SHARED="yes", PRIVATE="no")
    assert caller.call("trial/read", {"path": "/data/file"}) == "shared"
    assert caller.call("trial/env") == {"SHARED": "yes"}
    assert "Capabilities insufficient" in caller.failure("trial/read", {"path": "/private/file"}).message
    assert caller.failure("std/read", {"path": "/data/file"}).type == "denied"
    assert caller.failure("std/exec", {"argv": ["true"]}).type == "denied"
    assert "allow" in caller.failure("trial/env", allow={"env": "PRIVATE"}).message


def test_limits_can_be_lowered_but_not_raised(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    assert caller.call("trial/crunch", {"n": 1000}, fuel="50M") > 0
    assert caller.failure("trial/crunch", {"n": 1000}, fuel=100_000).type == "out-of-fuel"
    assert caller.call("trial/allocate", {"mib": 8}) == 8
    assert caller.failure("trial/allocate", {"mib": 8}, memory="4MiB").type == "out-of-memory"
    assert caller.failure("trial/allocate", {"mib": 40}).type == "out-of-memory"
    for more in ({"fuel": "51M"}, {"memory": "33MiB"}):
        failure = caller.failure("trial/echo", **more)
        assert (failure.type, failure.non_retryable) == ("denied", True)
    assert caller.failure("trial/echo", fuel="plenty").type == "invalid-input"


def test_an_output_over_the_payload_limit_fails_with_limit(fleet: Fleet, caller: Caller) -> None:
    fleet.manifest("steps.a = {}", "plugins.toml")
    fleet.worker()
    failure = caller.failure("trial/big", {"bytes": 2_500_000})
    assert (failure.type, failure.non_retryable, "payload limit" in failure.message) == ("limit", True, True)


def test_a_request_that_does_not_fit_says_why(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    for uses, input, says in [("trail/echo", {}, "`trial`"), ("trial/eco", {}, "eco"), ("trial/add-one", {}, '"n"')]:
        failure = caller.failure(uses, input)
        assert (failure.type, failure.non_retryable, says in failure.message) == ("invalid-input", True, True), failure


def test_manifests_that_differ_on_a_plugin_must_be_told_apart(fleet: Fleet, caller: Caller) -> None:
    fleet.manifest("steps.a = {}", "bare.toml")
    fleet.worker(SHARED="yes")
    assert "`workflow`" in caller.failure("trial/env").message
    assert "`bare`" in caller.failure("std/uuid", workflow="bar").message
    assert caller.call("trial/env", workflow="bare") == {}
    assert caller.call("trial/env", workflow="plugins") == {"SHARED": "yes"}


def test_heartbeats_keep_a_call_alive_and_bring_its_cancel(fleet: Fleet, caller: Caller) -> None:
    fleet.worker()
    caller.start({"uses": "trial/note", "with": {"line": "began", "ms": 600_000}}, attempts=1, heartbeat=5)

    def has_outlived_the_timeout() -> bool:
        [pending] = fleet.do(fleet.handle.describe()).raw_description.pending_activities
        return pending.last_heartbeat_time.seconds - pending.last_started_time.seconds > 5

    eventually(has_outlived_the_timeout)
    fleet.do(fleet.handle.cancel())
    with pytest.raises(WorkflowFailureError) as failed:
        caller.result()
    assert isinstance(failed.value.cause, CancelledError)
    assert (fleet.log(), len(fleet.events("activityTaskCanceled"))) == (["began"], 1)


def test_a_call_that_is_handed_back_recalls_what_it_remembered(fleet: Fleet, caller: Caller) -> None:
    first = fleet.worker()
    caller.start({"uses": "trial/checkpoint", "with": {"value": [1, 2]}})
    eventually(fleet.log)
    assert first.stop() == 0
    fleet.worker()
    assert (caller.result(), caller.attempts()) == ({"recalled": [1, 2]}, 2)
