"""Runs wfhost's commands and long-lived processes. A tool that is missing is a failure, never a skip."""

import http.client
import json
import os
import shutil
import signal
import subprocess
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

REPOSITORY = Path(__file__).resolve().parents[2]
TOKEN = "token-of-the-tests"
# In seconds. Only a test that fails waits this long.
PATIENCE = 60

Finished = subprocess.CompletedProcess[str]
T = TypeVar("T")


def binary() -> Path:
    assert "WFHOST" in os.environ, "set WFHOST to the wfhost binary to test"
    return Path(os.environ["WFHOST"]).resolve()


def eventually(probe: Callable[[], T], what: str = "a condition", timeout: float = PATIENCE) -> T:
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + timeout
    while not (value := probe()):
        assert time.monotonic() < deadline, f"waited {timeout}s for {what}"
        time.sleep(0.03)
    return value


def lines(path: Path) -> list[str]:
    return path.read_text().splitlines() if path.exists() else []


class Process:
    """A wfhost that stays up. Its output goes to files, so that it never waits for a reader."""

    def __init__(self, words: list[str], cwd: Path, env: dict[str, str], output: Path) -> None:
        self._stdout, self._stderr = output.with_suffix(".out"), output.with_suffix(".err")
        with self._stdout.open("wb") as stdout, self._stderr.open("wb") as stderr:
            self.popen = subprocess.Popen(
                words, cwd=cwd, env=env, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )

    @property
    def stdout(self) -> str:
        return self._stdout.read_text(encoding="utf-8")

    @property
    def stderr(self) -> str:
        return self._stderr.read_text(encoding="utf-8", errors="replace")

    def logs(self, message: str | None = None, **fields: object) -> list[dict[str, Any]]:
        """The JSON lines so far that have this message and these fields."""
        wanted = fields if message is None else fields | {"message": message}
        lines = [json.loads(line) for line in self.stderr.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if all(line.get(name) == value for name, value in wanted.items())]

    def wait_for_log(self, message: str, count: int = 1, **fields: object) -> dict[str, Any]:
        """The line that is the `count`th to match."""

        def probe() -> list[dict[str, Any]]:
            has_exited, found = self.popen.poll() is not None, self.logs(message, **fields)[count - 1 :]
            assert found or not has_exited, f"exited with {self.popen.returncode} before `{message}`:\n{self.stderr}"
            return found

        return eventually(probe, f"the log line `{message}` with {fields}")[0]

    def signal(self, number: int) -> None:
        self.popen.send_signal(number)

    def freeze(self) -> None:
        """Returns once every thread has stopped, which on a busy machine is well after the signal is sent."""
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.popen.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def wait(self) -> int:
        return self.popen.wait(PATIENCE)

    def stop(self) -> int:
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        self.popen.kill()
        self.wait()


@dataclass
class Response:
    method: str
    path: str
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.body)


class Server:
    """`wfhost serve`, and a client of it. A path without a leading slash is under /api/v1."""

    def __init__(self, process: Process, check: Callable[[Response], None]) -> None:
        self.process, self.check, self.token = process, check, TOKEN
        self.url = process.wait_for_log("listening")["url"]
        self.port = urlsplit(self.url).port

    @contextmanager
    def open(
        self, method: str, path: str, body: object = None, headers: dict[str, str | None] | None = None
    ) -> Iterator[http.client.HTTPResponse]:
        """Bytes, or an iterator of them, go as they are, and any other body as JSON. A header of None is left out."""
        given = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        data = body if body is None or isinstance(body, bytes | Iterator) else json.dumps(body).encode()
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            connection.request(method, absolute(path), data, {k: v for k, v in given.items() if v is not None})
            with connection.getresponse() as answer:
                yield answer

    def call(
        self,
        method: str,
        path: str,
        body: object = None,
        headers: dict[str, str | None] | None = None,
        expect: int | None = None,
    ) -> Response:
        with self.open(method, path, body, headers) as answer:
            response = Response(method, absolute(path), answer.status, answer.headers, answer.read())
        assert expect in (None, response.status), f"{method} {path} got {response.status}: {response.body[:2000]!r}"
        self.check(response)
        return response

    def get(self, path: str, expect: int = 200) -> Any:
        return self.call("GET", path, expect=expect).json

    def post(self, path: str, body: object = None, expect: int = 200) -> Any:
        return self.call("POST", path, body, expect=expect).json

    def start(self, workflow: str, id: str | None = None, **inputs: object) -> str:
        return self.post("runs", {"workflow": workflow, "inputs": inputs, "id": id}, expect=201)["id"]

    def result(self, id: str) -> Any:
        """The report of a run, once it has ended."""
        return self.get(f"runs/{id}?wait=true&timeout={PATIENCE - 5}s")

    def reaches(self, id: str, status: str) -> Any:
        """The report of a run, once it has this status."""

        def probe() -> Any:
            report = self.get(f"runs/{id}")
            return report["status"] == status and report

        return eventually(probe, f"the run {id} to be {status}")

    def metrics(self) -> dict[str, float]:
        """By name and labels, as they are written."""
        lines = self.call("GET", "/metrics", expect=200).text.splitlines()
        return {line.rpartition(" ")[0]: float(line.rpartition(" ")[2]) for line in lines if not line.startswith("#")}


def absolute(path: str) -> str:
    return path if path.startswith("/") else f"/api/v1/{path}"


class Site:
    """A folder with the test guests in it, a store, and the processes that use them.

    Set `store` to a URL to use another. Keywords in capitals are environment variables, and None unsets one.
    """

    def __init__(self, root: Path, cache: Path, check: Callable[[Response], None] = lambda _: None) -> None:
        self.root, self.folder, self.store, self.check = root, root / "flows", str(root / "runs.db"), check
        self.env = {"WFHOST_CACHE": str(cache), "XDG_DATA_HOME": str(root / "data"), "WFHOST_TOKEN": TOKEN}
        self.processes: list[Process] = []
        shutil.copytree(REPOSITORY / "tests/guests", self.folder)

    def write(self, name: str, content: str | bytes) -> Path:
        """Replaces a file in one step, so that a server never reads half of it."""
        path, draft = self.folder / name, self.root / "draft"
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
        return draft.replace(path)

    def environment(self, **env: str | None) -> dict[str, str]:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("WFHOST_", "OTEL_"))}
        whole = inherited | {"WFHOST_STORE": self.store} | self.env | env
        return {name: value for name, value in whole.items() if value is not None}

    def wfhost(self, *arguments: object, expect: int | None = 0, **env: str | None) -> Finished:
        words = [str(word) for word in (binary(), *arguments)]
        done = subprocess.run(
            words,
            cwd=self.folder,
            env=self.environment(**env),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=PATIENCE,
        )
        assert expect in (None, done.returncode), f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
        return done

    def json(self, *arguments: object, expect: int | None = 0, **env: str | None) -> Any:
        return json.loads(self.wfhost(*arguments, "--json", expect=expect, **env).stdout)

    def spawn(self, *arguments: object, **env: str | None) -> Process:
        words, output = [str(word) for word in (binary(), *arguments)], self.root / f"process-{len(self.processes)}"
        self.processes.append(Process(words, self.folder, self.environment(**env), output))
        return self.processes[-1]

    def serve(self, *arguments: object, **env: str | None) -> Server:
        return Server(self.spawn("serve", self.folder, "--listen", "127.0.0.1:0", *arguments, **env), self.check)

    def close(self) -> None:
        for process in self.processes:
            process.kill()
            # pytest shows this only for a test that failed.
            print(f"--- {process.popen.args}\n{process.stderr[-4000:]}")
        assert not any("panicked at" in process.stderr for process in self.processes)
