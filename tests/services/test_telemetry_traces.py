"""OpenTelemetry traces, as a collector gets them."""

import json
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import pytest
from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from support import Site, eventually

FLOW = """
    workflow.mode = "sequence"
    steps.items = { each = [1, 2], uses = "std/uuid" }
    steps.ask.wait = "go"
    steps.last.uses = "std/fail"
    steps.last.with = { message = "no luck", kind = "luck", retryable = true }
    steps.last.retry = { attempts = 2, delay = "1ms" }
"""


def plain(attributes: Any) -> dict[str, str]:
    return {attribute["key"]: str(*attribute["value"].values()) for attribute in attributes}


@dataclass
class Collector:
    url: str
    # The path, the headers and the decoded body of each.
    requests: list[tuple[str, Any, Any]]

    def spans(self) -> list[dict[str, Any]]:
        """Each with its own attributes and its resource's among its fields."""
        return [
            span | plain(span["attributes"]) | plain(resource["resource"]["attributes"])
            for *_, body in self.requests
            for resource in body["resourceSpans"]
            for scope in resource["scopeSpans"]
            for span in scope["spans"]
        ]


@pytest.fixture
def collector(site: Site) -> Iterator[Collector]:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["Content-Length"]))
            is_json = self.headers["Content-Type"] == "application/json"
            decoded = json.loads(body) if is_json else MessageToDict(ExportTraceServiceRequest.FromString(body))
            collector.requests.append((self.path, self.headers, decoded))
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        collector = Collector(f"http://127.0.0.1:{listener.server_port}", [])
        site.env |= {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "NO_PROXY": "127.0.0.1"}
        site.write("flow.toml", FLOW)
        site.write("one.toml", 'steps.a.uses = "std/uuid"')
        threading.Thread(target=listener.serve_forever, args=[0.02]).start()
        yield collector
        listener.shutdown()


def assert_one_whole_trace(collector: Collector) -> None:
    (root,) = (span for span in collector.spans() if not span.get("parentSpanId"))
    attempts = [span for span in collector.spans() if span != root]
    assert (root["name"], root["wfhost.run.id"], root["wfhost.status"]) == ("flow", "r", "failed")
    assert (root["service.name"], root["error.type"], root["status"]["message"]) == ("wfhost", "luck", "no luck")
    fields = ("name", "wfhost.step", "wfhost.activity", "wfhost.attempt", "wfhost.status")
    assert sorted(tuple(span[field] for field in fields) for span in attempts) == [
        ("items", "items[0]", "std/uuid", "1", "succeeded"),
        ("items", "items[1]", "std/uuid", "1", "succeeded"),
        ("last", "last", "std/fail", "1", "failed"),
        ("last", "last", "std/fail", "2", "failed"),
    ]
    assert {(span["traceId"], span["parentSpanId"]) for span in attempts} == {(root["traceId"], root["spanId"])}
    assert len({span["spanId"] for span in collector.spans()}) == 5
    assert sum(int(span["wfhost.fuel"]) for span in attempts) == int(root["wfhost.fuel"]) > 0
    for span in attempts:
        times = [root["startTimeUnixNano"], span["startTimeUnixNano"], span["endTimeUnixNano"], root["endTimeUnixNano"]]
        assert sorted(times, key=int) == times


@pytest.mark.parametrize(
    ("protocol", "kind"),
    [(None, "application/x-protobuf"), ("http/protobuf", "application/x-protobuf"), ("http/json", "application/json")],
)
def test_a_server_sends_a_span_for_the_run_and_each_attempt(
    site: Site, collector: Collector, protocol: str | None, kind: str
) -> None:
    server = site.serve(OTEL_EXPORTER_OTLP_PROTOCOL=protocol, OTEL_BSP_SCHEDULE_DELAY="50")
    server.post(f"runs/{server.start('flow', 'r')}/signals/go")
    eventually(lambda: len(collector.spans()) >= 5, "the spans")
    assert_one_whole_trace(collector)
    assert {(path, headers["Content-Type"]) for path, headers, _ in collector.requests} == {("/v1/traces", kind)}


def test_a_run_has_one_trace_across_processes(site: Site, collector: Collector) -> None:
    site.wfhost("run", "flow.toml", "--id", "r", expect=3)
    assert [span["name"] for span in collector.spans()] == ["items", "items"]
    server = site.serve(OTEL_BSP_SCHEDULE_DELAY="600000")
    server.post("runs/r/signals/go?key=k")
    server.result("r")
    server.post("runs/r/signals/go?key=k")
    server.process.stop()
    site.wfhost("resume", "r", expect=1)
    assert_one_whole_trace(collector)


def test_a_run_that_ends_again_after_a_retry_repeats_no_span_id(site: Site, collector: Collector) -> None:
    site.wfhost("run", "one.toml", "--id", "r")
    site.wfhost("retry", "r", "--from", "a")
    assert len({(span["traceId"], span["spanId"]) for span in collector.spans()}) == len(collector.spans()) == 4


def test_the_standard_variables_are_heeded(site: Site, collector: Collector) -> None:
    for off in ({"OTEL_SDK_DISABLED": "true"}, {"OTEL_TRACES_EXPORTER": "none"}, {"OTEL_TRACES_SAMPLER": "always_off"}):
        site.wfhost("run", "one.toml", **off)
    assert "http/json" in site.wfhost("run", "one.toml", OTEL_EXPORTER_OTLP_PROTOCOL="grpc").stderr
    assert collector.requests == []
    site.wfhost(
        *("run", "one.toml"),
        OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=f"{collector.url}/Own/path",
        OTEL_EXPORTER_OTLP_HEADERS="x-team=Blue",
        OTEL_SERVICE_NAME="Orders",
        OTEL_RESOURCE_ATTRIBUTES="region=north",
    )
    assert {(path, headers["x-team"]) for path, headers, _ in collector.requests} == {("/Own/path", "Blue")}
    assert {(span["service.name"], span["region"]) for span in collector.spans()} == {("Orders", "north")}


@pytest.mark.parametrize("sampler", ["traceidratio", "parentbased_traceidratio"])
def test_a_sampler_keeps_or_drops_whole_runs(site: Site, collector: Collector, sampler: str) -> None:
    server = site.serve(OTEL_TRACES_SAMPLER=sampler, OTEL_TRACES_SAMPLER_ARG="0.5")
    for _ in range(40):
        server.post("runs?wait=true", {"workflow": "one"})
    server.process.stop()
    runs, attempts = ({s["wfhost.run.id"] for s in collector.spans() if s["name"] == name} for name in ("one", "a"))
    assert runs == attempts
    assert 0 < len(runs) < 40


@pytest.mark.parametrize("is_listening", [False, True], ids=["refuses", "never answers"])
def test_a_dead_collector_does_no_harm(site: Site, is_listening: bool) -> None:
    site.write("one.toml", 'steps.a.uses = "std/uuid"')
    with socket.create_server(("127.0.0.1", 0)) if is_listening else socket.socket() as dead:
        if not is_listening:
            dead.bind(("127.0.0.1", 0))
        site.env |= {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{dead.getsockname()[1]}",
            "NO_PROXY": "127.0.0.1",
        }
        site.env |= {"OTEL_EXPORTER_OTLP_TIMEOUT": "600000", "OTEL_BSP_SCHEDULE_DELAY": "10"}
        server, command = site.serve(), site.spawn("run", "one.toml", "--json")
        for _ in range(5):
            assert server.post("runs?wait=true", {"workflow": "one"})["status"] == "succeeded"
        assert (server.process.stop(), command.wait()) == (0, 0)
        assert json.loads(command.stdout)["status"] == "succeeded"
        assert len(server.process.logs()) == server.process.stderr.count("\n")
