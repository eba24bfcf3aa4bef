"""A PostgreSQL server of the tests' own, and sites whose store is a schema in it.

Tests get its fixtures through `pytest_plugins`, after they have imported it: PYTEST_DONT_REWRITE.
"""

import itertools
import json
import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import pytest
from support import PATIENCE, Finished, Process, Site, eventually, lines

# For a worker that the test kills or freezes. The default outlasts the stalls of a busy machine.
SHORT_LEASE = ("--lease", "3s")
# PostgreSQL refuses to run as root.
ACCOUNT = "postgres" if os.getuid() == 0 else None


@cache
def program(name: str) -> str:
    return f"{subprocess.check_output(['pg_config', '--bindir'], text=True).strip()}/{name}"


class Postgres:
    """Listens on loopback. `admin` needs no password, and every other role does."""

    def __init__(self) -> None:
        self.folder, self.schemas = Path(tempfile.mkdtemp(prefix="wfhost-postgres-")), itertools.count()
        if ACCOUNT:
            shutil.chown(self.folder, ACCOUNT)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.control("initdb", "--username=admin", "--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C")
        self.admit("host all all 127.0.0.1/32 scram-sha-256")

    def control(self, name: str, *arguments: str) -> None:
        words = [program(name), "-D", "data", *arguments]
        done = subprocess.run(words, cwd=self.folder, user=ACCOUNT, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def put(self, name: str, text: str) -> None:
        path = self.folder / "data" / name
        path.write_text(text)
        path.chmod(0o600)
        if ACCOUNT:
            shutil.chown(path, ACCOUNT)

    def admit(self, *rules: str) -> None:
        self.put("pg_hba.conf", "\n".join(["host all admin 127.0.0.1/32 trust", *rules, ""]))

    def start(self, *settings: str) -> None:
        settings += ("shared_preload_libraries=pg_stat_statements",)
        options = [f"-h 127.0.0.1 -p {self.port} -k {self.folder}", *(f"-c {setting}" for setting in settings)]
        self.control("pg_ctl", "start", "-l", "log", "-o", " ".join(options))

    def stop(self, mode: str = "immediate") -> None:
        self.control("pg_ctl", "stop", "-m", mode)

    def close(self) -> None:
        if (self.folder / "data/postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder)

    def url(self, login: str = "admin", host: str = "127.0.0.1", database: str = "postgres", **settings: object) -> str:
        query = "&".join(f"{name}={value}" for name, value in settings.items())
        return f"postgres://{login}@{host}:{self.port}/{database}?{query}".removesuffix("?")

    def psql(self, schema: str) -> list[str]:
        url = self.url(application_name="tests", options=f"-csearch_path%3D{schema}", sslmode="disable")
        return [program("psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", url]

    def sql(self, statements: str, schema: str = "public") -> str:
        done = subprocess.run(self.psql(schema), input=statements, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()


class Cluster(Site):
    """A site whose store is a new schema. Its connections have the schema's name as their `application_name`."""

    def __init__(self, root: Path, cache: Path, postgres: Postgres) -> None:
        super().__init__(root, cache)
        self.postgres, self.schema = postgres, f"site_{next(postgres.schemas)}"
        self.store = self.url(self.schema)

    def url(self, application_name: str) -> str:
        return self.postgres.url(schema=self.schema, application_name=application_name)

    def sql(self, statements: str) -> str:
        return self.postgres.sql(statements, self.schema)

    def rows(self, query: str) -> list[dict[str, Any]]:
        return json.loads(self.sql(f"SELECT coalesce(json_agg(found), '[]') FROM ({query}) found"))

    def count(self, source: str) -> int:
        return int(self.sql(f"SELECT count(*) FROM {source}"))

    @contextmanager
    def holding(self, statement: str) -> Iterator[None]:
        """Keeps the locks that a statement takes."""
        words = self.postgres.psql(self.schema)
        with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
            print(f"BEGIN; {statement}; SELECT 'held';", file=psql.stdin, flush=True)
            assert "held\n" in psql.stdout
            yield

    def prune(self, age: str = "0s") -> dict[str, int]:
        """Spares the compiled code that all tests share."""
        return self.json("prune", "--older-than", age, WFHOST_CACHE=str(self.root / "own-cache"))

    def holder(self, id: str) -> int | None:
        """The process that the store names as a run's owner."""
        pid = self.sql(f"SELECT split_part(owner, '-', 1) FROM runs WHERE id = '{id}'")
        return int(pid) if pid else None

    def journals(self) -> dict[str, list[Any]]:
        """Each run's records, once it is sure that its commits follow one another with no gap and no overlap."""
        journals: dict[str, list[Any]] = {}
        commits = "SELECT id, after, convert_from(records, 'UTF8') AS lines FROM journal JOIN runs ON number = run"
        for commit in self.rows(f"{commits} ORDER BY run, after"):
            journal = journals.setdefault(commit["id"], [])
            assert commit["after"] == len(journal), commit
            journal.extend(map(json.loads, commit["lines"].splitlines()))
        versions = {run["id"]: run["version"] for run in self.rows("SELECT id, version FROM runs")}
        assert {id: len(journal) for id, journal in journals.items()} == versions
        return journals


def start_worker(site: Site, *arguments: object, **env: str | None) -> Process:
    worker = site.spawn("worker", *arguments, **{"WFHOST_LOG": "debug"} | env)
    worker.wait_for_log("working")
    return worker


def queue(site: Site, file: str, id: str, *arguments: object, **env: str | None) -> Finished:
    return site.wfhost("run", file, "--detach", "--id", id, *arguments, **env)


def statuses(site: Site) -> dict[str, str]:
    return {run["id"]: run["status"] for run in site.json("runs", "--limit", 10_000)}


def reaches(site: Site, id: str, status: str) -> None:
    eventually(lambda: statuses(site).get(id) == status, f"the run {id} to be {status}")


def result(site: Site, id: str, expect: int = 0) -> Any:
    """The report of a run, once another process has ended it."""
    return site.json("resume", id, "--detach", "--wait", expect=expect)


def is_alive(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


class Gate:
    """A manifest whose one step is a program that notes who started it, and stays until the gate opens.

    The program outlives a worker that is killed, so it also ends with the tests' own process.
    """

    SCRIPT = (
        'echo $PPID $$ >>"$0.starts"; '
        f'until [ -e "$0.open" ] || [ ! -d /proc/{os.getpid()} ]; do sleep 0.2; done; echo $PPID'
    )
    STEP = f"""
        [steps.stay]
        uses = "std/exec"
        with = {{ argv = ["sh", "-c", '{SCRIPT}', "${{run.id}}"], parse = "json" }}

        [outputs]
        worker = "${{steps.stay.output}}"
    """

    def __init__(self, site: Site, id: str, more: str = "") -> None:
        self.site, self.id = site, id
        site.write(f"{id}.toml", self.STEP + more)
        queue(site, f"{id}.toml", id, "--allow-exec")

    def starts(self) -> list[tuple[int, ...]]:
        """The worker's process and the program's, for each time that the step began."""
        return [tuple(map(int, line.split())) for line in lines(self.site.folder / f"{self.id}.starts")]

    def started_by(self, worker: Process) -> int:
        def probe() -> list[int]:
            return [program for parent, program in self.starts() if parent == worker.popen.pid]

        return eventually(probe, f"the step of {self.id} to start")[-1]

    def open(self) -> None:
        (self.site.folder / f"{self.id}.open").touch()


@pytest.fixture(scope="module")
def postgres() -> Iterator[Postgres]:
    with closing(Postgres()) as postgres:
        postgres.start()
        yield postgres


@pytest.fixture
def cluster(tmp_path: Path, cache: Path, postgres: Postgres) -> Iterator[Cluster]:
    with closing(Cluster(tmp_path, cache, postgres)) as cluster:
        yield cluster


@pytest.fixture(params=["postgres", "sqlite"])
def either(request: pytest.FixtureRequest) -> Site:
    return request.getfixturevalue("cluster" if request.param == "postgres" else "site")
