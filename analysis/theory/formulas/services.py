"""Servers with several slots, and servers that run every copy to its end."""

import math

import numpy as np

from analysis.stability import judge
from analysis.theory.answer import Answer, require_stable
from analysis.theory.derived_distributions import Law, Tail
from analysis.theory.formulas.central_queue import erlang_c
from analysis.theory.formulas.single_queues import fcfs_tail
from analysis.theory.model import Model
from analysis.theory.tails import quantiles, queued
from queueing.values import Floats

_NEGLIGIBLE = 1e-7  # the share of jobs beyond which a tail is not summed for the mean


def separate_pools(model: Model) -> Answer:
    """M/M/c at each server. Under PS the mean is the same for any runtimes, since the queue is symmetric."""
    require_stable(model.load)
    chance, pace = wait_in_pool(model.slots, model.load, model.runtime.mean)
    tail = response_in_pool(chance, pace, model.runtime.mean) if model.discipline == "fcfs" else None
    return Answer(model.runtime.mean + chance / pace, tail, model.load)


def utilisation(model: Model) -> Answer:
    """Where the number of copies that run is fixed, and the system is proved stable."""
    if judge(model.scenario).verdict != "stable":
        return Answer()
    return Answer(utilisation=model.load * model.d)


def never_cancelled(model: Model) -> Answer:
    """Each server is a queue of its own at d times the rate. Among many servers, a job's d waits are independent."""
    load = model.d * model.load
    require_stable(load, "the load, with every copy run to its end,")
    tail = _of_own_sizes(model, load) if model.independent else _of_one_size(model, load)
    if math.isinf(model.runtime.second):
        return Answer(None, tail, note="The mean is left out: a runtime's second moment is infinite, so it may be too.")
    return Answer(_area(tail, model), tail)


def wait_in_pool(slots: int, load: float, mean: float) -> tuple[float, float]:
    """The chance of a wait in M/M/c, and the rate at which a wait ends."""
    return erlang_c(slots, load), slots * (1 - load) / mean


def response_in_pool(chance: float, pace: float, mean: float) -> Tail:
    """In M/M/c under FCFS, given the chance of a wait, the rate at which one ends, and the mean runtime."""
    rate = 1 / mean
    slower, apart = min(pace, rate), max(abs(pace - rate), 1e-12 * rate)

    def tail(times: Floats) -> Floats:
        # The sum of two exponentials, in a form that holds where their rates coincide.
        both = np.exp(-slower * times) * (1 - slower * np.expm1(-apart * times) / apart)
        return np.asarray((1 - chance) * np.exp(-rate * times) + chance * both)

    return tail


def _wait(model: Model, load: float) -> tuple[float, Tail]:
    """The chance that a copy waits, and the tail of its wait if it does."""
    if model.slots == 1:
        return load, queued(model.runtime, model.runtime, model.d * model.rate, served=False)
    chance, pace = wait_in_pool(model.slots, load, model.runtime.mean)
    return chance, lambda times: np.exp(-pace * np.maximum(times, 0))


def _of_own_sizes(model: Model, load: float) -> Tail:
    if model.slots > 1:
        one = response_in_pool(*wait_in_pool(model.slots, load, model.runtime.mean), model.runtime.mean)
    else:
        one = fcfs_tail(model.runtime, model.d * model.rate)
    return lambda times: one(times) ** model.d


def _of_one_size(model: Model, load: float) -> Tail:
    """P(T > t) = E_X[P(W + X·S > t)^d]."""
    (chance, wait), size, slowdown, points = _wait(model, load), model.size, model.slowdown, 40 * model.fineness
    (slowdowns, shares), jumps, edges = slowdown.points(points), slowdown.jumps(points), size.edges(points)

    def at(t: float) -> float:
        # The chance for one copy jumps where its runtime passes t, so cells of size must end there.
        crossings = t - jumps[jumps < t] if model.add else t / jumps
        sizes, weights = size.pieces if _few(size) else size.quadrature(np.sort(np.append(edges, crossings)))
        left = t - (np.add if model.add else np.multiply).outer(sizes, slowdowns)
        at_once = slowdown.tail(t - sizes if model.add else (t + 1e-100) / np.maximum(sizes, 1e-200))
        # The lattice is solved anew for each scale of time, and a wait this short is as good as none.
        waited = wait(np.where(left > 1e-4 * model.runtime.mean, left, 0).ravel()).reshape(left.shape) @ shares
        return float(weights @ ((1 - chance) * at_once + chance * waited) ** model.d)

    return lambda times: np.array([at(t) for t in times.tolist()])


def _few(law: Law) -> bool:
    return len(law.pieces[0]) <= 40


def _area(tail: Tail, model: Model) -> float:
    """By the midpoint rule, in steps that end at the runtime's atoms."""
    scale = model.runtime.mean
    far = min(max(float(quantiles(tail, np.array([_NEGLIGIBLE]), scale)[0]), scale), 1e9 * scale)
    steps = 0.02 * scale * np.expm1(np.linspace(0, math.log1p(50 * far / scale), 150 * model.fineness))
    edges = np.union1d(steps, model.runtime.jumps(100))
    return float(np.diff(edges) @ tail((edges[1:] + edges[:-1]) / 2))
