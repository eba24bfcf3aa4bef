"""What a server does by itself: taking runs up, firing timers, and stopping."""

import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from support import PATIENCE, TOKEN, Server, Site, eventually

# Its first attempt hangs, and a later one succeeds.
HANG = """
    plugins.trial = { path = "trial.wasm", allow.write = "out" }
    steps.before = { uses = "trial/note", with.line = "before", undo = { uses = "trial/note", with.line = "undone" } }
    steps.hang = { needs = "before", uses = "trial/checkpoint", with.value = 7 }
"""
# It is busy until the file out/gate exists.
GATED = """
    plugins.trial = { path = "trial.wasm", allow.write = "out" }
    [steps.poll]
    uses = "trial/read"
    with.path = "/out/gate"
    retry = { attempts = 100000, delay = "50ms", max-delay = "50ms" }
"""


def notes(site: Site) -> list[str]:
    log = site.folder / "out/log"
    return log.read_text().splitlines() if log.exists() else []


def hanging(site: Site, *arguments: object) -> Server:
    site.write("hang.toml", HANG)
    server = site.serve(*arguments)
    server.start("hang", "r")
    eventually(lambda: "remembered" in notes(site), "the step to hang")
    return server


def is_finished_by_the_next_server(site: Site) -> None:
    assert site.json("show", "r")["status"] == "interrupted"
    site.serve().process.wait_for_log("run ended", run="r", status="succeeded")
    assert site.json("show", "r")["steps"]["hang"]["output"] == {"recalled": 7}
    assert notes(site) == ["before", "remembered"]


def test_a_killed_servers_run_is_taken_up_even_without_its_files(site: Site) -> None:
    hanging(site).process.kill()
    for name in ("hang.toml", "trial.wasm"):
        (site.folder / name).unlink()
    is_finished_by_the_next_server(site)


def test_a_run_is_taken_up_when_its_owner_dies_later(site: Site) -> None:
    command = site.spawn("run", site.write("_hang.toml", HANG), "--id", "r")
    eventually(lambda: "remembered" in notes(site), "the step to hang")
    server = site.serve()
    assert server.get("runs/r?wait=true&timeout=700ms", expect=202)["status"] == "running"
    command.kill()
    assert server.result("r")["status"] == "succeeded"


def test_a_timer_keeps_its_end_across_a_restart(site: Site) -> None:
    def ends() -> list[str]:
        return [event["until"] for event in site.json("show", "r", "--history")["history"] if "until" in event]

    site.write("nap.toml", 'steps.nap.sleep = "3s"\nsteps.woke = { needs = "nap", uses = "std/now" }')
    server = site.serve()
    server.start("nap", "r")
    (until,) = eventually(ends, "the timer to be on disk")
    server.process.kill()
    woke = site.serve().result("r")["steps"]["woke"]["output"]
    assert ends() == [until]
    assert datetime.fromisoformat(woke) >= datetime.fromisoformat(until)


def test_a_timer_of_a_run_from_the_command_line_fires(site: Site) -> None:
    server = site.serve()
    manifest = site.write("_late.toml", 'steps.ask = { wait = "never", timeout = "2s" }')
    site.wfhost("run", manifest, "--id", "r", expect=None)
    assert server.result("r")["error"]["kind"] == "timeout"


def test_suspended_runs_leave_memory_and_take_no_place(site: Site) -> None:
    site.write("ask.toml", 'steps.ask.wait = "go"')
    site.write("nap.toml", 'steps.nap.sleep = "1d"')
    server = site.serve("--concurrency", 4)
    for workflow in ("ask", "nap") * 10:
        server.reaches(server.start(workflow), "suspended")
    eventually(lambda: server.metrics()["wfhost_runs_going"] == 0, "the runs to leave memory")
    assert server.metrics()['wfhost_runs{status="suspended"}'] == 20
    assert [run["wakes"] is None for run in server.get("runs?limit=2")["runs"]] == [False, True]


def test_a_detached_child_is_a_run_that_the_server_finishes(site: Site) -> None:
    site.write("_child.toml", 'steps.nap.sleep = "1200ms"')
    site.write("parent.toml", 'steps.child = { workflow = "_child.toml", detach = true }')
    server = site.serve()
    child = server.result(server.start("parent"))["steps"]["child"]["output"]["id"]
    assert server.result(child)["status"] == "succeeded"


def test_a_client_that_hangs_up_strands_no_run(site: Site) -> None:
    def hang_up(path: str, body: object, cut: int = 0) -> None:
        text = json.dumps(body)
        head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {len(text) + cut}"
        with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as client:
            client.sendall(f"POST /api/v1/{path} HTTP/1.1\r\n{head}\r\n\r\n{text}".encode())
            # A round trip, so that the request is likely to be under way.
            server.get("workflows")

    site.write("ask.toml", 'steps.ask.wait = "go"\nsteps.then = { needs = "ask", uses = "std/uuid" }')
    server, ids = site.serve(), [f"r{n}" for n in range(25)]
    hang_up("runs", {"workflow": "ask", "id": "cut-short"}, cut=1)
    for id in ids:
        hang_up("runs?wait=true", {"workflow": "ask", "id": id})
    for id in ids:
        server.call("POST", "runs", {"workflow": "ask", "id": id})
        server.reaches(id, "suspended")
        hang_up(f"runs/{id}/signals/go?key=k", 1)
    for id in ids:
        server.post(f"runs/{id}/signals/go?key=k", 1)
        assert server.result(id)["status"] == "succeeded"
    eventually(lambda: server.metrics()["wfhost_runs_going"] == 0, "all places to be free")
    server.get("runs/cut-short", expect=404)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_drain_lets_runs_finish_and_answers_those_who_wait(site: Site, number: int) -> None:
    site.write("gated.toml", GATED)
    site.write("ask.toml", 'steps.ask.wait = "go"')
    server = site.serve("--drain", "10m")
    with ThreadPoolExecutor() as pool:
        busy = pool.submit(server.post, "runs?wait=true", {"workflow": "gated", "id": "busy"})
        resting = pool.submit(server.post, "runs?wait=true", {"workflow": "ask", "id": "resting"}, expect=202)
        eventually(lambda: server.get("runs/count")["count"] == 2, "both runs")
        server.process.signal(number)
        server.process.wait_for_log("draining")
        with pytest.raises(ConnectionError):
            server.get("/healthz")
        site.write("out/gate", "open")
        assert (busy.result()["status"], resting.result()["status"]) == ("succeeded", "suspended")
    assert server.process.wait() == 0
    assert server.process.logs()[-1]["message"] == "stopped"


def test_a_hangup_does_not_stop_the_server(site: Site) -> None:
    server = site.serve()
    server.process.signal(signal.SIGHUP)
    server.call("GET", "/healthz", expect=200)
    assert server.process.stop() == 0


def test_a_run_that_outlasts_the_drain_is_handed_back(site: Site) -> None:
    assert hanging(site, "--drain", "200ms").process.stop() == 0
    is_finished_by_the_next_server(site)


def test_a_second_signal_ends_the_drain(site: Site) -> None:
    process = hanging(site, "--drain", "10m").process
    process.signal(signal.SIGTERM)
    assert process.wait_for_log("draining")["runs"] == 1
    assert process.stop() == 0
    is_finished_by_the_next_server(site)


def test_drains_are_not_taken_for_crashes(site: Site) -> None:
    site.write("slow.toml", 'plugins.trial = "trial.wasm"\nsteps.a = { uses = "trial/sleep", with.ms = 600000 }')
    server = site.serve("--drain", "0s")
    server.start("slow", "r")
    for _ in range(5):
        server.process.stop()
        server = site.serve("--drain", "0s", WFHOST_LOG="debug")
        server.process.wait_for_log("run taken up", run="r")
    assert server.get("runs/r?wait=true&timeout=200ms", expect=202)["status"] == "running"
