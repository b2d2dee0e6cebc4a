"""How many jobs a scenario runs."""

import math

from dispatcher.core.network import has_conditions
from dispatcher.harness.resources import BYTES_A_JOB, free_memory
from queueing import limits
from queueing.draws import count_arrivals
from queueing.errors import InputError
from queueing.scenario.schema import Scenario
from queueing.values import seconds

REAL_DURATION = "15s"
_NOMINAL_RUNTIME_S = 0.05  # what a copy would take, when a duration in wall time meets the virtual clock
_MOST_BY_DEFAULT = 5_000_000


def unstated(scenario: Scenario) -> bool:
    return not (scenario.run.jobs or scenario.run.duration or scenario.arrivals.trace)


def count_jobs(scenario: Scenario, *, real: bool = False) -> int:
    run, trace = scenario.run, scenario.arrivals.trace
    rows = scenario.trace_rows or limits.JOBS
    duration = run.duration or (REAL_DURATION if real and not run.jobs and not trace else None)
    if isinstance(duration, str):
        unit_s = seconds(run.time_unit) or _NOMINAL_RUNTIME_S / scenario.runtime_moment(1)
        duration = (seconds(duration) or 0) / (1.0 if scenario.units and not real else unit_s)
    if duration is None:
        jobs = min(run.jobs or (rows if trace else _default_jobs(scenario)), rows)
    elif trace and duration * scenario.total_rate > 100 * rows:
        jobs = rows
    else:
        _check_room("run.duration", duration * scenario.total_rate)
        jobs = min(count_arrivals(scenario, duration), rows)
    _check_room("run.jobs", jobs)
    if not jobs:
        raise InputError("run.duration: no job arrives in that time. Make it longer, or the time unit shorter.")
    if math.ulp(jobs / scenario.total_rate) > 1e-4 * scenario.runtime_moment(1) / scenario.speeds.max():
        raise InputError(
            f"run.jobs: {jobs:,} jobs span {jobs / scenario.total_rate:.3g} units, and at such times rounding would "
            "swallow runtimes this short. Run fewer jobs, or raise the arrival rate."
        )
    if isinstance(run.warmup, int) and run.warmup >= jobs:
        raise InputError(f"run.warmup: {run.warmup:,} leaves none of the run's {jobs:,} jobs to measure.")
    return jobs


def drain_until(scenario: Scenario, last_arrival: float) -> float:
    """When a simulation gives up on the jobs that are left. A freeze or a slow spell could hold them for ever."""
    if not has_conditions(scenario):
        return math.inf
    pause = scenario.servers.pause.moment(1) if scenario.servers.pause else 0.0
    return float(2 * last_arrival + 1000 * (scenario.runtime_moment(1) / scenario.speeds.min() + pause))


def time_for_incidents(scenario: Scenario, most: float) -> float:
    """A length of run that shows each incident that ends within `most`, and as long a calm after it."""
    edges = [time for each in scenario.incidents or () for time in (each.at, each.end) if time <= most]
    return min(2 * max(edges, default=0.0), most)


def _default_jobs(scenario: Scenario) -> int:
    """A queue at load ρ takes about 1 / (1 - √ρ)² runtimes to forget its empty start."""
    a_slot = max(500, 5 / (1 - scenario.load**0.5) ** 2) if scenario.load < 0.999 else 500
    for_incidents = time_for_incidents(scenario, _MOST_BY_DEFAULT / scenario.total_rate)
    usual = int(min(max(200_000, min(a_slot, 10_000) * scenario.total_slots), _MOST_BY_DEFAULT))
    surge = math.prod(max(each.factor or 1, 1) for each in scenario.incidents or () if each.kind == "surge")
    return int(max(usual, min(for_incidents * scenario.total_rate * surge, _MOST_BY_DEFAULT)))


def _check_room(key: str, jobs: float) -> None:
    most = min(limits.JOBS, free_memory() // BYTES_A_JOB)
    if jobs > most:
        raise InputError(f"{key}: that is {jobs:,.0f} jobs, and the free memory can hold the results of {most:,}.")
