"""Runs the programs that stay up while something else is timed."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from measure import BenchError
from process import TIMEOUT_SECONDS, Command, Environment


@dataclass(frozen=True)
class Daemon:
    child: subprocess.Popen[bytes]
    log: Path
    """Its standard output and error."""

    def wait_for(self, pattern: str) -> re.Match[str]:
        """Waits for a line of the log."""
        wait_until(lambda: re.search(pattern, self.log.read_text()), f"`{pattern}` in the log", self, every=0.002)
        return next(re.finditer(pattern, self.log.read_text()))

    def check_alive(self) -> None:
        if self.child.poll() is not None:
            raise BenchError(f"exit code {self.child.returncode}\n{self.log.read_text()[-2000:].strip()}")

    def resident_bytes(self) -> int:
        return self._memory("VmRSS")

    def peak_bytes(self) -> int:
        return self._memory("VmHWM")

    def cpu_seconds(self) -> float:
        user, system = self._proc("stat").rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def _memory(self, name: str) -> int:
        return int(self._proc("status").partition(f"{name}:")[2].split()[0]) * 1024

    def _proc(self, name: str) -> str:
        self.check_alive()
        return Path(f"/proc/{self.child.pid}/{name}").read_text()


@contextmanager
def running(command: Command, env: Environment, log: Path) -> Iterator[Daemon]:
    """At the end it is killed, with all that it started."""
    with (
        log.open("wb") as file,
        subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=file, stderr=file, process_group=0
        ) as child,
    ):
        try:
            yield Daemon(child, log)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def wait_until(is_so: Callable[[], object], what: str, *needed: Daemon, every: float = 0.25) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not is_so():
        for daemon in needed:
            daemon.check_alive()
        if time.monotonic() > deadline:
            raise BenchError(f"still waiting for {what} after {TIMEOUT_SECONDS} s")
        time.sleep(every)
