"""The answer of a run against real backends: what they did, and whether the scenario is a true model of them.

Real requests do not take the times that the twin drew, so the two cannot be compared job by job.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.results.fields import Measured, Timing
from analysis.results.formats import rare_share
from analysis.results.live_fields import Live, ModelGap
from analysis.results.summary import Summary
from analysis.statistics.intervals import FEWEST
from analysis.statistics.measurement import PERCENTILES, by_request, find_warmup, measure
from analysis.statistics.percentiles import Percentiles
from analysis.verdict.overload import NOTABLE_SHARE, Overload
from analysis.verdict.summarising import summarise
from queueing.records.rows import Record
from queueing.scenario.policies import LEAST_WORK
from queueing.scenario.schema import Scenario
from queueing.values import Floats

TOLERANCES = {"mean": 0.1, "p95": 0.1, "p99": 0.2}
_MOST_LATE = 0.05  # of the mean response on average, and four times that share of the p99 at the 99th percentile
_STRETCHES = 20  # of the long simulation, at least
_STOPPED = {
    "interrupted": "it was interrupted",
    "backlog": "the backlog passed run.max_backlog",
    "behind": "this machine fell far behind the schedule",
    "error": "it could not go on",
    "killed": "it was killed",
}


def summarise_live(
    scenario: Scenario,
    record: Record,
    live: Live,
    timing: Timing | None = None,
    twin: Record | None = None,
    long: Record | None = None,
) -> Summary:
    """`long` is a long simulation with another seed."""
    summary = summarise("predict", scenario)
    summary.command, summary.live, summary.timing = "run", live, timing
    summary.partial, summary.interrupted = record.stopped is not None, record.stopped == "interrupted"
    summary.error, live.failed = record.error, len(record.lost)
    seen = replace(
        record,
        samples=[sample._replace(busy_time=0.0) for sample in record.samples],
        totals={name: np.nan_to_num(sums) for name, sums in record.totals.items()},
    )
    warmup = find_warmup(twin or record, scenario)
    if scenario.run.warmup == "auto":  # the twin's luck is not the backends', so it may not cost them much of the run
        warmup = min(warmup, int(record.marks[record.marks <= len(record.response) / 10][-1]))
    measured = summary.measured = measure(seen, scenario, warmup)
    measured.utilisation = measured.utilisation_interval = None
    if len(record.response) < FEWEST and not record.stopped:  # so short a run may still be filling up
        measured.growing, measured.growth_rate = False, None
    if twin:
        summary.twin, summary.engine = measure(twin, scenario, measured.warmup), twin.engine
    if timing:
        _judge_schedule(timing, measured)
    answer = _model_verdict(summary, scenario, record, long)
    summary.verdict = "\n".join([_outcome(measured), answer, *_facts(summary, record)])
    summary.warnings += _warnings(live, measured, scenario)
    return summary


def _judge_schedule(timing: Timing, measured: Measured) -> None:
    """A response time runs from the scheduled arrival, so it holds whatever this machine was late by."""
    timing.reasons, timing.suggested_time_unit_s = [], None
    if (late := timing.arrivals) and measured.mean:
        if late.mean_s > _MOST_LATE * measured.mean:
            timing.reasons.append(f"requests left {in_ms(late.mean_s)} late on average")
        elif measured.p99 and late.p99_s > 4 * _MOST_LATE * measured.p99:
            timing.reasons.append(f"one request in a hundred left {in_ms(late.p99_s)} late or more")
    timing.valid = not timing.reasons


def _model_verdict(summary: Summary, scenario: Scenario, record: Record, long: Record | None) -> str:
    measured, live = summary.measured, summary.live
    assert measured and live
    unknown = "This run cannot tell whether the model holds"
    ended = record.response[measured.warmup :]
    if not long or len(ended) < FEWEST or measured.mean is None:
        return f"{unknown}: it {'ended early' if summary.partial else 'is too short'}."
    if summary.timing and not summary.timing.valid:
        return f"{unknown}: this machine did not keep the schedule."
    if scenario.incidents:
        return f"{unknown}: the scenario has incidents, which nothing makes the backends suffer."
    model = measure(long, scenario)
    if model.growing or long.stopped:
        live.model_holds = True if measured.growing else None
        if measured.growing:
            return "The model holds: it is overloaded too."
        return f"{unknown}: the model ends up overloaded, and this run has not shown that. Try a longer one."
    if measured.growing:
        live.model_holds = False
        return "The model does NOT hold: it is stable at this rate."
    if abs(np.isnan(ended).mean() - model.failed_share) > NOTABLE_SHARE + model.failed_share / 5:
        own = f"{rare_share(model.failed_share)} fail in the model" if model.failed else "the model has no errors"
        return (
            f"{unknown}: {rare_share(float(np.isnan(ended).mean()))} of the requests have no response time, and {own}."
        )
    fan_out = scenario.clients.fan_out
    real, ideal = (by_request(each, fan_out) for each in (record.response, long.response))
    real, ideal = real[measured.warmup // fan_out :], ideal[model.warmup // fan_out :]
    real, ideal = real[~np.isnan(real)], ideal[~np.isnan(ideal)]
    if not (length := min(len(real), len(ideal) // _STRETCHES)):
        return f"{unknown}: too few requests were answered."
    # Chance is measured on the model, from its own stretches of this run's length.
    stretches = ideal[: len(ideal) // length * length].reshape(-1, length)
    live.figures = dict(_gaps(real, ideal, stretches))
    by_verdict = {
        verdict: ", ".join(f"{name} {own.gap:+.0%}" for name, own in live.figures.items() if own.verdict == verdict)
        for verdict in ("holds", "differs", "unknown")
    }
    if by_verdict["differs"]:
        live.model_holds = False
        return f"The model does NOT hold: the backends differ from it by {by_verdict['differs']}. Trust them over it."
    # Timeouts are in no mean, and leave a percentile among them with no value, so no figure above shows them.
    timed_out, usual = float(np.isinf(real).mean()), np.isinf(stretches).mean(axis=1)
    if not usual.min() - NOTABLE_SHARE <= timed_out <= usual.max() + NOTABLE_SHARE:
        live.model_holds = False
        shares = f"{rare_share(timed_out)} of the requests timed out, against {rare_share(usual.mean())} in it"
        return f"The model does NOT hold: {shares}. Trust the backends over it."
    if by_verdict["unknown"] or not by_verdict["holds"]:
        return f"{unknown}: chance is too large to judge {by_verdict['unknown'] or 'it'}. Raise run.duration."
    live.model_holds = True
    return f"The model holds: the backends differ from it by {by_verdict['holds']}."


def _gaps(real: Floats, ideal: Floats, stretches: Floats) -> Iterator[tuple[str, ModelGap]]:
    length = stretches.shape[1]
    for name, tolerance in TOLERANCES.items():
        value, model = _figure(name, real), _figure(name, ideal)
        others = np.array([_figure(name, stretch) for stretch in stretches])
        if not (np.isfinite([value, model, *others]).all() and model > 0):
            continue  # it lies among the timeouts
        gap = value / model - 1
        noise = float(2 * others.std() / model * (length / len(real) + length / len(ideal)) ** 0.5)
        own = ModelGap(model=model, gap=gap, tolerance=tolerance, noise=noise, verdict="unknown")
        if abs(gap) > max(tolerance, 1.5 * noise):
            own.verdict = "differs"
        elif abs(gap) <= tolerance and noise <= 2 * tolerance:
            own.verdict = "holds"
        yield name, own


def _figure(name: str, responses: Floats) -> float:
    if name != "mean":
        return Percentiles(responses)(PERCENTILES[name])
    return float(done.mean()) if len(done := responses[np.isfinite(responses)]) else np.inf


def _outcome(measured: Measured) -> str:
    if measured.mean is None:
        return "No request got a good answer, so there is no response time."
    figures = f"{in_ms(measured.mean)} on average" + (f", with a p99 of {in_ms(measured.p99)}" if measured.p99 else "")
    ends = {"failed": measured.failed_share, "timed out": measured.timed_out_share}
    if missing := [f"{rare_share(share)} of the requests {end}" for end, share in ends.items() if share]:
        figures += f", but {' and '.join(missing)}"
    if measured.growing:
        return f"The backends are OVERLOADED: {Overload.GROWING.value}. So far they answered in {figures}."
    return f"The backends answered in {figures}."


def _facts(summary: Summary, record: Record) -> Iterator[str]:
    measured, live, timing = summary.measured, summary.live, summary.timing
    assert measured and live
    if record.stopped:
        yield f"The run ended early, because {_STOPPED[record.stopped]}. Its results are partial."
    ends = {"failed": live.failed, "timed out": measured.timed_out, "had no answer by the end": measured.unfinished}
    if missing := ", ".join(f"{count:,} {end}" for end, count in ends.items() if count):
        yield f"Of {len(record.response):,} requests, {missing}. The mean is of the rest."
    if live.errors:
        yield f"Errors among the copies: {', '.join(f'{kind} {count:,}' for kind, count in live.errors.items())}."
    if timing and not timing.valid:
        yield f"The timing is INVALID: {'; '.join(timing.reasons)}. Lower the rate, or use a quieter machine."
    elif timing and timing.arrivals:
        yield f"The schedule was kept: 99 in 100 requests left within {in_ms(timing.arrivals.p99_s)} of their time."


def _warnings(live: Live, measured: Measured, scenario: Scenario) -> Iterator[str]:
    if odd := ", ".join(f"{count:,} of {status}" for status, count in live.statuses.items() if _is_odd(int(status))):
        yield f"Redirects and client errors count as responses, and may be faster than real work: {odd}."
    if live.failed or measured.unfinished:
        yield "Requests that failed or never ended are in no percentile, so the true tail is longer."
    if scenario.policy.kind is LEAST_WORK:
        yield "No client sees a real request's size, so least-work took each to be the mean. The twin knows them."


def _is_odd(status: int) -> bool:
    return 300 <= status < 500 and status != 429


def in_ms(time_s: float) -> str:
    return f"{time_s * 1000:.3g} ms" if time_s < 0.9995 else f"{time_s:.3g} s"
