"""Reaching Temporal: namespaces, TLS, API keys, and a server that is not there."""

import asyncio
import ssl
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import hpack
import pytest
from temporal import Fleet, free_ports

pytest_plugins = ["temporal"]

KEY = "key-of-the-tests"
FLOW = 'steps.a = { uses = "std/print", with.message = "hello" }\noutputs.said = "${steps.a.output}"'
PREFACE_BYTES, HEADERS_FRAME = 24, 1


def certify(folder: Path) -> None:
    def make(name: str, more: str = "") -> None:
        words = f"""
            openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1
            -subj /CN={name} -keyout {name}.key -out {name}.pem {more}
        """
        subprocess.run(words.split(), cwd=folder, check=True, capture_output=True)

    make("authority")
    signed = "-CA authority.pem -CAkey authority.key -addext basicConstraints=CA:FALSE"
    make("server", f"{signed} -addext subjectAltName=IP:127.0.0.1")
    make("client", signed)


class Proxy:
    """Ends TLS in front of the server, and notes the `authorization` of each request."""

    def __init__(self, folder: Path, port: int) -> None:
        certify(folder)
        self.port, self.authorizations, self.loop = port, [], asyncio.new_event_loop()
        self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "authority.pem")
        self.tls.load_cert_chain(folder / "server.pem", folder / "server.key")
        self.tls.set_alpn_protocols(["h2"])
        self.server = self.loop.run_until_complete(asyncio.start_server(self.serve, "127.0.0.1", 0, ssl=self.tls))
        self.address = f"127.0.0.1:{self.server.sockets[0].getsockname()[1]}"
        self.thread = threading.Thread(target=self.loop.run_forever)
        self.thread.start()

    async def serve(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        answers, server = await asyncio.open_connection("127.0.0.1", self.port)

        async def answer() -> None:
            while data := await answers.read(1 << 16):
                client.write(data)

        answering, decoder = asyncio.create_task(answer()), hpack.Decoder()
        with suppress(asyncio.IncompleteReadError, OSError):
            server.write(await requests.readexactly(PREFACE_BYTES))
            while head := await requests.readexactly(9):
                body = await requests.readexactly(int.from_bytes(head[:3]))
                if head[3] == HEADERS_FRAME:
                    self.authorizations.append(dict(decoder.decode(body)).get("authorization"))
                server.write(head + body)
        answering.cancel()
        server.close()
        client.close()

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.server.close)
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()


@pytest.fixture
def proxy(fleet: Fleet) -> Iterator[Proxy]:
    """The fleet's commands go through it."""
    proxy = Proxy(fleet.root, fleet.temporal.port)
    fleet.flags = ("--temporal", proxy.address, "--task-queue", fleet.queue)
    fleet.write("flow.toml", FLOW)
    yield proxy
    proxy.close()


def test_the_namespace_comes_from_the_environment_or_a_profile(fleet: Fleet) -> None:
    fleet.write("flow.toml", FLOW)
    fleet.worker(TEMPORAL_NAMESPACE="other")
    assert fleet.run(TEMPORAL_NAMESPACE="other")["outputs"] == {"said": "hello"}
    fleet.command("show", fleet.id, expect=2)
    settings = fleet.write("../temporal.toml", 'profile.team.namespace = "other"')
    fleet.command("show", fleet.id, TEMPORAL_CONFIG_FILE=str(settings), TEMPORAL_PROFILE="team")


@pytest.mark.parametrize("command", ["run flow.toml", "show some", "signal some go", "worker ."])
def test_a_namespace_that_does_not_exist_is_named(fleet: Fleet, command: str) -> None:
    fleet.write("flow.toml", FLOW)
    done = fleet.command(*command.split(), expect=None, TEMPORAL_NAMESPACE="misspelt")
    assert (done.returncode in (2, 5), "misspelt" in done.stderr) == (True, True), done.stderr


def test_an_api_key_goes_with_every_request_over_tls(fleet: Fleet, proxy: Proxy) -> None:
    fleet.env |= {"TEMPORAL_API_KEY": KEY, "TEMPORAL_TLS_SERVER_CA_CERT_PATH": str(fleet.root / "authority.pem")}
    worker = fleet.worker(WFHOST_LOG="debug")
    assert fleet.run()["outputs"] == {"said": "hello"}
    assert worker.stop() == 0
    assert set(proxy.authorizations) == {f"Bearer {KEY}"}
    assert KEY not in worker.stderr


def test_a_key_is_not_sent_to_a_server_that_is_not_trusted(fleet: Fleet, proxy: Proxy) -> None:
    stderr = fleet.command("run", "flow.toml", expect=5, TEMPORAL_API_KEY=KEY).stderr
    assert ("certificate" in stderr, KEY in stderr, proxy.authorizations) == (True, False, []), stderr
    fleet.command("run", "flow.toml", "--detach", TEMPORAL_API_KEY=KEY, SSL_CERT_FILE=str(fleet.root / "authority.pem"))


def test_a_client_certificate_is_shown(fleet: Fleet, proxy: Proxy) -> None:
    proxy.tls.verify_mode = ssl.CERT_REQUIRED
    fleet.env |= {"TEMPORAL_TLS_SERVER_CA_CERT_PATH": str(fleet.root / "authority.pem")}
    fleet.command("run", "flow.toml", "--detach", expect=5)
    fleet.env |= {
        "TEMPORAL_TLS_CLIENT_CERT_PATH": str(fleet.root / "client.pem"),
        "TEMPORAL_TLS_CLIENT_KEY_PATH": str(fleet.root / "client.key"),
    }
    fleet.start()
    assert fleet.status() == "RUNNING"


@pytest.mark.parametrize("command", ["run flow.toml", "show some", "cancel some", "worker ."])
def test_without_a_server_a_command_is_a_fault(fleet: Fleet, command: str) -> None:
    fleet.write("flow.toml", FLOW)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    assert (
        f"cannot reach Temporal at {address}" in fleet.wfhost(*command.split(), "--temporal", address, expect=5).stderr
    )


def test_check_needs_no_server(fleet: Fleet) -> None:
    fleet.write("flow.toml", FLOW)
    fleet.wfhost("check", "flow.toml", "--temporal", f"127.0.0.1:{free_ports(1)[0]}")
