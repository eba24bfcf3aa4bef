"""Builds the conformance plugins: Python's and JavaScript's from the SDKs as they would be published."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest
from support import CONFORMANCE, REPOSITORY, Workbench, execute, wfhost


@pytest.fixture(scope="session", autouse=True)
def environment() -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFHOST_STORE", "memory")
        patch.delenv("WFHOST_POLICY", raising=False)
        # One folder for all Rust guests, so that what they share is compiled once.
        target = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")).resolve()
        patch.setenv("CARGO_TARGET_DIR", str(target / "guests"))
        yield


@pytest.fixture(scope="session")
def installed_python(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The interpreter of a new environment that has the SDK's wheel, by way of its sdist, and nothing else."""
    folder = tmp_path_factory.mktemp("wheel")
    execute(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, REPOSITORY / "sdk/python", cwd=folder)
    execute(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python = folder / "venv/bin/python3"
    execute(sys.executable, "-m", "pip", "--python", python, "install", *folder.glob("*.whl"), cwd=folder)
    return python


@pytest.fixture(scope="session")
def installed_js(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A new package that depends on the SDK's tarball."""
    folder = tmp_path_factory.mktemp("tarball")
    (folder / "package.json").write_text('{"type": "module", "scripts": {"build": "wfhost-build"}}')
    execute("npm", "pack", REPOSITORY / "sdk/js", cwd=folder)
    execute("npm", "install", "--no-audit", *folder.glob("*.tgz"), cwd=folder)
    return folder


@pytest.fixture(scope="session")
def rust_plugin() -> Path:
    wfhost("plugin", "build", cwd=CONFORMANCE / "rust")
    return CONFORMANCE / "rust/plugin.wasm"


@pytest.fixture(scope="session")
def python_plugin(installed_python: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("python")
    shutil.copy(CONFORMANCE / "python/plugin.py", folder)
    execute(installed_python, "-m", "wfhost_sdk", "build", cwd=folder)
    return folder / "plugin.wasm"


@pytest.fixture(scope="session")
def js_plugin(installed_js: Path) -> Path:
    shutil.copy(CONFORMANCE / "js/plugin.ts", installed_js)
    wfhost("plugin", "build", cwd=installed_js)
    return installed_js / "plugin.wasm"


@pytest.fixture(params=["rust", "python", "js"])
def bench(request: pytest.FixtureRequest, tmp_path: Path) -> Workbench:
    return Workbench(request.getfixturevalue(f"{request.param}_plugin"), tmp_path)
