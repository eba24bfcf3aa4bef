"""What a server does when it has all the calls or connections that it takes."""

import resource
import select
import socket
from collections.abc import Iterator
from contextlib import ExitStack

import pytest
from support import PATIENCE, TOKEN, Server, Site, eventually

CALLS, WAITS, CONNECTIONS = 4096, 8192, 16_384
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture
def crowd() -> Iterator[ExitStack]:
    """Holds more sockets than a process is usually let to."""
    usual, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(usual, CONNECTIONS + 1000), most))
    with ExitStack() as sockets:
        yield sockets
    resource.setrlimit(resource.RLIMIT_NOFILE, (usual, most))


def connect(server: Server, crowd: ExitStack, sending: bytes = b"") -> socket.socket:
    client = crowd.enter_context(socket.create_connection(("127.0.0.1", server.port), PATIENCE))
    client.sendall(sending)
    return client


def begin_calls(server: Server, crowd: ExitStack, path: str, count: int) -> list[socket.socket]:
    """Calls that have been let in, as the server shows by asking for their bodies, which never come."""
    head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nExpect: 100-continue\r\nContent-Length: 9"
    clients = [connect(server, crowd, f"POST /api/v1/{path} HTTP/1.1\r\n{head}\r\n\r\n".encode()) for _ in range(count)]
    assert {client.recv(12) for client in clients} == {b"HTTP/1.1 100"}
    return clients


def is_answered_soon(client: socket.socket) -> bool:
    readable = select.poll()
    readable.register(client, select.POLLIN)
    return bool(readable.poll(500))


def test_a_call_too_many_gets_429_until_another_ends(site: Site, crowd: ExitStack) -> None:
    site.write("a.toml", "steps.a = {}")
    server = site.serve()
    clients = begin_calls(server, crowd, "runs", CALLS)
    assert int(server.call("POST", "runs", {"workflow": "a"}, expect=429).headers["Retry-After"]) > 0
    server.call("GET", "/healthz", expect=200)
    clients[0].close()
    assert eventually(lambda: server.call("GET", "runs/count").json.get("statuses"), "room")["succeeded"] == 0


def test_calls_that_wait_leave_room_for_the_signal_that_they_wait_for(site: Site, crowd: ExitStack) -> None:
    site.write("ask.toml", 'steps.ask.wait = "go"')
    server = site.serve()
    server.reaches(server.start("ask", "r"), "suspended")
    begin_calls(server, crowd, "runs?wait=true", WAITS)
    server.get("runs/r?wait=true", expect=429)
    assert server.post("runs/r/signals/go")["answer"] == "taken"
    server.reaches("r", "succeeded")


def test_a_connection_too_many_waits_until_another_closes(site: Site, crowd: ExitStack) -> None:
    server = site.serve()
    clients = [connect(server, crowd) for _ in range(CONNECTIONS - 1)]
    assert connect(server, crowd, HEALTH).recv(12) == b"HTTP/1.1 200"
    late = connect(server, crowd, HEALTH)
    assert not is_answered_soon(late)
    clients[0].close()
    assert late.recv(12) == b"HTTP/1.1 200"


def test_a_server_that_is_out_of_files_serves_again_when_connections_close(site: Site, crowd: ExitStack) -> None:
    site.write("a.toml", 'steps.a.uses = "std/uuid"')
    server = site.serve()
    resource.prlimit(server.process.popen.pid, resource.RLIMIT_NOFILE, (128, 128))
    clients = [connect(server, crowd) for _ in range(128)]
    server.process.wait_for_log("cannot accept a connection")
    late = connect(server, crowd, b"GET /api/v1/openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert not is_answered_soon(late)
    for client in clients:
        client.close()
    assert late.recv(12) == b"HTTP/1.1 200"
    assert server.result(server.start("a"))["status"] == "succeeded"
