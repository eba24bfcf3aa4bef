"""Webhooks."""

import base64
import hmac
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import pytest
from support import PATIENCE, Server, Site, eventually

SECRET = "a secret of the tests, é"
HOOKS = """
    secrets.hook.env = "HOOK"
    inputs.got.default = "nothing"
    steps.a = {}
    outputs.got = "${inputs.got}"
    triggers = [
      { webhook = "plain", secret = "hook" },
      { webhook = "whole", secret = "hook", inputs.got = "${trigger}", signature-header = "X-Signature" },
      { webhook = "keyed", secret = "hook", key = "${trigger.body.id}" },
      { webhook = "also-keyed", secret = "hook", key = "${trigger.body.id}" },
    ]
"""


@pytest.fixture
def server(site: Site) -> Server:
    site.write("hooks.toml", HOOKS)
    return site.serve(HOOK=SECRET, WFHOST_LOG="debug")


def digest(body: bytes, secret: str = SECRET) -> bytes:
    return hmac.digest(secret.encode(), body, "sha256")


def deliver(server: Server, name: str, body: object, expect: int | None = 201, **headers: str | None) -> Any:
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    signed = {"Authorization": None, "X-Signature" if name == "whole" else "X-Hub-Signature-256": digest(data).hex()}
    given = {name.replace("_", "-"): value for name, value in headers.items()}
    return server.call("POST", f"/hooks/{name}", data, signed | given, expect=expect).json


def got(server: Server, started: Any) -> Any:
    return server.result(started["id"])["outputs"]["got"]


def test_a_signature_is_hex_or_base64_and_each_delivery_starts_a_run(server: Server) -> None:
    body = b'{"got": 9007199254740993,  "undeclared": 1}'
    mac = digest(body)
    for signature in (mac.hex(), f"sha256={mac.hex()}", mac.hex().upper(), base64.b64encode(mac).decode()):
        assert got(server, deliver(server, "plain", body, X_Hub_Signature_256=signature)) == 2**53 + 1
    assert server.get("runs/count")["count"] == 4


def test_a_wrong_signature_starts_nothing(server: Server) -> None:
    right = digest(b"{}").hex()
    for wrong in (None, "", "sha256=", right[:-2], f"{right}00", "é", digest(b"{} ").hex(), digest(b"{}", "").hex()):
        deliver(server, "plain", b"{}", 401, X_Hub_Signature_256=wrong)
    deliver(server, "whole", b"{}", 401, X_Signature=None, X_Hub_Signature_256=right)
    deliver(server, "plain", b"{}", 401, X_Hub_Signature_256=None, Authorization=f"Bearer {server.token}")
    deliver(server, "ghost", b"{}", 404)
    server.get("/hooks/plain", expect=405)
    assert server.get("runs/count")["count"] == 0
    assert right not in server.process.stderr and SECRET not in server.process.stderr


def test_inputs_read_the_body_and_the_headers_but_no_credentials(server: Server) -> None:
    credentials = {"Authorization": "Basic x", "Cookie": "x=1", "Proxy_Authorization": "Basic x"}
    trigger = got(server, deliver(server, "whole", {"text": "${1 + 1}"}, X_Event="push", **credentials))
    assert trigger["body"] == {"text": "${1 + 1}"}
    assert trigger["headers"].keys() == {"x-event", "host", "content-length", "accept-encoding"}


def test_a_body_that_is_not_json_is_text_unless_it_claims_to_be(server: Server) -> None:
    assert got(server, deliver(server, "whole", b"a=1&b=2"))["body"] == "a=1&b=2"
    assert got(server, deliver(server, "plain", b"")) == "nothing"
    deliver(server, "whole", b"a=1&b=2", 400, Content_Type="application/json")
    deliver(server, "whole", b"\x80\x81", 400)


def test_deliveries_with_one_key_give_one_run(site: Site, server: Server) -> None:
    with ThreadPoolExecutor(8) as pool:
        (id,) = set(pool.map(lambda _: deliver(server, "keyed", {"id": "a b/c", "got": 1}, None)["id"], range(8)))
    server.process.kill()
    server = site.serve(HOOK=SECRET)
    again = deliver(server, "keyed", {"id": "a b/c", "got": 2}, 200)
    assert (again["id"], got(server, again)) == (id, 1)
    deliver(server, "keyed", {"id": 5})
    deliver(server, "also-keyed", {"id": "a b/c"})
    for body in ({}, {"id": None}, {"id": ""}):
        assert "`key`" in deliver(server, "keyed", body, 422)["detail"]
    assert server.get("runs/count")["count"] == 3


@pytest.mark.parametrize("secret", [None, ""])
def test_without_its_secret_a_webhook_takes_nothing(site: Site, secret: str | None) -> None:
    site.write("hooks.toml", HOOKS)
    server = site.serve(HOOK=secret)
    refused = deliver(server, "plain", b"{}", 503, X_Hub_Signature_256=digest(b"{}", "").hex())
    assert "HOOK" not in refused["detail"]
    assert "HOOK" in server.process.wait_for_log("a webhook's secret has no value")["error"]


def test_a_secret_that_the_server_lacks_is_not_the_senders_fault(site: Site) -> None:
    needy = """
        secrets.key = { env = "KEY", reveal = true }
        steps.a = { uses = "std/print", with.message = "${secrets.key}" }
    """
    site.write("hooks.toml", HOOKS.replace("steps.a = {}", needy))
    server = site.serve(HOOK=SECRET, KEY=None)
    deliver(server, "plain", {}, 503)
    server.post("runs", {"workflow": "hooks"}, expect=503)
    assert "KEY" in server.process.stderr


def test_idle_senders_do_not_keep_a_delivery_out(server: Server) -> None:
    head = b"POST /hooks/plain HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 5\r\n\r\n"
    with ExitStack() as senders:
        for _ in range(100):
            sender = senders.enter_context(socket.create_connection(("127.0.0.1", server.port), PATIENCE))
            sender.sendall(head)
            sender.recv(1)
        deliver(server, "plain", {})


def test_a_secret_in_a_file_is_rotated_without_a_restart(site: Site) -> None:
    site.write("hooks.toml", HOOKS.replace('env = "HOOK"', 'file = "key"'))
    site.write("key", "the old one\n")
    server = site.serve()
    deliver(server, "plain", {}, 401)
    site.write("key", f"{SECRET}\n")
    deliver(server, "plain", {})


def test_a_webhook_belongs_to_the_file_that_had_it_first(site: Site, server: Server) -> None:
    site.write("another.toml", HOOKS)
    (problem,) = eventually(lambda: server.get("workflows")["problems"], "the clash")
    assert problem == {"file": "another.toml", "detail": "hooks.toml has the webhook `plain` too"}
    assert deliver(server, "plain", {})["workflow"] == "hooks"
