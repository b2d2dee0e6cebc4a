"""The three systems of a bad day that have exact results: a queue limit, one shared pool, and pauses."""

import numpy as np

from analysis.stability.failures import running_share
from analysis.theory.answer import Answer, Declined, require_stable
from analysis.theory.derived_distributions import Tail
from analysis.theory.formulas.services import response_in_pool, wait_in_pool
from analysis.theory.formulas.single_queues import fcfs_tail, pollaczek_khinchine
from analysis.theory.model import Model
from queueing.values import Floats

_MOST_STATES = 1_000_000  # that are summed in well under a second
_NEGLIGIBLE = 1e-9  # a share of jobs that moves no percentile


def limited_queues(model: Model) -> Answer:
    """M/M/c/K at each server. With no room to wait it is Erlang's loss system, which holds for any runtimes."""
    slots, limit, mean = model.slots, model.scenario.servers.queue_limit or 0, model.runtime.mean
    # Below full load the longer queues are too rare to count.
    room = min(limit, int(50 / -np.log(model.load)) + 1) if model.load < 1 else limit
    if slots + room > _MOST_STATES:
        raise Declined(f"a server may hold more than {_MOST_STATES:,} copies")
    logs = np.append(0, np.cumsum(np.log(model.load * slots / np.arange(1, slots + room + 1).clip(max=slots))))
    held = np.exp(logs - np.logaddexp.reduce(logs))
    admitted = np.exp(logs[:-1] - np.logaddexp.reduce(logs[:-1]))
    ahead = np.append(admitted[:slots].sum(), admitted[slots:])  # by the copies that must end before this one starts
    tail = model.runtime.tail if not limit else _after(ahead, slots, mean) if model.discipline == "fcfs" else None
    wait = float(ahead @ np.arange(room + 1)) * mean / slots
    refused = float(held[-1]) if room == limit else 0.0
    return Answer(mean + wait, tail, model.load * float(held[:-1].sum()), failed_share=refused)


def _after(ahead: Floats, slots: int, mean: float) -> Tail:
    """Count the ticks at which some slot would finish. A copy waits for so many, and each later one is its own with
    a chance of 1 / slots."""
    from scipy.signal import lfilter
    from scipy.stats import poisson

    running = lfilter([1], [1, 1 / slots - 1], ahead)
    present = 1 - np.cumsum(ahead) + running  # after each number of ticks

    def at(ticks: float) -> float:
        if ticks > 2 * len(ahead) + 100 * slots:
            return 0.0
        counts = np.arange(max(int(ticks - 9 * ticks**0.5), 0), int(ticks + 9 * ticks**0.5) + 30)
        last = counts.clip(max=len(ahead) - 1)
        return float(poisson.pmf(counts, ticks) @ (present[last] * (1 - 1 / slots) ** (counts - last)))

    return lambda times: np.array([at(time * slots / mean) for time in times.tolist()])


def shared_pool(model: Model) -> Answer:
    """No shared slot idles while a copy waits, so the pool is one M/M/c queue, or M/G/1 if it has a single slot.

    Copies that wait at their own server are overtaken. That leaves the mean as it is, but not the percentiles.
    """
    servers = model.scenario.servers
    pool = min(servers.shared_slots or 0, model.scenario.total_slots)
    load, rate = model.load * model.scenario.total_slots / pool, model.rate * model.servers
    require_stable(load, "the load on the shared pool")
    if not model.exponential:
        mean, tail = float(pollaczek_khinchine(model.runtime, np.array([rate]))[0]), fcfs_tail(model.runtime, rate)
        overtaken = True
    else:
        chance, pace = wait_in_pool(pool, load, model.runtime.mean)
        mean, tail = model.runtime.mean + chance / pace, response_in_pool(chance, pace, model.runtime.mean)
        overtaken = chance * load ** (servers.slots - pool) > _NEGLIGIBLE
    if overtaken and (model.servers > 1 or model.discipline != "fcfs"):
        note = "No formula applies to the percentiles: a copy that waits for a slot at its own server is overtaken."
        return Answer(mean, None, model.load, note=note)
    return Answer(mean, tail, model.load)


def breakdowns(model: Model) -> Answer:
    """M/G/1 of the runtimes with the pauses that fall in them, plus the rest of a pause that began while it idled."""
    pause, gap, running = model.scenario.servers.pause, model.scenario.servers.pause_gap, running_share(model.scenario)
    assert pause and gap
    require_stable(load := model.load / running, "the load, with the pauses,")
    paused = pause.moment(2) * model.speed / gap.moment(1)  # the second moment that a unit of running adds
    second = model.runtime.second / running**2 + model.runtime.mean * paused
    mean = model.runtime.mean / running + model.rate * second / (2 * (1 - load)) + running * paused / 2
    return Answer(mean, utilisation=model.load)
