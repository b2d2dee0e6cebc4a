"""Several runs side by side."""

from collections.abc import Iterator, Mapping

from analysis.figures import load, log_tails
from analysis.report import sections
from analysis.report.page import Block, Picture, Text
from analysis.report.stored_run import StoredRun
from analysis.results.differences import differences
from analysis.results.formats import Table, Units, number, percent, rare_share
from analysis.verdict.overload import overload

_WORKLOAD = ("arrivals", "classes", "service", "servers", "clients", "incidents")
_SCHEDULING = ("servers.discipline", "servers.priority")  # like the policy, these are what runs are compared for


def verdict(runs: Mapping[str, StoredRun]) -> str:
    """Only runs whose figures stand for a steady state are ranked."""
    doubts = {name: doubt for name, run in runs.items() if (doubt := _doubt(run))}
    sound = {name: run for name, run in runs.items() if name not in doubts}
    sentences = [_lowest(sound, figure) for figure in ("mean", "p99")] if len(sound) > 1 else []
    sentences = sentences or ["Fewer than two of these runs can be ranked."]
    sentences += [f"{name} is not ranked: {doubt}." for name, doubt in doubts.items()]
    traced = any(run.scenario.arrivals.trace for run in runs.values())  # then a shorter run plays another part
    differing = [key for key in _differences(runs) if key not in _SCHEDULING]
    if workload := [key for key in differing if key.startswith(_WORKLOAD) or (traced and key == "run.jobs")]:
        sentences.append(f"The runs differ in their workload or servers ({', '.join(workload[:4])}).")
    if len({run.real for run in runs.values()}) > 1:
        sentences.append("Only the real runs include timing overhead.")
    return " ".join(sentences)


def of_runs(runs: Mapping[str, StoredRun]) -> Iterator[Block]:
    yield Text(f"{len(runs)} runs compared", "h1")
    yield Text(verdict(runs), "verdict")
    yield from (Text(warning, "warning") for warning in warnings(runs))
    units = Units(all(run.units.given for run in runs.values()))
    columns = [_figures(run) for run in runs.values()]
    yield Table([units.heading, *runs], [[label, *(each[label] for each in columns)] for label in columns[0]])
    if differing := _differences(runs):
        yield Table(["where they differ", *runs], [[key, *values] for key, values in differing.items()])
    if curves := {name: run.tail for name, run in runs.items() if run.tail.count}:
        yield Picture(
            "tails", log_tails.response_tails(curves, {}, units=units), "Jobs that ended after each run's warm-up."
        )
    if loads := {name: (run.samples, run.scenario.total_slots) for name, run in runs.items() if len(run.samples) > 1}:
        yield Picture(
            "loads", load.over_time(loads, {}, units=units), "Backlog and utilisation, averaged over each step."
        )
    for place, (name, run) in enumerate(runs.items(), 1):
        for block in sections.of_run(run, name):
            yield block._replace(name=f"{place}-{block.name}") if isinstance(block, Picture) else block


def warnings(runs: Mapping[str, StoredRun]) -> list[str]:
    """Each once, with the runs that it concerns."""
    names: dict[str, list[str]] = {}
    for name, run in runs.items():
        for warning in run.summary.warnings:
            names.setdefault(warning, []).append(name)
    return [f"{', '.join(own)}: {warning}" for warning, own in names.items()]


def _doubt(run: StoredRun) -> str | None:
    summary, measured = run.summary, run.measured
    if found := overload(summary.stability, measured):
        return found.value
    if measured.transient:
        return "its figures mix calm with incidents, which `hedgelab drill` tells apart"
    if summary.stability and summary.stability.burst:
        return "it may not recover from a burst"
    if measured.hedges and measured.hedges.delay_drift:
        return "its hedging delay is drifting"
    if measured.p99 is None and measured.timed_out:
        return "over 1% of its jobs timed out"
    if summary.timing and not summary.timing.valid:
        return "its timing is invalid"
    if summary.partial or measured.unfinished or measured.lost > measured.failed or measured.mean is None:
        return "its results are partial"
    if measured.failed:
        return f"{rare_share(measured.failed_share)} of its jobs failed, and they are in no mean or percentile"
    return None


def _lowest(runs: Mapping[str, StoredRun], figure: str) -> str:
    (best, name), (second, rival) = sorted((getattr(run.measured, figure), name) for name, run in runs.items())[:2]
    own, other = (getattr(runs[each].measured, f"{figure}_interval") for each in (name, rival))
    if not (own and other):
        worth = "there is no interval to tell them apart"
    else:
        worth = "their 95% intervals " + ("are apart" if own[1] < other[0] else "overlap")
    lowest, next_up = runs[name].units.time(best), runs[rival].units.time(second)
    return f"{name} has the lowest {figure}, {lowest}, against {next_up} for {rival}; {worth}."


def _figures(run: StoredRun) -> dict[str, str]:
    measured, time, span = run.measured, run.units.time, run.units.span
    return {
        "clock": "real" if run.real else "virtual",
        "figures": _doubt(run) or "steady",
        "mean response": time(measured.mean),
        "mean, 95% interval": span(measured.mean_interval),
        "p50": time(measured.p50),
        "p95": time(measured.p95),
        "p99": time(measured.p99),
        "p99, 95% interval": span(measured.p99_interval),
        "failed": rare_share(measured.failed_share or 0.0),
        "timed out": f"{measured.timed_out:,}",
        "utilisation": percent(measured.utilisation),
        "copies a job": number(measured.copies_per_job),
        "wasted work": percent(measured.wasted_work),
    }


def _differences(runs: Mapping[str, StoredRun]) -> dict[str, list[str]]:
    return differences([run.scenario for run in runs.values()], [f"{run.folder.absolute()}/" for run in runs.values()])
