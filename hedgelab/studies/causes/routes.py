"""Routes as classes, each with its own rate and sizes."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hedgelab.studies.causes.scenario_file import as_rate, discrete, mean_of
from hedgelab.studies.causes.shares import spell
from queueing.distributions import Mixture
from queueing.inputs.logs.log import Ints, Mask
from queueing.inputs.redaction import printable
from queueing.scenario.schema import SAFE_METHODS
from queueing.values import Floats

_MOST = 8  # classes with a route: each is a route in a config that someone must read
_FEWEST = 30  # requests, to give a distribution
_SLIGHT = 0.01  # a route with less of both the requests and the work cannot move a p99
_ROUTE = re.compile(r"([A-Z]+ )?/\S{0,2000}")


class Route(NamedTuple):
    name: str
    route: str | None  # what a config matches
    share: float
    sizes: Mixture
    replicate: bool

    def table(self, rate: float) -> dict[str, Any]:
        table: dict[str, Any] = {"name": self.name, "rate": as_rate(rate * self.share)}
        if self.route:
            table["route"] = self.route
        if not self.replicate:
            table["replicate"] = False
        return table | {"size": discrete(self.sizes)}


def by_route(
    names: Sequence[str],
    route: Ints,
    times: Floats,
    sizes_of: Callable[[Mask], Mixture],
    safe: Sequence[str] = SAFE_METHODS,
    fewest: int = _FEWEST,
) -> tuple[Route, ...]:
    """No classes where one route is all. Minor routes make up one class, which no config matches or hedges."""
    counts, work = np.bincount(route), np.bincount(route, times)
    weight = np.maximum(counts / counts.sum(), work / (work.sum() or 1)) * (counts >= fewest)
    major = sorted(each for each in np.argsort(-weight)[:_MOST].tolist() if weight[each] >= _SLIGHT)
    if np.count_nonzero(counts) < 2 or counts[major].sum() < counts.sum() / 2:  # or the paths are mostly names
        return ()
    classes = [named(names[own], float(np.mean(route == own)), sizes_of(route == own), safe) for own in major]
    if (rest := ~np.isin(route, major)).any():
        classes.append(Route("other routes", None, float(rest.mean()), sizes_of(rest), replicate=False))
    return tuple(classes)


def named(name: str, share: float, sizes: Mixture, safe: Sequence[str] = SAFE_METHODS) -> Route:
    match = _ROUTE.fullmatch(name) if name.isprintable() else None  # a load tool's label is no route
    replicate = not (match and match[1]) or match[1].strip() in safe
    return Route(printable(name)[:200] or "*", name if match else None, share, sizes, replicate)


def describe(routes: Sequence[Route]) -> Iterator[str]:
    for each in routes:
        mean = spell(mean_of(each.sizes))
        hedged = "" if each.replicate else " It is never hedged."
        if each.route and not each.replicate:
            hedged = " It may change something, so it is never hedged (replicate = false)."
        yield f"Class {each.name}: {100 * each.share:.3g}% of the requests, which run for {mean} on average.{hedged}"
