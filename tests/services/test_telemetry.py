"""Metrics, health and logs."""

import json
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime

import pytest
from support import REPOSITORY, TOKEN, Server, Site, eventually

FLAKY = """
    plugins.trial = "trial.wasm"
    steps.ask.wait = "go"
    steps.try = { needs = "ask", uses = "trial/flaky", with.failures = 1, retry = { attempts = 2, delay = "1ms" } }
"""


def settled(server: Server) -> dict[str, float]:
    eventually(lambda: server.metrics()["wfhost_runs_going"] == 0, "the runs to be let go")
    return server.metrics()


@pytest.fixture
def server(site: Site) -> Server:
    """It has carried the run `r` through a suspension and a retry to its end."""
    site.write("flaky.toml", FLAKY)
    server = site.serve()
    server.start("flaky", "r")
    server.process.wait_for_log("run suspended", run="r")
    server.post("runs/r/signals/go?key=k")
    server.result("r")
    return server


def test_metrics_count_runs_attempts_and_requests(server: Server) -> None:
    server.get("/no/such/route", expect=404)
    expected = {
        'wfhost_runs_started_total{workflow="flaky"}': 1,
        'wfhost_runs_ended_total{workflow="flaky",status="succeeded"}': 1,
        'wfhost_run_duration_seconds_count{workflow="flaky"}': 1,
        'wfhost_runs{status="succeeded"}': 1,
        'wfhost_runs{status="suspended"}': 0,
        'wfhost_attempts_total{activity="trial/flaky",status="failed"}': 1,
        'wfhost_attempts_total{activity="trial/flaky",status="succeeded"}': 1,
        'wfhost_attempt_duration_seconds_count{activity="trial/flaky"}': 2,
        'wfhost_fuel_total{activity="trial/flaky"}': server.get("runs/r")["fuel"],
        'wfhost_http_requests_total{route="/api/v1/runs/{id}/signals/{name}",status="200"}': 1,
        'wfhost_http_requests_total{route="none",status="404"}': 1,
        "wfhost_faults_total": 0,
    }
    metrics = settled(server)
    assert {name: metrics.get(name) for name in expected} == expected


def test_a_request_to_an_ended_run_does_not_end_it_again(server: Server) -> None:
    server.post("runs/r/signals/go?key=k")
    server.post("runs/r/signals/go", expect=409)
    server.post("runs/r/retry", expect=409)
    server.post("runs/r/rewind", {"to": "ghost"}, expect=409)
    assert settled(server)['wfhost_runs_ended_total{workflow="flaky",status="succeeded"}'] == 1
    assert len(server.process.logs("run ended")) == 1


def test_scheduled_and_detached_runs_count_as_started_once(site: Site) -> None:
    site.write("_child.toml", "steps.a = {}")
    manifest = 'triggers = [{ cron = "* * * * * *" }]\nsteps.a = { workflow = "_child.toml", detach = true }'
    path, server = site.write("tick.toml", manifest), site.serve()
    server.process.wait_for_log("run ended", workflow="_child")
    path.unlink()

    def agree() -> bool:
        metrics = server.metrics()
        started = [metrics.get(f'wfhost_runs_started_total{{workflow="{name}"}}') for name in ("tick", "_child")]
        return started == [metrics['wfhost_runs{status="succeeded"}'] / 2] * 2

    eventually(agree, "the counts to agree")


def test_every_metric_is_in_the_manual(server: Server) -> None:
    manual = (REPOSITORY / "docs/server.md").read_text(encoding="utf-8")
    lines = server.call("GET", "/metrics").text.splitlines()
    names = [line.split()[2] for line in lines if line.startswith("# TYPE")]
    assert len(names) > 10
    assert [name for name in names if f"`{name}`" not in manual and f"`{name}_total`" not in manual] == []


def test_prometheus_reads_the_metrics_whatever_a_workflow_is_called(site: Site, server: Server) -> None:
    names = ['say "hi"', "back\\slash\\", 'x"} 1\nforged{a="', "é {,} 🙂"]
    for place, name in enumerate(names):
        site.write(f"odd{place}.toml", f"workflow.name = {json.dumps(name, ensure_ascii=False)}\nsteps.a = {{}}")
        server.result(server.start(name))
    eventually(lambda: len(server.process.logs("run ended")) == 1 + len(names), "the runs to be counted")
    text = server.call("GET", "/metrics").text
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, encoding="utf-8")
    # promtool reads the older text format, in which a counter's help is under the name with `_total`.
    complaints = [line for line in checked.stderr.splitlines() if not line.endswith("_total no help text")]
    assert (checked.returncode in (0, 3), complaints) == (True, [])
    for name in names:
        assert f"wfhost_runs_started_total{{workflow={json.dumps(name, ensure_ascii=False)}}} 1\n" in text


def test_a_store_that_fails_makes_the_server_unhealthy_and_leaves_its_metrics(site: Site, server: Server) -> None:
    def rename(before: str, after: str) -> None:
        with closing(sqlite3.connect(site.store, timeout=30)) as store:
            for table in ("marks", "runs"):
                store.execute(f"ALTER TABLE {before}{table} RENAME TO {after}{table}")

    assert server.call("GET", "/healthz", expect=200).text == "ok\n"
    rename("", "hidden_")
    server.get("/healthz", expect=503)
    server.post("runs", {"workflow": "flaky"}, expect=503)
    assert server.metrics()['wfhost_runs_started_total{workflow="flaky"}'] == 1
    rename("hidden_", "")
    server.call("GET", "/healthz", expect=200)
    server.start("flaky")


def test_every_log_line_is_json_without_the_token_a_secret_or_a_control_character(site: Site) -> None:
    site.write("broken.toml", "steps.a = {\x1b[31m")
    site.write(
        "loud.toml",
        """
        inputs.text = {}
        secrets.key = { env = "KEY", reveal = true }
        steps.say = { uses = "std/print", with.message = "${inputs.text} ${secrets.key}" }
        steps.fail = { uses = "std/fail", with.message = "${inputs.text} ${secrets.key}" }
        """,
    )
    server, text = site.serve(WFHOST_LOG="debug", KEY="not-for-the-logs"), 'a\n"b"\x1b[2J\x7f\x9b\u202e🙂'
    server.result(server.start("loud", "r", text=text))
    server.get(f"runs?token={TOKEN}", expect=400)
    server.call("GET", "runs", headers={"Authorization": f"Bearer {TOKEN}x"}, expect=401)
    server.process.stop()
    logged = server.process.stderr
    lines = [json.loads(line) for line in logged.removesuffix("\n").split("\n")]
    assert all(datetime.fromisoformat(line["timestamp"]) and line["level"] for line in lines)
    assert {"manifest is broken", "step logged", "request", "run ended"} <= {line["message"] for line in lines}
    kinds = {(name, type(value)) for line in lines for name, value in line.items()}
    assert len(kinds) == len(dict(kinds)), "a field has two types, which log stores refuse"
    assert [banned for banned in (TOKEN, "not-for-the-logs", "\x1b", "\x9b") if banned in logged] == []


def test_the_level_of_the_logs_can_be_set(site: Site) -> None:
    site.write("a.toml", "steps.a = {}")
    site.write("broken.toml", "steps")
    for process in (
        site.spawn("serve", ".", "--listen", 0, WFHOST_LOG="error"),
        site.spawn("serve", ".", "--listen", 0, "-q"),
    ):
        process.wait_for_log("manifest is broken")
        assert {line["level"] for line in process.logs()} == {"ERROR"}
    assert "WFHOST_LOG" in site.wfhost("serve", ".", "--listen", 0, expect=2, WFHOST_LOG="loud").stderr
