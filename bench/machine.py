"""Describes the machine that the figures come from."""

import os
import platform
import re
from pathlib import Path

from process import output_of


def describe(scratch: Path) -> dict[str, str]:
    model = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cores = len(os.sched_getaffinity(0))
    file_system = output_of(["df", "--output=fstype", scratch]).split()[-1]
    if file_system in ("tmpfs", "ramfs"):
        file_system += " (**fsync does nothing there**: point TMPDIR at a disk)"
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return {
        "Hardware": f"{model[1] if model else platform.machine()}, {cores} cores, {memory:.1f} GiB",
        "System": f"{system}, Linux {platform.release()}, stores on {file_system}",
    }
