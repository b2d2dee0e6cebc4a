"""What bursts of one request say of a backend. Each answer is the hypothesis whose bursts look most like those seen."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy  # scipy.stats takes a second to load, and only a rare finding needs it

from hedgelab.studies.probe.runtimes import Runtimes
from queueing.values import Floats

OnCancel = Literal["stop", "drop-waiting", "ignore", "unknown"]
_IMAGINED, _RESAMPLES = 300, 100
_FASTEST_HZ = 1500  # a backend that ends requests faster may be held up by the probe itself
FEWEST_TRIALS = 5  # with fewer, one unlucky request would decide
_JITTER = 0.1  # in the logarithm of any time, from the network and the scheduler
_AT_ONCE = 0.05  # by which the slots may be off, since a large burst does not arrive quite at once
_HEADROOM = 1.5  # a burst must be so much larger than the slots for its last answers to be plainly late
_FEWEST_BURSTS = 3  # of one size: a trimmed mean of fewer drops no unlucky one
_UNLIKE = 2  # a backend's own few bursts can be wrong by less than this factor
_STEADY = 0.3  # a deviation of the logarithm below which those few bursts can be trusted at all
_EXPONENTIAL = 1.1  # nearly that of exponential luck, 1.28, under which sharing and queueing end at the same times
_SURE_OF_SHARING, _SURE_OF_CANCELS = 0.9, 0.95  # of the resamples. A wrong "stop" can overload a service.
_APART = 0.25  # in logarithms: hypotheses that are nearer than the jitter of a loaded machine cannot be told apart
_NEAR = 0.4  # of the way to the next hypothesis. What was seen halfway between two fits neither.
_DISAGREE = 0.4  # in logarithms, between backends: less than any two hypotheses differ by with the slots full


class Burst(NamedTuple):
    backend: int
    runtimes_s: Floats  # rising, and at speed 1


class Slots(NamedTuple):
    number: int = 1
    interval: tuple[int, int | None] = (1, None)  # with no upper end where no limit was seen
    shared: bool | None = None  # further requests slow all down, and do not queue; None if that cannot be told
    size_s: float = 0.0  # of the request in the bursts
    by_backend: tuple[int, ...] = ()  # where they plainly differ


class Trial(NamedTuple):
    """Requests were abandoned, and `gap_s` after they were sent, others followed and took `runtime_s`."""

    backend: int
    gap_s: float
    runtime_s: float


def find_slots(bursts: Sequence[Burst], runtimes: Runtimes, size_s: float) -> Slots:
    """In a queue the answers come in steps, `slots` at a time. Where requests share, all come late together."""
    levels = sorted({len(burst.runtimes_s) for burst in bursts})
    if len(levels) < 2:
        return Slots(size_s=size_s)
    top, luck = levels[-1], runtimes.luck(size_s, (_IMAGINED, levels[-1]))
    candidates = [(count, shared) for shared in (False, True) for count in range(1, top + 1)]
    profiles = np.array([
        np.concatenate([_middle(np.log(np.sort(_ends(luck[:, :level], *candidate)))) for level in levels])
        for candidate in candidates
    ])  # fmt: skip
    spread = np.concatenate([np.log(np.sort(luck[:, :level])).std(axis=0) for level in levels]) + _JITTER
    seen = [np.log([each.runtimes_s for each in bursts if len(each.runtimes_s) == level]) for level in levels]
    weights = np.concatenate([np.full(each.shape[1], (len(each) / each.shape[1]) ** 0.5) for each in seen]) / spread

    def best(tables: Sequence[Floats]) -> tuple[int, bool, float]:
        gaps = np.concatenate([_middle(table) for table in tables]) - profiles
        order = gaps.argsort(axis=1)
        middle = (weights[order].cumsum(axis=1) < weights.sum() / 2).sum(axis=1, keepdims=True)
        scales = np.take_along_axis(gaps, np.take_along_axis(order, middle, 1), 1)
        winner = int((np.abs(gaps - scales) * weights).sum(axis=1).argmin())
        return *candidates[winner], float(np.exp(scales[winner, 0]))

    count, shared, size_s = best(seen)
    random = np.random.default_rng(0)
    counts, sharing, _ = zip(*(best([random.choice(t, len(t)) for t in seen]) for _ in range(_RESAMPLES)), strict=True)
    low, high = np.quantile([*counts, count], [0.025, 0.975], method="nearest").tolist()
    low, high = round((1 - _AT_ONCE) * low), round((1 + _AT_ONCE) * high)
    if count > top / _HEADROOM or len(seen[-1]) < _FEWEST_BURSTS or count / size_s > _FASTEST_HZ:
        return Slots(count := min(low, count), (count, None), None, size_s)
    own = []
    for backend in range(len(runtimes.speeds)):
        tables = [
            np.log([each.runtimes_s for each in bursts if (each.backend, len(each.runtimes_s)) == (backend, level)])
            for level in levels
        ]
        own += [best(tables)[0]] if all(map(len, tables)) and len(tables[-1]) >= _FEWEST_BURSTS else []
    differ = len(own) == len(runtimes.speeds) and max(own) >= _UNLIKE * min(own) and np.median(spread) < _STEADY
    sure = np.mean(np.equal(sharing, shared)) >= _SURE_OF_SHARING and spread[0] < _EXPONENTIAL
    interval = min(low, count), max(high, count)
    return Slots(count, interval, shared if sure else None, size_s, tuple(own) if differ else ())


def find_on_cancel(
    trials: Sequence[Trial], abandoned: int, following: int, slots: Slots, runtimes: Runtimes
) -> tuple[OnCancel, str]:
    """What abandoned requests do to those that follow, and the evidence in words."""
    if len(trials) < FEWEST_TRIALS:
        return "unknown", "there was time for too few trials; raise --duration"
    backend, gaps_s, runtimes_s = np.array(trials).T
    seen, gap = np.log(runtimes_s / slots.size_s), float(np.median(gaps_s)) / slots.size_s
    luck, count = runtimes.luck(slots.size_s, (_IMAGINED, abandoned + following)), slots.number
    left: dict[OnCancel, int] = {"stop": 0, "drop-waiting": count, "ignore": abandoned}
    if slots.shared:  # nothing waits
        del left["drop-waiting"]
    expected = np.array([_after(luck[:, :old], luck[:, -following:], gap, slots) for old in left.values()])
    usual, resampled = _middle(seen), _middle(np.random.default_rng(0).choice(seen, (len(seen), 1000)))
    nearest, second = np.abs(expected - usual).argsort()[:2]
    agreeing = np.mean(np.abs(expected - resampled[:, np.newaxis]).argmin(axis=1) == nearest)
    evidence = (
        f"in {len(trials)} trials the next request took {np.exp(usual):.1f} times its usual time, against "
        f"{np.exp(expected[0]):.1f} if abandoned ones stop and {np.exp(expected[-1]):.1f} if they run on"
    )
    groups = [seen[backend == each] for each in np.unique(backend)]
    if np.ptp([*map(np.median, groups)]) > _DISAGREE and scipy.stats.kruskal(*groups).pvalue < 0.01:
        return "unknown", "the backends do not all behave alike"
    apart, off = abs(expected[second] - expected[nearest]), usual.clip(expected[0], expected[-1])
    if agreeing < _SURE_OF_CANCELS or apart < _APART or abs(off - expected[nearest]) > _NEAR * apart:
        return "unknown", evidence
    return [*left][nearest], evidence


def _middle(values: Floats) -> Floats:
    """The mean of each column's middle half.

    It is nearly as sharp as a mean where luck is smooth, and as a median where luck is rare and large.
    """
    cut = len(values) // 4
    return np.asarray(np.sort(values, axis=0)[cut : len(values) - cut].mean(axis=0))


def _after(old: Floats, new: Floats, gap: float, slots: Slots) -> float:
    """The logarithm of the usual time of the `new` requests, which come `gap` after the `old`."""
    count, following = slots.number, new.shape[1]
    if slots.shared:
        rest = (old - gap * min(1, count / max(old.shape[1], 1))).clip(0)
        ends = _ends(np.hstack([rest, new]), count, True)
    else:
        ends = _ends(np.hstack([old, new]), count, False, np.repeat([0, gap], [old.shape[1], following])) - gap
    return float(_middle(np.log(np.median(ends[:, -following:], axis=1))))


def _ends(work: Floats, slots: int, shared: bool, arrivals: Floats | None = None) -> Floats:
    """When each request of a burst ends at an idle server. A row is one burst, so that hundreds run at once."""
    (bursts, count), ends = work.shape, np.empty_like(work)
    if shared:
        order = work.argsort(axis=1)
        steps = np.diff(np.take_along_axis(work, order, 1), prepend=0) * np.maximum(np.arange(count, 0, -1) / slots, 1)
        np.put_along_axis(ends, order, steps.cumsum(axis=1), 1)
        return ends
    free, rows = np.zeros((bursts, slots)), np.arange(bursts)
    for place in range(count):
        slot = free.argmin(axis=1)
        start = free[rows, slot] if arrivals is None else np.maximum(free[rows, slot], arrivals[place])
        free[rows, slot] = ends[:, place] = start + work[:, place]
    return ends
