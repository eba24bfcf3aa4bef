"""Probes that time the wfhost command as a whole process, with a SQLite store and a warm compile cache."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path

import daemon
import process
import workloads
from daemon import Daemon
from measure import BenchError, Probe, Sample
from process import Command
from workloads import Workload

SUSPENDED = 3


class Wfhost:
    def __init__(self, binary: Path, scratch: Path) -> None:
        self._binary = binary
        self._scratch = scratch
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("WFHOST_")}
        self._env["WFHOST_CACHE"] = str(scratch / "compiled")
        self._warm_cache = cache(lambda: self._run_fresh(workloads.chain(1), []))

    @contextmanager
    def folder(self, manifests: Mapping[str, Workload]) -> Iterator[Path]:
        """A new folder with a manifest NAME.toml for each workload, and its inputs in NAME.json."""
        self._warm_cache()
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            for name, workload in manifests.items():
                _write(workload, Path(folder), name)
            yield Path(folder)

    def call(self, *arguments: str | Path) -> tuple[Sample, str]:
        """Times a command that must succeed, and returns its output too."""
        return process.timed([self._binary, *arguments], self._env)

    def daemon(self, log: Path, *arguments: str | Path, **env: str) -> AbstractContextManager[Daemon]:
        return daemon.running([self._binary, *arguments], self._env | env, log)

    def version(self) -> str:
        return process.output_of([self._binary, "--version"]).strip()

    def run(self, workload: Workload, cores: Sequence[int] = (), short: bool = False) -> Probe:
        """A run in a new store, confined to `cores` if any are given."""
        prefix = ["taskset", "--cpu-list", ",".join(map(str, cores))] if cores else []

        def take() -> Sample:
            self._warm_cache()
            return self._run_fresh(workload, prefix)

        confined = f" on {len(cores)} core{'s' * (len(cores) > 1)}" if cores else ""
        return Probe(f"wfhost: {workload.name}{confined}", take, None if short else workload.steps, short)

    def run_again(self, workload: Workload) -> Probe:
        """A run in a store in which the workload has run before."""

        @cache
        def prepared() -> Command:
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
            command = self._command(folder, *_write(workload, folder))
            self._finish(command, workload)
            return command

        return Probe(f"wfhost: {workload.name}, used store", lambda: self._finish(prepared(), workload), short=True)

    def resume(self, workload: Workload) -> Probe:
        """Resuming a run that waits after its last step. Each sample is the first resume of a copy of the store."""
        run_id = "held"

        @cache
        def suspended() -> Path:
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
            arguments = _write(workloads.then_wait(workload), folder)
            process.timed(self._command(folder, *arguments, "--id", run_id), self._env, SUSPENDED)
            return folder

        def take() -> Sample:
            with tempfile.TemporaryDirectory(dir=self._scratch) as name:
                folder = Path(name)
                shutil.copytree(suspended(), folder, copy_function=_copy_to_disk, dirs_exist_ok=True)
                sample, _ = process.timed(self._command(folder, "resume", run_id), self._env, SUSPENDED)
                self._finish(self._command(folder, "signal", run_id, workloads.SIGNAL), workload)
                return sample

        return Probe(f"wfhost: resume after {workload.name}", take, workload.steps)

    def _run_fresh(self, workload: Workload, prefix: Command) -> Sample:
        with tempfile.TemporaryDirectory(dir=self._scratch) as name:
            folder = Path(name)
            return self._finish([*prefix, *self._command(folder, *_write(workload, folder))], workload)

    def _command(self, folder: Path, *arguments: str | Path) -> Command:
        return [self._binary, *arguments, "--quiet", "--store", folder / "runs.db"]

    def _finish(self, command: Command, workload: Workload) -> Sample:
        """Times a command that ends the run, and checks the run's output."""
        sample, output = process.timed(command, self._env)
        try:
            right = workload.is_right(json.loads(output)["result"])
        except (ValueError, LookupError):
            right = False
        if not right:
            raise BenchError(f"wrong output: {output!r:.200}")
        return sample


def _write(workload: Workload, folder: Path, name: str = "bench") -> Command:
    """Writes the workload's files, and returns the arguments that run it."""
    manifest, inputs = folder / f"{name}.toml", folder / f"{name}.json"
    manifest.write_text(workload.manifest(), encoding="utf-8")
    inputs.write_text(json.dumps(workload.inputs))
    _flush(manifest)
    _flush(inputs)
    return ["run", manifest, "--inputs", inputs]


def _copy_to_disk(source: str, target: str) -> None:
    _flush(Path(shutil.copy(source, target)))


def _flush(path: Path) -> None:
    """Keeps the benchmark's own writes from being charged to wfhost's first fsync."""
    with path.open("rb") as file:
        os.fsync(file.fileno())
