"""Systems that are one M/G/1 queue, or several side by side."""

import functools
from collections.abc import Callable

import numpy as np

from analysis.stability import judge
from analysis.theory.answer import Answer, Declined, require_stable
from analysis.theory.derived_distributions import Law, Tail
from analysis.theory.model import LIMITED_ON_START, Model
from analysis.theory.tails import queued
from queueing.routing.optimal_split import optimal_split
from queueing.scenario.policies import OPT_SPLIT
from queueing.values import Floats

_MOST_SOLVED = 40  # queues of different loads whose distributions are worked out one by one
_MOST_INTEGRATED = 2_000  # the same, for the means under LAS and SRPT


def pollaczek_khinchine(runtime: Law, rate: Floats) -> Floats:
    return runtime.mean + rate * runtime.second / (2 * (1 - rate * runtime.mean))


def _shared(runtime: Law, rate: Floats) -> Floats:
    return runtime.mean / (1 - rate * runtime.mean)


def _by_size(runtime: Law, rates: Floats, remaining: bool) -> Floats:
    """SRPT if `remaining`, else LAS: the mean response time of a job of each size, averaged over the sizes."""
    if len(rates) > _MOST_INTEGRATED:
        raise Declined(f"more than {_MOST_INTEGRATED:,} servers differ in load")
    sizes, weights = runtime.pieces
    larger, work = np.append(np.cumsum(weights[::-1])[-2::-1], 0.0), np.cumsum(weights * sizes)
    beyond = runtime.mean - work[-1]  # the work of jobs past the table's end
    work = np.minimum(work, runtime.mean)
    capped_second = np.cumsum(weights * sizes**2) + sizes**2 * larger

    def mean(rate: float) -> float:
        if remaining:
            free, free_before = 1 - rate * work, 1 - rate * np.append(0.0, work[:-1])
            times = rate * capped_second / (2 * free * free_before) + np.cumsum(np.diff(sizes, prepend=0) / free_before)
        else:
            free = 1 - rate * np.minimum(work + sizes * larger, runtime.mean)
            times = rate * capped_second / (2 * free**2) + sizes / free
        return float((times * weights).sum() + beyond / (1 - rate * runtime.mean))

    return np.array([mean(rate) for rate in rates.tolist()])


MEANS: dict[str, Callable[[Law, Floats], Floats]] = {
    "fcfs": pollaczek_khinchine,
    "lifo": pollaczek_khinchine,
    "ros": pollaczek_khinchine,
    "ps": _shared,
    "lcfs": _shared,
    "las": functools.partial(_by_size, remaining=False),
    "srpt": functools.partial(_by_size, remaining=True),
}


def fcfs_tail(runtime: Law, rate: float) -> Tail:
    load, waited = rate * runtime.mean, queued(runtime, runtime, rate)
    return lambda times: (1 - load) * runtime.tail(times) + load * waited(times)


def routed(model: Model) -> tuple[list[Floats], Floats]:
    """Each class's probability for each of its servers, and each server's load, when routing ignores the queues."""
    if model.policy is OPT_SPLIT:
        shares = list(optimal_split(model.scenario))
    else:
        shares = [np.full(len(each.servers), 1 / len(each.servers)) for each in model.classes]
    rates = np.zeros(model.servers)
    for each, share in zip(model.classes, shares, strict=True):
        rates[np.asarray(each.servers)] += each.rate * share
    return shares, rates * model.runtime.mean / model.speeds / model.slots


def routed_utilisation(model: Model) -> Answer:
    _, loads = routed(model)
    require_stable(float(loads.max()), "the busiest server's load")
    return Answer(utilisation=float(loads.mean()))


def balanced_utilisation(model: Model) -> Answer:
    """A policy that follows the queues is stable if some fixed split of the jobs is."""
    require_stable(model.load)
    # A server that lets some copies overtake can take more than its share of them, and overflow while others idle.
    if not set(model.disciplines) <= {"fcfs", "ps", "ros"} and judge(model.scenario).verdict != "stable":
        return Answer()
    if "classes.servers" in model.departures:
        loads = np.zeros(model.servers)
        polls_all = all(each.d == len(each.servers) for each in model.classes)
        for each, share in zip(model.classes, optimal_split(model.scenario), strict=True):
            loads[np.asarray(each.servers)] += each.rate * model.runtime.mean * (share if polls_all else 1 / len(share))
        if loads.max() >= 1 - 1e-12 or model.discipline != "fcfs" or model.policy is LIMITED_ON_START:
            return Answer()
    return Answer(utilisation=model.load)


def separate_queues(model: Model) -> Answer:
    """Splitting Poisson arrivals at random leaves each server an M/G/1 queue of its own."""
    shares, loads = routed(model)
    require_stable(float(loads.max()), "the busiest server's load")
    runtime, disciplines = model.runtime, np.array(model.disciplines)
    means = np.zeros(model.servers)
    for name in set(model.disciplines):
        used = (disciplines == name) & (loads > 0)
        different, index = np.unique(loads[used], return_inverse=True)
        means[used] = MEANS[name](runtime, different / runtime.mean)[index] / model.speeds[used]

    # Opt-Split leaves loads that differ only in digits which no percentile shows.
    keys = np.round(np.log1p(-loads), 7) + 1j * model.speeds
    _, sample, queue_of = np.unique(keys, return_index=True, return_inverse=True)
    too_many = len(sample) > (100 * _MOST_SOLVED if model.exponential else _MOST_SOLVED)
    solved = functools.cache(lambda load: fcfs_tail(runtime, load / runtime.mean))

    @functools.cache
    def mixed(servers: tuple[int, ...], weights: tuple[float, ...]) -> Tail:
        load, speed = loads[list(servers)], model.speeds[list(servers)]
        if model.exponential:
            return lambda times: (np.exp(-np.outer(times, speed * (1 - load) / runtime.mean)) * weights).sum(axis=1)
        queues = list(zip(weights, load.tolist(), speed.tolist(), strict=True))
        return lambda times: np.sum([weight * solved(own)(times * pace) for weight, own, pace in queues], axis=0)

    def answer(servers: Floats, share: Floats) -> tuple[float, Tail | None]:
        used = servers[share > 0].astype(int)
        mean, weights = float((share[share > 0] * means[used]).sum()), np.bincount(queue_of[used], share[share > 0])
        if too_many or (disciplines[used] != "fcfs").any():
            return mean, None
        return mean, mixed(tuple(sample[np.flatnonzero(weights)].tolist()), tuple(weights[weights > 0].tolist()))

    flows = loads * model.speeds
    mean, tail = answer(np.arange(float(model.servers)), flows / flows.sum())
    classes = [Answer(*answer(np.array(c.servers, float), s)) for c, s in zip(model.classes, shares, strict=True)]
    left_out = too_many and "fcfs" in model.disciplines
    note = f"Percentiles are left out: {len(sample):,} servers differ in load or speed." if left_out else None
    return Answer(mean, tail, float(loads.mean()), classes if model.scenario.classes else [], note)


def queue_of_minima(model: Model) -> Answer:
    """With a copy of every job, all servers hold the same queue, and a job lasts as long as its shortest copy."""
    rate = model.rate * model.servers
    if model.exponential and model.independent:
        runtime = model.runtime.scaled(1 / model.servers)
    else:
        runtime = model.raced(lambda tail: tail**model.servers, model.size)
    require_stable(rate * runtime.mean, "the load, with every server working on every job,")
    if runtime.mean == 0:
        raise Declined("the shortest of so many copies takes no time")
    mean = float(MEANS[model.discipline or ""](runtime, np.array([rate]))[0])
    return Answer(mean, fcfs_tail(runtime, rate) if model.discipline == "fcfs" else None, rate * runtime.mean)
