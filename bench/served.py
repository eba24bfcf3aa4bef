"""Probes for short runs over HTTP, from clients that each wait for the result."""

import tempfile
from dataclasses import replace
from pathlib import Path

import daemon
import workloads
from load import Load
from measure import Probe, Sample
from rivals import Peers
from server import serving
from wfhost import Wfhost

STEPS = 3
# On two cores, one partition is about twice as fast as the default of 24.
RESTATE_TUNING = {"RESTATE_DEFAULT_NUM_PARTITIONS": "1"}


def by_wfhost(wfhost: Wfhost, runs: int) -> Probe:
    def take() -> Sample:
        with wfhost.folder({"bench": workloads.chain(STEPS)}) as folder, serving(wfhost, folder) as server:
            load = server.starts(["bench"], "?wait=true", 200, f'"status":"succeeded","outputs":{{"result":{STEPS}}}')
            warm_up, sample = load.send(runs // 4), load.send(runs)
            server.settle("succeeded", int(warm_up.figures["answers"] + sample.figures["answers"]), loads=2)
            return replace(sample, peak_bytes=server.daemon.peak_bytes())

    return Probe(f"wfhost: {runs:,} runs over HTTP", take, runs * STEPS)


def by_restate(peers: Peers, runs: int, *, tuned: bool) -> Probe:
    command, env = peers.restate, peers.env | (RESTATE_TUNING if tuned else {})

    def take() -> Sample:
        with (
            tempfile.TemporaryDirectory(dir=peers.scratch) as folder,
            daemon.running([*command, "serve", "0", folder], env, Path(folder, "log")) as restate,
        ):
            restate.wait_for("(?m)^serving$")
            inside = ["nsenter", "--target", str(restate.child.pid), "--user", "--net", "--preserve-credentials"]
            load = Load("http://127.0.0.1:8080/bench/chain", [STEPS], 200, f"^{STEPS}$", prefix=inside)
            # As long as the sample, since Node compiles the service while it runs.
            load.send(runs)
            return load.send(runs)

    return Probe(f"Restate, {'tuned' if tuned else 'as installed'}: {runs:,} runs over HTTP", take, runs * STEPS)
