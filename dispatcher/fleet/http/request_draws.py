"""What a request from outside needs of a scenario's server: its class by its route, and its work by chance."""

import hashlib
from typing import NamedTuple

import numpy as np

from dispatcher.core.ranks import ranking
from dispatcher.fleet.http.request_classes import RequestClasses
from queueing.distributions import Distribution
from queueing.draws import Draws
from queueing.scenario.schema import Scenario


class Need(NamedTuple):
    work: float
    rank: float
    cancel_time: float


class RequestDraws:
    """Copies that carry one request id share a class and a size. The id is hashed, so nothing is kept for it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._random = scenario, np.random.default_rng(scenario.run.seed)
        self._classes, self._rates = RequestClasses(scenario), np.array([each.rate for each in scenario.job_classes])
        self._rank, self._spells = ranking(scenario), Draws(scenario).spells()
        self._next_spell, self._slowdowns = next(self._spells, None), dict[int, float]()

    def need(self, now: float, server: int, request: str, request_id: str | None, size: float | None) -> Need | None:
        """`request` is a method and a path; None if no class takes it. A `size` that is given is not drawn."""
        scenario, service = self._scenario, self._scenario.service
        pick, chance = self._chances(request_id)
        if not (matching := self._classes.of_line(request)):
            return None
        edges = self._rates[matching].cumsum()
        job_class = matching[int(np.searchsorted(edges, pick * edges[-1], side="right"))]
        if size is None:
            sizes = scenario.job_classes[job_class].size or service.size or scenario.size
            size = self._draw(sizes, None if service.copies == "independent" else chance)
        slowdown = self._slowdown(now, server)
        work = size * slowdown if service.combine == "multiply" else size + slowdown
        rank = self._rank(server, job_class, scenario.job_classes[job_class].d) if self._rank else 0.0
        cancel_time = self._draw(scenario.policy.cancel_time) if scenario.policy.cancel_time else 0.0
        return Need(work / float(scenario.speeds[server]), rank, cancel_time)

    def _chances(self, request_id: str | None) -> list[float]:
        """Two numbers between 0 and 1."""
        if not request_id:
            return [self._random.random(), self._random.random()]
        text = f"{self._scenario.run.seed} {request_id}".encode(errors="backslashreplace")
        return [
            int(word >> 11) / 2**53 for word in np.frombuffer(hashlib.blake2b(text, digest_size=16).digest(), "<u8")
        ]

    def _slowdown(self, now: float, server: int) -> float:
        while self._next_spell and self._next_spell.start <= now:
            self._slowdowns[self._next_spell.server] = self._next_spell.slowdown
            self._next_spell = next(self._spells)
        return self._slowdowns[server] if self._next_spell else self._draw(self._scenario.slowdown)

    def _draw(self, distribution: Distribution, chance: float | None = None) -> float:
        return float(distribution.sample(np.array([self._random.random() if chance is None else chance]))[0])
