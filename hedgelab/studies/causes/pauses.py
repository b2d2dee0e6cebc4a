"""Pauses: a server that holds requests falls silent, and then answers them all at once.

One long request says nothing, since it may be large. But a server that runs several at once is silent only while all
of them are slow together. If their times were independent, the chance of that is the product of each one's chance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hedgelab.studies.causes.timeline import ROUNDING_S, SURE, Timeline, excess, medians, thinned
from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

FEWEST_REQUESTS = 200  # to know the usual times that a pause is told from
_SHORTEST_S = 0.02  # a scheduler or a network holds any process up for less
_MOST_SILENCES = 4000  # the longest are examined
_MOST_AT_ONCE = 32  # requests in a silence, beyond which it can get no surer
_FALSE = 0.02  # the share of the pauses found that may be chance
_FEWEST = 4  # pauses, unless one is past all doubt
_PAST_DOUBT = 10  # e-folds beyond the longest silence that chance gives in a log: once in 20,000 logs
_SLOWED = 1.15  # behind one other at a single slot, even the faster requests take 1.25 times as long
_AT_ONCE = 1.5  # usual times, within which the first answers follow a pause. A slow spell spreads them further.
_LONG = 3  # times the p90 of its route: no ordinary request, whatever else it is
_REGULAR = 0.35  # the scv of gaps below which they are a timer's. Large requests come at random, with 1.


class Pauses(NamedTuple):
    server: Ints = np.empty(0, np.intp)
    begin_s: Floats = np.empty(0)
    end_s: Floats = np.empty(0)

    @property
    def lengths_s(self) -> Floats:
        return self.end_s - self.begin_s

    def where(self, kept: Mask) -> "Pauses":
        return Pauses(self.server[kept], self.begin_s[kept], self.end_s[kept])

    def gap_scv(self) -> float:
        """Of the times between one server's pauses. They are taken as random unless there are enough to tell."""
        same = np.diff(self.server) == 0
        gaps, server = (self.begin_s[1:] - self.end_s[:-1])[same].clip(1e-6), self.server[1:][same]
        counts = np.bincount(server)
        if (degrees := len(gaps) - np.count_nonzero(counts)) < 2 * _FEWEST:
            return 1.0
        return float(((gaps / (np.bincount(server, gaps) / counts.clip(1))[server] - 1) ** 2).sum() / degrees)

    def in_step(self, servers: int, share: float) -> bool:
        """Whether servers pause together far more than by chance, if each is paused for this share of the time."""
        middle_s = (self.begin_s + self.end_s) / 2
        others = np.searchsorted(np.sort(self.begin_s), middle_s) - np.searchsorted(np.sort(self.end_s), middle_s) - 1
        by_chance = len(middle_s) * (servers - 1) * share
        # Each overlap is counted from both sides, which doubles the variance.
        return bool(others.sum() > 1.5 * by_chance + SURE * (2 * by_chance + 1) ** 0.5)

    def held(self, line: Timeline) -> tuple[Floats, Floats]:
        """How long its server had been paused in all, by each request's start and by its end. In the log's order."""
        if not len(self.server):
            return np.zeros(len(line.start)), np.zeros(len(line.start))
        knots = self._knots(line)
        totals = np.repeat(np.append(0, np.cumsum(self.lengths_s)), 2)[1:-1]
        earlier = np.append(0, np.cumsum(self.lengths_s))[np.searchsorted(self.server, line.server)]
        before, after = (line.in_log_order(np.interp(each, knots, totals) - earlier) for each in (line.start, line.end))
        return before, after

    def covers(self, line: Timeline) -> Mask:
        """The requests that came during a pause, in the log's order."""
        return line.in_log_order(np.searchsorted(self._knots(line), line.start) % 2 == 1)

    def _knots(self, line: Timeline) -> Floats:
        return np.column_stack([line.moved(each, self.server) for each in (self.begin_s, self.end_s)]).ravel()


class _Silence(NamedTuple):
    last_answer: float
    ends: float
    held: Ints  # the oldest requests at the server, as many as it runs at once
    first: int  # the request whose answer ends it
    spread: float  # from that answer to the middle one of the next few


class _Usual:
    """How long requests take when they neither wait nor meet a pause, by route and at each server's own speed."""

    def __init__(self, line: Timeline, route: Ints, calm: Mask) -> None:
        rows = thinned(np.flatnonzero(calm))
        duration, self.route = line.duration[rows] + ROUNDING_S / 2, route
        relative = duration / medians(duration, route[rows])[route[rows]]
        factors = medians(relative, line.server[rows], int(line.server.max()) + 1)
        self.factor = np.where(factors > 0, factors, 1)[line.server]
        duration /= self.factor[rows]
        self._every = np.sort(duration)
        self._sorted = {own: np.sort(duration[route[rows] == own]) for own in np.unique(route[rows]).tolist()}

    def _routes(self, rows: Ints) -> Iterator[tuple[Mask, Floats | None]]:
        for own in np.unique(self.route[rows]).tolist():
            yield self.route[rows] == own, self._sorted.get(own)

    def quantile(self, rows: Ints, share: Floats | float) -> Floats:
        times, shares = np.empty(len(rows)), np.broadcast_to(share, len(rows))
        for own, known in self._routes(rows):
            known = self._every if known is None else known
            times[own] = known[(shares[own] * len(known)).astype(int)]
        return np.asarray(times * self.factor[rows])

    def surprise(self, rows: Ints, ages: Floats) -> Floats:
        """Minus the logarithm of each request's chance to last so long."""
        result, ages = np.zeros(len(rows)), (ages - ROUNDING_S) / self.factor[rows]
        for own, known in self._routes(rows):
            if known is not None:
                result[own] = -np.log1p(-np.searchsorted(known, ages[own]) / (len(known) + 1))
        return result


def find(line: Timeline, route: Ints, slots: int | None = None) -> tuple[Pauses, Pauses]:
    """The pauses of single servers, and those that the others shared, which no hedge escapes."""
    route = route[line.order]
    idlest = line.found <= np.quantile(line.found, 0.1, method="lower")
    at_once = min(slots, _MOST_AT_ONCE) if slots else _concurrency(line, _Usual(line, route, idlest), idlest)
    calm = idlest | (line.found < at_once)
    usual = _Usual(line, route, calm)
    silences = _silences(line, usual, at_once)
    if not silences:
        return Pauses(), Pauses()
    paused = _unlikely(line, usual, silences)
    if paused.any():  # the pauses were among the usual times, and made each other look likelier
        calm[np.concatenate([each.held for each, own in zip(silences, paused, strict=True) if own])] = False
        usual = _Usual(line, route, calm) if calm.any() else usual
        paused = _unlikely(line, usual, silences)
    first = np.array([each.first for each in silences])
    spread = (np.array([each.spread for each in silences]) - ROUNDING_S) / usual.quantile(first, 0.5)
    if paused.any() and np.median(spread[paused]) > _AT_ONCE:
        return Pauses(), Pauses()
    bounds = _bounds(line, usual, silences)
    paused |= _lone_pauses(line, usual, silences, bounds, paused, at_once)
    found = bounds.where(paused & (bounds.lengths_s >= _SHORTEST_S))
    common = _common(line, found)
    return found.where(~common), found.where(common)


def _concurrency(line: Timeline, usual: _Usual, idlest: Mask) -> int:
    """How many requests a server surely runs at once: so many were no slower than those that found it idlest."""
    rows = thinned(np.arange(len(line.start)))
    # Spread over their millisecond, or rounding would hide a difference between short requests.
    spread = line.duration[rows] + np.random.default_rng(0).random(len(rows)) * ROUNDING_S / 2
    relative, found = spread / usual.quantile(rows, 0.5), line.found[rows]
    base = relative[idlest[rows]]
    if not len(base):
        return 1
    count = int(found[idlest[rows]].max()) + 1
    while count < _MOST_AT_ONCE and len(own := relative[found == count]) >= 20:  # enough for a quartile
        if np.quantile(own, 0.25) > _SLOWED * np.quantile(base, 0.25):
            break
        count += 1
    if line.found[idlest].any():  # the idlest may have waited too, so only overtaking proves anything
        overtaken = rows - np.searchsorted(line.ends, line.end[rows] + ROUNDING_S)
        count = min(count, max(int(np.quantile(overtaken, 0.98)) + 2, 1))
    return min(count, _MOST_AT_ONCE)


def _silences(line: Timeline, usual: _Usual, at_once: int) -> list[_Silence]:
    """Times between two answers in which the server held a request, in order, and long enough to matter."""
    by_end = np.argsort(line.end, kind="stable")
    oldest = np.minimum.accumulate(by_end[::-1])[::-1]  # of the requests that end no sooner
    before = np.append(-np.inf, line.ends[:-1])
    lengths = line.ends - np.maximum(before, line.start[oldest])
    places = np.flatnonzero(lengths > _SHORTEST_S)
    # A request of a dear route may block an event loop. A copy of it would block another, so that is no pause.
    lengths[places] -= 1.5 * usual.quantile(by_end[places], 0.5)
    places = places[lengths[places] > 0]
    silences = []
    for place in np.sort(places[np.argsort(-lengths[places])[:_MOST_SILENCES]]).tolist():
        ends, last = line.ends[place], max(line.start.searchsorted(line.ends[place]), by_end[place] + 1)
        earliest = min(max(oldest[place], last - 2000), by_end[place])
        held = earliest + (line.end[earliest:last] >= ends).nonzero()[0]
        answers = np.sort(line.end[held])[:at_once]
        silences.append(_Silence(before[place], ends, held[:at_once], by_end[place], answers[len(answers) // 2] - ends))
    return silences


def _flat(silences: list[_Silence]) -> tuple[Ints, Ints, Floats, Floats]:
    """For every request that a silence held: its row, the silence's number, and the answers before and after."""
    number = np.repeat(np.arange(len(silences)), [len(each.held) for each in silences])
    last_answer, ends = np.array([(each.last_answer, each.ends) for each in silences])[number].T
    return np.concatenate([each.held for each in silences]), number, last_answer, ends


def _unlikely(line: Timeline, usual: _Usual, silences: list[_Silence]) -> Mask:
    """By Benjamini and Hochberg's rule, among as many silences as there are answers."""
    rows, number, last_answer, ends = _flat(silences)
    start = line.start[rows]
    since = np.maximum(last_answer, start)
    # It may have been running since it came, or only since the last answer. The likelier of the two counts.
    running = usual.surprise(rows, ends - start) - usual.surprise(rows, since - start)
    surprise = np.bincount(number, np.minimum(running, usual.surprise(rows, ends - since)))
    by_chance = len(line.start) * np.exp(-surprise)
    ordered = np.sort(by_chance)
    passing = np.flatnonzero(ordered <= _FALSE * np.arange(1, len(ordered) + 1))
    if len(passing) and passing[-1] + 1 >= _FEWEST:
        return np.asarray(by_chance <= ordered[passing[-1]])
    return np.asarray(by_chance < np.exp(-_PAST_DOUBT))


def _bounds(line: Timeline, usual: _Usual, silences: list[_Silence]) -> Pauses:
    """A pause begins between the last answer and the first that was due, and ends a little before the next."""
    rows, number, _, _ = _flat(silences)
    last_answer, ends, first = np.array([(each.last_answer, each.ends, each.first) for each in silences]).T
    first, due = first.astype(np.intp), np.full(len(silences), np.inf)
    np.minimum.at(due, number, line.start[rows] + usual.quantile(rows, 0.5))
    due = due.clip(last_answer, ends)
    # Where the server had long been idle, the first request came halfway through the pause, on average.
    begin = np.maximum((last_answer + due) / 2, due - (ends - due)).clip(line.moved(line.first, line.server[first]))
    quickest = usual.quantile(first, 1 / (np.bincount(number) + 1))
    end = np.maximum(ends - (quickest - (begin - line.start[first]).clip(0)).clip(0), begin)
    server = line.server[first]
    return Pauses(server, line.moved_back(begin, server), line.moved_back(end, server))


def _lone_pauses(
    line: Timeline, usual: _Usual, silences: list[_Silence], bounds: Pauses, paused: Mask, at_once: int
) -> Mask:
    """Silences that held too few requests to be unlikely. Only together can they be told from large requests."""
    oldest = np.array([each.held[0] for each in silences])
    last_answer, ends = np.array([(each.last_answer, each.ends) for each in silences]).T
    long: Mask = ends - np.maximum(last_answer, line.start[oldest]) > _LONG * usual.quantile(oldest, 0.9)
    if paused.sum() >= _FEWEST:
        # A large request at such a server would often be overtaken, and would then be in no silence.
        every = np.flatnonzero(line.found < at_once)
        slow = every[line.duration[every] > _LONG * usual.quantile(every, 0.9)]
        place = np.searchsorted(ends[long | paused], line.start[slow])
        overtaken = np.append(last_answer[long | paused], np.inf)[place] > line.start[slow] + line.duration[slow] / 2
        return long & bool(overtaken.sum() < (long & ~paused).sum() / 2)
    if bounds.where(long).gap_scv() < _REGULAR and long.sum() >= 5 * _FEWEST:
        return long
    # The longer a server has been idle, the likelier it is to have paused meanwhile. A size knows nothing of that.
    alone = np.flatnonzero((line.found == 0)[1:] & (np.diff(line.server) == 0)) + 1
    gap, error = excess(line.start[alone] - line.ends[alone - 1], np.isin(alone, oldest[long]))
    return long & bool(gap > SURE * error)


def _common(line: Timeline, pauses: Pauses) -> Mask:
    """Those in which the other servers were silent too, as when the proxy or a database stalls."""
    servers = np.count_nonzero(np.bincount(line.server))
    if servers < 2 or not len(pauses.server):
        return np.zeros(len(pauses.server), bool)
    ends, margin = np.sort(line.moved_back(line.end, line.server)), pauses.lengths_s / 4
    others = np.searchsorted(ends, pauses.end_s - margin) - np.searchsorted(ends, pauses.begin_s + margin)
    expected = len(ends) / (np.ptp(ends) or 1) * (1 - 1 / servers) * 2 * margin
    silent = others <= expected / 10
    # At a low rate the others are often silent by chance, so then only the pauses as a whole can tell.
    all_paused = (pauses.lengths_s.sum() / (np.ptp(ends) or 1) / servers) ** (servers - 1)
    by_chance = (np.exp(-expected) + all_paused).sum()
    return np.asarray(silent & (silent.sum() > by_chance + 2 * by_chance**0.5))
