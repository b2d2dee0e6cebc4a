"""How requests came and where they went: the rate, the servers, their speeds and the balancer."""

from typing import NamedTuple

import numpy as np

from hedgelab.studies.causes.timeline import SURE
from queueing.inputs.logs.log import Ints
from queueing.values import Floats

_STRETCH = 50  # requests a server, in the stretches of the log that are compared
_FEW = 100  # requests


class Arrivals(NamedTuple):
    rate: float
    peak: float  # in the busiest twentieth of the time, where that is more than chance; else the rate
    paused_s: float
    scv: float  # of the gaps


def arrivals(times: Floats, tick_s: float) -> Arrivals | None:
    """Long pauses, as between two tests or two files, do not count as time. Nor do the first and last ticks of a coarse
    clock, of which the log covers only a part.
    """
    inner = times[(times >= times.min() + tick_s) & (times <= times.max() - tick_s)]
    gaps = np.diff(np.sort(inner if len(inner) >= max(_FEW, len(times) / 3) else times))
    if not gaps.any():
        return None
    pause = gaps > max(10, 100 * np.quantile(gaps, 0.9, method="lower"))
    pause &= gaps[~pause].any()
    kept = gaps[~pause]
    rate, counts = len(kept) / kept.sum(), np.histogram(np.cumsum(kept), 20)[0]
    busier = counts.max() > 1.15 * counts.mean() + SURE * counts.mean() ** 0.5
    peak = rate * (counts.max() / counts.mean() if busier else 1)
    return Arrivals(float(rate), float(peak), float(gaps[pause].sum()), float(kept.var() / kept.mean() ** 2))


def _shares(start: Floats, server: Ints) -> list[Ints]:
    """For stretches of the log, the requests of each server that had any."""
    ordered = server[np.argsort(start, kind="stable")]
    size = _STRETCH * len(np.unique(ordered[:20_000]))
    return [np.unique(part, return_counts=True)[1] for part in np.array_split(ordered, max(len(ordered) // size, 1))]


def count_servers(start: Floats, server: Ints) -> int:
    """Servers come and go, so this is how many were in use at a time."""
    ordered, count = server[np.argsort(start, kind="stable")], int(server.max()) + 1
    for _ in range(4):
        edges = np.linspace(0, len(ordered), max(len(ordered) // (20 * count), 1) + 1).astype(int).tolist()
        parts = (ordered[edges[part] : edges[part + 1]] for part in range(0, len(edges) - 1, 1 + len(edges) // 500))
        count = int(np.quantile([len(set(part.tolist())) for part in parts], 0.5, method="higher"))
    return count


def dispersion(start: Floats, server: Ints) -> float:
    """How unequal the servers' shares are: 1 under random routing, and 0 under round robin."""
    return float(
        np.median([counts.var(ddof=1) / counts.mean() if len(counts) > 1 else 1 for counts in _shares(start, server)])
    )


def balancer(start: Floats, duration: Floats, server: Ints) -> str:
    servers = int(server.max()) + 1
    if servers < 2 or len(start) < 10 * servers:
        return "random"
    order = np.argsort(start, kind="stable")[: max(100_000, 200 * servers)]
    start, end, server = start[order], (start + duration)[order], server[order]
    spread = dispersion(start, server)
    degrees = (servers - 1) * max(len(start) // (_STRETCH * servers), 1)
    # In a short log the shares may be even by chance, but the turns will not be.
    if spread < 0.04 and (degrees >= 15 or np.mean(server[servers:] == server[:-servers]) > 0.7):
        return "round-robin"
    own = np.zeros(len(start))
    for each in np.unique(server):
        rows = server == each
        own[rows] = _in_flight(start[rows], end[rows])
    # A random choice finds as many requests at its server as the average server has.
    lighter = _in_flight(start, end) / count_servers(start, server) - own
    if lighter.mean() > max(SURE * lighter.std() / len(start) ** 0.5, 0.02 * lighter.std()):
        return "round-robin" if spread < 0.1 and degrees >= 30 else "least-request"
    # A coarse clock hides that. But a balancer that looks at the load also evens the shares out.
    return "least-request" if spread < 1 - 2 / (3 * servers - 3) - SURE * (2 / degrees) ** 0.5 else "random"


def _in_flight(start: Floats, end: Floats) -> Ints:
    return np.asarray(np.arange(len(start)) - np.searchsorted(np.sort(end), start))


def speeds(runtimes: Floats, server: Ints, count: int, fewest: int = _FEW) -> Floats | None:
    """Only where some server clearly differs from the typical one, by over a fifth. The others stay at 1."""
    counts = np.bincount(server, minlength=count)
    if len(counts) < 2 or counts.min() < fewest or not runtimes.any():
        return None
    # The mean of logarithms, since a few slow requests would sway a plain one.
    logs = np.log(runtimes + runtimes.mean() / 100)
    means = np.bincount(server, logs) / counts
    gap = means - np.quantile(means, 0.5, method="lower")
    differs = np.abs(gap) > np.maximum(0.2, 1.5 * SURE * (logs - means[server]).std() / counts**0.5)
    return np.round(np.where(differs, np.exp(-gap), 1.0), 3).clip(0.001) if differs.any() else None
