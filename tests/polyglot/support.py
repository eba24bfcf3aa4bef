"""Runs wfhost and the toolchains. A tool that is missing is a failure, never a skip."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[2]
CONFORMANCE = Path(__file__).resolve().parent / "conformance"

Finished = subprocess.CompletedProcess[str]


def binary() -> Path:
    assert "WFHOST" in os.environ, "set WFHOST to the wfhost binary to test"
    return Path(os.environ["WFHOST"]).resolve()


def execute(*command: object, cwd: Path, expect: int | None = 0, **env: str) -> Finished:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, env=os.environ | env, capture_output=True, encoding="utf-8", timeout=900)
    assert expect in (None, done.returncode), f"{words} exited with {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done


def wfhost(*arguments: object, cwd: Path, expect: int | None = 0, **env: str) -> Finished:
    return execute(binary(), *arguments, cwd=cwd, expect=expect, **env)


def toml(value: object) -> str:
    match value:
        case dict():
            return "{ " + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + " }"
        case list():
            return "[" + ", ".join(map(toml, value)) + "]"
        case _:
            return json.dumps(value, ensure_ascii=False)


@dataclass
class Workbench:
    """Runs manifests in which the plugin under test is `p`."""

    plugin: Path
    folder: Path

    def write(self, steps: dict[str, Any], **tables: object) -> Path:
        tables |= {"plugins": {"p": str(self.plugin)}, "steps": steps}
        path = self.folder / "manifest.toml"
        path.write_text("".join(f"{name} = {toml(table)}\n" for name, table in tables.items()), encoding="utf-8")
        return path

    def wfhost(self, *arguments: object, expect: int | None = 0) -> Finished:
        return wfhost(*arguments, cwd=self.folder, expect=expect, WFHOST_STORE=str(self.folder / "runs.db"))

    def run(self, steps: dict[str, Any], **tables: object) -> Any:
        """The report of a run, however it ended."""
        done = self.wfhost("run", self.write(steps, **tables), "--json", expect=None)
        assert done.returncode in (0, 1, 4), done.stderr
        return json.loads(done.stdout)

    def step(self, activity: str, given: object, **modifiers: object) -> Any:
        """The report of one step. `with` comes from a file, so it may hold null and is not checked before the run."""
        (self.folder / "inputs.json").write_text(json.dumps({"given": given}))
        steps = {"only": {"uses": f"p/{activity}", "with": "${inputs.given}", **modifiers}}
        manifest = self.write(steps, inputs={"given": {}})
        done = self.wfhost("run", manifest, "--inputs", "inputs.json", "--id", "run", "--json", expect=None)
        assert done.returncode in (0, 1, 4), done.stderr
        return json.loads(done.stdout)["steps"]["only"]
