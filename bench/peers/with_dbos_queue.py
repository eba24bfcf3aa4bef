"""Chains on a DBOS queue in PostgreSQL.

Usage: with_dbos_queue.py URL (fill RUNS STEPS CONCURRENCY POLLING_MS | work NAME | results)
"""

import json
import signal
import sys

from dbos import DBOS, DBOSConfig
from with_dbos import chain

QUEUE = "bench"


def launch(url: str, executor: str, queues: list[str]) -> None:
    config: DBOSConfig = {
        "name": "bench",
        "system_database_url": url.replace("postgres://", "postgresql://"),
        "application_version": "1",
        "executor_id": executor,
        "enable_otlp": False,
        "log_level": "WARNING",
    }
    DBOS(config=config)
    DBOS.listen_queues(queues)
    DBOS.launch()


def main() -> None:
    url, verb, *arguments = sys.argv[1:]
    if verb == "work":
        launch(url, arguments[0], [QUEUE])
        signal.pause()
    launch(url, verb, [])
    if verb == "fill":
        runs, steps, concurrency, polling_ms = map(int, arguments)
        DBOS.register_queue(QUEUE, worker_concurrency=concurrency, polling_interval_sec=polling_ms / 1000)
        for _ in range(runs):
            DBOS.enqueue_workflow(QUEUE, chain, steps)
    else:
        print(json.dumps([run.output for run in DBOS.list_workflows()]))
    DBOS.destroy()


if __name__ == "__main__":
    main()
