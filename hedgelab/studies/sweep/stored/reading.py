"""From a sweep's finished runs to its points and their paired differences."""

from pathlib import Path
from typing import Any

from analysis.results.fields import ClassMeasured, Measured, Requests, Theory
from analysis.statistics.intervals import FEWEST
from analysis.statistics.replications import pool
from analysis.verdict.overload import Overload, overload, proved_stable
from hedgelab.studies.sweep import conclusion
from hedgelab.studies.sweep.comparing import add_differences, treatments
from hedgelab.studies.sweep.legend import policy_of
from hedgelab.studies.sweep.points import TAILS, Figures, Point, Settings, Sweep
from hedgelab.studies.sweep.runs import Outcome
from hedgelab.studies.sweep.stored.sweep_folder import read_plan, read_runs

_TIMES = ("mean", "p50", "p95", "p99", "p999")
_FIGURES = (*_TIMES, "failed_share")
_WORK = ("utilisation", "copies_per_job", "wasted_work", "retries_per_job")


def read_sweep(folder: Path) -> Sweep:
    """Works on a sweep that was killed, or is still running, too."""
    plan = read_plan(folder)
    runs = read_runs(folder, plan)
    keys = list(plan.settings[0])
    sweep = Sweep(
        name=plan.name,
        command="sweep",
        folder=str(folder),
        units=plan.units,
        clock=plan.clock,
        keys=keys,
        compared=next(iter(treatments(keys)), None),
        replications=plan.replications,
        points=[_point(settings, list(own.values())) for settings, own in zip(plan.settings, runs, strict=True)],
        partial=any(len(own) < plan.replications for own in runs),
    )
    for point, own in zip(sweep.points, runs, strict=True):
        n = next((run.n for run in own.values()), None)
        point.policy_name, point.policy = policy_of(plan.scenario.get("policy", {}), point.settings, n)
    add_differences(sweep, runs)
    own_warnings = (warning for own in runs for run in own.values() for warning in run.warnings)
    sweep.warnings = [*plan.warnings, *conclusion.warnings(sweep), *list(dict.fromkeys(own_warnings))[:10]]
    sweep.verdict = conclusion.verdict(sweep, runs)
    return sweep


def _point(settings: Settings, runs: list[Outcome]) -> Point:
    if not runs:
        return Point(settings=settings)
    measured = [run.measured for run in runs]
    rates = [each.growth_rate for each in measured if each.growth_rate]
    cut_short = any(run.cut_short for run in runs)
    transient = any(each.transient for each in measured)
    drifting = not transient and any(each.hedges and each.hedges.delay_drift for each in measured)
    shed = not transient and any(overload(runs[0].stability, each) is Overload.SHED for each in measured)
    steady = not (runs[0].overloaded or cut_short or drifting or shed or 2 * len(rates) >= len(runs))
    point = Point(settings=settings, **_pooled(measured, _TIMES + _WORK) if steady else {})
    point.theory, point.stability = runs[0].theory or Theory(), runs[0].stability
    point.replications, point.jobs, point.cut_short = len(runs), sum(each.jobs for each in measured), cut_short
    point.timed_out, point.delay_drifts = sum(each.timed_out for each in measured), drifting
    point.failed = sum(each.failed for each in measured)
    if ended := point.jobs + point.timed_out + point.failed:
        point.failed_share, point.timed_out_share = point.failed / ended, point.timed_out / ended
    point.recovered = min((each.recovered for each in measured), key=(False, None, True).index)
    point.growth_rate = sum(rates) / len(rates) if rates else None
    if timings := [run.timing for run in runs if run.timing]:
        point.timing_valid = all(timing.valid for timing in timings)
    if not steady:
        point.state = "unsettled" if drifting or proved_stable(point.stability) else "unstable"
        return point
    point.state = "transient" if transient else "stable"
    point.twin_mean, point.twin_p95, point.twin_p99 = (
        pool([(getattr(run.twin, name, None), None) for run in runs])[0] for name in ("mean", *TAILS)
    )
    point.overhead = pool([(timing.overhead, None) for timing in timings])[0]
    for name in measured[0].classes:
        point.classes[name] = Figures(**_pooled([each.classes[name] for each in measured], _FIGURES))
    if requests := [each.requests for each in measured if each.requests]:
        point.requests = Figures(**_pooled(requests, _FIGURES))
    point.short_runs = not transient and 2 * sum(run.short for run in runs) > len(runs)
    point.misses_rare_jobs = any(run.misses_rare_jobs for run in runs)
    if point.misses_rare_jobs:  # replications that all lack those jobs agree on too low a mean
        for figures in (point, *point.classes.values()):
            figures.mean_interval = None
    # Short replications that agree vouch for a mean, but not for stability: each may have been filling up alike.
    vouched = point.mean_interval and proved_stable(point.stability) and min(each.jobs for each in measured) >= FEWEST
    if point.short_runs and not vouched:
        point.state = "too short to tell"
    return point


def _pooled(runs: list[Measured] | list[ClassMeasured] | list[Requests], names: tuple[str, ...]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in names:
        found[name], interval = pool([(getattr(run, name), getattr(run, f"{name}_interval", None)) for run in runs])
        if interval and hasattr(runs[0], f"{name}_interval"):
            found[f"{name}_interval"] = max(interval[0], 0.0), interval[1]
    return found
