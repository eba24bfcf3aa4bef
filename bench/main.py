"""Measures wfhost against its targets, side by side with its floors and its peers, and prints Markdown.

Needs Linux, `wrk` and PostgreSQL's programs, and for the peers npm, `unshare`, `nsenter` and `ip`.
Stores go under TMPDIR, which should be on a real disk.
Exits 1 if a measurement failed or gave a wrong result; a missed target is only reported.
"""

import argparse
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import install
import machine
import report
import rows
import sizes
from floors import Floors
from measure import BenchError, measure
from postgres import Postgres
from rivals import Peers
from row import Bench
from wfhost import Wfhost


def existing_file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"no file at {text}")
    return Path(text).resolve()


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__, epilog=f"Rows: {', '.join(rows.ROWS)}")
    add = parser.add_argument
    add("--only", action="append", metavar="WORD", help="the row of this name, else those that contain it; repeatable")
    add("--no-peers", action="store_true", help="neither install nor run LangGraph, DBOS, Restate and Temporal")
    add("--repeats", type=positive, metavar="N", help="samples of everything (default: 3, and 20 of short runs)")
    add("--quick", action="store_true", help="tiny sizes and one sample: a smoke test, whose figures mean nothing")
    add("--wfhost", type=existing_file, metavar="PATH", help="use this binary instead of building it")
    add("--floors", type=existing_file, metavar="PATH", help="use this build of the `floors` example")
    add("--python-plugin", type=existing_file, metavar="FILE", help="a Python plugin with `greet { name }`")
    options = parser.parse_args()

    chosen: set[str] = set()
    for word in options.only or rows.ROWS:
        matches = [word] if word in rows.ROWS else [name for name in rows.ROWS if word in name]
        if not matches:
            parser.error(f"no row matches `{word}`; the rows are {', '.join(rows.ROWS)}")
        chosen.update(matches)
    options.rows = [name for name in rows.ROWS if name in chosen]
    options.repeats = options.repeats or (1 if options.quick else None)
    return options


def benchmark(options: argparse.Namespace, scratch: Path, postgres: Postgres) -> bool:
    """Prints the report, and returns whether every measurement succeeded."""
    bench = Bench(
        wfhost=Wfhost(options.wfhost or install.build_wfhost(), scratch),
        floors=Floors(options.floors or install.build_floors(), scratch),
        peers=Peers(scratch, enabled=not options.no_peers),
        postgres=postgres,
        sizes=sizes.QUICK if options.quick else sizes.FULL,
        python_plugin=options.python_plugin,
    )
    chosen = {name: rows.ROWS[name](bench) for name in options.rows}
    results = measure([probe for row in chosen.values() for probe in row.probes], options.repeats)
    versions = [bench.wfhost.version(), *bench.peers.versions(), *postgres.versions()]
    facts = machine.describe(scratch) | {"Versions": ", ".join(versions)}
    print(report.render(chosen, results, facts, quick=options.quick))
    return not any(series.failure for series in results.values())


def main() -> int:
    options = parse_options()
    try:
        with tempfile.TemporaryDirectory(prefix="wfhost-bench-") as scratch, closing(Postgres()) as postgres:
            return 0 if benchmark(options, Path(scratch), postgres) else 1
    except (BenchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
