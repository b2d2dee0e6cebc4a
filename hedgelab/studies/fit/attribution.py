"""Each request's time, split by cause."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgelab.studies.causes.shares import Cause, Parts, of_slowest
from hedgelab.studies.causes.timeline import Timeline, medians, thinned
from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

_FEWEST = 100  # requests, without which there is no slowest 1%
_SAMPLE = 200_000  # requests, beyond which only the slowest are looked up by their target
_EXPLAINED = 0.85  # of the slowest requests' runtimes. The rest is about what a busy machine adds to any.


class Requests(NamedTuple):
    """Parallel arrays, in the log's order. The times are those of the last attempt."""

    start: Floats
    duration: Floats
    server: Ints
    route: Ints
    target: NDArray[np.int64] | None  # equal where the method, the path and the query are
    lost: Floats  # on earlier attempts
    good: Mask
    chosen: Mask

    def where(self, kept: Mask) -> "Requests":
        return Requests._make(None if each is None else each[kept] for each in self)


class Delays(NamedTuple):
    paused: Floats | float = 0.0
    stalled: Floats | float = 0.0  # while all servers were silent
    behind_pause: Mask | bool = False  # its wait was in the backlog that a pause left
    behind_stall: Mask | bool = False
    pooled: bool = False  # waits were for a shared slot


def in_backlog(line: Timeline, slots: int, held: Mask) -> Mask:
    """Those that were `held`, and those that followed before a request next found a slot free."""
    if not held.any():
        return held
    spell = np.cumsum(line.found < slots)
    return line.in_log_order(np.maximum.accumulate(np.where(held[line.order], spell, -1)) == spell)


def split(requests: Requests, runtimes: Floats, sizes: Floats, delays: Delays) -> Parts:
    """`sizes` are the runtimes at speed 1. Size is what like requests take; a log cannot say why one took more."""
    running = (requests.duration - delays.paused - delays.stalled).clip(0)
    runtimes = np.minimum(runtimes, running)
    wait, speed = running - runtimes, np.minimum(sizes / runtimes.clip(1e-9), 1)
    speed[runtimes == 0] = 1
    shared = np.logical_or(delays.pooled, delays.behind_stall)
    after_pause = np.logical_and(delays.behind_pause, ~shared)
    plain_wait, work = wait * ~(shared | after_pause), runtimes * speed
    size = np.minimum(work, _usual_size(requests, sizes)) * (len(work) >= _FEWEST)
    parts: dict[Cause, Floats] = {
        "size": size,
        "unknown": work - size,
        "waiting": plain_wait * speed,
        "slow-server": (runtimes + plain_wait) * (1 - speed),
        "pauses": delays.paused + wait * after_pause,
        "shared": delays.stalled + wait * shared,
        "retries": requests.lost,
    }
    counted = requests.chosen & requests.good
    return {cause: times[counted] for cause, times in parts.items() if cause == "unknown" or times.any()}


def settles_copies(parts: Parts) -> bool:
    """Whether the log leaves no reason to wonder if a second copy would be faster, other than by escaping a pause."""
    if of_slowest(parts)[0].cause == "pauses":
        return True
    size = parts.get("size", np.zeros(1))
    runtime = size + parts["unknown"]
    longest = runtime >= np.quantile(runtime, 0.99)
    return "size" in parts and bool(size[longest].sum() >= _EXPLAINED * runtime[longest].sum())


def _usual_size(requests: Requests, sizes: Floats) -> Floats:
    """The median of the same target where that came more than once, and else of the route."""
    rows = thinned(np.flatnonzero(requests.good))
    usual = medians(sizes[rows], requests.route[rows], int(requests.route.max()) + 1)[requests.route]
    if requests.target is None:
        return usual
    rows = np.flatnonzero(requests.good)
    if len(rows) > _SAMPLE:
        slow = requests.target[requests.duration >= np.quantile(requests.duration[thinned(rows)], 0.99)]
        rows = thinned(rows[np.isin(requests.target[rows], slow)], _SAMPLE)
    _, target, counts = np.unique(requests.target[rows], return_inverse=True, return_counts=True)
    repeated = counts[target] > 1
    usual[rows[repeated]] = medians(sizes[rows], target)[target[repeated]]
    return usual
