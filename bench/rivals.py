"""Probes for the peers. Each sample is a new process with a new store; see peers/contract.py."""

import json
import os
from functools import cached_property, partial
from pathlib import Path

import install
import process
from measure import Probe
from process import Command

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "RESTATE_DISABLE_TELEMETRY": "true",
    "TEMPORAL_VERSION_CHECK_DISABLED": "1",
    "LANGSMITH_TRACING": "false",
    "LANGCHAIN_TRACING_V2": "false",
    "OTEL_SDK_DISABLED": "true",
}
# Restate's server looks for updates as it starts, so it gets a network with nothing but loopback.
ONLY_LOOPBACK = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
PYTHON_PACKAGES = ["langgraph", "langgraph-checkpoint-sqlite", "dbos"]


class Peers:
    """Installs the peers when a row first asks for them."""

    def __init__(self, scratch: Path, enabled: bool) -> None:
        self.scratch = scratch
        self.enabled = enabled
        self._versions: list[str] = []
        # Nothing else is inherited: a key or a database URL in the environment would send a peer elsewhere.
        self.env = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "HOME": str(scratch), **NO_TELEMETRY}

    def chain(self, size: int) -> list[Probe]:
        return self._probes("chain", size, expected=size)

    def fan_out(self, size: int) -> list[Probe]:
        return self._probes("fan-out", size, expected=sum(range(1, size + 1)))

    def versions(self) -> list[str]:
        """Those of the peers that were used."""
        return self._versions

    def script(self, name: str) -> Command:
        return [self._python, "-B", install.PEERS / f"{name}.py"]

    @cached_property
    def restate(self) -> Command:
        node, (server, service) = install.node(), install.restate()
        for name in ["restate-server", "restate-sdk"]:
            package = json.loads((service.parent / "node_modules/@restatedev" / name / "package.json").read_text())
            self._versions.append(f"{name} {package['version']}")
        self._versions.append(f"Node {process.output_of([node, '--version']).strip().lstrip('v')}")
        return [*ONLY_LOOPBACK, *self.script("with_restate"), server, node, service]

    @cached_property
    def temporal(self) -> Path:
        binary = install.program("temporal")
        self._versions.append(process.output_of([binary, "--version"], self.env).strip())
        return binary

    def _probes(self, shape: str, size: int, expected: int) -> list[Probe]:
        if not self.enabled:
            return []
        probes = []
        for peer, command in self._commands.items():
            take = partial(process.self_timed_in, self.scratch, [*command, shape, str(size)], expected, self.env)
            probes.append(Probe(f"{peer}: {shape} of {size:,}", take, size))
        return probes

    @cached_property
    def _commands(self) -> dict[str, Command]:
        return {"LangGraph": self.script("with_langgraph"), "DBOS": self.script("with_dbos"), "Restate": self.restate}

    @cached_property
    def _python(self) -> Path:
        python = install.python_peers()
        script = "import sys, importlib.metadata as m\nfor name in sys.argv[1:]: print(name, m.version(name))"
        self._versions += process.output_of([python, "-c", script, *PYTHON_PACKAGES]).splitlines()
        self._versions.append(process.output_of([python, "--version"]).strip())
        return python
