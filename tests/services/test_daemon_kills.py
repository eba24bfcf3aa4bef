"""A 2xx means that it is on disk."""

import http.client
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from support import Server, Site, eventually

ORDER = """
    workflow.mode = "sequence"
    inputs.n.type = "integer"
    steps.pack = { uses = "std/json-format", with.value = "${inputs.n}" }
    steps.rest.sleep = "20ms"
    steps.ask.wait = "go"
    steps.ship = { uses = "std/write", with = { path = "/out/${run.id}", text = "${steps.ask.output}" } }
    outputs.both = "${[steps.pack.output, steps.ask.output]}"
    plugins.std.allow.write = "out"
"""
CLIENTS, KILLS, SIGNALS_PER_LIFE = 8, 4, 30


def unfinished(server: Server) -> set[str]:
    pages = [server.get(f"runs?status={status}&limit=1000") for status in ("interrupted", "running")]
    return {run["id"] for page in pages for run in page["runs"]}


def test_every_run_and_signal_that_got_a_2xx_outlives_kills_under_load(site: Site) -> None:
    site.write("order.toml", ORDER)
    servers, numbers, is_over = [site.serve()], itertools.count(), threading.Event()
    started: set[int] = set()
    signaled: set[int] = set()
    cut_off: set[int] = set()
    inherited: set[str] = set()

    def client() -> None:
        # Nothing is sent twice, since that would make up for a request that was lost.
        while not is_over.is_set():
            n, server = next(numbers), servers[-1]
            try:
                server.start("order", f"r{n}", n=n)
                started.add(n)
                server.post(f"runs/r{n}/signals/go", f"signal {n}")
                signaled.add(n)
            except ConnectionRefusedError:
                time.sleep(0.02)
            except (ConnectionError, http.client.HTTPException):
                cut_off.add(n)

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(client) for _ in range(CLIENTS)]
        try:
            for _ in range(KILLS):
                # A run that met several deaths without progress would be taken for their cause.
                eventually(lambda: unfinished(servers[-1]).isdisjoint(inherited), "the last server's runs to end")
                goal = len(signaled) + SIGNALS_PER_LIFE
                eventually(lambda goal=goal: len(signaled) >= goal or any(c.done() for c in clients), "some load")
                servers[-1].process.kill()
                inherited.update(f"r{n}" for n in signaled.copy())
                servers.append(site.serve())
        finally:
            is_over.set()
        for finished in clients:
            finished.result()

    assert cut_off, "no kill met a request"
    server = servers[-1]
    for n in signaled:
        assert server.result(f"r{n}")["outputs"] == {"both": [str(n), f"signal {n}"]}
        assert (site.folder / f"out/r{n}").read_text() == f"signal {n}"
    # A request that was cut off may have been recorded or not, but never by half.
    for n in (started | cut_off) - signaled:
        answer = server.call("POST", f"runs/r{n}/signals/go", f"signal {n}")
        if n in started or answer.status != 404:
            assert server.result(f"r{n}")["outputs"] == {"both": [str(n), f"signal {n}"]}
    counts = server.get("runs/count")
    assert counts["count"] == counts["statuses"]["succeeded"] >= len(started)
