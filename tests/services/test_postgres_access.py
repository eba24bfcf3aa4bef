"""Getting into PostgreSQL: the URL, roles, passwords and TLS."""

import socket
import subprocess
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from postgres import Cluster, Postgres, queue, result, start_worker

pytest_plugins = ["postgres"]

WAITS = 'steps.go.wait = "go"'
PASSWORD = "hush-hush"


def certify(folder: Path, name: str, *extensions: str, by: str | None = None) -> None:
    words = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 -subj /CN={name}".split()
    words += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    if by:
        words += ["-CA", f"{by}.pem", "-CAkey", f"{by}.key", "-addext", "basicConstraints=CA:FALSE"]
    words += [word for extension in extensions for word in ("-addext", extension)]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def keys(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("keys")
    certify(folder, "ca")
    certify(folder, "other-ca")
    certify(folder, "server", "subjectAltName=IP:127.0.0.1,DNS:db.test", by="ca")
    certify(folder, "certified", by="ca")
    certify(folder, "stranger", by="other-ca")
    return folder


@pytest.fixture(scope="module")
def postgres(keys: Path) -> Iterator[Postgres]:
    with closing(Postgres()) as postgres:
        for name, source in (("server.crt", "server.pem"), ("server.key", "server.key"), ("ca.crt", "ca.pem")):
            postgres.put(name, (keys / source).read_text())
        postgres.admit(
            "hostssl all certified 127.0.0.1/32 cert",
            "hostssl all encrypted 127.0.0.1/32 trust",
            "host all team 127.0.0.1/32 scram-sha-256",
            "local all admin trust",
        )
        postgres.start("ssl=on", "ssl_ca_file=ca.crt")
        for role in ("team", "certified", "encrypted"):
            postgres.sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'; CREATE SCHEMA AUTHORIZATION {role}")
        yield postgres


def does_a_run(cluster: Cluster, url: str, **env: str) -> None:
    cluster.store, cluster.env = url, cluster.env | env
    cluster.write("waits.toml", WAITS)
    start_worker(cluster)
    queue(cluster, "waits.toml", cluster.schema)
    cluster.wfhost("signal", cluster.schema, "go", "--detach")
    result(cluster, cluster.schema)


def refusal(cluster: Cluster, url: str) -> str:
    return cluster.wfhost("runs", "--store", url, expect=5).stderr


def test_a_role_needs_only_its_own_schema(cluster: Cluster) -> None:
    does_a_run(cluster, cluster.postgres.url(f"team:{PASSWORD}", schema="team"))
    assert cluster.prune()["runs"] >= 1
    for schema in ("missing", "certified"):
        refusal(cluster, cluster.postgres.url(f"team:{PASSWORD}", schema=schema))
        assert cluster.count(f"pg_tables WHERE schemaname = '{schema}' AND tableowner = 'team'") == 0


def test_the_password_may_be_in_the_environment(cluster: Cluster) -> None:
    url = cluster.postgres.url("team", schema="team")
    assert "password" in cluster.wfhost("runs", "--store", url, expect=5, PGPASSWORD=None).stderr
    does_a_run(cluster, url, PGPASSWORD=PASSWORD)


def test_a_unix_socket(cluster: Cluster) -> None:
    server = cluster.postgres
    does_a_run(cluster, f"postgres:///postgres?host={server.folder}&port={server.port}&user=admin")


@pytest.mark.parametrize("setting", ["shema=a", "schema=a.b", "schema=", "pool=0", "sslmode=on", "sslcert=alone.pem"])
def test_a_wrong_setting_is_named(cluster: Cluster, setting: str) -> None:
    assert setting.partition("=")[0] in refusal(cluster, f"{cluster.postgres.url()}?{setting}")


@pytest.mark.parametrize(
    "url",
    [
        "postgres://team:wrong-hush-hush@127.0.0.1:{port}/postgres",
        "postgres://127.0.0.1:{port}/postgres?user=team&password=wrong-hush-hush",
        "postgres://team:hush-hush@127.0.0.1:{port}/missing",
        "postgres://team:hush-hush@127.0.0.1:{port}/postgres?unknown=1",
        "postgres://team:hush-hush@127.0.0.1:port/postgres",
        "postgres://team:hush/?#%hush@127.0.0.1:{port}/postgres",
        "postgres://team:hush@hush@127.0.0.1:{port}/postgres?hostaddr=127.0.0.1&sslmode=disable",
        "postgress://team:hush-hush@127.0.0.1:{port}/postgres",
    ],
)
def test_a_password_is_never_shown(cluster: Cluster, url: str) -> None:
    cluster.store = url.format(port=cluster.postgres.port)
    for command in (["runs", "--json"], ["worker", "--store", cluster.store]):
        done = cluster.wfhost(*command, expect=None, WFHOST_LOG="debug")
        assert done.returncode in (2, 5)
        assert "hush" not in done.stdout + done.stderr


@pytest.mark.parametrize("place", ["login", "query"])
def test_a_password_is_not_in_hints_help_logs_or_the_store(cluster: Cluster, place: str) -> None:
    server, id = cluster.postgres, cluster.schema
    login, query = server.url(f"team:{PASSWORD}", schema="team"), server.url("team", schema="team", password=PASSWORD)
    url = login if place == "login" else query
    cluster.write("waits.toml", WAITS)
    hints = [
        cluster.wfhost("run", "waits.toml", "--id", id, "--store", url, expect=3).stderr,
        cluster.wfhost("pause", id, "--store", url).stderr,
    ]
    assert all("--store" in hint for hint in hints)
    cluster.store = url
    helps = [cluster.wfhost(*command, "--help").stdout for command in ([], ["worker"], ["serve"])]
    worker, serve = start_worker(cluster), cluster.serve(WFHOST_LOG="debug")
    server.sql("ALTER ROLE team NOLOGIN")
    try:
        server.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'team'")
        worker.wait_for_log("cannot look for runs")
        answer = serve.call("GET", "runs")
    finally:
        server.sql("ALTER ROLE team LOGIN")
    assert answer.status >= 500
    stored = server.sql("SELECT encode(bytes, 'escape') FROM team.blobs")
    assert "hush" not in "".join([*hints, *helps, worker.stderr, serve.process.stderr, answer.text, stored])


def test_a_server_that_is_not_there_is_a_fault(cluster: Cluster) -> None:
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        error = cluster.json("runs", "--store", f"postgres://team:{PASSWORD}@{address}/runs", expect=5)["error"]
    assert error["kind"] == "fault" and address in error["message"] and "hush" not in error["message"]


def test_tls_with_the_right_authority(cluster: Cluster, keys: Path) -> None:
    assert "no encryption" in refusal(cluster, cluster.postgres.url("encrypted", schema="encrypted"))
    does_a_run(cluster, cluster.postgres.url("encrypted", schema="encrypted", sslrootcert=keys / "ca.pem"))


def test_tls_is_the_default_for_a_name_and_uses_the_systems_roots(cluster: Cluster, keys: Path) -> None:
    url = cluster.postgres.url("encrypted", "db.test", hostaddr="127.0.0.1", schema="encrypted")
    assert "sslrootcert" in refusal(cluster, url)
    does_a_run(cluster, url, SSL_CERT_FILE=str(keys / "ca.pem"))


@pytest.mark.parametrize("mode", ["prefer", "require", "verify-ca", "verify-full"])
def test_every_mode_checks_the_authority_and_the_name(cluster: Cluster, keys: Path, mode: str) -> None:
    def url(host: str, authority: str) -> str:
        settings = {"hostaddr": "127.0.0.1", "sslmode": mode, "sslrootcert": keys / authority}
        return cluster.postgres.url(host=host, schema=cluster.schema, **settings)

    cluster.wfhost("runs", "--store", url("db.test", "ca.pem"))
    assert "UnknownIssuer" in refusal(cluster, url("db.test", "other-ca.pem"))
    assert "not valid for name" in refusal(cluster, url("wrong.test", "ca.pem"))


def test_a_client_certificate(cluster: Cluster, keys: Path) -> None:
    url = cluster.postgres.url("certified", schema="certified", sslrootcert=keys / "ca.pem")
    assert "client certificate" in refusal(cluster, url)
    refusal(cluster, f"{url}&sslcert={keys}/stranger.pem&sslkey={keys}/stranger.key")
    does_a_run(cluster, f"{url}&sslcert={keys}/certified.pem&sslkey={keys}/certified.key")
