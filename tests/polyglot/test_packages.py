"""The wheel and the npm tarball, installed in clean places. The conformance plugins are built from them too."""

import sys
from pathlib import Path

from support import REPOSITORY, Workbench, execute


def test_the_wheel_carries_types(installed_python: Path, tmp_path: Path) -> None:
    source = "from wfhost_sdk import activity\n@activity\ndef double(n: int) -> int: return 2 * n\ndouble('1')\n"
    (tmp_path / "plugin.py").write_text(source)
    mypy = [sys.executable, "-m", "mypy", "--strict", "--python-executable", installed_python, "plugin.py"]
    said = execute(*mypy, cwd=tmp_path, expect=1).stdout
    assert "[arg-type]" in said
    assert "Found 1 error" in said


def test_the_tarball_carries_types(installed_js: Path) -> None:
    source = """
        import { activity, step } from "wfhost-sdk";
        import { Step } from "wfhost-sdk/testing";
        const double = activity({}, ({ n }: { n: number }) => step.current().attempt * n);
        export const text: string = new Step().run(double, { n: 1 });
    """
    (installed_js / "typed.ts").write_text(source)
    tsc = [REPOSITORY / "node_modules/.bin/tsc", "--strict", "--noEmit", "--module", "nodenext", "typed.ts"]
    [error] = execute(*tsc, cwd=installed_js, expect=None).stdout.splitlines()
    assert "Type 'number' is not assignable to type 'string'" in error


def test_a_python_build_names_an_annotation_without_a_json_form(installed_python: Path, tmp_path: Path) -> None:
    (tmp_path / "plugin.py").write_text("from wfhost_sdk import activity\n@activity\ndef pack(data: bytes): ...\n")
    said = execute(installed_python, "-m", "wfhost_sdk", "build", cwd=tmp_path, expect=1).stderr
    assert "in the activity `pack`: <class 'bytes'> has no JSON form" in said


def test_a_js_build_refuses_an_async_activity(installed_js: Path, tmp_path: Path) -> None:
    (tmp_path / "plugin.js").write_text("export async function later() {}")
    said = execute(installed_js / "node_modules/.bin/wfhost-build", cwd=tmp_path, expect=1).stderr
    assert "`later` must be a plain function" in said


def test_python_has_what_its_library_imports_on_first_use(python_plugin: Path, tmp_path: Path) -> None:
    step = Workbench(python_plugin, tmp_path).step("late_imports", {"day": "2000-03-01"})
    assert (step["error"], step["output"]) == (None, [3, [["0", 5]], 13])
