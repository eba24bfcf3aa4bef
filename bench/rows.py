"""The targets: for each, what to measure and how to judge it."""

import os
from collections.abc import Callable
from functools import partial

import service_rows
import workloads
from measure import Probe, Results
from row import Bench, Row, Verdict
from units import duration
from workloads import Workload


def chain(bench: Bench) -> Row:
    size = bench.sizes.chain
    peers = bench.peers.chain(bench.sizes.peer)
    return _throughput(bench, workloads.chain(size), peers, bench.floors.instance(size), factor=15)


def chain_write(bench: Bench) -> Row:
    size = bench.sizes.granted_chain
    peers = bench.peers.chain(bench.sizes.peer)
    return _throughput(bench, workloads.chain(size, write_grant=True), peers, bench.floors.commit(size), factor=4)


def each(bench: Bench) -> Row:
    peers = bench.peers.fan_out(bench.sizes.peer)
    floor = bench.floors.instance(bench.sizes.chain)
    return _throughput(bench, workloads.fan_out(bench.sizes.each), peers, floor, factor=25, megabytes=300)


def _throughput(
    bench: Bench, workload: Workload, peers: list[Probe], floor: Probe, factor: int, megabytes: int | None = None
) -> Row:
    probe = bench.wfhost.run(workload)

    def judge(results: Results) -> Verdict:
        ours = results[probe]
        figures = f"{ours.rate:,.0f} steps/s, {ours.megabytes:.0f} MB"
        of_floor = f"{ours.rate / results[floor].rate:.2f}× the floor's rate"
        fits = megabytes is None or ours.megabytes < megabytes
        if not peers:
            return Verdict(figures, f"peers not run; {of_floor}", None if fits else False)
        fastest = max(peers, key=lambda peer: results[peer].rate)
        ratio = ours.rate / results[fastest].rate
        of_peer = f"{ratio:.1f}× {fastest.name.partition(':')[0]} ({results[fastest].rate:,.0f} steps/s)"
        return Verdict(figures, f"{of_peer}; {of_floor}", ratio >= factor and fits)

    target = f"≥ {factor}× the fastest peer" + (f", < {megabytes} MB" if megabytes else "")
    return Row(workload.name, target, [probe, *peers, floor], judge)


def scaling(shape: Callable[[int], Workload], bench: Bench) -> Row:
    size, limit = bench.sizes.scale_from, 12
    workload = shape(size)
    probes = [bench.wfhost.run(workload), bench.wfhost.run(shape(size * 10))]

    def judge(results: Results) -> Verdict:
        small, large = (results[probe] for probe in probes)
        time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
        times = f"{duration(small.seconds)} → {duration(large.seconds)}"
        figures = f"{times}, {small.megabytes:.0f} → {large.megabytes:.0f} MB"
        return Verdict(figures, f"{time:.1f}× the time, {memory:.1f}× the memory", max(time, memory) <= limit)

    return Row(f"{workload.name} → {size * 10:,}", f"≤ {limit}× the time and memory", probes, judge)


def unread_state(bench: Bench) -> Row:
    size, unread, limit = bench.sizes.chain, bench.sizes.unread_bytes, 0.10

    def pair(unread_bytes: int) -> tuple[Probe, Probe]:
        one_step = bench.wfhost.run(workloads.counter(1, unread_bytes), short=True)
        return bench.wfhost.run(workloads.counter(size, unread_bytes)), one_step

    pairs = [pair(0), pair(unread)]

    def judge(results: Results) -> Verdict:
        bare, laden = ((results[many].seconds - results[one].seconds) / (size - 1) for many, one in pairs)
        if min(bare, laden) <= 0:
            return Verdict("lost in noise")
        slower = laden / bare - 1
        return Verdict(f"{duration(bare)} → {duration(laden)} a step", f"{slower:+.0%}", slower <= limit)

    workload = f"{unread / 1e6:g} MB of unread state, net of a one-step run each way"
    return Row(workload, f"≤ {limit:.0%} slower a step", [*pairs[0], *pairs[1]], judge)


def warm(bench: Bench) -> Row:
    return _latency("warm run of three steps", bench.wfhost.run_again(workloads.chain(3)), limit=0.025)


def warm_python(bench: Bench) -> Row:
    workload, limit = "warm run of three steps in Python", 0.060
    if bench.python_plugin is None:
        return Row(workload, f"≤ {duration(limit)}", [], lambda _: Verdict("not measured: needs `--python-plugin`"))
    return _latency(workload, bench.wfhost.run_again(workloads.greetings(bench.python_plugin)), limit)


def resume_each(bench: Bench) -> Row:
    return _resume(bench, workloads.fan_out(bench.sizes.resume))


def resume_chain(bench: Bench) -> Row:
    # The final wait counts towards a manifest's limit on steps.
    return _resume(bench, workloads.chain(bench.sizes.resume - 1))


def _resume(bench: Bench, workload: Workload) -> Row:
    return _latency(f"resume after {workload.name}", bench.wfhost.resume(workload), limit=1)


def _latency(workload: str, probe: Probe, limit: float) -> Row:
    def judge(results: Results) -> Verdict:
        seconds = results[probe].seconds
        figures = f"{duration(seconds)}, {results[probe].megabytes:.0f} MB"
        return Verdict(figures, f"{seconds / limit:.2f}× the target", seconds <= limit)

    return Row(workload, f"≤ {duration(limit)}", [probe], judge)


def cpu_cores(bench: Bench) -> Row:
    name, factor = "CPU-bound each, one core → two", 1.8
    target = f"≥ {factor}× one core"
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        return Row(name, target, [], lambda _: Verdict("not measured: needs two cores"))
    n = bench.sizes.crunch_item
    workload = workloads.crunch(bench.sizes.crunch_items, n, bench.floors.crunch_value(n))
    probes = [bench.wfhost.run(workload, cores[:count]) for count in (1, 2)]

    def judge(results: Results) -> Verdict:
        one, two = (results[probe].seconds for probe in probes)
        return Verdict(f"{duration(one)} → {duration(two)}", f"{one / two:.2f}× one core", one / two >= factor)

    return Row(name, target, probes, judge)


def cpu_native(bench: Bench) -> Row:
    n = bench.sizes.crunch_alone
    value = bench.floors.crunch_value(n)
    probes = [
        bench.floors.native(n, value),
        bench.wfhost.run(workloads.crunch(1, n, value)),
        bench.wfhost.run(workloads.chain(1), short=True),
    ]

    def judge(results: Results) -> Verdict:
        native, whole, overhead = (results[probe].seconds for probe in probes)
        sandboxed = whole - overhead
        if sandboxed <= 0:
            return Verdict("lost in noise")
        return Verdict(f"{duration(native)} → {duration(sandboxed)}", f"{sandboxed / native:.2f}× the native time")

    return Row("crunch, native → WebAssembly with fuel, net of a one-step run", "none", probes, judge)


ROWS: dict[str, Callable[[Bench], Row]] = {
    "chain": chain,
    "chain-write": chain_write,
    "each": each,
    "scale-chain": partial(scaling, workloads.chain),
    "scale-fan-out": partial(scaling, workloads.fan_out),
    "scale-join": partial(scaling, workloads.wide_join),
    "scale-loop": partial(scaling, workloads.loop),
    "scale-layers": partial(scaling, workloads.layers),
    "state": unread_state,
    "warm": warm,
    "warm-python": warm_python,
    "resume-each": resume_each,
    "resume-chain": resume_chain,
    "cpu-cores": cpu_cores,
    "cpu-native": cpu_native,
    "serve": service_rows.serve,
    "suspended": service_rows.suspended,
    "workers": service_rows.workers,
    "step-cost": service_rows.step_cost,
}
