"""The token, Host and Origin, and limits."""

import re
import secrets
import socket

import pytest
from contract import Contract
from support import PATIENCE, TOKEN, Server, Site, eventually

ANONYMOUS = {"Authorization": None}


def test_every_call_needs_the_token(site: Site, contract: Contract) -> None:
    server = site.serve()
    for path, operations in contract.document["paths"].items():
        for method in operations if path.startswith("/api/") else ():
            refused = server.call(method.upper(), path.format(id="r", name="n", node=0), headers=ANONYMOUS, expect=401)
            assert refused.headers["WWW-Authenticate"] == "Bearer"
    for wrong in ("Bearer", "Bearer ", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN, "Bearer é"):
        server.call("GET", "runs", headers={"Authorization": wrong}, expect=401)
    server.call("GET", f"runs?token={TOKEN}", headers=ANONYMOUS, expect=401)
    server.call("GET", "runs", headers={"Authorization": f"bearer {TOKEN}"}, expect=200)
    for path in ("/", "/healthz", "/metrics", "openapi.json"):
        assert TOKEN not in server.call("GET", path, headers=ANONYMOUS, expect=200).text
    assert server.process.stdout == ""


def test_without_a_token_one_is_made_and_kept_out_of_the_logs(site: Site) -> None:
    def printed(server: Server) -> str:
        return eventually(lambda: re.search("Token: ([0-9a-f]{48})\n", server.process.stdout), "the token")[1]

    server, other = site.serve(WFHOST_TOKEN=None, WFHOST_LOG="debug"), site.serve(WFHOST_TOKEN=" ")
    server.call("GET", "runs", headers={"Authorization": "Bearer "}, expect=401)
    server.token = printed(other)
    server.get("runs", expect=401)
    server.token = printed(server)
    server.get("runs")
    server.process.stop()
    assert server.token not in server.process.stderr


def test_a_server_that_cannot_start_says_why(site: Site) -> None:
    taken = site.serve().port
    for arguments, token, words in [
        ((".", "--listen", taken), TOKEN, f"cannot listen on 127.0.0.1:{taken}"),
        ((".", "--listen", "0"), "two words", "WFHOST_TOKEN"),
        (("absent", "--listen", "0"), TOKEN, "absent"),
        ((".", "--listen", "0", "--allow-host", "https://flows.test"), TOKEN, "without a scheme"),
        ((".", "--listen", "0", "--policy", "absent.toml"), TOKEN, "absent.toml"),
    ]:
        assert words in site.wfhost("serve", *arguments, expect=2, WFHOST_TOKEN=token).stderr


def test_the_address_is_on_loopback_unless_it_says_otherwise(site: Site) -> None:
    assert "[default: 127.0.0.1:7070]" in site.wfhost("serve", "--help").stdout
    for port in ("0", ":0"):
        assert (
            site.spawn("serve", ".", "--listen", port).wait_for_log("listening")["url"].startswith("http://127.0.0.1:")
        )


def test_host_must_name_the_server(site: Site) -> None:
    server = site.serve("--allow-host", "flows.test")
    for host in ("localhost", "LOCALHOST:1", "127.0.0.1:9", "[::1]:7070", "flows.test", "Flows.Test:443"):
        server.call("GET", "runs", headers={"Host": host}, expect=200)
    for host in ("other.test", "localhost.other.test", "a.flows.test", "other.test@localhost", "192.0.2.1", ""):
        for path in ("runs", "/", "/healthz", "/metrics", "/hooks/any"):
            assert "--allow-host" in server.call("GET", path, headers={"Host": host}, expect=403).json["detail"]


def test_beyond_loopback_any_address_is_a_host_and_metrics_need_the_token(site: Site) -> None:
    token = secrets.token_hex()
    server = Server(site.spawn("serve", ".", "--listen", "0.0.0.0:0", WFHOST_TOKEN=token), site.check)
    server.token = token
    assert "no TLS" in server.process.logs(level="WARN")[0]["message"]
    server.call("GET", "runs", headers={"Host": "192.0.2.1:7070"}, expect=200)
    server.call("GET", "runs", headers={"Host": "other.test"}, expect=403)
    server.call("GET", "/metrics", headers=ANONYMOUS, expect=401)


def test_origin_must_be_the_servers_own(site: Site) -> None:
    site.write("a.toml", "steps.a = {}")
    server = site.serve("--allow-host", "flows.test")
    for origin in ("https://other.test", "null", "", "http://127.0.0.1:1", f"{server.url}.other.test", "file://"):
        for method in ("POST", "OPTIONS"):
            refused = server.call(method, "runs", {"workflow": "a"}, {"Origin": origin}, expect=403)
            assert "Access-Control-Allow-Origin" not in refused.headers
    assert server.get("runs/count")["count"] == 0
    for origin in (server.url, "https://flows.test"):
        server.call("POST", "runs", {"workflow": "a"}, {"Origin": origin}, expect=201)


def test_metrics_need_the_token_once_others_can_reach_the_server(site: Site) -> None:
    server = site.serve("--allow-host", "flows.test")
    server.call("GET", "/metrics", headers=ANONYMOUS, expect=401)
    server.call("GET", "/metrics", expect=200)
    server.call("GET", "/healthz", headers=ANONYMOUS, expect=200)


def test_an_oversized_body_gets_413(site: Site) -> None:
    site.write("hook.toml", 'secrets.h.env = "HOOK"\ntriggers = [{ webhook = "body", secret = "h" }]\nsteps.a = {}')
    site.write("ask.toml", 'steps.ask.wait = "go"')
    server = site.serve("--max-body", "1KiB", HOOK="key")
    fits = b'{"workflow": "ask", "id": "r"}'.ljust(1024)
    for path in ("runs", "runs/r/signals/go", "runs/r/cancel", "/hooks/body"):
        for body in (fits + b" ", fits * 4096, iter([fits, b" "])):
            assert "1KiB" in server.post(path, body, expect=413)["detail"].replace(" ", "")
    server.post("runs", fits, expect=201)
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as client:
        head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nExpect: 100-continue\r\nContent-Length: 9999"
        client.sendall(f"POST /api/v1/runs HTTP/1.1\r\n{head}\r\n\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 413"


def test_a_body_that_never_comes_gets_408(site: Site) -> None:
    with socket.create_connection(("127.0.0.1", site.serve().port), PATIENCE) as client:
        head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 9"
        client.sendall(f"POST /api/v1/runs HTTP/1.1\r\n{head}\r\n\r\n{{".encode())
        assert client.recv(12) == b"HTTP/1.1 408"


@pytest.fixture
def full(site: Site) -> Server:
    """Its one place is taken by the run `slow`, and the run `resting` is suspended."""
    site.write("ask.toml", 'steps.ask.wait = "go"\nsteps.then = { needs = "ask", uses = "std/uuid" }')
    site.write("slow.toml", 'plugins.trial = "trial.wasm"\nsteps.a = { uses = "trial/sleep", with.ms = 600000 }')
    server = site.serve("--concurrency", 1)
    server.reaches(server.start("ask", "resting"), "suspended")
    eventually(lambda: server.metrics()["wfhost_runs_going"] == 0, "the place to be free")
    server.start("slow", "slow")
    return server


def test_a_full_server_refuses_starts_and_still_takes_signals(full: Server) -> None:
    assert int(full.call("POST", "runs", {"workflow": "ask", "id": "late"}, expect=429).headers["Retry-After"]) > 0
    full.get("runs/late", expect=404)
    assert full.post("runs/resting/signals/go")["answer"] == "taken"
    assert full.get("runs/resting?wait=true&timeout=500ms", expect=202)["steps"]["then"]["output"] is None
    full.post("runs/slow/cancel")
    assert full.result("resting")["status"] == "succeeded"
    eventually(lambda: full.call("POST", "runs", {"workflow": "ask", "id": "late"}).status == 201, "room")


def test_a_full_server_still_answers_a_repeated_id(full: Server) -> None:
    assert full.post("runs", {"workflow": "slow", "id": "slow"})["status"] == "running"
