"""A summary's figures as short tables of text."""

from collections.abc import Iterator

from analysis.results.fields import ClassMeasured, ClassTheory, Comparison, Measured, Theory
from analysis.results.formats import Table, Units, number, percent, rare_share

_LABELS = {
    "mean": "mean response",
    "p50": "p50",
    "p95": "p95",
    "p99": "p99",
    "utilisation": "utilisation",
    "copies_per_job": "copies a job",
    "wasted_work": "wasted work",
}
_HEDGE_LABELS = {
    "sent": "jobs hedged",
    "won": "hedges that won",
    "refused": "refused by budget",
    "wasted_work": "wasted on hedges",
}
_MOST_CLASSES = 12


def overall(runs: dict[str, Measured], theory: Theory, comparison: Comparison | None, units: Units) -> Table:
    """`runs` are by column heading. The first is the run itself."""
    measured, rows = next(iter(runs.values()), None), []
    agreements = comparison.figures if comparison else {}
    for figure, label in _LABELS.items():
        predicted, basis = getattr(theory, figure, None), theory.basis.get(figure)
        show = {"utilisation": percent, "wasted_work": percent, "copies_per_job": number}.get(figure, units.time)
        worth: list[str] = [basis.kind] if basis and predicted is not None else []
        if figure in agreements and agreements[figure].verdict != "unknown":
            worth.append(agreements[figure].verdict)
        if figure == "mean" and measured and measured.growing:
            label = "mean so far (not steady)"
        elif figure == "mean" and measured and measured.timed_out:
            label = "mean, less timeouts"
        elif figure == "mean" and measured and measured.transient:
            label = "mean, incident included"
        cells = [_or_timed_out(show(getattr(run, figure)), figure, run.timed_out) for run in runs.values()]
        if runs or predicted is not None:
            rows.append([label, *cells, show(predicted), ", ".join(worth)])
        if figure == "mean" and runs:
            rows.append(["  95% interval", *(units.span(run.mean_interval) for run in runs.values()), "", ""])
        if figure == "mean" and measured and measured.sharpened_mean is not None:
            rows.append(["  narrowed by the twin", units.span(measured.sharpened_mean_interval), "", "", ""])
        if figure == "p99" and (theory.failed_share is not None or any(run.failed for run in runs.values())):
            cells = [f"{run.failed:,} ({rare_share(run.failed_share)})" for run in runs.values()]
            basis = theory.basis.get("failed_share")
            rows.append(
                ["failed, so in none of these", *cells, rare_share(theory.failed_share), basis.kind if basis else ""]
            )
    rows += [[*row, "-", ""] for row in _unpredicted(list(runs.values()), units)] if runs else []
    columns = [units.heading, *runs, *(["theory", "theory is"] if theory.basis else [])]
    return Table(columns, [row[: len(columns)] for row in rows])


def _unpredicted(runs: list[Measured], units: Units) -> Iterator[list[str]]:
    if any(run.retries_per_job for run in runs):
        yield ["retries a job", *(number(run.retries_per_job) for run in runs)]
    if any(run.timed_out for run in runs):
        yield ["timed out", *(f"{run.timed_out:,} ({rare_share(run.timed_out_share)})" for run in runs)]
    if len(requests := [run.requests for run in runs if run.requests]) == len(runs):
        for figure in ("mean", "p50", "p95", "p99"):
            cells = (_or_timed_out(units.time(getattr(own, figure)), figure, own.timed_out) for own in requests)
            yield [f"request {figure}", *cells]
        if any(own.timed_out for own in requests):
            yield ["requests timed out", *(f"{own.timed_out:,}" for own in requests)]
        if any(own.failed for own in requests):
            yield ["requests failed", *(f"{own.failed:,} ({rare_share(own.failed_share)})" for own in requests)]
    if len(hedges := [run.hedges for run in runs if run.hedges]) == len(runs):
        yield ["delay in force, mean", *(units.time(own.delay) for own in hedges)]
        if any(own.delay_drift for own in hedges):
            yield ["  drifting from", *(units.span(own.delay_drift) for own in hedges)]
        for figure, label in _HEDGE_LABELS.items():
            yield [label, *(percent(getattr(own, figure)) for own in hedges)]


def _or_timed_out(cell: str, figure: str, timed_out: int) -> str:
    return "timed out" if cell == "-" and timed_out and figure in ("p50", "p95", "p99") else cell


def by_class(runs: dict[str, Measured], theory: Theory, units: Units) -> Table:
    measured = next(iter(runs.values()), None)
    names = list(measured.classes if measured else theory.classes)
    hidden = len(names) - _MOST_CLASSES
    failing, rows = bool(measured and measured.failed), []
    for name in names if hidden <= 0 else names[: _MOST_CLASSES - 1] + names[-1:]:
        own = [run.classes[name] for run in runs.values()]
        predicted = theory.classes.get(name, ClassTheory())
        means = [_class_mean(each, units) for each in own] + [units.time(predicted.mean)]
        rows.append([name, *means, *(units.time(each.p99) for each in own[:1]), units.time(predicted.p99)])
        if failing:
            rows[-1].append(rare_share(own[0].failed_share))
    columns = [
        "class",
        *(f"{name} mean" for name in (*runs, "theory")),
        *(f"{name} p99" for name in (*[*runs][:1], "theory")),
    ]
    if failing:
        columns.append("failed")
    if hidden > 0:
        rows.insert(-1, [f"({hidden} more in --json)"] + [""] * (len(columns) - 1))
    return Table(columns, rows)


def _class_mean(own: ClassMeasured, units: Units) -> str:
    if own.growing:
        return "diverging"
    return units.time(own.mean) + (f" ({units.span(own.mean_interval)})" if own.mean_interval else " (no interval)")
