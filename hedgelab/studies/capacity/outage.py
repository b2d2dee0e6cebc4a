"""The boundary as the highest rate at which the system recovers from an outage, where timeouts bring retries.

A retry storm need not show as a growing backlog: servers that drop what has timed out, or limit their queues, hold it
steady while nearly every job fails. So each run begins with all servers frozen, and is judged by how it ends.
"""

import math

import numpy as np

from analysis.results.fields import Stability
from analysis.stability.failures import usable_share
from analysis.statistics.measurement import measure as measure_run
from analysis.verdict.doubts import Caution
from analysis.verdict.overload import NOTABLE_SHARE
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import simulation
from hedgelab.progress import OnProgress
from hedgelab.studies.capacity.doubts import Doubt
from hedgelab.studies.capacity.estimate import Estimate
from hedgelab.studies.capacity.findings import Probe
from queueing.errors import RunError
from queueing.scenario.schema import Incident, Scenario

_HALVINGS = 7  # they leave under 1% of the range
_OUTAGES = 40  # a run lasts this many, so that a rate 3% below the boundary has time to drain its backlog
_FEWEST_OUTAGES = 6  # with fewer, the outage is shortened instead
# Servers that drop what has timed out keep no backlog to drain, but may linger in the storm until luck ends it.
_PROMPTLY = 6  # outages' lengths, within which they must be calm again
_SEEDS = 3  # that must all recover there
_FEWEST_JOBS = 20_000  # in whose last quarter a failed share of 1% stands clear of chance
_LIGHT = 0.05  # a load at which hardly a copy waits


def planned_jobs(scenario: Scenario, effort: float) -> int:
    """The most for one run."""
    return max(int(effort * (3e6 if simulation.compilable(scenario) else 3e5) / scenario.most_copies), _FEWEST_JOBS)


def measure(scenario: Scenario, theory: Stability, effort: float, progress: OnProgress) -> Estimate:
    scenario = scenario.with_run(warmup=0, max_backlog=None)
    full, most = usable_share(scenario) * scenario.total_rate / scenario.load, planned_jobs(scenario, effort)
    usual, _ = _ending(scenario.with_rate(_LIGHT * full), _FEWEST_JOBS, _FEWEST_JOBS * 3 // 4)
    if usual == 1:
        raise RunError("no job gets a response even at a light load, so there is no rate to find.")
    allowed = usual + NOTABLE_SHARE + 4 * math.sqrt(usual * (1 - usual) * 4 / _FEWEST_JOBS)
    # Retries that cut slow copies short can carry more than one copy a job does.
    low, high = theory.max_rate[0] or 0.0, theory.max_rate[1] or 2 * full
    probes, drained, shortened, drops = [], 0.0, False, scenario.on_cancel != "ignore"
    for done in range(_HALVINGS):
        progress("recovering from an outage", done, _HALVINGS)
        rate = (low + high) / 2
        piled = rate * _tipping_time(scenario)  # the jobs that arrive in the outage
        jobs = int(min(max(_OUTAGES * piled, _FEWEST_JOBS), most))
        fitting = min(piled, jobs / _FEWEST_OUTAGES, scenario.max_backlog / 2)
        outage = Incident(at=0.0, length=fitting / rate, kind="frozen")
        trial = scenario.with_rate(rate).with_incidents(*scenario.incidents or (), outage)
        first = min(int(_PROMPTLY * fitting) if drops else jobs, jobs * 3 // 4)
        for seed in range(_SEEDS if drops else 1):
            lost, growing = _ending(trial.with_run(seed=scenario.run.seed + seed * 2**64), jobs, first)
            probes.append(Probe(rate, jobs, growing or lost > allowed, None))
            if probes[-1].growing:
                break
        low, high = (low, rate) if probes[-1].growing else (rate, high)
        drained, shortened = fitting / (0.75 * jobs), shortened or fitting < piled
    if not low:
        raise RunError(f"no run recovered from an outage, even at a total rate of {high:.3g}.")
    # A rate that is just too high to drain the outage's backlog in time would have recovered in a longer run.
    error = 1 / low - (1 - drained) / high
    doubts = [Caution(Doubt.SHORT_OUTAGE)] if shortened else []
    if drops:
        doubts.append(Caution(Doubt.BY_LUCK))
    return Estimate(1 / low, error, _FEWEST_JOBS + sum(each.jobs for each in probes), probes, doubts)


def _tipping_time(scenario: Scenario) -> float:
    """An outage this long leaves jobs on their last retry, and a backlog that outlasts the attempt timeout."""
    clients = scenario.clients
    return (clients.retries + 2) * (clients.attempt_timeout or 0) + clients.backoff * (2.0**clients.retries - 1)


def _ending(scenario: Scenario, jobs: int, first: int) -> tuple[float, bool]:
    """The share of the jobs from `first` on that got no response, and whether the backlog kept growing."""
    record = simulation.simulate(scenario, Recorder(scenario, jobs), compiled=True)
    if record.stopped:
        return 1.0, True
    return float(np.mean(~np.isfinite(record.response[first:]))), measure_run(record, scenario).growing
