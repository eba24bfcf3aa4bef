"""Starting, reading, listing and deleting runs."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from contract import Contract
from openapi_spec_validator import validate
from support import REPOSITORY, Server, Site

ECHO = """
    workflow.description = "Gives its input back"
    inputs.value = { default = 0 }
    steps.copy.output = "${inputs.value}"
    outputs.value = "${steps.copy.output}"
"""


@pytest.fixture
def server(site: Site) -> Server:
    site.write("echo.toml", ECHO)
    site.write("ask.toml", 'steps.ask.wait = "answer"\noutputs.answer = "${steps.ask.output}"')
    site.write("fail.toml", 'inputs.n.type = "integer"\nsteps.a = { uses = "std/fail", with.message = "no luck" }')
    return site.serve()


def test_the_openapi_document_is_valid(contract: Contract) -> None:
    validate(contract.document)


def test_every_route_is_in_the_manual(contract: Contract) -> None:
    manual = (REPOSITORY / "docs/server.md").read_text(encoding="utf-8")
    for path, operations in contract.document["paths"].items():
        written = path.removeprefix("/api/v1").format(id="ID", name="NAME", node="NODE")
        assert all(f"`{method.upper()} {written}`" in manual for method in operations), path


def test_a_start_says_where_the_run_is(server: Server) -> None:
    started = server.call("POST", "runs", {"workflow": "echo", "inputs": {"value": 7}}, expect=201)
    assert started.json["workflow"] == "echo"
    assert started.headers["Location"] == f"/api/v1/runs/{started.json['id']}"
    assert server.result(started.json["id"])["outputs"] == {"value": 7}


@pytest.mark.parametrize(("workflow", "inputs", "code"), [("echo", {"value": [1]}, 0), ("fail", {"n": 1}, 1)])
def test_a_result_is_what_the_command_line_prints(
    site: Site, server: Server, workflow: str, inputs: object, code: int
) -> None:
    waited = server.post("runs?wait=true", {"workflow": workflow, "inputs": inputs, "id": "r"})
    assert waited["status"] == ["succeeded", "failed"][code]
    assert waited == server.get("runs/r") == site.json("resume", "r", expect=code)


def test_a_wait_lasts_through_a_suspension(server: Server) -> None:
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(server.post, "runs?wait=true", {"workflow": "ask", "id": "r"})
        server.process.wait_for_log("run suspended", run="r")
        server.post("runs/r/signals/answer", 42)
        assert waiting.result()["outputs"] == {"answer": 42}


def test_a_wait_that_times_out_leaves_the_run_going(server: Server) -> None:
    assert server.post("runs?wait=true&timeout=50ms", {"workflow": "ask", "id": "r"}, expect=202)["id"] == "r"
    server.reaches("r", "suspended")
    assert server.get("runs/r?wait=true&timeout=0s", expect=202)["waiting"][0]["signal"] == "answer"
    server.post("runs/r/signals/answer", 1)
    assert server.result("r")["status"] == "succeeded"
    assert server.get("runs/r?wait=true&timeout=0s")["status"] == "succeeded"


def test_a_repeated_id_gives_the_first_run(server: Server) -> None:
    first = server.result(server.start("echo", "r", value=1))
    for inputs in ({"value": 2}, {"unknown": 3}):
        again = {"workflow": "echo", "id": "r", "inputs": inputs}
        assert server.post("runs", again) == {"id": "r", "workflow": "echo", "status": "succeeded"}
        assert server.post("runs?wait=true", again) == first
    assert "`echo`" in server.post("runs", {"workflow": "ask", "id": "r"}, expect=409)["detail"]
    assert server.get("runs/count")["count"] == 1


def test_of_simultaneous_starts_with_one_id_one_wins(server: Server) -> None:
    def start(n: int) -> int:
        return server.call("POST", "runs", {"workflow": "echo", "id": f"r{n // 12}", "inputs": {"value": n}}).status

    with ThreadPoolExecutor(12) as pool:
        statuses = list(pool.map(start, range(60)))
    assert sorted(statuses) == [200] * 55 + [201] * 5
    winners = [n for n, status in enumerate(statuses) if status == 201]
    assert [server.result(f"r{n}")["outputs"]["value"] for n in range(5)] == winners


def test_odd_ids_are_reached_by_their_location(server: Server) -> None:
    for id in ["a/b", "../x", "50%", "%2F", "q?x=1#y", "a+b&c", "Grüße-東京-🙂", "<b>'\"\\", "x" * 200, "Count"]:
        location = server.call("POST", "runs", {"workflow": "ask", "id": id}, expect=201).headers["Location"]
        assert location == f"/api/v1/runs/{quote(id, safe='')}"
        server.post(f"{location}/signals/answer", id)
        assert server.get(f"{location}?wait=true")["outputs"] == {"answer": id}
    for id in ["", "a b", "-a", "a\n", "a\0", "x" * 201, "count", ".", ".."]:
        server.post("runs", {"workflow": "ask", "id": id}, expect=422)


def test_an_id_is_never_taken_for_a_prefix(server: Server) -> None:
    server.result(server.start("echo", "whole"))
    server.get("runs/who", expect=404)
    server.call("DELETE", "runs/who", expect=404)


def test_values_come_back_exactly(server: Server) -> None:
    numbers = [2**63 - 1, -(2**63), 2**64 - 1, 2**53 + 1, 0.1, 1.0, 1e300]
    value = [*numbers, "${1 + 1}", "\0\x1b[31m\u2028 🙂 \r\n", {"": None}, [], True]
    started = server.post("runs?wait=true", {"workflow": "echo", "inputs": {"value": value}})
    assert json.dumps(started["outputs"]["value"]) == json.dumps(value)
    server.post(f"runs/{server.start('ask', 'r')}/signals/answer", value)
    assert json.dumps(server.result("r")["outputs"]["answer"]) == json.dumps(value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_is_read_as_json_whatever_it_claims(server: Server, encoding: str) -> None:
    body = '{"workflow": "echo",\r\n"inputs": {"value": "é"}}\r\n'.encode(encoding)
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert server.call("POST", "runs?wait=true", body, headers, expect=200).json["outputs"] == {"value": "é"}


def test_a_bad_start_says_why_and_starts_nothing(server: Server) -> None:
    echo = {"workflow": "echo"}
    for query, body, status, words in [
        ("", None, 400, "workflow"),
        ("", b"{", 400, "not JSON"),
        ("", b'{"workflow": "\xe9"}', 400, "cannot read"),
        ("", b'{"workflow": "echo"} more', 400, "not JSON"),
        ("", b'{"workflow": "echo", "inputs": {"value": ' + b"[" * 100_000, 400, "not JSON"),
        ("", ["echo", {}, "r"], 422, "object"),
        ("", {}, 422, "`workflow`"),
        ("", echo | {"input": {}}, 422, "`inputs`"),
        ("", echo | {"id": 5}, 422, "string"),
        ("", echo | {"inputs": [1]}, 422, "inputs"),
        ("", echo | {"inputs": {"valeu": 1}}, 422, "`value`"),
        ("", {"workflow": "fail"}, 422, "`n`"),
        ("", {"workflow": "fail", "inputs": {"n": "1"}}, 422, "integer"),
        ("", {"workflow": "ecoh"}, 404, "`echo`"),
        ("", {"workflow": "../flows/echo"}, 404, "no workflow"),
        ("?wait=perhaps", echo, 400, "wait"),
        ("?wiat=true", echo, 400, "`wait`"),
        ("?timeout=1s", echo, 400, "wait=true"),
        ("?wait=true&timeout=5", echo, 400, "duration"),
    ]:
        assert words in server.post(f"runs{query}", body, expect=status)["detail"]
    assert server.get("runs") == {"runs": [], "next": None}


def test_unknown_routes_and_methods_are_problems_too(server: Server) -> None:
    for path in ("/nothing", "nothing", "/api/v2/runs", "/page/nothing.js", "/page/../Cargo.toml", "runs/r/nothing"):
        server.get(path, expect=404)
    server.get("runs/%FF", expect=400)
    assert set(server.call("PUT", "runs", expect=405).headers["Allow"].split(",")) == {"GET", "HEAD", "POST"}


def test_every_route_of_an_unknown_run_is_404(server: Server, contract: Contract) -> None:
    for path, operations in contract.document["paths"].items():
        for method in operations if "{id}" in path else ():
            answer = server.call(method.upper(), path.format(id="ghost", name="n", node=0), expect=404)
            assert "ghost" in answer.json["detail"]


def test_pages_have_each_run_once_while_more_arrive(server: Server) -> None:
    ids = [server.start("echo", f"run&{n * 7 % 12}") for n in range(12)]
    pages = [server.get("runs?limit=4")]
    while pages[-1]["next"]:
        server.start("echo")
        pages.append(server.get(f"runs?limit=4&before={quote(pages[-1]['next'])}"))
    assert [len(page["runs"]) for page in pages] == [4, 4, 4]
    assert [run["id"] for page in pages for run in page["runs"]] == ids[::-1]
    for query in ("limit=0", "limit=1001", "limit=-1", "status=done", "offset=1"):
        server.get(f"runs?{query}", expect=400)
    server.get("runs?before=ghost", expect=404)


def test_lists_and_counts_are_filtered(server: Server) -> None:
    for id, workflow, status in [("e", "echo", "succeeded"), ("a1", "ask", "suspended"), ("a2", "ask", "suspended")]:
        server.reaches(server.start(workflow, id), status)
    server.post("runs/a1/cancel")
    server.result("a1")
    for query, ids in {
        "": ["a2", "a1", "e"],
        "workflow=ask": ["a2", "a1"],
        "status=succeeded": ["e"],
        "workflow=ask&status=canceled": ["a1"],
        "workflow=echo&status=canceled": [],
        "workflow=%25": [],
    }.items():
        assert [run["id"] for run in server.get(f"runs?{query}")["runs"]] == ids
        assert server.get(f"runs/count?{query}")["count"] == len(ids)
    counts = server.get("runs/count")["statuses"]
    assert {status: n for status, n in counts.items() if n} == {"succeeded": 1, "suspended": 1, "canceled": 1}


def test_only_an_ended_run_is_deleted_and_its_id_is_then_free(server: Server) -> None:
    server.call("DELETE", f"runs/{server.start('ask', 'r')}", expect=409)
    server.post("runs/r/signals/answer", 1)
    server.result("r")
    assert server.get("runs/r/graph")["workflow"] == "ask"
    server.call("DELETE", "runs/r", expect=204)
    server.call("DELETE", "runs/r", expect=404)
    assert server.result(server.start("echo", "r", value=2))["outputs"] == {"value": 2}
    assert server.get("runs/r/graph")["outputs"] == {"value": 2}


def test_workflows_are_listed_with_their_inputs(server: Server) -> None:
    listed = server.get("workflows")
    ask, echo, fail = listed["workflows"]
    assert (ask["name"], ask["file"], ask["inputs"], listed["problems"]) == ("ask", "ask.toml", [], [])
    assert echo["description"] == "Gives its input back"
    described = [(i["name"], i["type"], i["required"], i["default"]) for i in echo["inputs"] + fail["inputs"]]
    assert described == [("value", "any", False, 0), ("n", "integer", True, None)]
