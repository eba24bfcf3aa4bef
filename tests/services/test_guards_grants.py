"""What a caller may make a server do: grants that are made of inputs, and std/exec."""

import hmac
import json
from typing import Any

import pytest
from support import Server, Site

PEEK = """
    inputs.dir = { type = "string", default = "public" }
    inputs.file = { type = "string", default = "note" }
    steps.peek = { uses = "std/read", with.path = "/in/${inputs.file}", allow.read = { "/in" = "${inputs.dir}" } }
    outputs.text = "${steps.peek.output}"
"""
HOOKS = """
    secrets.hook.env = "HOOK"
    triggers = [
      { webhook = "body", secret = "hook" },
      { webhook = "mapped", secret = "hook", inputs.dir = "${trigger.body.dir}" },
      { webhook = "fixed", secret = "hook", inputs = { dir = "public", file = "${trigger.body.file}" } },
    ]
"""
EXEC = 'steps.ask.wait = "go"\nsteps.touch = { needs = "ask", uses = "std/exec", with.argv = ["touch", "ran"] }'


@pytest.fixture
def peeking(site: Site) -> Site:
    site.write("public/note", "for all")
    site.write("private/note", "for no one")
    site.write("policy.toml", 'allow.read = ["public"]\nsecrets.hook.env = "HOOK"')
    site.write("direct.toml", PEEK + HOOKS)
    site.write("_child.toml", PEEK)
    for name, given in {
        "child": 'with.dir = "${inputs.dir}"',
        "whole": 'with = "${inputs}"',
        "detached": 'with.dir = "${inputs.dir}", detach = true',
        "by-id": 'with.dir = "${run.id}"',
    }.items():
        site.write(f"{name}.toml", f'inputs.dir.default = "public"\nsteps.a = {{ workflow = "_child.toml", {given} }}')
    site.env["HOOK"] = "key"
    return site


def hook(server: Server, name: str, body: object, expect: int) -> Any:
    signature = hmac.digest(b"key", json.dumps(body).encode(), "sha256").hex()
    return server.call("POST", f"/hooks/{name}", body, {"X-Hub-Signature-256": signature}, expect=expect).json


def test_without_a_policy_a_caller_cannot_choose_a_grant(peeking: Site) -> None:
    server = peeking.serve()
    for workflow in ("direct", "child", "whole", "detached"):
        refused = server.post("runs", {"workflow": workflow, "inputs": {"dir": "private"}}, expect=403)
        assert "`dir`" in refused["detail"] and "--policy" in refused["detail"]
    server.post("runs", {"workflow": "by-id", "id": "private"}, expect=403)
    for name in ("body", "mapped"):
        hook(server, name, {"dir": "private"}, expect=403)
    assert server.get("runs/count")["count"] == 0


def test_without_a_policy_a_caller_may_give_the_other_inputs(peeking: Site) -> None:
    server = peeking.serve()
    by_hook = [hook(server, name, {"file": "note"}, expect=201)["id"] for name in ("body", "fixed")]
    for id in (server.start("direct", "private", file="note"), *by_hook):
        assert server.result(id)["outputs"] == {"text": "for all"}
    (direct,) = (workflow for workflow in server.get("workflows")["workflows"] if workflow["name"] == "direct")
    assert {i["name"]: i["feeds_grant"] for i in direct["inputs"]} == {"dir": True, "file": False}


def test_a_policy_confines_what_a_caller_chooses(peeking: Site) -> None:
    (peeking.folder / "public/link").symlink_to("../private")
    server = peeking.serve("--policy", "policy.toml")
    assert server.get("workflows")["problems"] == []
    for id in (
        server.start("direct", dir="public"),
        server.start("child", dir="public"),
        server.start("by-id", "public"),
    ):
        assert server.result(id)["status"] == "succeeded"
    assert server.result(hook(server, "mapped", {"dir": "public"}, expect=201)["id"])["status"] == "succeeded"
    for outside in ("private", "public/../private", "public/link", str(peeking.folder / "private")):
        assert "policy" in server.post("runs", {"workflow": "direct", "inputs": {"dir": outside}}, expect=422)["detail"]
        hook(server, "mapped", {"dir": outside}, expect=422)
        assert server.result(server.start("child", dir=outside))["error"]["kind"] == "denied"
    assert server.result(server.start("by-id", "private"))["error"]["kind"] == "denied"


def test_a_retry_with_latest_cannot_turn_an_old_input_into_a_grant(peeking: Site) -> None:
    peeking.write("later.toml", PEEK.replace("${inputs.dir}", "public").replace("/in/", "/in/absent/"))
    server = peeking.serve()
    for id in (server.start("later", "chosen", dir="private"), server.start("later", "usual")):
        assert server.result(id)["status"] == "failed"
    peeking.write("later.toml", PEEK)
    server.post("runs/chosen/retry", {"latest": True}, expect=403)
    server.post("runs/usual/retry", {"latest": True})
    assert server.result("usual")["outputs"] == {"text": "for all"}
    server.process.stop()
    server = peeking.serve("--policy", "policy.toml")
    server.post("runs/chosen/retry", {"latest": True})
    assert server.result("chosen")["error"]["kind"] == "denied"


def test_exec_is_served_only_with_the_flag(site: Site) -> None:
    site.write("exec.toml", EXEC)
    assert "--allow-exec" in site.serve().post("runs", {"workflow": "exec"}, expect=404)["detail"]
    site.processes[0].stop()
    server = site.serve("--allow-exec")
    server.post(f"runs/{server.start('exec', 'r')}/signals/go")
    assert server.result("r")["status"] == "succeeded"
    assert (site.folder / "ran").exists()


def test_a_run_that_may_exec_is_left_for_a_server_that_may_too(site: Site) -> None:
    site.wfhost("run", site.write("_exec.toml", EXEC), "--id", "r", "--allow-exec", expect=3)
    server = site.serve()
    server.post("runs/r/signals/go")
    assert "--allow-exec" in server.process.wait_for_log("cannot take a run up", run="r")["error"]
    assert not (site.folder / "ran").exists()
    assert site.serve("--allow-exec").result("r")["status"] == "succeeded"
