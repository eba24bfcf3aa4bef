"""Signals, pause, cancel, retry and rewind."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support import Server, Site, eventually

FORM = """
    workflow.mode = "sequence"
    steps.first.wait = { signal = "first", accept = "signal > 0", reply = "got ${signal}" }
    steps.label = { uses = "std/uuid", undo = { uses = "std/print", with.message = "voided" } }
    steps.second.wait = "second"
    outputs.both = "${[steps.first.output, steps.second.output]}"
"""
READ = """
    steps.ticket.uses = "std/uuid"
    steps.load = { needs = "ticket", uses = "std/read", with.path = "/in/data", allow.read = "in" }
"""


@pytest.fixture
def server(site: Site) -> Server:
    site.write("in/other", "the other")
    site.write("form.toml", FORM)
    site.write("read.toml", READ)
    return site.serve()


def waits_for(server: Server, id: str, what: str) -> None:
    def probe() -> bool:
        report = server.get(f"runs/{id}")
        waits = [wait.get("signal", wait["for"]) for wait in report["waiting"]]
        return report["status"] == "suspended" and what in waits

    eventually(probe, f"{id} to wait for {what}")


def test_a_signal_is_taken_queued_or_refused(server: Server) -> None:
    waits_for(server, server.start("form", "r"), "first")
    assert "accept" in server.post("runs/r/signals/first", 0, expect=409)["detail"]
    server.post("runs/r/signals/first", b"not JSON", expect=400)
    server.post("runs/r/signals/second?queue=false", "dropped", expect=409)
    assert server.post("runs/r/signals/second") == {"answer": "queued", "reply": None}
    assert server.post("runs/r/signals/first?queue=false", 5) == {"answer": "taken", "reply": "got 5"}
    assert server.result("r")["outputs"] == {"both": [5, None]}
    server.post("runs/r/signals/first", 6, expect=409)


def test_a_key_makes_a_signal_count_once(server: Server) -> None:
    waits_for(server, server.start("form", "r"), "first")
    assert server.post("runs/r/signals/first?key=k", 1)["answer"] == "taken"
    assert server.call("POST", "runs/r/signals/first", 2, {"Idempotency-Key": "k"}).json["answer"] == "repeated"
    server.post("runs/r/signals/second", 3)
    assert server.result("r")["outputs"] == {"both": [1, 3]}
    assert server.post("runs/r/signals/first?key=k", 1)["answer"] == "repeated"


def test_simultaneous_signals_are_each_taken_once(site: Site, server: Server) -> None:
    site.write("all.toml", 'steps.take = { each = "${lists.range(30)}", wait = "n" }')
    server.start("all", "r")
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda n: server.post(f"runs/r/signals/n?key={n // 2}", n // 2)["answer"], range(60)))
    assert answers.count("repeated") == 30
    assert sorted(server.result("r")["steps"]["take"]["output"]) == list(range(30))


def test_a_signal_name_may_be_any_text(site: Site, server: Server) -> None:
    site.write("odd.toml", 'steps.ask.wait = "a/b é?"')
    server.post(f"runs/{server.start('odd', 'r')}/signals/a%2Fb%20%C3%A9%3F", 1)
    assert server.result("r")["status"] == "succeeded"


def test_the_command_line_steers_the_servers_runs(site: Site, server: Server) -> None:
    waits_for(server, server.start("form", "r"), "first")
    site.wfhost("signal", "r", "first", "1", expect=3)
    server.post("runs/r/signals/second", 2)
    assert server.result("r")["outputs"] == {"both": [1, 2]}


@pytest.mark.parametrize("body", [None, {}, {"step": "label"}, b"null"])
def test_a_pause_holds_steps_back(server: Server, body: object) -> None:
    waits_for(server, server.start("form", "r"), "first")
    assert server.post("runs/r/pause", body) == {"answer": "done", "reply": None}
    server.post("runs/r/signals/first", 1)
    waits_for(server, "r", "unpause")
    assert server.get("runs/r")["steps"]["label"]["output"] is None
    server.post("runs/r/unpause")
    waits_for(server, "r", "second")


def test_a_cancel_rolls_back(server: Server) -> None:
    server.post(f"runs/{server.start('form', 'r')}/signals/first", 1)
    waits_for(server, "r", "second")
    server.post("runs/r/cancel")
    report = server.result("r")
    assert (report["status"], report["steps"]["label"]["undone"]) == ("canceled", True)


def test_only_a_forced_cancel_stops_the_clean_up(site: Site, server: Server) -> None:
    site.write("tidy.toml", 'steps.work.wait = "work"\nsteps.tidy = { phase = "defer", wait = "tidy" }')
    waits_for(server, server.start("tidy", "r"), "work")
    server.post("runs/r/cancel", {"force": False})
    waits_for(server, "r", "tidy")
    server.post("runs/r/cancel", {"force": True})
    assert server.result("r")["status"] == "canceled"


def test_a_retry_keeps_what_succeeded_unless_told_where_to_begin(site: Site, server: Server) -> None:
    failed = server.result(server.start("read", "r"))
    assert (failed["error"]["kind"], failed["error"]["step"]) == ("not-found", "load")
    site.write("in/data", "here now")
    server.post("runs/r/retry")
    steps = server.result("r")["steps"]
    assert (steps["ticket"]["output"], steps["load"]["output"]) == (failed["steps"]["ticket"]["output"], "here now")
    server.post("runs/r/retry", expect=409)
    server.post("runs/r/retry", {"from": "ticket"})
    assert server.result("r")["steps"]["ticket"]["output"] not in (None, steps["ticket"]["output"])


def test_only_a_retry_with_latest_uses_the_new_manifest(site: Site, server: Server) -> None:
    server.result(server.start("read", "r"))
    site.write("read.toml", READ + "broken")
    assert "read.toml" in server.post("runs/r/retry", {"latest": True}, expect=422)["detail"]
    (site.folder / "read.toml").unlink()
    server.post("runs/r/retry", {"latest": True}, expect=409)
    site.write("read.toml", READ.replace("/in/data", "/in/other"))
    server.post("runs/r/retry")
    assert server.result("r")["status"] == "failed"
    server.post("runs/r/retry", {"latest": True})
    assert server.result("r")["steps"]["load"]["output"] == "the other"


@pytest.mark.parametrize("body", [None, {"to": "first"}])
def test_a_rewind_undoes_and_asks_again(server: Server, body: object) -> None:
    server.post(f"runs/{server.start('form', 'r')}/signals/first", 1)
    waits_for(server, "r", "second")
    server.post("runs/r/rewind", body)
    waits_for(server, "r", "first")
    server.post("runs/r/signals/first", 2)
    server.post("runs/r/signals/second", 3)
    assert server.result("r")["outputs"] == {"both": [2, 3]}
    assert [line["message"] for line in server.get("runs/r/logs")["lines"]] == ["voided"]


def test_a_request_that_does_not_fit_changes_nothing(server: Server) -> None:
    waits_for(server, server.start("form", "r"), "first")
    before = server.get("runs/r")
    for verb, body, status in [
        ("retry", None, 409),
        ("rewind", None, 409),
        ("rewind", {"to": "ghost"}, 409),
        ("pause", {"step": "ghost"}, 409),
        ("pause", {"steps": "label"}, 422),
        ("cancel", {"force": "yes"}, 422),
        ("cancel", [True], 422),
        ("cancel", b"{", 400),
        ("signals/first?queue=no", 1, 400),
    ]:
        server.post(f"runs/r/{verb}", body, expect=status)
    assert server.reaches("r", "suspended") == before
