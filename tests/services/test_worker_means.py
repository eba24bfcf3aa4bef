"""What a worker takes from the store, and what it must have itself."""

import shutil
from hashlib import sha256

from postgres import Cluster, Gate, queue, result, start_worker, statuses
from support import Process

pytest_plugins = ["postgres"]

PLAIN = "steps.one.output = 1"
WRITES = 'steps.save = { uses = "std/write", with = { path = "/out/note", text = "saved" }, allow.write = "out" }'
SECRET = """
    secrets.token = { env = "TOKEN_OF_THE_WORKER", reveal = true }
    steps.digest = { uses = "std/hash", with.text = "${secrets.token}" }
"""


def passes_over(cluster: Cluster, worker: Process, id: str) -> str:
    """Why a worker leaves a run. It must go on to the one behind it."""
    why = worker.wait_for_log("cannot take a run up", run=id)["error"]
    cluster.write("plain.toml", PLAIN)
    queue(cluster, "plain.toml", "behind", "--wait")
    assert statuses(cluster)[id] == "queued"
    return why


def test_the_manifest_its_children_and_plugins_come_from_the_store(cluster: Cluster) -> None:
    cluster.write("app/plugins.toml", 'plugins.trial = "trial.wasm"')
    cluster.write(
        "app/child.toml",
        """
        workflow.include = "plugins.toml"
        steps.add = { uses = "trial/add-one", with.n = 41 }
        outputs.n = "${steps.add.output}"
        """,
    )
    cluster.write("app/main.toml", 'steps.child.workflow = "child.toml"\noutputs.n = "${steps.child.output.n}"')
    shutil.move(cluster.folder / "trial.wasm", cluster.folder / "app")
    queue(cluster, "app/main.toml", "job")
    shutil.rmtree(cluster.folder / "app")
    start_worker(cluster, WFHOST_CACHE=str(cluster.root / "empty-cache"))
    assert result(cluster, "job")["outputs"] == {"n": 42}


def test_secrets_are_the_workers_own(cluster: Cluster) -> None:
    cluster.write("secret.toml", SECRET)
    queue(cluster, "secret.toml", "job", TOKEN_OF_THE_WORKER="of-the-caller")
    queue(cluster, "secret.toml", "without")
    assert "TOKEN_OF_THE_WORKER" in passes_over(cluster, start_worker(cluster, "--concurrency", 1), "job")
    start_worker(cluster, TOKEN_OF_THE_WORKER="of-the-worker")
    for id in ("job", "without"):
        assert result(cluster, id)["steps"]["digest"]["output"] == sha256(b"of-the-worker").hexdigest()
    stored = cluster.sql("SELECT encode(records, 'escape') FROM journal; SELECT encode(bytes, 'escape') FROM blobs")
    assert "std/hash" in stored and "of-the-" not in stored


def test_exec_needs_the_workers_own_flag(cluster: Cluster) -> None:
    gate = Gate(cluster, "job")
    gate.open()
    assert "--allow-exec" in passes_over(cluster, start_worker(cluster, "--concurrency", 1), "job")
    able = start_worker(cluster, "--allow-exec")
    assert result(cluster, "job")["outputs"] == {"worker": able.popen.pid}


def test_the_workers_policy_applies_and_refusals_are_no_crash_loop(cluster: Cluster) -> None:
    cluster.write("writes.toml", WRITES)
    strict, lenient = cluster.write("_strict.toml", ""), cluster.write("_lenient.toml", 'allow.write = ["out"]')
    queue(cluster, "writes.toml", "job")
    for _ in range(4):
        worker = start_worker(cluster, "--policy", strict, "--concurrency", 1)
        assert "policy" in passes_over(cluster, worker, "job")
        worker.stop()
    assert not (cluster.folder / "out").exists()
    start_worker(cluster, "--policy", lenient)
    result(cluster, "job")
    assert (cluster.folder / "out/note").read_text() == "saved"


def test_a_grant_from_an_input_is_held_to_the_policies_of_caller_and_worker(cluster: Cluster) -> None:
    cluster.write("chosen.toml", "inputs.to = {}\n" + WRITES.replace('"out"', '{ "/out" = "${inputs.to}" }'))
    of_caller = cluster.write("_caller.toml", 'allow.write = ["both", "caller"]')
    start_worker(cluster, "--policy", cluster.write("_worker.toml", 'allow.write = ["both", "worker"]'))
    for folder in ("both", "caller", "worker"):
        queue(cluster, "chosen.toml", folder, "-i", f"to={folder}", "--policy", of_caller)
    result(cluster, "both")
    for folder in ("caller", "worker"):
        assert result(cluster, folder, expect=1)["error"]["kind"] == "denied"
        assert not (cluster.folder / folder).exists()


def test_a_run_that_no_worker_can_take_can_be_canceled(cluster: Cluster) -> None:
    cluster.write("secret.toml", SECRET)
    queue(cluster, "secret.toml", "job")
    start_worker(cluster).wait_for_log("cannot take a run up", run="job")
    cluster.wfhost("cancel", "job", "--detach", "--wait", expect=4)


def test_folders_are_where_they_were_for_the_caller_and_not_under_the_workers_folder(cluster: Cluster) -> None:
    cluster.write(
        "app/copy.toml",
        f"""
        inputs.from.type = "string"
        steps.load = {{ uses = "std/read", with.path = "/in/text", allow.read = {{ "/in" = "${{inputs.from}}" }} }}
        {WRITES}
        """,
    )
    cluster.write("given/text", "of the caller's folder")
    queue(cluster, "app/copy.toml", "job", "-i", "from=given")
    queue(cluster, "app/copy.toml", "missing", "-i", "from=absent")
    shutil.rmtree(cluster.folder / "app")
    callers, cluster.folder = cluster.folder, cluster.root / "elsewhere"
    cluster.write("given/text", "of the worker's folder")
    cluster.write("absent/text", "of the worker's folder")
    start_worker(cluster)
    assert result(cluster, "job")["steps"]["load"]["output"] == "of the caller's folder"
    assert (callers / "app/out/note").read_text() == "saved"
    error = result(cluster, "missing", expect=1)["error"]
    assert error["kind"] == "denied" and str(callers / "absent") in error["message"]


def test_exec_says_that_the_manifests_folder_is_missing(cluster: Cluster) -> None:
    cluster.write("app/job.toml", 'steps.run = { uses = "std/exec", with.argv = ["true"] }')
    queue(cluster, "app/job.toml", "job", "--allow-exec")
    shutil.rmtree(cluster.folder / "app")
    start_worker(cluster, "--allow-exec")
    assert str(cluster.folder / "app") in result(cluster, "job", expect=1)["error"]["message"]
