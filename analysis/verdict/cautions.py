"""The warnings: where not to trust a summary's numbers."""

from collections.abc import Iterator

import numpy as np

from analysis.results.fields import Measured
from analysis.results.formats import Units, first_few, number, short
from analysis.results.summary import Summary
from analysis.stability.incidents import planned_end
from analysis.statistics.incidents import reached
from analysis.statistics.intervals import FEWEST
from analysis.statistics.rare_jobs import heavy_tailed, too_few_jobs, too_few_pauses
from analysis.verdict.doubts import Caution, Doubt
from analysis.verdict.overload import Overload, overload, proved_stable
from queueing.records.rows import Record
from queueing.scenario.schema import Incident, Scenario

_ABSURD_LOAD = 30  # beyond any overload that is meant, and well short of the 1,000 that a wrong unit gives
_BURSTY, _REGULAR = 1.5, 0.67  # the scv of gaps: half as much again as Poisson's, either way
_COPIES_APART = 0.1  # of the twin's copies: far more than the lateness of a valid run explains
_NAMED = 5  # incidents, in one warning


def assumptions(scenario: Scenario) -> Iterator[str]:
    """What was taken for granted, and the usual slips. Every command says these."""
    return map(str, _assumptions(scenario))


def _assumptions(scenario: Scenario) -> Iterator[Caution]:
    policy, timeout, units = scenario.policy, scenario.clients.timeout, Units(scenario.units)
    if scenario.caveat:
        yield Caution(Doubt.CAVEAT, caveat=scenario.caveat)
    if scenario.servers.on_cancel == "unknown":
        yield Caution(Doubt.UNKNOWN_CANCEL)
    if scenario.service.copies == "unknown":
        yield Caution(Doubt.UNKNOWN_COPIES)
    if scenario.load >= _ABSURD_LOAD:
        yield Caution(Doubt.ABSURD_LOAD, load=short(scenario.load))
    if policy.delay is not None and policy.d is None and not scenario.classes and scenario.d > policy.needed + 1:
        yield Caution(Doubt.HEDGES_TO_ALL, servers=scenario.d, d=policy.needed + 1)
    if isinstance(policy.delay, int | float) and _out_of_reach(scenario):
        delay, runtime = units.time(policy.delay, short), units.time(scenario.runtime_moment(1), short)
        if timeout and timeout <= policy.delay:
            yield Caution(Doubt.DELAY_PAST_TIMEOUT, delay=delay, timeout=units.time(timeout, short))
        else:
            yield Caution(Doubt.DELAY_PAST_RUNTIMES, delay=delay, runtime=runtime)


def _out_of_reach(scenario: Scenario) -> bool:
    if not isinstance(delay := scenario.policy.delay, int | float):
        return False
    if scenario.servers.pause or scenario.servers.shared_slots or scenario.incidents:  # a wait may be of any length
        return delay >= (scenario.clients.timeout or np.inf)
    size, slowdown = (float(dist.quantile(np.array([0.9999]))[0]) for dist in (scenario.size, scenario.slowdown))
    longest = (size + slowdown if scenario.service.combine == "add" else size * slowdown) / scenario.speeds.min()
    response = max(longest, scenario.runtime_moment(1) * 10) / max(1 - scenario.load, 1e-9)
    return bool(delay >= min(2 * response + scenario.clients.round_trip, scenario.clients.timeout or np.inf))


def of_scenario(scenario: Scenario, until: float | None = None) -> Iterator[Caution]:
    """`until` is when a run of it ended."""
    yield from _assumptions(scenario)
    if (trace := scenario.arrivals.trace) and (note := trace.clock_note):
        yield Caution(Doubt.TRACE_CLOCK, note=note)
    if (times := scenario.trace_times) is not None and len(times) > 2:
        gaps = times[1:] - times[:-1]
        scv = gaps.var() / gaps.mean() ** 2
        even = "regular" if scv < _REGULAR else "about as even as Poisson ones, but may be correlated"
        yield Caution(Doubt.TRACE_ARRIVALS, shape="bursty" if scv > _BURSTY else even, scv=scv)
    if scenario.incidents and (until is not None or scenario.run.jobs or scenario.run.duration or trace):
        end = planned_end(scenario) if until is None else until
        if late := [each for each in scenario.incidents if each.at >= end]:
            spelt = Units(scenario.units).time(end, short)
            yield Caution(Doubt.INCIDENT_UNREACHED, incidents=_named(late, scenario), end=spelt)


def _named(incidents: list[Incident], scenario: Scenario) -> str:
    time = Units(scenario.units).time
    names = first_few([f"{each.kind} at {time(each.at, short)}" for each in incidents], _NAMED)
    return f"the incident ({names})" if len(incidents) == 1 else f"the incidents ({names})"


def of_run(summary: Summary, measured: Measured, record: Record, scenario: Scenario) -> Iterator[Caution]:
    if record.stopped:
        yield Caution(Doubt[record.stopped.upper()])
    if lost := measured.lost - measured.failed:
        yield Caution(Doubt.LOST, jobs_were=_jobs_were(lost))
    if measured.unfinished:
        yield Caution(Doubt.UNFINISHED, jobs_were=_jobs_were(measured.unfinished))
    yield from _on_warmup(measured, record, scenario)
    hedges = measured.hedges
    if record.idle_hedge:
        yield Caution(Doubt.IDLE_HEDGE)
    if hedges and measured.jobs >= FEWEST and not (hedges.sent or hedges.refused or _out_of_reach(scenario)):
        yield Caution(Doubt.NEVER_HEDGED)
    if measured.mean and measured.p99 and measured.mean > 2 * measured.p99:
        early = isinstance(scenario.policy.delay, str) and scenario.policy.delay_max is None
        yield Caution(Doubt.UNHEDGED_SET_THE_MEAN if early else Doubt.FEW_SET_THE_MEAN)
    if measured.jobs:
        yield from _on_length(summary, measured, len(record.response), scenario)
        yield from _on_agreement(summary, measured)
        yield from _on_workload(len(record.response), scenario)
    if summary.timing:
        yield from (Caution(Doubt.INVALID_TIMING, reason=reason) for reason in summary.timing.reasons)
        if (replay := summary.timing.replay) and replay.deviations:
            doubt = Doubt.DEVIATIONS if scenario.policy.kind.built_in else Doubt.OWN_DEVIATIONS
            yield Caution(doubt, count=replay.deviations, choices=replay.choices)


def _jobs_were(count: int) -> str:
    return "1 job was" if count == 1 else f"{count:,} jobs were"


def _on_warmup(measured: Measured, record: Record, scenario: Scenario) -> Iterator[Caution]:
    start = next((each.time for each in record.samples if each.arrived >= measured.warmup), 0.0)
    begun = [each for each in reached(record, scenario) if measured.warmup and each.at < start]
    spelt = Units(scenario.units).time(start, short)
    if passed := [each for each in begun if each.end <= record.samples[-1].time]:
        yield Caution(Doubt.INCIDENT_IN_WARMUP, end=spelt, incidents=_named(passed, scenario))
    elif any(each.at for each in begun) and not (measured.transient or measured.growing):
        yield Caution(Doubt.CALM_LEFT_OUT, start=spelt, incidents=_named(begun, scenario))


def _on_length(summary: Summary, measured: Measured, jobs: int, scenario: Scenario) -> Iterator[Caution]:
    found, lost = overload(summary.stability, measured), measured.lost - measured.failed
    drifts = measured.hedges and measured.hedges.delay_drift
    if found is Overload.GROWING:
        doubt = Doubt.FILLING if proved_stable(summary.stability) else Doubt.GROWING
        yield Caution(
            doubt, overload=found.value.capitalize(), rate=measured.growth_rate, per=Units(scenario.units).per
        )
    elif drifts:
        yield Caution(Doubt.DELAY_DRIFTS)
    elif found:
        yield Caution(Doubt.UNSTABLE if found is Overload.PROVED else Doubt.SHEDDING, overload=found.value.capitalize())
    elif measured.mean_interval is None and not (measured.unfinished or lost or measured.transient):
        doubt = Doubt.RARE_PAUSES if too_few_pauses(scenario, jobs - measured.warmup) else Doubt.TOO_SHORT
        if jobs >= FEWEST and too_few_jobs(scenario, jobs - measured.warmup):
            doubt = Doubt.RARE_JOBS
        whole = jobs == scenario.trace_rows
        yield Caution(
            doubt, remedy="The figures describe this trace alone." if whole else "Raise run.jobs or run.duration."
        )
    explained = measured.growing or lost or drifts or measured.transient
    if (little := summary.comparison and summary.comparison.little) and not little.holds and not explained:
        yield Caution(Doubt.LITTLE, held=number(little.jobs_in_system), expected=number(little.rate_times_mean))


def _on_agreement(summary: Summary, measured: Measured) -> Iterator[Caution]:
    if comparison := summary.comparison:
        named = comparison.figures | {f"the mean of class {name}": own for name, own in comparison.classes.items()}
        if against := [name for name, own in named.items() if own.verdict == "contradicts"]:
            yield Caution(Doubt.CONTRADICTION, figures=", ".join(against[:10]))
    real, ideal = measured.copies_per_job, summary.twin and summary.twin.copies_per_job
    if real and ideal and measured.jobs >= FEWEST and abs(real / ideal - 1) > _COPIES_APART:
        yield Caution(Doubt.OTHER_COPIES, real=real, twin=ideal)


def _on_workload(jobs: int, scenario: Scenario) -> Iterator[Caution]:
    if heavy_tailed(scenario):
        yield Caution(Doubt.HEAVY_TAIL)
    if (times := scenario.trace_times) is not None and 1 < jobs < len(times) and times[jobs - 1]:
        rate = (jobs - 1) / times[jobs - 1] * scenario.arrivals.scale
        yield Caution(Doubt.TRACE_CUT, jobs=jobs, rate=Units(scenario.units).rate(rate))
    gaps, size, slowdown = (
        dist and dist.atoms() for dist in (scenario.arrivals.gaps, scenario.size, scenario.slowdown)
    )
    if gaps and size and slowdown:
        steps = np.concatenate(
            [gaps.values / scenario.arrivals.scale, size.values, slowdown.values, 1 / scenario.speeds]
        )
        if (steps * 2**20 % 1).any():
            yield Caution(Doubt.ROUNDING)
