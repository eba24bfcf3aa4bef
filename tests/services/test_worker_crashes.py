"""Runs that kill their workers."""

from typing import Any

import pytest
from postgres import Cluster, Gate, queue, result, statuses
from support import Process, Site, eventually, lines

pytest_plugins = ["postgres"]

# It waits for the file `armed`, so that a test can have other runs going first.
KILL = (
    'uses = "std/exec", with.argv = ["sh", "-c", '
    '"[ -e mended ] || { until [ -e armed ]; do sleep 0.1; done; echo >>kills; kill -9 $PPID; }"]'
)
KILLERS = {
    "step": f"steps.kill = {{ {KILL} }}",
    "undo": f"""
        steps.first = {{ uses = "std/uuid", undo = {{ {KILL} }} }}
        steps.second = {{ needs = "first", uses = "std/exec", with.argv = ["test", "-e", "mended"] }}
    """,
    "defer": f"""
        steps.first.uses = "std/uuid"
        steps.kill = {{ phase = "defer", {KILL} }}
    """,
    "always": f"""
        steps.first.uses = "std/uuid"
        steps.group = {{ needs = "first", when = "always", steps.kill = {{ retry = 9, {KILL} }} }}
    """,
}


class Supervisor:
    """Keeps one worker up."""

    def __init__(self, site: Site) -> None:
        self.site, self.worker = site, None

    def tend(self) -> Process:
        if not self.worker or self.worker.popen.poll() is not None:
            if self.worker and isinstance(self.site, Cluster):
                # In place of the wait for its lease to run out.
                self.site.sql("UPDATE owners SET expires = now()")
            self.worker = self.site.spawn("worker", "--allow-exec")
        return self.worker

    def until_failed(self, id: str) -> Any:
        def probe() -> bool:
            assert kills(self.site) < 8, "the run goes on killing workers"
            return self.tend() and statuses(self.site)[id] == "failed"

        eventually(probe, f"the run {id} to fail")
        return result(self.site, id, expect=1)


def kills(site: Site) -> int:
    return len(lines(site.folder / "kills"))


def queue_killer(site: Site, manifest: str) -> None:
    site.write("killer.toml", manifest)
    queue(site, "killer.toml", "killer", "--allow-exec")


@pytest.mark.parametrize("where", KILLERS)
def test_a_run_that_keeps_killing_workers_fails_and_can_be_retried(cluster: Cluster, where: str) -> None:
    queue_killer(cluster, KILLERS[where])
    cluster.write("armed", "")
    supervisor = Supervisor(cluster)
    error = supervisor.until_failed("killer")["error"]
    assert error["kind"] == "crash-loop" and "3 times" in error["message"]
    # Except with the plain step, the first claim had made progress.
    assert kills(cluster) == (3 if where == "step" else 4)

    cluster.write("mended", "")
    cluster.wfhost("retry", "killer", "--detach")
    assert result(cluster, "killer")["error"] is None
    assert supervisor.worker.popen.poll() is None


def test_on_sqlite_too_and_a_retry_has_three_claims_again(site: Site) -> None:
    queue_killer(site, KILLERS["step"])
    site.write("armed", "")
    supervisor = Supervisor(site)
    assert supervisor.until_failed("killer")["error"]["kind"] == "crash-loop"
    site.wfhost("retry", "killer", "--detach")
    assert supervisor.until_failed("killer")["error"]["kind"] == "crash-loop"
    assert kills(site) == 6


def test_nothing_is_undone_or_cleaned_up_for_a_crash_loop(cluster: Cluster) -> None:
    queue_killer(
        cluster,
        f"""
        steps.first = {{ uses = "std/uuid", undo.uses = "std/uuid" }}
        steps.kill = {{ needs = "first", {KILL} }}
        steps.tidy = {{ phase = "defer", uses = "std/uuid" }}
        """,
    )
    cluster.write("armed", "")
    steps = Supervisor(cluster).until_failed("killer")["steps"]
    assert (steps["first"]["undone"], steps["tidy"]["attempts"]) == (False, 0)


@pytest.mark.parametrize("killer", ["step", "defer"])
def test_long_runs_beside_a_killer_are_spared(cluster: Cluster, killer: str) -> None:
    before = Gate(cluster, "before")
    queue_killer(cluster, KILLERS[killer])
    gates, supervisor = [before, Gate(cluster, "after")], Supervisor(cluster)
    for gate in gates:
        gate.started_by(supervisor.tend())
    cluster.write("armed", "")
    # A run on its last chance keeps the other suspects waiting, so from then on the long ones must be able to end.
    on_last_chance = "runs WHERE id <> 'killer' AND claims = 3"
    eventually(lambda: supervisor.tend() and cluster.count(on_last_chance), "a long run to have lost two workers")
    for gate in gates:
        gate.open()
    assert supervisor.until_failed("killer")["error"]["kind"] == "crash-loop"
    for gate in gates:
        result(cluster, gate.id)
