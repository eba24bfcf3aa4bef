"""What every peer's script does. Its last arguments are SHAPE SIZE FOLDER, and it prints seconds and a result.

A `chain` adds one to 0, SIZE times in a row. A `fan-out` adds one to each number below SIZE, and sums the results.
Each addition is a durable step, and the peer keeps its store in FOLDER.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

WARM_UP_STEPS = 20


def arguments() -> tuple[str, int, Path]:
    shape, size, folder = sys.argv[-3:]
    return shape, int(size), Path(folder)


def report(workflow: Callable[[int], int], size: int) -> None:
    """Times one workflow, after a short one has paid for lazy imports, connections and tables."""
    workflow(WARM_UP_STEPS)
    start = time.perf_counter()
    result = workflow(size)
    print(json.dumps({"seconds": time.perf_counter() - start, "result": result}), flush=True)
