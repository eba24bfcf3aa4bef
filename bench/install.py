"""Builds wfhost and the floors, and installs the pinned peers into the user's cache folder."""

import json
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from measure import BenchError
from process import Command, output_of

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "bench/peers"
TRIAL = ROOT / "tests/guests/trial.wasm"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wfhost-build/bench"

PACKAGE = ["-p", "wfhost", "--features", "temporal"]
NODE_MAJOR = 22
NPM_PLATFORM = "linux-arm64" if platform.machine() == "aarch64" else "linux-x64"
# Without scripts, the install-time analytics that Restate's server package depends on do not run.
NPM_FLAGS = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]


def build_wfhost() -> Path:
    return _cargo_build("--bin", "wfhost", *PACKAGE) / "wfhost"


def build_floors() -> Path:
    return _cargo_build("--example", "floors", *PACKAGE) / "examples/floors"


def python_peers() -> Path:
    """Returns a Python that has LangGraph and DBOS."""
    folder, requirements = CACHE / "venv", PEERS / "requirements.txt"
    _once(folder, sys.version + requirements.read_text(), lambda: _pip_install(folder, requirements))
    return folder / "bin/python"


def program(name: str) -> Path:
    """Returns one of the programs that `.ci/install` pins."""
    return Path(_call([ROOT / ".ci/install", name]).rstrip("\n"))


def restate() -> tuple[Path, Path]:
    """Returns Restate's server, and a copy of the service from which Node finds the SDK."""
    folder, package = CACHE / "restate", PEERS / "restate/package.json"

    def install() -> None:
        shutil.copy(package, folder)
        _call(["npm", "install", "--prefix", folder, "--no-package-lock", *NPM_FLAGS])

    _once(folder, package.read_text(), install)
    shutil.copy(PEERS / "restate/service.mjs", folder)
    return folder / f"node_modules/@restatedev/restate-server-{NPM_PLATFORM}/bin/restate-server", folder / "service.mjs"


def node() -> Path:
    """Returns a Node that Restate's SDK supports."""
    path = program("node")
    if int(output_of([path, "--version"]).lstrip("v").split(".")[0]) < NODE_MAJOR:
        raise BenchError(f"Restate's SDK needs Node {NODE_MAJOR}: upgrade {path}, or install micromamba")
    return path


def _cargo_build(*target: str) -> Path:
    _call(["cargo", "build", "--release", *target])
    metadata = json.loads(_call(["cargo", "metadata", "--format-version", "1", "--no-deps"]))
    return Path(metadata["target_directory"]) / "release"


def _pip_install(venv: Path, requirements: Path) -> None:
    _call([sys.executable, "-m", "venv", venv])
    _call([venv / "bin/python", "-m", "pip", "install", "-q", "--disable-pip-version-check", "-r", requirements])


def _once(folder: Path, pins: str, install: Callable[[], object]) -> None:
    """Installs into an empty folder, unless an install with the same pins has finished there."""
    stamp = folder / "installed-pins"
    if stamp.exists() and stamp.read_text() == pins:
        return
    print(f"Installing into {folder}", file=sys.stderr)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    install()
    stamp.write_text(pins)


def _call(command: Command) -> str:
    ended = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=False)
    if ended.returncode != 0:
        raise BenchError(f"`{' '.join(map(str, command))}` exited with {ended.returncode}\n{ended.stdout}")
    return ended.stdout
