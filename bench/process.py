"""Runs the programs that are measured."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from measure import BenchError, Sample, expect

STOPWATCH = Path(__file__).with_name("stopwatch.py")
TIMEOUT_SECONDS = 300

Command = Sequence[str | Path]
Environment = Mapping[str, str]


def output_of(command: Command, env: Environment | None = None) -> str:
    return _checked(_run(command, env), expected=0)


def self_timed(command: Command, env: Environment | None = None) -> tuple[Sample, int]:
    """Runs a program whose last line is `{"seconds": ..., "result": ...}`."""
    output = output_of(command, env)
    try:
        report = json.loads(output.splitlines()[-1])
        return Sample(report["seconds"]), report["result"]
    except (ValueError, LookupError, TypeError) as error:
        raise BenchError(f"expected seconds and a result as JSON, got {output!r:.200}") from error


def self_timed_in(scratch: Path, command: Command, expected: int, env: Environment | None = None) -> Sample:
    """Gives such a program a fresh folder as its last argument, and checks its result."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        sample, result = self_timed([*command, folder], env)
    expect(result, expected)
    return sample


def timed(command: Command, env: Environment, exit_code: int = 0) -> tuple[Sample, str]:
    """The wall time and peak memory of a whole process, and its standard output."""
    with tempfile.NamedTemporaryFile("r") as report:
        ended = _run([sys.executable, "-I", "-S", STOPWATCH, report.name, *command], env)
        _checked(ended, expected=0)
        ended.returncode, seconds, peak_bytes = _parse(report.read())
    return Sample(seconds, peak_bytes), _checked(ended, exit_code)


def _parse(report: str) -> tuple[int, float, int]:
    code, seconds, peak_bytes = report.split()
    return int(code), float(seconds), int(peak_bytes)


def _checked(ended: subprocess.CompletedProcess[str], expected: int) -> str:
    if ended.returncode != expected:
        raise BenchError(f"exit code {ended.returncode}, not {expected}\n{ended.stderr[-2000:].strip()}")
    return ended.stdout


def _run(command: Command, env: Environment | None) -> subprocess.CompletedProcess[str]:
    """Runs the command in a process group of its own, so that a timeout or Ctrl-C leaves no server behind."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, env=env, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, process_group=0
    ) as child:
        try:
            stdout, stderr = child.communicate(timeout=TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired as error:
            raise BenchError(f"still running after {TIMEOUT_SECONDS} s") from error
        finally:
            if child.returncode is None:
                os.killpg(child.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(command, child.returncode, stdout, stderr)
