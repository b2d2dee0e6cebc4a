"""Which class a real request is in: that of the narrowest route that matches it, or else any that has no route."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dispatcher.fleet.http.request_file import Request, safe_methods
from queueing.errors import InputError
from queueing.inputs.logs.endpoints import chooser
from queueing.scenario.schema import Scenario

_LONGEST_PATH = 2000  # as in a route; a client's may be far longer, and slow to match


class RequestClasses:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        routes = {number: each.route for number, each in enumerate(scenario.job_classes) if each.route}
        self.routed = bool(routes)
        self._others = [number for number in range(len(scenario.job_classes)) if number not in routes]
        self._routes = [
            (chooser(route), [number for number in routes if routes[number] == route])  # several, under `for_each`
            for route in sorted(dict.fromkeys(routes.values()), key=_narrowness, reverse=True)
        ]

    def of(self, request: Request) -> list[int]:
        """Empty for a request that the scenario does not model."""
        return self.of_line(f"{request.method} {request.target[:_LONGEST_PATH].decode(errors='replace')}")

    def of_line(self, line: str) -> list[int]:
        """For a method and a path, such as `GET /items/7`."""
        return next((classes for matches, classes in self._routes if matches(line)), self._others)

    def laps(self, requests: Sequence[Request]) -> list[Iterator[Request]]:
        """For each class its requests, again and again.

        Each lap is shuffled anew, or the same large requests would meet every time, and that would never average out.
        """
        groups: dict[int, list[Request]] = {}  # by the first of the classes that share them
        firsts: dict[int, int] = {}
        for request in requests:
            if classes := self.of(request):
                if classes[0] not in groups:
                    firsts |= dict.fromkeys(classes, classes[0])
                groups.setdefault(classes[0], []).append(request)
        chance = np.random.default_rng(self._scenario.run.seed)
        laps = {first: _shuffled(group, chance) for first, group in groups.items()}
        for number in range(len(self._scenario.job_classes)):
            if number not in firsts:
                raise InputError(self._lacking(number))
        return [laps[firsts[number]] for number in sorted(firsts)]

    def _lacking(self, number: int) -> str:
        own, backends = self._scenario.job_classes[number], self._scenario.backends
        assert backends
        method, _, _ = (own.route or "").rpartition(" ")
        if method and method not in safe_methods(backends):
            why = (
                f"is {method}, and its requests would be repeated. Add that to backends.safe_methods if it does no harm"
            )
        elif own.route:
            why = f"is '{own.route}', and backends.requests has no request for it. Add one"
        else:
            why = "is all that no other class takes, and backends.requests has no such request. Add one"
        return f"classes: the route of '{own.name}' {why}, or leave the class out."


def _narrowness(route: str) -> tuple[int, bool]:
    method, _, path = route.rpartition(" ")
    return len(path.replace("*", "")), bool(method)


def _shuffled(requests: list[Request], chance: np.random.Generator) -> Iterator[Request]:
    return (requests[place] for _ in itertools.count() for place in chance.permutation(len(requests)))
