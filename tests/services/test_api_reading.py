"""Events, logs, and the views that the page draws."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest
from contract import Contract
from support import Server, Site, eventually

BUSY = """
    workflow.mode = "sequence"
    steps.items = { each = [1, 2, 3], uses = "std/print", with.message = "item ${item}\\r\\ndata: x", set.n = 3 }
    steps.rounds = { repeat.times = 2, output = "${round}" }
    steps.ask.wait = "answer"
    steps.last.uses = "std/fail"
    steps.last.with = { message = "no\\n\\nevent: end", retryable = true }
    steps.last.retry = { attempts = 2, delay = "1ms" }
"""


@pytest.fixture
def server(site: Site) -> Server:
    site.write("busy.toml", BUSY)
    server = site.serve()
    server.reaches(server.start("busy", "r"), "suspended")
    return server


def messages(lines: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    message: dict[str, Any] = {}
    for line in lines:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if name in ("id", "event", "data"):
            assert name not in message
            message[name] = json.loads(value) if name == "data" else value
        elif message:
            yield message
            message = {}


def events(server: Server, query: str = "", last: str | None = None) -> list[dict[str, Any]]:
    answer = server.call("GET", f"runs/r/events{query}", headers={"Last-Event-ID": last}, expect=200)
    return list(messages(answer.body.splitlines()))


def finish(server: Server) -> None:
    server.post("runs/r/signals/answer")
    server.result("r")


def test_events_arrive_live_and_are_the_runs_history(site: Site, server: Server, contract: Contract) -> None:
    live = []
    with server.open("GET", "runs/r/events") as stream:
        for message in messages(stream):
            live.append(message)
            if message["data"].get("step") == "ask" and message["data"]["event"] == "waiting":
                server.post("runs/r/signals/answer")
    assert live == events(server)
    assert live.pop() == {"event": "end", "data": {"status": "failed"}}
    for message in live:
        contract.validate_as(message["data"], "Event")
        assert message["id"].partition(".")[0] == str(message["data"].pop("seq"))
    assert [message["data"] for message in live] == site.json("show", "r", "--history")["history"]


def test_a_stream_resumes_from_every_id_without_gap_or_repeat(server: Server) -> None:
    finish(server)
    server.post("runs/r/rewind")
    finish(server)
    whole = events(server)
    ids = [message["id"] for message in whole[:-1]]
    assert len(set(ids)) == len(ids) > 15
    for place, id in enumerate(ids):
        assert events(server, "?after=1", last=id) == whole[place + 1 :]
    assert events(server, "?after=5") == [message for message in whole if message["data"].get("seq", 6) > 5]
    assert events(server, f"?after={2**64 - 1}") == whole[-1:]
    server.call("GET", "runs/r/events", headers={"Last-Event-ID": "first"}, expect=400)


def test_a_stream_resumes_on_another_server(site: Site, server: Server) -> None:
    with server.open("GET", "runs/r/events") as stream:
        reader = messages(stream)
        seen = [next(reader)]
        assert server.process.stop() == 0
        seen += reader
    assert all("event" not in message for message in seen)
    server = site.serve()
    finish(server)
    assert seen + events(server, last=seen[-1]["id"]) == events(server)


def test_a_long_journal_is_streamed_whole(site: Site, server: Server) -> None:
    site.write("long.toml", 'steps.a = { each = "${lists.range(700)}", output = "${item}" }')
    with server.open("GET", f"runs/{server.start('long')}/events") as stream:
        ended = [m["data"]["step"] for m in messages(stream) if m["data"].get("event") == "ended"]
    assert sorted(ended) == sorted(["", "a", *(f"a[{n}]" for n in range(700))])


def test_streams_are_bounded_and_a_closed_one_frees_its_place(server: Server) -> None:
    def status() -> int:
        with server.open("GET", "runs/r/events") as stream:
            return stream.status

    with ExitStack() as streams:
        assert {streams.enter_context(server.open("GET", "runs/r/events")).status for _ in range(256)} == {200}
        server.get("runs/r/events", expect=429)
        server.get("runs/r")
    eventually(lambda: status() == 200, "a place for a stream")


def test_logs_are_filtered_by_step_and_followed_by_cursor(site: Site, server: Server) -> None:
    page = server.get("runs/r/logs")
    printed = [json.loads(line) for line in site.wfhost("logs", "r", "--json").stdout.splitlines()]
    assert page["lines"] == printed != []
    assert server.get("runs/r/logs?step=items")["lines"] == printed
    assert server.get("runs/r/logs?step=item")["lines"] == []
    assert {line["step"] for line in server.get("runs/r/logs?step=items%5B1%5D")["lines"]} == {"items[1]"}
    assert server.get(f"runs/r/logs?after={page['next']}") == {"lines": [], "next": page["next"], "more": False}
    assert server.get(f"runs/r/logs?after={2**64 - 1}")["lines"] == []


def test_long_logs_come_in_pages(site: Site, server: Server) -> None:
    site.write(
        "loud.toml",
        """
        plugins.trial = "trial.wasm"
        steps.a = { repeat.times = 30, uses = "trial/print", with = { text = "${round}\\n", times = 100 } }
        """,
    )
    server.result(server.start("loud", "loud"))
    pages = [server.get("runs/loud/logs")]
    while pages[-1]["more"]:
        pages.append(server.get(f"runs/loud/logs?after={pages[-1]['next']}"))
    assert len(pages) > 1
    assert [line["message"] for page in pages for line in page["lines"]] == [str(n // 100) for n in range(3000)]


def test_the_graph_shows_the_run_at_every_record(server: Server) -> None:
    finish(server)
    now = server.get("runs/r/graph")
    assert [(step["name"], step["status"]) for step in now["root"]["steps"]] == [
        ("items", "succeeded"),
        ("rounds", "succeeded"),
        ("ask", "succeeded"),
        ("last", "failed"),
    ]
    moments = range(1, now["last_seq"] + 1)
    forwards = [server.get(f"runs/r/graph?seq={seq}") for seq in moments]
    assert forwards == [server.get(f"runs/r/graph?seq={seq}") for seq in reversed(moments)][::-1]
    assert (forwards[0]["status"], forwards[-1]) == ("running", now)
    assert "suspended" in [graph["status"] for graph in forwards]
    for seq in (0, now["last_seq"] + 1):
        server.get(f"runs/r/graph?seq={seq}", expect=400)


def test_a_node_has_its_input_attempts_changes_and_items(server: Server) -> None:
    finish(server)
    items, _, _, last = (f"runs/r/nodes/{step['node']}" for step in server.get("runs/r/graph")["root"]["steps"])
    failed = server.get(last)
    assert failed["input"]["retryable"] is True
    assert [(attempt["number"], attempt["error"]["kind"]) for attempt in failed["attempts"]] == [
        (1, "error"),
        (2, "error"),
    ]
    assert server.get(items)["changes"] == [{"key": "n", "before": None, "after": 3, "removed": False}]
    page = server.get(f"{items}/repeats?offset=1&limit=1")
    assert (page["total"], [item["path"] for item in page["repeats"]]) == (3, ["items[1]"])
    assert server.get(f"runs/r/nodes/{page['repeats'][0]['node']}")["item"] == 2
    assert server.get(f"{items}/repeats?status=failed")["total"] == 0
    assert server.get(f"{items}/repeats?offset={2**64 - 1}")["repeats"] == []
    server.get(f"{last}?seq=1", expect=404)
    server.get(f"runs/r/nodes/{2**64 - 1}", expect=404)
    server.get(f"{items}/repeats?limit=501", expect=400)
