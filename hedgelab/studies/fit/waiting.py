"""Slots and runtimes, request by request, from a log with a fine clock that names each request's server.

With c slots served in order of arrival, a request starts when all but c - 1 of those before it have left. Too small
a c has requests end before they start, or run faster after a wait. The first c that does neither is the answer.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hedgelab.studies.causes.timeline import ROUNDING_S, SURE, Timeline, correlation, excess, thinned
from hedgelab.studies.fit.findings import SlotsBasis
from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

_STRAYS = 0.02  # the share of waiting requests that may jump the queue, as those do whose client gave up
_LOOSELY = 0.15  # that do where an event loop reads its sockets in any order. Where cores are shared, a third do.
_PLAINLY = 0.3  # standard deviations of the ranks: more than a busy server's caches and processor slow it by
_FEW = 100  # requests, among which a correlation of a quarter would not show
_DOUBT = 2.5  # standard errors by which those that waited may run faster. The true count fails this once in 160 logs.
_MANY_CHANCES = 10  # to jump the queue. Were there no queue, all would be missed once in 20,000 logs.
_SLIGHT = 0.03  # a correlation that a drifting rate gives by itself, however long the log


class Recovery(NamedTuple):
    slots: int
    basis: SlotsBasis
    runtimes: Floats
    discipline: str = "fcfs"
    jumped: float = 0.0  # the share of waiting requests that ended before a slot was free


def recover(line: Timeline, slots: int | None, usable: Mask) -> Recovery:
    """Requests that are not `usable` hold slots like any other, but their own times are no evidence."""
    rows = thinned(np.flatnonzero(usable[line.order]))
    fewest = slots or next(each for each in _candidates(line) if _fits(line, rows, each))
    queued = bool(slots) or _queues(line, rows, fewest)
    in_order = queued and _jumped(line, rows, fewest) <= _STRAYS and (slots or not _overcounts(line, rows, fewest))
    if not in_order and (cores := _cores(line, rows, slots)):
        count = slots or slots_by_work(line, rows)
        if _jumped(line, rows, count) <= _LOOSELY and not _slowed_by_later(line, rows, count):
            return in_turn(line, rows, count, "given" if slots else "estimated")
        return Recovery(cores, "given" if slots else "estimated", line.in_log_order(_core_time(line, cores)), "ps")
    if not queued:
        return Recovery(max(fewest, seldom_full(line)), "lower-bound", line.in_log_order(line.duration))
    return in_turn(line, rows, fewest, "given" if slots else "seen")


def slots_by_work(line: Timeline, rows: Ints) -> int:
    """The count for which those that waited run as long as those that did not. By means, which no order moves."""

    def longer(slots: int) -> float:
        waited, runtimes = line.found[rows] >= slots, _after_waiting(line, rows, slots)
        if waited.all() or not waited.any():
            return -1.0 if waited.any() else 1.0
        one, other = (runtimes[each].sum() / line.usual[rows][each].sum() for each in (waited, ~waited))
        return float(one / (other or 1) - 1)

    return _nearest_zero(longer, int(line.found[rows].max()) + 1)


def _nearest_zero(rising: Callable[[int], float], high: int) -> int:
    """Of the counts from 1 to `high`, by bisection."""
    low = 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return min(low, high, key=lambda count: abs(rising(count)))


def _slowed_by_later(line: Timeline, rows: Ints, slots: int) -> bool:
    """A request that got the last core is slowed by those that follow it. One that got the last slot is not."""
    rows = rows[line.found[rows] == slots - 1]
    if len(rows) < _FEW:
        return True
    start, window = line.start[rows], np.median(line.duration[rows])
    later = np.searchsorted(line.start, start + window) - np.searchsorted(line.start, start, side="right")
    return bool(correlation(later, line.duration[rows] / line.usual[rows]) > _DOUBT / len(rows) ** 0.5)


def _overcounts(line: Timeline, rows: Ints, slots: int) -> bool:
    """Those that waited still ran plainly longer, so the order of serving has passed for further slots."""
    gap, error = excess(_after_waiting(line, rows, slots) / line.usual[rows], line.found[rows] >= slots)
    return gap > max(SURE * error, _PLAINLY)


def in_turn(line: Timeline, rows: Ints, slots: int, basis: SlotsBasis) -> Recovery:
    """The runtimes, if this many slots serve the requests in order of arrival."""
    runtimes = _after_waiting(line, np.arange(len(line.start)), slots)
    runtimes = np.where(runtimes < -ROUNDING_S, line.duration, runtimes.clip(0))
    return Recovery(slots, basis, line.in_log_order(runtimes), jumped=_jumped(line, rows, slots))


def seldom_full(line: Timeline) -> int:
    """With fewer slots than this, enough requests would have waited for it to show."""
    return int(np.quantile(line.found, 0.99, method="higher")) + 1


def _candidates(line: Timeline) -> Iterator[int]:
    slots, most = 1, int(line.found.max()) + 1
    while slots < most:
        yield slots
        slots += 1 + slots // 128  # large counts need only be right to 1%
    yield most


def _after_waiting(line: Timeline, rows: Ints, slots: int) -> Floats:
    freed = np.where(rows >= slots, line.ends[(rows - slots).clip(0)], 0)
    return np.asarray(np.round(line.duration[rows] - (freed - line.start[rows]).clip(0), 6))


def _jumped(line: Timeline, rows: Ints, slots: int) -> float:
    """The share of the requests that found every slot taken, and yet ended before one was free."""
    rows = rows[line.found[rows] >= slots]
    return float(np.mean(_after_waiting(line, rows, slots) < -ROUNDING_S)) if len(rows) else 0.0


def _fits(line: Timeline, rows: Ints, slots: int) -> bool:
    if (jumped := _jumped(line, rows, slots)) > _STRAYS:
        return False
    waited = line.found[rows] >= slots
    gap, error = excess(_after_waiting(line, rows, slots) / line.usual[rows], waited)
    return gap > (0 if jumped else -_DOUBT * error) or abs(gap) <= abs(
        excess(_after_waiting(line, rows, slots + 1) / line.usual[rows], waited)[0]
    )


def _queues(line: Timeline, rows: Ints, slots: int) -> bool:
    """Those that found every slot taken were slower, and because they waited: a slow spell fills a server too."""
    waited, duration, runtime = line.found[rows] >= slots, line.duration[rows], _after_waiting(line, rows, slots)
    before, error = excess(duration / line.usual[rows], waited)
    could_jump = np.searchsorted(np.sort(duration[waited]), (duration - runtime)[waited] - ROUNDING_S).sum()
    # With no queue, about as many would have jumped as could. A fifth of that is plainly fewer.
    never_jump = could_jump / max(waited.sum(), 1) > _MANY_CHANCES + 5 * _jumped(line, rows, slots) * waited.sum()
    mostly_waiting = excess(runtime / line.usual[rows], waited)[0] < before / 2
    return bool(before > SURE * error and (never_jump or mostly_waiting))


def _cores(line: Timeline, rows: Ints, given: int | None) -> int | None:
    """Threads that share cores slow each other, with no queue. Only then does a run of arrivals slow the next."""
    start = line.start[rows]
    recent = np.searchsorted(line.start, start - 1e-7) - np.searchsorted(line.start, start - 2 * line.duration.mean())
    if correlation(recent, line.duration[rows]) < max(SURE / len(rows) ** 0.5, _SLIGHT):
        return None
    if given:
        return given

    def left(cores: int) -> float:
        """What remains of the crowd's effect. Below 0, too much was taken out."""
        return correlation(line.found[rows], _core_time(line, cores)[rows])

    return _nearest_zero(left, int(line.found.max()) + 1)


def _core_time(line: Timeline, cores: int) -> Floats:
    """The service that each request had, if each of n got min(1, cores / n)."""
    times = np.concatenate([line.start, line.end])
    order = np.argsort(times, kind="stable")
    present = np.cumsum(np.where(order < len(line.start), 1, -1))[:-1]
    served = np.zeros(len(times))
    served[order[1:]] = np.cumsum(np.diff(times[order]) * (present > 0) * cores / present.clip(cores))
    return np.asarray(np.round(served[len(line.start) :] - served[: len(line.start)], 6))
