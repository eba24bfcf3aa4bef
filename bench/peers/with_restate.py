"""Usage: with_restate.py SERVER NODE SERVICE SHAPE SIZE FOLDER. Starts Restate and the service, and calls it.

With the shape `serve` it prints `serving`, and leaves the calls to others until it is killed.
It uses the default ports, so it must run in a network namespace of its own.
"""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import contract

INGRESS = "http://127.0.0.1:8080"
ADMIN = "http://127.0.0.1:9070"
SERVICE = "http://127.0.0.1:9080"
START_SECONDS = 60


@contextmanager
def running(command: list[str], folder: Path, **env: str) -> Iterator[None]:
    with subprocess.Popen(command, cwd=folder, env=os.environ | env, stdout=sys.stderr) as child:
        try:
            yield
        finally:
            child.kill()


def post(url: str, body: object) -> bytes:
    request = urllib.request.Request(url, json.dumps(body).encode(), {"content-type": "application/json"})
    with urllib.request.urlopen(request) as response:
        return bytes(response.read())


def post_when_up(url: str, body: object) -> None:
    deadline = time.monotonic() + START_SECONDS
    while True:
        try:
            post(url, body)
            return
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def main() -> None:
    server, node, service = sys.argv[1:4]
    shape, size, folder = contract.arguments()
    handler = f"{INGRESS}/bench/{'fanOut' if shape == 'fan-out' else 'chain'}"
    with (
        running([server, "--no-logo"], folder, RESTATE_LISTEN_MODE="tcp", RESTATE_LOG_FILTER="warn"),
        running([node, service], folder, NODE_ENV="production", RESTATE_LOGGING="WARN"),
    ):
        post_when_up(f"{ADMIN}/deployments", {"uri": SERVICE})
        post_when_up(handler, 1)
        if shape == "serve":
            print("serving", flush=True)
            signal.pause()
        contract.report(lambda size: int(post(handler, size)), size)


if __name__ == "__main__":
    main()
