"""`python3 -m wfhost_sdk build` turns plugin.py in the current folder into plugin.wasm."""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

# Resolved, because the build runs in a sandbox that does not follow a link out of its folders.
PACKAGE = Path(__file__).resolve().parent

MISSING = """error: componentize-py is not installed. In a virtual environment, run:

    python3 -m pip install 'componentize-py>=0.25,<0.26'"""


def build() -> int:
    if not Path("plugin.py").is_file():
        sys.exit(f"error: there is no plugin.py in {Path.cwd()}")
    # This interpreter's own scripts come first: its environment need not be activated.
    tool = shutil.which("componentize-py", path=os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()]))
    if tool is None:
        sys.exit(MISSING)
    command = [tool, "--quiet", "--wit-path", str(PACKAGE / "activity.wit"), "--world", "plugin", "componentize"]
    for folder in dict.fromkeys([Path.cwd(), PACKAGE.parent, Path(sysconfig.get_path("purelib"))]):
        if folder.is_dir():
            command += ["--python-path", str(folder)]
    return subprocess.call([*command, "--output", "plugin.wasm", "wfhost_sdk._guest"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python3 -m wfhost_sdk", description=__doc__)
    parser.add_argument("command", choices=["build"])
    parser.parse_args()
    sys.exit(build())
