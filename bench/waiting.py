"""A probe for what suspended runs cost the server that holds them."""

import time

import workloads
from measure import BenchError, Probe, Sample, expect
from server import Server, serving
from wfhost import Wfhost

IDLE_SECONDS = 4
SIGNALED = 100
PLAIN = workloads.then_wait(workloads.chain(1))
TIMED = workloads.then_wait(workloads.chain(1), timeout="720h")


def hold(wfhost: Wfhost, runs: int) -> Probe:
    """A sample's time is that of starting the runs."""

    def take() -> Sample:
        with wfhost.folder({"plain": PLAIN, "timed": TIMED}) as folder:
            with serving(wfhost, folder) as server:
                starts = server.starts(["plain", "timed"], "", 201, '"id":"%w+"').send(runs)
                held = server.settle("suspended", int(starts.figures["answers"]))
                figures = {"idle cpu": _idle_cpu(server), "resident": server.daemon.resident_bytes()}
                peak_bytes = server.daemon.peak_bytes()
                one = server.call("GET", "?limit=1")["runs"][0]["id"]
            killed = time.perf_counter()
            with serving(wfhost, folder) as server:
                expect(server.call("GET", f"/{one}")["status"], "suspended")
                figures["restart"] = time.perf_counter() - killed
                # What the server loads in the background counts too.
                time.sleep(1)
                figures["restarted resident"] = server.daemon.resident_bytes()
                peak_bytes = max(peak_bytes, server.daemon.peak_bytes())
                _finish_some(server, held)
        return Sample(starts.seconds, peak_bytes, figures)

    return Probe(f"wfhost: start {runs:,} runs that wait", take)


def _idle_cpu(server: Server) -> float:
    """As a share of one core."""
    before = server.daemon.cpu_seconds()
    time.sleep(IDLE_SECONDS)
    return (server.daemon.cpu_seconds() - before) / IDLE_SECONDS


def _finish_some(server: Server, held: int) -> None:
    """Signals runs of both kinds, from the oldest to the newest."""
    runs = list(server.runs())
    expect(len(runs), held)
    for name, workload in [("plain", PLAIN), ("timed", TIMED)]:
        alike = [run for run in runs if run["workflow"] == name]
        if any(bool(run["wakes"]) != (workload is TIMED) for run in alike):
            raise BenchError(f"a `{name}` run has the wrong timer")
        each = SIGNALED // 2
        for run in (alike[i * len(alike) // each] for i in range(each)):
            expect(server.call("POST", f"/{run['id']}/signals/{workloads.SIGNAL}")["answer"], "taken")
            workload.check(server.call("GET", f"/{run['id']}?wait=true&timeout=30s"))
    expect(server.counts(), {"suspended": held - SIGNALED, "succeeded": SIGNALED})
