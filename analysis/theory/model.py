"""A scenario in its simplest equivalent form, and the ways in which it departs from the plainest model."""

import functools
from typing import Any

import numpy as np

from analysis.copy_runtimes import exponential_runtime, identical_copies, independent_copies
from analysis.stability.rule import setting_of
from analysis.theory.derived_distributions import Law, Tail, combined
from queueing.distributions import Constant, Mixture
from queueing.distributions.base import merged
from queueing.scenario.policies import LEAST_WORK, REDUNDANCY, RIQ, RIQ_JSQ, THRESHOLD, PolicyKind
from queueing.scenario.schema import Scenario
from queueing.scenario.simplest_form import simplest

# To theory these are policies of their own: plain Redundancy-d with cancel-on-start, and any other use of it.
ON_START = REDUNDANCY._replace(name="cancel-on-start")
LIMITED_ON_START = REDUNDANCY._replace(name="limited cancel-on-start")


class Model:
    """Times are multiplied by `speed`, so that equal servers have speed 1. `fineness` scales every grid.

    `memo` is shared by the models of one scenario, so that a formula can start from its coarser solution.
    """

    def __init__(self, scenario: Scenario, fineness: int, memo: dict[str, Any]) -> None:
        scenario = simplest(scenario)
        self.scenario, self.fineness, self.memo = scenario, fineness, memo
        self.servers, self.slots = scenario.servers.count, scenario.servers.slots
        self.d, self.load = scenario.d, scenario.load
        self.speed = float(scenario.speeds.max())
        self.speeds = scenario.speeds / self.speed
        self.classes = [each._replace(rate=each.rate / self.speed) for each in scenario.job_classes]
        self.rate = scenario.total_rate / self.speed / self.servers  # λ, per server
        self.add = scenario.service.combine == "add"
        self.independent, self.exponential = independent_copies(scenario), exponential_runtime(scenario)
        self.small, self.policy = scenario.policy.small, self._policy()
        self.disciplines, self.discipline = scenario.disciplines, scenario.discipline

    def _policy(self) -> PolicyKind:
        scenario, table = self.scenario, self.scenario.policy
        # A queue that would stop a run by default is out of any steady state's reach.
        unreached = (table.n or 0) >= scenario.with_run(max_backlog=None).max_backlog
        kind = REDUNDANCY if unreached else table.kind
        if table.cancel == "on-start" and kind in (REDUNDANCY, RIQ, THRESHOLD, RIQ_JSQ):
            return ON_START if kind is REDUNDANCY and table.small is None and table.delay is None else LIMITED_ON_START
        if kind is LEAST_WORK and scenario.discipline == "fcfs" and identical_copies(scenario):
            return ON_START  # knowing all the work, it picks the server at which a copy would start first
        return kind

    @functools.cached_property
    def departures(self) -> frozenset[str]:
        """The features by which it leaves the plainest model. A formula must list each."""
        return setting_of(self.scenario).features - {"policy.cancel=on-start"}  # which `policy` tells

    @functools.cached_property
    def cancel_time(self) -> Law:
        return Law.of(self.scenario.policy.cancel_time or Constant(0.0), self.fineness).scaled(self.speed)

    @functools.cached_property
    def size(self) -> Law:
        return Law.of(self.scenario.size, self.fineness)

    @functools.cached_property
    def slowdown(self) -> Law:
        return Law.of(self.scenario.slowdown, self.fineness)

    @functools.cached_property
    def runtime(self) -> Law:
        """R, what one copy needs."""
        if self.scenario.service.slowdown is None:
            return self.size
        return combined(self.size, self.slowdown, self.add)

    def raced(self, change: Tail, size: Law) -> Law:
        """The runtime of copies that start together. `change` takes one copy's tail, given the job's size, to theirs.

        `size` is the model's, or a part of it.
        """
        if self.scenario.service.copies == "independent":
            return self.runtime.mapped(change)
        return combined(size, self.slowdown.mapped(change), self.add)

    @functools.cached_property
    def phases(self) -> Mixture | None:
        """Means and probabilities, if R is a mixture of exponentials."""
        size, slowdown = self.scenario.size, self.scenario.slowdown
        for one, other in ((size, slowdown), (slowdown, size)):
            phases, atoms = one.phases(), other.atoms()
            if phases is None or atoms is None:
                continue
            if self.add:
                return phases if other.moment(1) == 0 else None
            if atoms.values[0] > 0:
                means = np.outer(phases.values, atoms.values)
                return merged(means.ravel(), np.outer(phases.probabilities, atoms.probabilities).ravel())
        return None
