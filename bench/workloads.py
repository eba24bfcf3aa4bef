"""Generates the manifests, each with the output that a correct run of it gives."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from install import TRIAL
from measure import BenchError

SIGNAL = "go"
LAYER_WIDTH = 20
BALLAST_KEYS = 1000


@dataclass(frozen=True)
class Workload:
    name: str
    steps: int
    tables: str
    last: str
    """The step that ends last."""
    result: str
    """The expression for the run's one output."""
    is_right: Callable[[object], bool]
    inputs: dict[str, list[int]] = field(default_factory=dict)
    plugin: Path = TRIAL

    def manifest(self) -> str:
        inputs = "".join(f'{name} = {{ type = "array" }}\n' for name in self.inputs)
        plugin = json.dumps(str(self.plugin), ensure_ascii=False)
        return (
            f"[plugins]\n{self.plugin_name} = {plugin}\n[inputs]\n{inputs}"
            f'[outputs]\nresult = "${{{self.result}}}"\n{self.tables}'
        )

    def check(self, report: Mapping[str, Any]) -> None:
        """Takes a run's report, as the API and `--json` give it."""
        if report.get("status") != "succeeded" or not self.is_right(report["outputs"].get("result")):
            raise BenchError(f"wrong result: {report!r:.400}")

    @property
    def plugin_name(self) -> str:
        return "trial" if self.plugin == TRIAL else "guest"


def chain(size: int, write_grant: bool = False) -> Workload:
    """Each step adds one to the output of the step before."""
    grant = 'allow = { write = "out" }\n' if write_grant else ""
    steps = [_add_one("s0", "0") + grant]
    steps += [_add_one(f"s{i}", f"steps.s{i - 1}.output", [f"s{i - 1}"]) + grant for i in range(1, size)]
    name = f"chain of {size:,}" + (" with a write grant" if write_grant else "")
    return Workload(name, size, "".join(steps), f"s{size - 1}", f"steps.s{size - 1}.output", _equals(size))


def fan_out(size: int) -> Workload:
    """One step adds one to each item of a list."""
    step = _add_one("all", "item") + 'each = "${inputs.items}"\n'
    is_right = _equals(list(range(1, size + 1)))
    return Workload(f"each over {size:,}", size, step, "all", "steps.all.output", is_right, {"items": [*range(size)]})


def wide_join(size: int) -> Workload:
    """Independent steps write a key of state each, and one step needs them all and sums the joined state."""
    steps = [_add_one(f"s{i}", str(i)) + f'set = {{ k{i} = "${{output}}" }}\n' for i in range(size)]
    steps.append(_step("join", [f"s{i}" for i in range(size)]) + 'output = "${state.map(key, state[key]).sum()}"\n')
    total = sum(range(1, size + 1))
    return Workload(f"join of {size:,}", size, "".join(steps), "join", "steps.join.output", _equals(total))


def loop(size: int) -> Workload:
    """One step repeats, counting in state."""
    tables = "[state]\nn = 0\n" + _count("again", []) + f"repeat = {{ times = {size} }}\n"
    return Workload(f"loop of {size:,}", size, tables, "again", "state.n", _equals(size))


def layers(size: int) -> Workload:
    """Layers of a fixed width. A step adds one to the mean of two neighbours in the layer before."""
    steps = [_add_one(f"s{i}", "0") for i in range(LAYER_WIDTH)]
    for i in range(LAYER_WIDTH, size):
        layer_before = (i // LAYER_WIDTH - 1) * LAYER_WIDTH
        left, right = f"s{i - LAYER_WIDTH}", f"s{layer_before + (i + 1) % LAYER_WIDTH}"
        steps.append(_add_one(f"s{i}", f"(steps.{left}.output + steps.{right}.output) / 2", [left, right]))
    ends = [f"s{i}" for i in range(size - LAYER_WIDTH, size)]
    total = " + ".join(f"steps.{end}.output" for end in ends)
    steps.append(_step("join", ends) + f'output = "${{{total}}}"\n')
    return Workload(f"layered DAG of {size:,}", size, "".join(steps), "join", "steps.join.output", _equals(size))


def counter(size: int, unread_bytes: int) -> Workload:
    """A chain that counts in state, beside other keys that no step reads."""
    keys = BALLAST_KEYS if unread_bytes else 0
    ballast = "".join(f'unread{i} = "{str(i).ljust(unread_bytes // keys, "x")}"\n' for i in range(keys))
    steps = "".join(_count(f"s{i}", [f"s{i - 1}"] if i else []) for i in range(size))
    name = f"chain of {size:,} beside {unread_bytes / 1e6:g} MB of state"
    return Workload(name, size, f"[state]\nn = 0\n{ballast}{steps}", f"s{size - 1}", "state.n", _equals(size))


def greetings(plugin: Path) -> Workload:
    """Three calls in a row of a plugin's `greet`, whose output must have the name in it."""
    names = ["Ada", "Grace", "Edsger"]
    steps = "".join(
        _step(f"s{i}", [f"s{i - 1}"] if i else []) + f'uses = "guest/greet"\nwith = {{ name = "{name}" }}\n'
        for i, name in enumerate(names)
    )
    outputs = "[steps.s0.output, steps.s1.output, steps.s2.output]"

    def is_right(result: object) -> bool:
        return all(name in json.dumps(result) for name in names)

    return Workload("chain of 3 in Python", len(names), steps, "s2", outputs, is_right, plugin=plugin)


def crunch(items: int, n: int, value: int) -> Workload:
    """CPU-bound items, each of which gives `value`."""
    step = _step("all", []) + 'uses = "trial/crunch"\nwith = { n = "${item}" }\neach = "${inputs.items}"\n'
    name = f"{items} × crunch {n:,}"
    return Workload(name, items, step, "all", "steps.all.output", _equals([value] * items), {"items": [n] * items})


def then_wait(workload: Workload, timeout: str | None = None) -> Workload:
    """Suspends the run after its last step, until SIGNAL."""
    hold = _step("hold", [workload.last]) + f'wait = "{SIGNAL}"\n' + (f'timeout = "{timeout}"\n' if timeout else "")
    return replace(workload, tables=workload.tables + hold)


def _step(name: str, needs: Iterable[str]) -> str:
    return f"[steps.{name}]\nneeds = {json.dumps(list(needs))}\n"


def _add_one(name: str, n: str, needs: Iterable[str] = ()) -> str:
    return _step(name, needs) + f'uses = "trial/add-one"\nwith = {{ n = "${{{n}}}" }}\n'


def _count(name: str, needs: Iterable[str]) -> str:
    return _add_one(name, "state.n", needs) + 'set = { n = "${output}" }\n'


def _equals(expected: object) -> Callable[[object], bool]:
    return lambda result: result == expected
