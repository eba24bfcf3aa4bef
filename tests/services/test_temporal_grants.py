"""What a worker grants, where it gets plugins from, and what stays out of histories."""

import base64
import hashlib
import json
from typing import Any

import pytest
from support import Process, eventually
from temporal import Fleet, argument, free_ports, listens, payloads

pytest_plugins = ["temporal"]

SECRET = "a-value-that-no-history-may-hold"
GRANTING = """
    secrets.token = { env = "TOKEN", hosts = "https://api.example.com" }
    steps.read = { uses = "trial/read", with.path = "/data/file", allow.read = "data" }
    steps.use = { uses = "trial/echo", with.token = "${secrets.token}" }
"""


def elsewhere(fleet: Fleet, text: str, plugin: str = "trial.wasm") -> str:
    """A manifest that is not in the worker's folder, with its own copy of the plugin under another name."""
    fleet.write("../client/copy.wasm", (fleet.folder / plugin).read_bytes())
    return str(fleet.write("../client/other.toml", f'plugins.mine = "copy.wasm"\n{text}'))


def refusal(fleet: Fleet, file: str, *arguments: object) -> str:
    error = fleet.report("run", file, *arguments, expect=1, TOKEN=SECRET)["error"]
    assert error["kind"] == "denied", error
    return error["message"]


@pytest.fixture
def granting(fleet: Fleet) -> Fleet:
    fleet.manifest(GRANTING)
    fleet.write("data/file", "the worker's")
    fleet.write("private/file", "private")
    fleet.write("../client/data/file", "the client's")
    return fleet


def test_a_manifest_from_elsewhere_gets_what_the_folder_grants_the_same_plugin(granting: Fleet) -> None:
    granting.worker(TOKEN=SECRET)
    file = elsewhere(granting, 'steps.a = { uses = "mine/read", with.path = "/in/file", allow.read."/in" = "data" }')
    assert granting.run(file)["steps"]["a"]["output"] == "the worker's"


def test_a_manifest_from_elsewhere_gets_nothing_more(granting: Fleet) -> None:
    granting.worker("--allow-exec", TOKEN=SECRET)
    for text, wants in [
        ('steps.a = { uses = "mine/echo", allow.read = "private" }', "private"),
        ('steps.a = { uses = "mine/echo", allow.read = "data/../private" }', "private"),
        ('steps.a = { uses = "mine/echo", allow.write = "data" }', "to write"),
        ('steps.a = { uses = "std/uuid", allow.read = "data" }', "to read"),
        ('steps.a = { uses = "mine/env", allow.env = "TOKEN" }', "TOKEN"),
        ('steps.a = { uses = "mine/echo", allow.http = "https://api.example.com" }', "api.example.com"),
        ('steps.a = { uses = "std/exec", with.argv = ["true"] }', "std/exec"),
        (
            'secrets.s = { env = "TOKEN", reveal = true }\nsteps.a = { uses = "mine/echo", with.s = "${secrets.s}" }',
            "TOKEN",
        ),
        ('steps.a = { uses = "std/fail", catch = { uses = "mine/echo", allow.read = "private" } }', "private"),
    ]:
        assert wants in refusal(granting, elsewhere(granting, text), "--allow-exec")


PINNED = """
    inputs.dir = { type = "string", enum = ["data"] }
    steps.a = { uses = "trial/read", with.path = "/in/file", allow.read."/in" = "${inputs.dir}" }
"""


def test_a_grant_that_the_folder_narrows_by_an_enum_is_not_lent_out_without_it(granting: Fleet) -> None:
    granting.manifest(PINNED)
    granting.worker()
    file = elsewhere(granting, PINNED.replace(', enum = ["data"]', "").replace("trial/", "mine/"))
    refusal(granting, file, "-i", f"dir={granting.folder / 'private'}")


def test_a_worker_holds_inputs_to_the_manifest(granting: Fleet) -> None:
    """Anyone who can start a workflow can write the launch that `wfhost run` would have refused."""
    fleet = granting
    fleet.manifest(PINNED)
    fleet.start("flow.toml", "-i", "dir=data")
    launch: Any = argument(fleet.events("workflowExecutionStarted")[0])
    launch["start"]["inputs"]["dir"] = "private"
    fleet.id += "-altered"
    fleet.do(fleet.temporal.client.start_workflow("wfhost.run", launch, id=fleet.id, task_queue=fleet.queue))
    fleet.worker()
    assert eventually(lambda: (status := fleet.status()) != "RUNNING" and status) == "FAILED"


def test_a_policy_takes_the_place_of_the_folders_grants(granting: Fleet) -> None:
    granting.write("flow.toml", 'steps.a.uses = "std/uuid"')
    granting.worker("--policy", granting.write("policy.toml", 'allow.read = ["private"]'))
    step = 'steps.a = { uses = "mine/read", with.path = "/in/file", allow.read."/in" = "%s" }'
    assert granting.run(elsewhere(granting, step % "private"))["steps"]["a"]["output"] == "private"
    assert "policy" in refusal(granting, elsewhere(granting, step % "data"))
    from_input = elsewhere(granting, 'inputs.dir.type = "string"\n' + step % "${inputs.dir}")
    assert "policy" in refusal(granting, from_input, "-i", "dir=data")


def test_the_policy_of_the_command_checks_the_manifest_and_says_that_it_does_no_more(granting: Fleet) -> None:
    run = ("run", "flow.toml", "--detach", "--policy", granting.write("_policy.toml", 'allow.read = ["private"]'))
    assert "does not allow reading" in granting.command(*run, expect=2).stderr
    granting.manifest(PINNED)
    assert "does not travel" in granting.command(*run, "-i", "dir=data").stderr


def test_exec_needs_the_workers_flag(fleet: Fleet) -> None:
    fleet.write("flow.toml", 'steps.a = { uses = "std/exec", with.argv = ["pwd"] }')
    without = fleet.worker()
    assert "exec" in refusal(fleet, "flow.toml", "--allow-exec")
    without.stop()
    fleet.worker("--allow-exec")
    assert fleet.run("flow.toml", "--allow-exec")["steps"]["a"]["output"].strip() == str(fleet.folder)


def test_no_secret_and_no_plugin_is_in_a_history(fleet: Fleet) -> None:
    fleet.manifest("""
        secrets.token = { env = "TOKEN", reveal = true }
        [steps]
        echo = { uses = "trial/echo", with.token = "${secrets.token}" }
        put = { uses = "trial/put", with = { key = "k", value = "${secrets.token}" } }
        fail = { uses = "std/fail", with = { message = "${secrets.token}", details = ["${secrets.token}"] } }
        hash = { uses = "std/hash", with.text = "${secrets.token}" }
    """)
    worker = fleet.worker(TOKEN=SECRET)
    steps = fleet.run(expect=1)["steps"]
    assert steps["hash"]["output"] == hashlib.sha256(SECRET.encode()).hexdigest()
    assert (steps["echo"]["output"], steps["fail"]["error"]["message"]) == ({"token": "***"}, "***")
    histories, plugin = fleet.histories(), (fleet.folder / "trial.wasm").read_bytes()
    recorded = b"".join([json.dumps(histories).encode(), *payloads(histories)])
    assert hashlib.sha256(plugin).hexdigest().encode() in recorded
    for absent in (SECRET.encode(), plugin[:30], base64.b64encode(plugin[:30]), str(fleet.root).encode()):
        assert absent not in recorded
    assert len(recorded) < len(plugin)
    assert SECRET not in worker.stderr


def test_a_secret_that_the_worker_lacks_is_named(granting: Fleet) -> None:
    granting.worker(TOKEN=None)
    assert "TOKEN" in refusal(granting, "flow.toml")


def test_a_plugin_is_found_by_its_digest_and_not_its_name(fleet: Fleet) -> None:
    file = elsewhere(fleet, 'steps.a = { uses = "mine/add-one", with.n = 1 }')
    plugin = (fleet.folder / "trial.wasm").read_bytes()
    (fleet.folder / "trial.wasm").unlink()
    fleet.write("copy.wasm", (fleet.folder / "typed.wasm").read_bytes())
    fleet.worker()
    assert hashlib.sha256(plugin).hexdigest() in refusal(fleet, file)
    fleet.write("any-name.wasm", plugin)
    assert fleet.run(file)["steps"]["a"]["output"] == 2


def test_a_plugin_is_pulled_by_its_digest_after_the_tag_has_moved(fleet: Fleet) -> None:
    [port] = free_ports(1)
    storage, reference = str(fleet.root / "registry"), f"127.0.0.1:{port}/team/plugin:1"
    settings = {
        "version": "0.1",
        "storage": {"filesystem": {"rootdirectory": storage}},
        "http": {"addr": f"127.0.0.1:{port}"},
    }
    words = ["docker-registry", "serve", str(fleet.write("../registry.yml", json.dumps(settings)))]
    fleet.processes.append(Process(words, fleet.root, fleet.environment(), fleet.root / "registry-output"))
    eventually(lambda: listens(port))
    fleet.wfhost("plugin", "push", "trial.wasm", reference)
    file = fleet.write(
        "../far.toml", f'plugins.far.oci = "{reference}"\nsteps.a = {{ uses = "far/add-one", with.n = 1 }}'
    )

    # The command shares the compiled code with the worker, but not what it has pulled.
    cache = fleet.root / "own-cache"
    cache.mkdir(mode=0o700)
    (cache / "code").symlink_to(f"{fleet.env['WFHOST_CACHE']}/code")
    fleet.command("run", file, "--id", fleet.id, "--detach", WFHOST_CACHE=str(cache))
    fleet.wfhost("plugin", "push", "typed.wasm", reference)
    (fleet.folder / "trial.wasm").unlink()
    worker = fleet.worker()
    assert fleet.result()["steps"]["a"]["output"] == 2
    worker.stop()

    fleet.worker("--policy", fleet.write("policy.toml", ""))
    assert "`oci`" in fleet.report("run", file, expect=1, WFHOST_CACHE=str(cache))["error"]["message"]
