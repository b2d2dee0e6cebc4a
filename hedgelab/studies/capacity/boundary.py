"""Choose the method, and hold its result against what is proved."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from analysis.results.fields import Stability
from analysis.stability import failures, judge
from analysis.stability.incidents import long_run
from analysis.verdict.doubts import Caution
from hedgelab.progress import OnProgress, quiet
from hedgelab.studies.capacity import drift, endless_backlog, outage
from hedgelab.studies.capacity.doubts import Doubt
from hedgelab.studies.capacity.findings import Capacity
from queueing.errors import InputError, RunError
from queueing.scenario.fewer_servers import fewer_servers
from queueing.scenario.schema import Scenario

_MOST_EFFORT = 100
JOBS_A_SLOT = 200  # that one run should have. With fewer, a system may still be filling up.
_FEWEST = 100  # jobs a slot that all runs together must have, for the experiment to bound anything
_WIDE = 0.1  # of the rate: as much as the headroom that anyone would plan with


def check_effort(effort: float) -> None:
    if not 0 < effort <= _MOST_EFFORT:
        raise InputError(f"--effort: {effort} is not allowed. Give a number above 0, up to {_MOST_EFFORT}.")


def as_tried(scenario: Scenario) -> Scenario:
    """With the incidents that outlast the run, and without the limits that would hide an overload by shedding it.

    The limits stay where they are part of a retry storm, and so does a timeout that frees places for hedges.
    """
    scenario = long_run(scenario)
    if any(each.kind == "frozen" for each in scenario.incidents or ()):
        raise InputError(
            "incidents: a server that is frozen for good keeps every copy that it is sent, so there is no stable rate "
            'to find. Let the incident end within the run, or make its kind "down".'
        )
    if failures.waits_cause_retries(scenario):
        return scenario
    scenario = failures.without_shedding(scenario)
    frees_places = scenario.clients.max_retries is not None and scenario.on_cancel == "ignore"
    return scenario if frees_places else scenario.with_clients(timeout=None)


def max_stable_rate(scenario: Scenario, effort: float = 0.05, progress: OnProgress = quiet) -> Capacity:
    """The boundary by experiment. The time taken is in proportion to `effort`: about half a minute at most for 1.

    It is the rate at which a long backlog stops falling, so a system with two states gets its safe rate.
    """
    check_effort(effort)
    written, scenario = scenario, as_tried(scenario)
    theory, exact, storm = judge(scenario), endless_backlog.covers(scenario), failures.waits_cause_retries(scenario)
    jobs = (endless_backlog if exact else outage if storm else drift).planned_jobs(scenario, effort)
    filled = max(jobs // (JOBS_A_SLOT * scenario.servers.slots), 25 * scenario.d, 100)  # servers that a run can fill
    tried = fewer_servers(scenario, filled) if 2 * filled <= scenario.servers.count else scenario
    times, usable = scenario.servers.count / tried.servers.count, failures.usable_share(scenario)
    if exact:
        found = endless_backlog.measure(tried, effort, progress)
    elif storm:
        found = outage.measure(tried, judge(tried), effort, progress)
    elif theory.recovery_rate and scenario.symmetric:
        found = drift.measure_overloaded(tried, usable * tried.total_rate / tried.load, effort, progress)
    else:
        lower, upper = theory.max_rate
        guess = min(max(usable * scenario.total_rate / scenario.load, lower or 0), upper or math.inf)
        found = drift.measure(tried, guess / times, effort, progress)
    if not found.gap:
        raise RunError(f"none of {found.jobs:,} jobs took any time, so the boundary is too high to measure.")
    # Two jobs' polls overlap more often among fewer servers.
    error = found.error + (found.gap * scenario.d / tried.servers.count / 2 if times > 1 else 0)
    low = times * min(1 / (found.gap + error), found.doubted)
    high = times / (found.gap - error) if found.gap > error else math.inf
    if found.jobs < _FEWEST * tried.total_slots:
        low, high = 0.0, math.inf
    rate, low, high, refuted = _reconciled(times / found.gap, low, high, theory)
    doubts = _doubts(scenario, tried.servers.count, found.jobs, (high - low) / rate)
    if (most := theory.recovery_rate) and judge(scenario.with_rate(1.001 * most)).burst == "overloads":
        rate, low, high = min(rate, most), min(low, most), min(high, most)  # here a percent too high is not safe
    return Capacity(
        max_rate=rate,
        max_rate_interval=(low, high if high < math.inf else None),
        max_rate_per_server=rate / scenario.servers.count,
        max_load=rate * scenario.load / scenario.total_rate,
        experiment=times / found.gap,
        method="endless-backlog" if exact else "outage" if storm else "drift",
        jobs=found.jobs,
        recovery_rate=rate if theory.recovery_rate or storm else None,
        probes=list(found.probes),
        warnings=[str(each) for each in (*found.doubts, *refuted, *doubts, *_left_out(written, scenario))],
    )


class Recovery(NamedTuple):
    """`rate` is a total rate below which a backlog drains: a proved bound, or the low end of a measured interval."""

    recovers: bool
    rate: float
    proved: bool


def recovery(scenario: Scenario, effort: float = 0.05, progress: OnProgress = quiet) -> Recovery:
    """Whether the scenario, at its own rate, works off a burst of any size. What is too near to call does not.

    Nothing is simulated where theory settles it.
    """
    theory = judge(scenario)
    if theory.verdict == "stable":
        return Recovery(True, theory.max_rate[0] or 0.0, True)
    lower, upper = theory.max_rate
    if lower and math.isclose(lower, (theory.recovery_rate if theory.burst == "overloads" else upper) or 0):
        return Recovery(False, lower, True)
    low = max_stable_rate(scenario, effort, progress).max_rate_interval[0]
    return Recovery(long_run(scenario).total_rate < low, low, False)


def _reconciled(rate: float, low: float, high: float, theory: Stability) -> tuple[float, float, float, list[Caution]]:
    """The experiment stands unless it lies more than 1% outside the proved range.

    Its interval always reaches that range, and is cut where it goes well beyond it.
    """
    lower, upper = theory.max_rate[0] or 0.0, theory.max_rate[1] or math.inf
    proved = min(max(rate, lower), upper)
    if abs(rate / proved - 1) <= 0.01:
        low, high = max(low, min(lower, 0.99 * rate)), min(high, max(upper, 1.01 * rate))
        return rate, min(low, proved), max(high, proved), []
    warning = Caution(Doubt.REFUTED, rate=rate)
    if high < lower or low > upper:  # its interval was wrong too, and only theory is left
        return proved, lower, upper, [warning]
    return proved, max(low, lower), min(high, upper), [warning]


def _left_out(written: Scenario, tried: Scenario) -> Iterator[Caution]:
    if keys := [key for key in failures.shedding_keys(written) if key not in failures.shedding_keys(tried)]:
        yield Caution(Doubt.LEFT_OUT, keys=" or ".join(keys))
    if written.incidents:
        yield Caution(Doubt.PASSING_INCIDENTS)


def _doubts(scenario: Scenario, servers: int, jobs: int, width: float) -> Iterator[Caution]:
    if servers < scenario.servers.count:
        yield Caution(Doubt.SCALED, servers=servers)
    if (each := jobs / servers / scenario.servers.slots) < 3 * _FEWEST:
        yield Caution(Doubt.FEW_JOBS, holder="slot" if scenario.servers.slots > 1 else "server", jobs=each)
    elif width > _WIDE:
        yield Caution(Doubt.WIDE)
    if math.isinf(scenario.runtime_moment(2)):
        yield Caution(Doubt.HEAVY_TAIL)
    if scenario.arrivals.trace:
        yield Caution(Doubt.TRACE)
