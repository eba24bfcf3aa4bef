"""Renders the results as Markdown."""

from collections.abc import Iterable

from measure import Results, Series
from row import Row, Verdict
from units import duration

METHOD = """\
- Figures are medians of interleaved samples, and every result was checked. Spread is the range over the median.
- Unless a row says otherwise below, wfhost is timed as a whole process, with start-up, parsing, a SQLite store and a
  warm compile cache. Its memory is the peak resident set.
- A peer is timed on the workflow alone, without start-up and after a short warm-up workflow."""

QUICK_WARNING = "**A smoke test with tiny sizes: these figures mean nothing.**"


def render(rows: dict[str, Row], results: Results, facts: dict[str, str], quick: bool) -> str:
    targets = _table(
        ["Row", "Workload", "Median", "Ratio", "Target", "Met"],
        (_target(name, row, results, quick) for name, row in rows.items()),
    )
    measurements = _table(
        ["Measurement", "Samples", "Median", "Range", "Spread", "Steps/s", "Peak MB"],
        map(_measurement, results.values()),
    )
    methods = {f"`{name}`": row.method for name, row in rows.items() if row.method}
    setting = "\n".join(f"- {name}: {fact}" for name, fact in (methods | facts).items())
    return "\n\n".join([QUICK_WARNING] * quick + [targets, measurements, f"{METHOD}\n{setting}"])


def _target(name: str, row: Row, results: Results, quick: bool) -> list[str]:
    failed = [probe.name for probe in row.probes if results[probe].failure]
    verdict = Verdict(f"**failed**: {'; '.join(failed)}") if failed else row.judge(results)
    met = "" if quick or verdict.met is None else "yes" if verdict.met else "**no**"
    return [f"`{name}`", row.workload, verdict.figures, verdict.ratios, row.target, met]


def _measurement(series: Series) -> list[str]:
    if series.failure:
        return [series.probe.name, "", "**failed**", "", "", "", ""]
    low, high = min(series.times), max(series.times)
    return [
        series.probe.name,
        str(len(series.samples)),
        duration(series.seconds),
        f"{duration(low)} to {duration(high)}",
        f"{(high - low) / series.seconds:.0%}",
        f"{series.rate:,.0f}" if series.rate else "",
        f"{series.megabytes:.0f}" if series.megabytes else "",
    ]


def _table(header: list[str], lines: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *lines])
