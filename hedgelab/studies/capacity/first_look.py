"""Shorter drift searches, which are enough to tell that a rate lies well below the boundary."""

from dispatcher.virtual import recursion
from hedgelab.studies.capacity import drift
from hedgelab.studies.capacity.boundary import JOBS_A_SLOT, as_tried
from queueing.scenario.features import covering, uncovered
from queueing.scenario.schema import Scenario
from queueing.scenario.simplest_form import PAPERS_AND_SERVICES

_SHORTER = (16, 4)  # than the whole search, in turn
_WORTHWHILE = 3  # times shorter. Any less would cost more where it fails than it saves elsewhere.
_FEWEST_JOBS = 20_000  # a thousand in each batch
_JOBS_A_PART = 1000  # of constant runtime, for the rarest class or any one server: they give its load to 3%
_TIMERS = 100  # in a run. At an overload of 5%, waits then outlast the longest before the run's kept part begins.
# Not a trace, an incident or a retry storm, each of which has a length of its own.
_COVERED = (PAPERS_AND_SERVICES - covering("arrivals.trace policy.name=own")) | covering("""
    classes.size classes.replicate classes.delay servers.pause servers.pause_gap servers.shared_slots
    policy.name=laedge policy.cancel=never policy.probability policy.balancer=peak-ewma policy.decay
""")


def lesser_efforts(scenario: Scenario, effort: float) -> list[float]:
    """The least first. There are none where a short run could miss what the search at `effort` would see."""
    scenario = as_tried(scenario)
    if uncovered(scenario, _COVERED) or recursion.covers(scenario):
        return []
    least = _fewest_jobs(scenario) / drift.planned_jobs(scenario, 1)
    efforts = {max(effort / each, least) for each in _SHORTER}
    return sorted(each for each in efforts if _WORTHWHILE * each <= effort)


def _fewest_jobs(scenario: Scenario) -> float:
    rarest = min(each.rate for each in scenario.job_classes) / scenario.total_rate
    if not (scenario.symmetric and scenario.discipline):
        rarest = min(rarest, 1 / scenario.servers.count)
    spread = scenario.runtime_moment(2) / scenario.runtime_moment(1) ** 2
    return max(
        _FEWEST_JOBS,
        JOBS_A_SLOT * scenario.total_slots,
        _JOBS_A_PART * spread / rarest,
        _TIMERS * _longest_timer(scenario) * scenario.total_rate / scenario.load,
    )


def _longest_timer(scenario: Scenario) -> float:
    spells = [each.moment(1) for each in (scenario.servers.pause, scenario.service.slowdown_duration) if each]
    return max(scenario.clients.round_trip, last_copy(scenario), *spells)


def last_copy(scenario: Scenario) -> float:
    """A time by which a late job has sent every copy that a fixed delay holds back."""
    delays = [scenario.policy.delay, scenario.policy.delay_min, *(each.delay for each in scenario.job_classes)]
    return scenario.most_copies * max((each for each in delays if isinstance(each, int | float)), default=0.0)
