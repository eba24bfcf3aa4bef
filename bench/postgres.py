"""One PostgreSQL server on loopback, with its default settings, for all who need one."""

import itertools
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import process
from install import ROOT
from measure import BenchError, expect

# The script stops the server when its command ends, which is when this process closes the pipe or dies.
UNTIL_END_OF_INPUT = ["sh", "-c", 'echo "$WFHOST_TEST_POSTGRES" && exec cat']


@dataclass(frozen=True)
class Database:
    server: str
    name: str

    @property
    def url(self) -> str:
        return f"{self.server}/{self.name}"

    def sql(self, statement: str) -> str:
        flags = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align"]
        # Without PGHOSTADDR, PGOPTIONS and the like, which would change where and how it connects.
        env = {"PATH": os.environ["PATH"]}
        return process.output_of(["psql", *flags, "--command", statement, self.url], env).strip()

    def commits(self) -> int:
        """Counts the server's transactions that have written, since only those are given an id."""
        return int(self.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())"))


class Postgres:
    """Starts when it is first asked for a database."""

    def __init__(self) -> None:
        self._script: subprocess.Popen[str] | None = None
        self._first: Database | None = None
        self._numbers = itertools.count()

    def create(self, template: Database | None = None) -> Database:
        """A database that lasts as long as the server."""
        first, name = self._start(), f"bench_{next(self._numbers)}"
        # Copying files ends with a checkpoint, so that no sample pays for the writes of its set-up.
        first.sql(f"CREATE DATABASE {name} TEMPLATE {template.name if template else 'template0'} STRATEGY FILE_COPY")
        return Database(first.server, name)

    @contextmanager
    def temporary(self, template: Database | None = None) -> Iterator[Database]:
        database = self.create(template)
        try:
            yield database
        finally:
            self._start().sql(f"DROP DATABASE {database.name} WITH (FORCE)")

    def versions(self) -> list[str]:
        """Empty if the server was not used."""
        return [f"PostgreSQL {self._first.sql('SHOW server_version').split()[0]}"] if self._first else []

    def close(self) -> None:
        if self._script:
            self._script.communicate()

    def _start(self) -> Database:
        if not self._first:
            command, pipe = [str(ROOT / "tests/with-postgres"), *UNTIL_END_OF_INPUT], subprocess.PIPE
            self._script = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, process_group=0)
            assert self._script.stdout
            server, _, name = self._script.stdout.readline().strip().rpartition("/")
            if not server:
                raise BenchError("PostgreSQL did not start")
            first = Database(server, name)
            expect([first.sql(f"SHOW {setting}") for setting in ["fsync", "synchronous_commit"]], ["on", "on"])
            self._first = first
        return self._first
