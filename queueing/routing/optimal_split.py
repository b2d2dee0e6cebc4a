"""Opt-Split: the fixed random routing with the least mean response time (Gardner et al., Exact Analysis)."""

import functools

import numpy as np

from queueing.routing.max_flow import Indices, Links, route
from queueing.scenario.one_class import mean_runtimes
from queueing.scenario.schema import Scenario
from queueing.scenario.simplest_form import simplest
from queueing.values import Floats


def optimal_split(scenario: Scenario) -> tuple[Floats, ...]:
    """For each class, the probability of each of its servers.

    A server is taken as an M/G/1 queue: by Pollaczek-Khinchine under the disciplines that do not preempt, and as
    processor sharing under the others or where the second moment is infinite. Servers that no split can keep below
    a load of 1 get equal loads.
    """
    mean, second = scenario.runtime_moment(1), scenario.runtime_moment(2)
    waits = second / (2 * mean**2) if np.isfinite(second) else 1.0
    classes = zip(scenario.job_classes, mean_runtimes(scenario).tolist(), strict=True)
    return _split(
        tuple((each.rate * runtime, tuple(each.servers)) for each, runtime in classes),
        tuple(scenario.capacities.tolist()),
        tuple(waits if discipline in ("fcfs", "ros", "lifo") else 1.0 for discipline in simplest(scenario).disciplines),
    )


@functools.lru_cache(maxsize=8)
def _split(
    classes: tuple[tuple[float, tuple[int, ...]], ...], speeds: tuple[float, ...], variability: tuple[float, ...]
) -> tuple[Floats, ...]:
    """The decomposition algorithm for a convex cost.

    Fill each group of servers as if its classes could use them all. Where that cannot be routed, the classes left
    short and their servers become a group apart: at the optimum no other class uses those servers.
    """
    work, speed, factor = np.array([each for each, _ in classes]), np.array(speeds), np.array(variability)
    links = Links.of([servers for _, servers in classes])
    class_group = np.zeros(len(work), np.intp)
    server_group = np.where(np.bincount(links.server, minlength=len(speed)), 0, -1)
    while True:
        inside = class_group[links.job_class] == server_group[links.server]
        within, target = links.where(inside), np.zeros(len(speed))
        used = np.bincount(within.server, minlength=len(speed)) > 0
        group_work = np.bincount(class_group, work).astype(float)
        target[used] = _fill(group_work, server_group[used], speed[used], factor[used])
        if len(within.server) == np.count_nonzero(used) and np.bincount(class_group).max() == 1:
            routed = target[within.server]
            break
        routed, short = route(work, target, within)
        groups, regrouped = np.unique(2 * class_group + short, return_inverse=True)
        if len(groups) == class_group.max() + 1:
            break
        full = np.bincount(within.server, short[within.job_class], len(speed)) > 0
        class_group = regrouped
        server_group = np.where(used, np.searchsorted(groups, 2 * server_group + full), -1)
    flow = np.zeros(len(inside))
    flow[inside] = routed
    flows = np.split(flow, np.cumsum(np.bincount(links.job_class))[:-1])
    # A class too small to register beside the others follows the speeds.
    weights = [each if each.any() else speed[list(pool)] for each, (_, pool) in zip(flows, classes, strict=True)]
    return tuple(each / each.sum() for each in weights)


def _fill(work: Floats, group: Indices, speed: Floats, factor: Floats) -> Floats:
    """Each server's work when every group has one marginal cost. At load ρ a server holds ρ + factor·ρ² / (1 - ρ)."""
    order = np.lexsort((factor, speed, group))
    table = np.stack([group, speed, factor])[:, order]
    first = np.append(True, np.diff(table).any(axis=0))
    kind = np.empty(len(order), np.intp)
    kind[order] = np.cumsum(first) - 1
    count, group, speed, factor = np.bincount(kind), group[order][first], *table[1:, first]
    fastest = np.zeros(len(work))
    np.maximum.at(fastest, group, speed)
    relative = speed / fastest[group]

    def taken(log_price: Floats) -> Floats:
        """The price is counted from that of an idle fastest server, so that light loads keep their digits."""
        rise = np.maximum(np.exp(log_price)[group] * relative + (relative - 1), 0) / factor  # 1 / (1 - ρ)² - 1
        return np.asarray(-np.expm1(-np.log1p(rise) / 2) * speed)

    low, high = np.full(len(work), -150.0), np.full(len(work), 150.0)
    for _ in range(58):
        middle = (low + high) / 2
        short = np.bincount(group, count * taken(middle), len(work)) < work
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    each = taken(high)
    return np.asarray((each * (work / np.bincount(group, count * each, len(work)))[group])[kind])
