"""A short run from an empty start flatters a policy that overloads. It takes a proof or an experiment to pass."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from analysis.results.fields import Stability
from analysis.stability import judge
from dispatcher.virtual import recursion
from hedgelab.studies.advise import trials
from hedgelab.studies.advise.advice import Flaw, Headroom
from hedgelab.studies.advise.trials import Entry
from hedgelab.studies.capacity import max_stable_rate, recovery
from hedgelab.studies.capacity.first_look import last_copy, lesser_efforts
from hedgelab.studies.drill.days import Day, bad_days
from hedgelab.studies.drill.trials import Drills
from queueing.errors import RunError
from queueing.scenario.schema import Incident, Scenario

# Of the rate at which an experiment recovered. Its estimate is good to about 2%, so that much is kept in hand.
_MARGIN = 0.98
# Of the servers' time. With none to spare a backlog never drains, and a fitted load is seldom known more closely.
_FULLEST = 0.95
# Copies leave one part in this many of the spare capacity, so a backlog takes at most this many times as long to clear.
_SLOWER_DRAIN = 3
# The recursion gets through ten times the jobs for an effort, so it is given a tenth.
_RECURSION_SHARE = 0.1
# The least efforts at which an experiment tells slow growth from none, with the recursion and without.
_LEAST_RECURSION, _LEAST_EFFORT = 0.02, 0.25
# An effort of 1 fills the queues of about this many places for copies. Beyond twice that, a stand-in is used.
_PLACES, _MOST_FOR_PLACES = 2000, 2
_OUTAGE_JOBS = 20_000  # at most, unless the delays call for more: all of them wait at once
_LATE_ENOUGH = 2  # an outage this many times as long as a job takes to send its copies makes most jobs send them all
# Shares of the way from the rate to its likely limit. Nearer than the first, a backlog takes too long to drain.
_TOWARDS_THE_LIMIT = (0.8, 0.5, 0.25)
_MOST_EFFORT = 10  # about a minute for one experiment, of which a search may need several


def fullest(scenario: Scenario) -> float:
    """How busy the servers may be when every hedge that is allowed runs to its end."""
    return min(_FULLEST, 1 - (1 - trials.load(scenario) * scenario.policy.needed) / _SLOWER_DRAIN)


def evident_flaw(entry: Entry) -> Flaw | None:
    """What theory alone can tell."""
    scenario, theory = entry.scenario, entry.theory
    if theory.verdict == "unstable":
        return "unstable"
    policy, limit = scenario.policy, theory.recovery_rate
    if policy.kind.joins == "all" and not scenario.hedges and scenario.d > policy.needed:
        limit = theory.max_rate[1]  # every copy is sent, so there is only one state
    busy = scenario.total_rate / limit if limit and trials.losers_run_on(scenario) else 0
    return "burst" if busy > _FULLEST else "surge" if busy > fullest(scenario) else None


def flaw(entry: Entry, theory: Callable[[Scenario], Stability], recovers: Callable[[Scenario], bool]) -> Flaw | None:
    """None if the policy works off a burst at every end of what is unknown, by a proof or by the experiment."""
    if evident := evident_flaw(entry):
        return evident
    for end in trials.ends(entry.scenario):
        # A loser that stops takes less than one that runs on, unless stopping has a price.
        if end.on_cancel != entry.scenario.on_cancel and not end.policy.cancel_time:
            continue
        if theory(end).verdict != "stable" and not recovers(end):
            return "burst"
    return None


def headroom(entry: Entry, servers: int, effort: float) -> Headroom | None:
    """At the cautious end, from an experiment on the capacity where theory does not give it."""
    scenario, rate, (lower, upper) = entry.scenario, entry.scenario.total_rate, entry.theory.max_rate
    proved = _proved(entry)
    if proved and _is_tight(entry):
        return proved
    smaller = trials.stand_in(scenario, servers)
    try:
        found = max_stable_rate(smaller, _experiment(smaller, effort))
    except RunError:
        return proved
    measured = np.array([found.max_rate, found.max_rate_interval[0], found.max_rate_interval[1] or math.inf])
    limit, low, high = (measured * rate / smaller.total_rate).clip(lower or 0, upper or math.inf).tolist()
    return Headroom(limit, (low, high if high < math.inf else None), limit / rate - 1, "experiment")


def least_headroom(entry: Entry, servers: int) -> Headroom | None:
    """Far quicker than `headroom`: the highest of a few rates at which it works off an outage."""
    scenario, rate, theory, proved = entry.scenario, entry.scenario.total_rate, entry.theory, _proved(entry)
    if proved and _is_tight(entry):
        return proved
    likely = min(filter(None, (theory.recovery_rate, theory.max_rate[1], rate / trials.load(scenario))))
    for tried in (rate + share * (likely - rate) for share in _TOWARDS_THE_LIMIT):
        if tried > max(rate, theory.max_rate[0] or 0) and drains(scenario.with_rate(tried * _MARGIN), servers):
            return Headroom(tried, (tried, theory.max_rate[1]), tried / rate - 1, "experiment")
    return proved if proved and proved.rise > 0 else None


def drains(scenario: Scenario, servers: int) -> bool:
    """Whether it works off the backlog of an outage of every server, with no timeout or queue limit to shed it."""
    scenario = scenario.with_clients(timeout=None, attempt_timeout=None).with_servers(queue_limit=None)
    scenario = trials.stand_in(scenario.with_rate(scenario.total_rate / _MARGIN), servers)
    standard = bad_days(scenario, most_jobs=_OUTAGE_JOBS)[0].scale
    length = max(standard, _LATE_ENOUGH * last_copy(scenario))
    outage = Day("outage", (Incident(at=0.0, length=length, kind="frozen"),), length)
    return bool(Drills(scenario).run(outage).figures.recovered)


def has_capacity(scenario: Scenario, servers: int, effort: float) -> bool:
    """Whether its rate lies below a measured capacity. Most lie so far below that a short experiment shows it."""
    scenario = trials.stand_in(scenario, servers)
    rate, effort = scenario.total_rate, _experiment(scenario, effort)
    if rate >= _MARGIN * (judge(scenario).max_rate[1] or math.inf):
        return False
    # Noise and the bias of an unsettled run grow as 1 / √jobs. A shorter experiment's margin is twice that.
    margins = {each: _MARGIN ** (2 * math.sqrt(effort / each)) for each in lesser_efforts(scenario, effort)}
    for tried, margin in (margins | {effort: _MARGIN}).items():
        with contextlib.suppress(RunError):
            if (found := recovery(scenario, tried)).recovers and rate < margin * found.rate:
                return True
    return False


def _proved(entry: Entry) -> Headroom | None:
    lower, upper = entry.theory.max_rate
    return Headroom(lower, (lower, upper), lower / entry.scenario.total_rate - 1, "theory") if lower else None


def _is_tight(entry: Entry) -> bool:
    lower, upper = entry.theory.max_rate
    return lower == upper or math.isclose(lower or 0, entry.theory.recovery_rate or -1)


def _experiment(scenario: Scenario, effort: float) -> float:
    """Its effort. Under the recursion that buys far more jobs, and many slots take many jobs to fill."""
    if recursion.covers(scenario):
        return min(max(_RECURSION_SHARE * effort, _LEAST_RECURSION), _MOST_EFFORT)
    to_fill = min(scenario.total_slots * (scenario.d + 1) / _PLACES, _MOST_FOR_PLACES)
    return min(max(effort, _LEAST_EFFORT, to_fill), _MOST_EFFORT)
