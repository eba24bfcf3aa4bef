"""How a run passes from one worker to another."""

import signal

from postgres import SHORT_LEASE, Cluster, Gate, is_alive, result, start_worker, statuses
from support import eventually

pytest_plugins = ["postgres"]

LONG_LEASE = ("--lease", "1h")


def test_another_worker_takes_over_after_the_lease_and_not_before(cluster: Cluster) -> None:
    first, gate = start_worker(cluster, "--allow-exec", *SHORT_LEASE), Gate(cluster, "job")
    gate.started_by(first)
    second = start_worker(cluster, "--allow-exec")
    first.kill()
    expiry = float(cluster.sql("SELECT extract(epoch FROM expires) FROM owners"))
    gate.started_by(second)
    assert (cluster.folder / "job.starts").stat().st_mtime > expiry - 0.05
    gate.open()
    report = result(cluster, "job")
    assert (report["outputs"], report["steps"]["stay"]["attempts"]) == ({"worker": second.popen.pid}, 1)


def test_heartbeats_keep_a_run_for_longer_than_the_lease(cluster: Cluster) -> None:
    first, gate = start_worker(cluster, "--allow-exec", "--lease", "5s"), Gate(cluster, "job")
    gate.started_by(first)
    start_worker(cluster, "--allow-exec")
    expiry = cluster.sql("SELECT expires FROM owners")
    eventually(lambda: cluster.sql(f"SELECT now() > timestamptz '{expiry}' + '1s'") == "t")
    gate.open()
    assert result(cluster, "job")["outputs"] == {"worker": first.popen.pid}
    assert len(gate.starts()) == 1


def test_a_lease_goes_by_the_databases_clock_and_its_loss_stops_the_guests(cluster: Cluster) -> None:
    worker, gate = start_worker(cluster, "--allow-exec", "--lease", "10s"), Gate(cluster, "job")
    program, name = gate.started_by(worker), cluster.sql("UPDATE owners SET expires = now() RETURNING name")
    assert "lease" in worker.wait_for_log("run lost", run="job")["error"]
    eventually(lambda: not is_alive(program), "the program to be stopped")
    gate.open()
    assert result(cluster, "job")["outputs"] == {"worker": worker.popen.pid}
    assert cluster.count(f"owners WHERE name = '{name}' AND expires > now()") == 0


def test_a_worker_that_cannot_renew_its_lease_stops_its_guests(cluster: Cluster) -> None:
    worker, gate = start_worker(cluster, "--allow-exec", *SHORT_LEASE), Gate(cluster, "job")
    program = gate.started_by(worker)
    with cluster.holding("LOCK owners"):
        eventually(lambda: not is_alive(program), "the program to be stopped")
    gate.open()
    result(cluster, "job")


def test_a_lease_that_is_lost_while_a_run_is_loaded_starts_nothing(cluster: Cluster) -> None:
    first, gate = start_worker(cluster, "--allow-exec"), Gate(cluster, "job")
    gate.started_by(first)
    first.stop()
    with cluster.holding("LOCK blobs"):
        slow = start_worker(cluster, "--allow-exec", *SHORT_LEASE)
        eventually(lambda: cluster.count("pg_locks WHERE NOT granted"), "the worker to read the run's files")
        slow.freeze()
        heir = start_worker(cluster, "--allow-exec")
        eventually(lambda: cluster.holder("job") == heir.popen.pid, "the takeover")
    gate.started_by(heir)
    slow.signal(signal.SIGCONT)
    eventually(lambda: slow.logs(level="ERROR", run="job"), "the worker to give the run up", timeout=20)
    assert slow.popen.pid not in [parent for parent, _ in gate.starts()]


def test_a_frozen_worker_cannot_write_what_its_step_gave(cluster: Cluster) -> None:
    frozen, gate = start_worker(cluster, "--allow-exec", *SHORT_LEASE), Gate(cluster, "job")
    gate.started_by(frozen)
    frozen.freeze()
    gate.open()
    heir = start_worker(cluster, "--allow-exec")
    assert result(cluster, "job")["outputs"] == {"worker": heir.popen.pid}
    journals = cluster.journals()
    heir.stop()
    frozen.signal(signal.SIGCONT)
    frozen.wait_for_log("run lost", run="job")
    assert cluster.journals() == journals

    later = Gate(cluster, "later")
    later.open()
    assert result(cluster, "later")["outputs"] == {"worker": frozen.popen.pid}


def test_the_fence_refuses_a_worker_that_believes_in_its_lease(cluster: Cluster) -> None:
    deposed, gate = start_worker(cluster, "--allow-exec", *LONG_LEASE), Gate(cluster, "job")
    gate.started_by(deposed)
    eventually(lambda: cluster.count("journal") >= 2)
    journals = cluster.journals()
    cluster.sql(
        """BEGIN; INSERT INTO owners VALUES ('1-heir', now() + '1h');
        UPDATE runs SET owner = '1-heir', lease = lease + 1; COMMIT"""
    )
    gate.open()
    deposed.wait_for_log("run lost", run="job")
    assert (cluster.journals(), cluster.holder("job")) == (journals, 1)


def test_a_worker_frozen_inside_a_transaction_holds_nothing_up(cluster: Cluster) -> None:
    frozen = start_worker(cluster, "--allow-exec", *SHORT_LEASE, WFHOST_STORE=cluster.url("frozen"))
    gate, its_sessions = Gate(cluster, "job"), "pg_stat_activity WHERE application_name = 'frozen'"
    gate.started_by(frozen)
    # It has passed the fence, and so has the run's row locked, when it comes to wait here.
    with cluster.holding("LOCK journal IN SHARE MODE"):
        gate.open()
        eventually(lambda: cluster.count(f"{its_sessions} AND wait_event_type = 'Lock' AND backend_xid IS NOT NULL"))
        frozen.freeze()
    heir = start_worker(cluster, "--allow-exec")
    assert result(cluster, "job")["outputs"] == {"worker": heir.popen.pid}
    journals = cluster.journals()
    frozen.signal(signal.SIGCONT)
    frozen.wait_for_log("run lost", run="job")
    assert frozen.stop() == 0
    assert cluster.journals() == journals


def test_sigterm_hands_runs_back_at_once_however_often(cluster: Cluster) -> None:
    gate = Gate(cluster, "job")
    for _ in range(4):
        worker = start_worker(cluster, "--allow-exec", *LONG_LEASE)
        program = gate.started_by(worker)
        assert worker.stop() == 0
        eventually(lambda program=program: not is_alive(program), "the program to be stopped")
        assert cluster.holder("job") is None
        assert statuses(cluster) == {"job": "interrupted"}
    gate.open()
    start_worker(cluster, "--allow-exec")
    result(cluster, "job")


def test_a_request_reaches_the_worker_that_has_the_run(cluster: Cluster) -> None:
    worker = start_worker(cluster, "--allow-exec")
    gate = Gate(cluster, "job", '[steps.ask]\nwait = { signal = "ask", reply = "${signal + 1}" }')
    program = gate.started_by(worker)
    assert cluster.json("signal", "job", "ask", 41)["reply"] == 42
    cluster.wfhost("cancel", "job", "--wait", expect=4)
    eventually(lambda: not is_alive(program), "the program to be stopped")


def test_a_signal_to_a_dead_workers_run_is_answered_after_the_takeover(cluster: Cluster) -> None:
    dead = start_worker(cluster, "--allow-exec", *LONG_LEASE)
    gate = Gate(cluster, "job", '[steps.ask]\nwait = "ask"')
    gate.started_by(dead)
    dead.kill()
    sender = cluster.spawn("signal", "job", "ask", 7, "--detach")
    eventually(lambda: cluster.count("requests"), "the request to be stored")
    assert sender.popen.poll() is None
    cluster.sql("UPDATE owners SET expires = now()")
    assert sender.wait() == 0
    gate.open()
    start_worker(cluster, "--allow-exec")
    assert result(cluster, "job")["steps"]["ask"]["output"] == 7


def test_a_restart_of_postgresql_within_the_lease_interrupts_no_step(cluster: Cluster) -> None:
    worker, gate = start_worker(cluster, "--allow-exec", *LONG_LEASE), Gate(cluster, "job")
    gate.started_by(worker)
    cluster.postgres.stop()
    cluster.postgres.start()
    gate.open()
    result(cluster, "job")
    assert len(gate.starts()) == 1


def test_a_worker_outlasts_an_outage_longer_than_its_lease(cluster: Cluster) -> None:
    worker, gate = start_worker(cluster, "--allow-exec", *SHORT_LEASE), Gate(cluster, "job")
    program = gate.started_by(worker)
    cluster.postgres.stop("fast")
    try:
        eventually(lambda: not is_alive(program), "the program to be stopped")
        worker.wait_for_log("cannot look for runs")
    finally:
        cluster.postgres.start()
    gate.open()
    assert result(cluster, "job")["outputs"] == {"worker": worker.popen.pid}
