"""The targets for `wfhost serve`, `wfhost worker` and the back ends."""

import back_ends
import queues
import served
import waiting
import workloads
from load import CLIENTS
from measure import Results, Series
from row import Bench, Row, Verdict
from units import duration


def serve(bench: Bench) -> Row:
    factor = 8
    probes = [served.by_wfhost(bench.wfhost, bench.sizes.served)]
    if bench.peers.enabled:
        probes += [served.by_restate(bench.peers, bench.sizes.peer_served, tuned=tuned) for tuned in [False, True]]

    def describe(series: Series) -> str:
        latencies = ", ".join(f"{name} {duration(series.median(name))}" for name in ["p50", "p99"])
        return f"{series.rate / served.STEPS:,.0f} runs/s, {latencies}"

    def judge(results: Results) -> Verdict:
        ours, *peer = (results[probe] for probe in probes)
        if not peer:
            return Verdict(describe(ours), "peers not run")
        names = ["Restate as installed", "tuned"]
        ratios = [f"{ours.rate / it.rate:.1f}× {name} ({describe(it)})" for name, it in zip(names, peer, strict=True)]
        return Verdict(describe(ours), "; ".join(ratios), ours.rate >= factor * peer[0].rate)

    method = (
        "wrk, on the same cores, warms each server up, and then times a fixed number of answers and checks each. "
        "Its percentiles also count the requests that a stalled client would have sent. "
        "wfhost has its default flags, a SQLite store and its log in a file, and the store must then have a succeeded "
        "run for every answer. Restate is one server and a Node service; tuned, it has one partition. "
        "Both answer only once the run is on disk. Restate also makes each `ctx.run` durable before the next, "
        "which wfhost does not do for these effect-free steps."
    )
    workload = f"runs of {served.STEPS} steps over HTTP, from {CLIENTS} clients that wait"
    return Row(workload, f"≥ {factor}× Restate as installed", probes, judge, method)


def suspended(bench: Bench) -> Row:
    runs, megabytes = bench.sizes.suspended, 100
    probe = waiting.hold(bench.wfhost, runs)

    def judge(results: Results) -> Verdict:
        ours = results[probe]
        figures = (
            f"{ours.median('resident') / 1e6:.0f} MB, at most {ours.megabytes:.0f} MB; "
            f"idle at {ours.median('idle cpu'):.1%} of a core; {runs / ours.seconds:,.0f} starts/s; "
            f"restarted, {ours.median('restarted resident') / 1e6:.0f} MB "
            f"and a first answer in {duration(ours.median('restart'))}"
        )
        return Verdict(figures, f"{ours.megabytes / megabytes:.2f}× the target", ours.megabytes < megabytes)

    method = (
        "The runs are started through the API, on SQLite. Each does a step and waits for a signal, and every other one "
        f"has a timeout of 30 days. The server is watched for {waiting.IDLE_SECONDS} idle seconds, killed, and timed "
        f"from its new start until it has reported on a run. "
        f"Then {waiting.SIGNALED} runs are signaled, and must succeed."
    )
    return Row(f"a server with {runs:,} suspended runs", f"< {megabytes} MB at its peak", [probe], judge, method)


def workers(bench: Bench) -> Row:
    factor = 5
    ours = queues.drain(queues.of_wfhost(bench.wfhost, bench.sizes.queued), bench.postgres)
    theirs = []
    if bench.peers.enabled:
        theirs = queues.drain(queues.of_dbos(bench.peers, bench.sizes.peer_queued), bench.postgres)

    def describe(one: Series, two: Series) -> str:
        rates = f"{one.rate / queues.STEPS:,.0f} → {two.rate / queues.STEPS:,.0f} runs/s"
        return f"{rates}, {one.median('commits'):.2f} → {two.median('commits'):.2f} commits a run"

    def judge(results: Results) -> Verdict:
        figures = describe(*(results[probe] for probe in ours))
        if not theirs:
            return Verdict(figures, "peers not run")
        one, two = (results[our].rate / results[their].rate for our, their in zip(ours, theirs, strict=True))
        ratios = f"{one:.1f}× → {two:.1f}× DBOS ({describe(*(results[probe] for probe in theirs))})"
        return Verdict(figures, ratios, min(one, two) >= factor)

    method = (
        "Both drain a full queue on one PostgreSQL server, with fsync and synchronous commits, on the same cores. "
        f"The time is by the runs' recorded ends, and leaves out the first {queues.WARM_UP:.0%}. "
        "wfhost's queue is one `run --detach` whose rows are copied in SQL, and its workers have their default flags. "
        f"DBOS's is filled by `enqueue_workflow`, and tuned: a worker polls every {queues.DBOS_POLLING_MS} ms, "
        f"and has {queues.DBOS_CONCURRENCY} runs going. "
        f"Every run must succeed; all of DBOS's outputs are read back, and {queues.READ_BACK} of wfhost's. "
        "Commits are the transactions that wrote while the queue drained. DBOS commits every step, "
        "while wfhost commits these effect-free steps with the run's end, and many runs together."
    )
    workload = f"queued runs of {queues.STEPS} steps on PostgreSQL, one worker → two"
    return Row(workload, f"≥ {factor}× DBOS", [*ours, *theirs], judge, method)


def step_cost(bench: Bench) -> Row:
    sizes = bench.sizes
    chosen = [(back_ends.sqlite(), sizes.store_steps), (back_ends.postgresql(bench.postgres), sizes.store_steps)]
    if bench.peers.enabled:
        chosen.append((back_ends.temporal(bench.wfhost, bench.peers), sizes.temporal_steps))
    probes = {
        back_end.name: [
            back_ends.net_of_one_step(bench.wfhost, back_end, workload)
            for workload in [workloads.chain(size), workloads.chain(size, write_grant=True), workloads.fan_out(size)]
        ]
        for back_end, size in chosen
    }

    def judge(results: Results) -> Verdict:
        figures = []
        for name, three in probes.items():
            free, granted, each = (results[probe].rate for probe in three)
            figures.append(f"{name}: {duration(1 / free)}, {duration(1 / granted)}, {each:,.0f} steps/s")
        return Verdict("; ".join(figures))

    method = (
        "A whole `wfhost run`, less a run of one step in the same new store. PostgreSQL is on loopback, with fsync. "
        "Temporal is its development server, on a SQLite file in WAL mode with full syncs, and one `wfhost worker`; "
        "a production cluster has other costs."
    )
    workload = "a step of a chain, the same with a write grant, and an each"
    return Row(workload, "none", [probe for three in probes.values() for probe in three], judge, method)
