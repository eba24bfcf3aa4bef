"""`plugin new`, `build` and `run`, outside the repository."""

import json
import os
import sys
from pathlib import Path

import pytest
from support import execute, wfhost

UNIT_TESTS = {
    "python": [sys.executable, "-m", "pytest"],
    "js": ["npm", "test"],
    "go": ["go", "test"],
    "rust": ["cargo", "test"],
}


def new(language: str, folder: Path) -> Path:
    wfhost("plugin", "new", "my-greeter", "--lang", language, cwd=folder)
    return folder / "my-greeter"


@pytest.mark.parametrize("language", ["rust", "python", "js", "c", "go"])
def test_a_new_plugin_builds_and_runs(language: str, tmp_path: Path) -> None:
    folder = new(language, tmp_path)
    wfhost("plugin", "build", cwd=folder)
    name = 'Zoë "Z": 世界'
    outputs = json.loads(wfhost("run", "manifest.toml", "-i", f"name={name}", cwd=folder).stdout)
    assert outputs == {"greeting": f"Hello, {name}!"}
    if language in UNIT_TESTS:
        execute(*UNIT_TESTS[language], cwd=folder)


@pytest.mark.parametrize(
    ("setting", "advice"),
    [("CLANG=", "apt-get install clang"), ("SYSROOT=.", "wasi-libc"), ("COMPONENT_LD=", "install wasm-component-ld")],
)
def test_make_says_what_to_install(setting: str, advice: str, tmp_path: Path) -> None:
    assert advice in execute("make", setting, cwd=new("c", tmp_path), expect=2).stderr


def test_python_says_what_to_install(installed_python: Path, tmp_path: Path) -> None:
    done = wfhost("plugin", "build", cwd=new("python", tmp_path), expect=1, PATH=os.fspath(installed_python.parent))
    assert "pip install 'componentize-py" in done.stderr
