"""A Temporal development server of the tests' own, and sites that each have a task queue on it.

Tests get its fixtures through `pytest_plugins`, after they have imported it: PYTEST_DONT_REWRITE.
"""

import asyncio
import base64
import itertools
import json
import os
import shutil
import socket
from collections.abc import Awaitable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

import pytest
from support import PATIENCE, Finished, Process, Site, eventually, lines
from temporalio.client import Client, WorkflowHandle

# For a worker that the test kills. The default outlasts the stalls of a busy machine.
SHORT_LEASE = ("--lease", "4s")
# The length of history from which the server suggests continuing as new.
LONG_HISTORY = 300
TRIAL = 'plugins.trial = "trial.wasm"\n'

T = TypeVar("T")


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Temporal:
    """Listens on loopback, has the namespaces `default` and `other`, and by default keeps everything in memory."""

    def __init__(self, folder: Path, *options: str) -> None:
        program = shutil.which("temporal")
        assert program, "`temporal` is not on PATH; .ci/services installs it"
        self.port, http, metrics = free_ports(3)
        self.address, self.queues, self.loop = f"127.0.0.1:{self.port}", itertools.count(), asyncio.new_event_loop()
        words = f"""
            server start-dev --ip 127.0.0.1 --headless --namespace other
            --port {self.port} --http-port {http} --metrics-port {metrics}
            --dynamic-config-value limit.historyCount.suggestContinueAsNew={LONG_HISTORY}
        """
        self.folder, self.words = folder, [program, *words.split(), *options]

    def start(self) -> None:
        self.process = Process(self.words, self.folder, {"HOME": str(self.folder)}, self.folder / "server")

        def is_up() -> bool:
            assert self.process.popen.poll() is None, self.process.stderr
            return f":{self.port}" in self.process.stdout

        eventually(is_up, "Temporal to start")
        self.client = self.do(Client.connect(self.address))

    def do(self, work: Awaitable[T]) -> T:
        return self.loop.run_until_complete(asyncio.wait_for(work, PATIENCE))

    def close(self) -> None:
        self.process.kill()
        self.loop.close()


class Fleet(Site):
    """A site with a task queue of its own. `id` is for its run, since ids are shared by a whole namespace."""

    def __init__(self, root: Path, cache: Path, temporal: Temporal) -> None:
        super().__init__(root, cache)
        number = next(temporal.queues)
        self.temporal, self.do, self.queue, self.id = temporal, temporal.do, f"queue-{number}", f"run-{number}"
        self.flags = ("--temporal", temporal.address, "--task-queue", self.queue)
        self.env |= {name: None for name in os.environ if name.startswith("TEMPORAL_")}
        self.env |= {"XDG_CONFIG_HOME": str(root / "config")}

    def worker(self, *arguments: object, folder: Path | None = None, **env: str | None) -> Process:
        worker = self.spawn("worker", folder or self.folder, *self.flags, *arguments, **env)
        worker.wait_for_log("working")
        return worker

    def command(self, *arguments: object, expect: int | None = 0, **env: str | None) -> Finished:
        return self.wfhost(*arguments, *self.flags, expect=expect, **env)

    def report(self, *arguments: object, expect: int | None = 0, **env: str | None) -> Any:
        return self.json(*arguments, *self.flags, expect=expect, **env)

    def manifest(self, text: str, name: str = "flow.toml") -> Path:
        """One that can call the plugin `trial`."""
        return self.write(name, TRIAL + text)

    def run(self, file: object = "flow.toml", *arguments: object, expect: int | None = 0, **env: str | None) -> Any:
        return self.report("run", file, "--id", self.id, *arguments, expect=expect, **env)

    def start(self, file: object = "flow.toml", *arguments: object) -> None:
        self.command("run", file, "--id", self.id, "--detach", *arguments)

    def result(self, expect: int = 0) -> Any:
        return self.report("resume", self.id, "--wait", expect=expect)

    def log(self) -> list[str]:
        """What `trial/note` has written."""
        return lines(self.folder / "out/log")

    @property
    def handle(self) -> WorkflowHandle:
        return self.temporal.client.get_workflow_handle(self.id)

    def status(self) -> str:
        """As Temporal has it."""
        return self.do(self.handle.describe()).status.name

    def histories(self) -> list[list[dict[str, Any]]]:
        """The events of each of the run's executions, the oldest first."""
        found, execution = [], None
        while execution != "":
            handle = self.temporal.client.get_workflow_handle(self.id, run_id=execution)
            found.insert(0, self.do(handle.fetch_history()).to_json_dict()["events"])
            execution = found[0][0]["workflowExecutionStartedEventAttributes"].get("continuedExecutionRunId", "")
        return found

    def events(self, kind: str) -> list[dict[str, Any]]:
        """The attributes of the events of a kind, such as `timerStarted`, in all executions."""
        name = f"{kind}EventAttributes"
        return [event[name] for history in self.histories() for event in history if name in event]


def payloads(part: Any) -> Iterator[bytes]:
    """All that are anywhere in a part of a history."""
    if isinstance(part, dict) and {"metadata", "data"} <= part.keys():
        yield base64.b64decode(part["data"])
    elif isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from payloads(inner)


def argument(event: dict[str, Any]) -> Any:
    return json.loads(next(payloads(event["input"])))


@pytest.fixture(scope="session")
def temporal(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Temporal]:
    with closing(Temporal(tmp_path_factory.mktemp("temporal"))) as temporal:
        temporal.start()
        yield temporal


@pytest.fixture
def fleet(tmp_path: Path, cache: Path, temporal: Temporal) -> Iterator[Fleet]:
    with closing(Fleet(tmp_path, cache, temporal)) as fleet:
        yield fleet
