"""Two recursions for the normalising constant G of `product_form`: over sets of classes, and over sets of servers."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.theory.answer import require_stable
from analysis.theory.tails import Complexes, Transform
from queueing.values import Floats

Pool = frozenset[int]  # the servers that a job polls
Counts = NDArray[np.int64]
OVERLOADED = "the load of some classes on the servers open to them"


class Plan(NamedTuple):
    """A way to solve a system, with its cost in steps of a recursion."""

    cost: int
    solve: Callable[[], tuple[list[Transform], float]]  # a transform for each kind, and the mean number of busy servers
    kinds: list[list[Pool]]  # pools that fare alike


class _Walk:
    """The recursion g(n) = Σ_t weight_t(n) · g(n - one of t) / spare(n), on every vector n of counts up to `limits`.

    It is kept in logarithms and shares, since g itself overflows at a few hundred servers.
    """

    def __init__(self, limits: list[int], terms: Callable[[Counts], tuple[Floats, Floats, Floats]]) -> None:
        shape = [limit + 1 for limit in limits]
        self.counts = np.indices(shape).reshape(len(shape), -1)
        weights, capacity, demand = terms(self.counts)
        require_stable(float((demand[1:] / capacity[1:]).max()), OVERLOADED)
        self.spare, level = capacity - demand, self.counts.sum(axis=0)
        strides = np.array([math.prod(shape[t + 1 :]) for t in range(len(shape))])
        self.log_g, self.steps = np.zeros(len(level)), []
        for states in np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])[1:]:
            present = self.counts[:, states] > 0
            before = np.where(present, states - strides[:, np.newaxis], 0)
            logs = np.where(present, self.log_g[before] + np.log(np.where(present, weights[:, states], 1)), -np.inf)
            shares = np.exp(logs - logs.max(axis=0))
            self.log_g[states] = logs.max(axis=0) + np.log(shares.sum(axis=0) / self.spare[states])
            self.steps.append((states, before, shares / shares.sum(axis=0)))

    def ratios(self, s: Complexes, tagged: NDArray[np.bool_], first: Complexes | float = 1.0) -> Complexes:
        """g with s added to the spare capacity of `tagged` states and the first weight times `first`, over plain g."""
        found = np.ones((len(self.spare), len(s)), complex)
        for states, before, shares in self.steps:
            terms = found[before] * shares[:, :, np.newaxis]
            terms[0] *= first
            found[states] = terms.sum(axis=0) / (1 + np.outer(tagged[states] / self.spare[states], s))
        return found


def over_servers(rates: dict[Pool, float], speeds: Floats) -> Plan:
    """G(K) = Σ_k μ_k G(K less k) / (μ(K) - λ(classes within K)). Server k is idle with chance G(K less k) / G(K)."""
    used = sorted(frozenset().union(*rates))

    def within(pool: Pool, counts: Counts) -> NDArray[np.bool_]:
        return np.asarray(counts[np.searchsorted(used, list(pool))].all(axis=0))

    def terms(counts: Counts) -> tuple[Floats, Floats, Floats]:
        demand = sum((rate * within(pool, counts) for pool, rate in rates.items()), np.zeros(counts.shape[1]))
        return counts * speeds[used, np.newaxis], speeds[used] @ counts, np.asarray(demand)

    def solve() -> tuple[list[Transform], float]:
        walk = _Walk([1] * len(used), terms)
        idle = np.exp(walk.log_g[walk.steps[-1][1]] - walk.log_g[-1]).sum()

        def transform(pool: Pool) -> Transform:
            return lambda s: walk.ratios(s, within(pool, walk.counts))[-1]

        return [transform(pool) for pool in rates], len(used) - float(idle)

    return Plan(len(rates) * len(used) * 2 ** min(len(used), 64), solve, [[pool] for pool in rates])


def over_classes(rates: dict[Pool, float], speeds: Floats) -> Plan:
    """g(A) = Σ_c λ_c g(A less c) / (μ(servers of A) - λ(A)), with interchangeable classes merely counted."""
    users: dict[int, list[Pool]] = defaultdict(list)
    for pool in rates:
        for server in pool:
            users[server].append(pool)
    groups: dict[tuple[Pool, ...], Floats] = defaultdict(lambda: np.zeros(2))  # capacity and number, by users
    for server, pools in users.items():
        groups[tuple(pools)] += speeds[server], 1
    kinds = _interchangeable(rates, groups)

    def walk_with_first(kind: list[Pool]) -> tuple[_Walk, Floats]:
        """One class of the kind is counted apart, first. Also gives the servers that each state keeps busy."""
        parts = [kind[:1], *(rest for each in kinds if (rest := each[1:] if each is kind else each))]
        part_of = {pool: t for t, members in enumerate(parts) for pool in members}
        limits, rate = np.array([len(each) for each in parts]), np.array([rates[each[0]] for each in parts])
        shared: dict[tuple[tuple[int, int], ...], Floats] = defaultdict(lambda: np.zeros(2))
        for pools, amounts in groups.items():
            shared[tuple(enumerate(np.bincount([part_of[pool] for pool in pools]).tolist()))] += amounts
        reached = np.zeros((2, math.prod((limits + 1).tolist())))

        def terms(counts: Counts) -> tuple[Floats, Floats, Floats]:
            for sharers, amounts in shared.items():
                # Of each part, all the classes use these servers, or else each class has its own share of them.
                shares = [
                    counts[t] > 0 if number == limits[t] else counts[t] / limits[t] for t, number in sharers if number
                ]
                reached[:] += np.outer(amounts, np.max(shares, axis=0))
            return (limits[:, np.newaxis] - counts + 1) * rate[:, np.newaxis], reached[0], rate @ counts

        return _Walk(limits.tolist(), terms), reached[1]

    def solve_kind(kind: list[Pool]) -> tuple[Transform, float]:
        walk, busy = walk_with_first(kind)
        chance = np.exp(walk.log_g - np.logaddexp.reduce(walk.log_g))
        chance /= chance.sum()
        return lambda s: chance @ walk.ratios(s, walk.counts[0] > 0, 1 - s / rates[kind[0]]), float(chance @ busy)

    def solve() -> tuple[list[Transform], float]:
        solved = [solve_kind(kind) for kind in kinds]
        return [transform for transform, _ in solved], solved[0][1]

    states = math.prod(len(kind) + 1 for kind in kinds)
    cost = states * sum((len(kinds) + 1) * 2 if kind[1:] else len(kinds) for kind in kinds)
    # Many like classes put many poles together, and inverting the transform then takes ten times the nodes.
    return Plan(cost * (10 if max(map(len, kinds)) > 4 else 1), solve, kinds)


def _interchangeable(rates: dict[Pool, float], groups: dict[tuple[Pool, ...], Floats]) -> list[list[Pool]]:
    """Gather classes of one rate that differ only in servers which are theirs alone among their like."""
    look = {pool: (rate, len(pool)) for pool, rate in rates.items()}
    alike = defaultdict(set)
    for pool in rates:
        alike[look[pool]].add(pool)
    marks: dict[Pool, list[object]] = {pool: [look[pool]] for pool in rates}
    for pools, amounts in groups.items():
        present = set(pools)
        whole = frozenset(key for key in {look[pool] for pool in pools} if alike[key] <= present)
        partial = [pool for pool in pools if look[pool] not in whole]
        for pool in partial:
            marks[pool].append((whole, *amounts.tolist()) if len(partial) == 1 else pool)
    kinds = defaultdict(list)
    for pool, own in marks.items():
        kinds[frozenset(own)].append(pool)
    return list(kinds.values())
