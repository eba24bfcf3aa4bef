"""Usage: stopwatch.py REPORT COMMAND... Writes the command's exit code, seconds and peak resident bytes to REPORT.

Linux counts a parent's peak memory into that of a child it starts. So the parent of what is measured is this
small process, and not the benchmark, which has held large manifests.
"""

import os
import sys
import time

if __name__ == "__main__":
    path, *command = sys.argv[1:]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - start
    with open(path, "w") as report:
        print(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss * 1024, file=report)
