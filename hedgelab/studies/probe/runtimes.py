"""From the times of requests that were sent several times: how much is the request (X), and how much luck (S)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # scipy.stats takes a second to load, and only a rare finding needs it
from scipy import ndimage, sparse

from hedgelab.studies.causes.scenario_file import mean_of
from queueing.distributions import Mixture
from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

_STEP = 0.04  # of the grid of logarithms
_ROUNDS = 150
_RAREST = 2e-4  # a smaller probability is the estimate's dust
_FEWEST_REPEATED = 5  # answers at each backend, for a median that luck does not decide
_SAME_SPEED = 0.05  # like machines differ by this much
_SPEED_ERRORS = 5  # standard errors: every backend is tested, and a median's error is a quarter above a mean's
_NORMAL_MAD = 0.67449  # the median absolute deviation of a normal distribution, in standard deviations
_FEWEST_DELAYS = 10  # to fit a slope to
_STEADY = 0.1  # in logarithms. If most answers vary by more, luck multiplies whatever else it does.
_VARIED = 0.2  # in logarithms. Among sizes that vary by less, adding and multiplying look the same.
_FLAT = 0.6  # a delay grows with the size by a slope of 1 if luck multiplies, and of 0 if it adds
_SLIGHT = 0.15  # luck that varies by less moves no tail, whether it lasts or not
_SURE = 4  # standard errors, as one answer is not independent of the next
_MOSTLY = 0.5  # a correlation above which a spell is nearer the truth than a new draw for each copy


class Timed(NamedTuple):
    request: int
    backend: int
    start_s: float
    runtime_s: float


@dataclass
class Runtimes:
    size: Mixture
    slowdown: Mixture  # a factor whose median is 1, or a time if `added`
    added: bool
    speeds: Floats
    sizes: dict[int, float]  # of the requests that were timed most often
    every_size: dict[int, float]  # of all that were timed
    memory: float  # the correlation of one answer's luck with the next one's at the same backend
    spell_s: float | None  # how long luck lasts, where most of it does
    mean_error: float  # the standard error of the mean runtime, as a share of it

    def luck(self, size: float, shape: tuple[int, int]) -> Floats:
        """Runtimes of a request of this size, as multiples of it. Luck that lasts is the same for a whole burst."""
        if self.spell_s:
            return np.ones(shape)
        evenly = self.slowdown.probabilities.cumsum()[:-1].searchsorted((np.arange(shape[0]) + 0.5) / shape[0])
        drawn = np.random.default_rng(0).permuted(np.tile(self.slowdown.values[evenly], (shape[1], 1)), axis=1).T
        return np.asarray(1 + drawn / size if self.added else drawn)


def separate(timed: list[Timed], backends: int, requests: int) -> Runtimes:
    """`requests` is how many the file has."""
    request, backend, start_s, runtime_s = np.array(sorted(timed, key=lambda each: each.start_s)).T
    numbers, row, counts = np.unique(request.astype(int), return_inverse=True, return_counts=True)
    backend = backend.astype(int)
    speeds = _speeds(np.log(runtime_s), row, backend, backends, counts[row] > 1)
    logs = np.log(runtime_s * speeds[backend])
    # Luck is mostly bad, so the lower of two middle values is the better guess.
    typical = np.array([np.sort(own)[(len(own) - 1) // 2] for own in _groups(logs, row)])
    often = counts >= min(3, counts.max())
    rest, known = logs - typical[row], often[row]
    added = _is_added(logs[known], typical[row][known])
    if added:
        size = _atoms(np.exp(typical[often]))
        slowdown = _atoms((np.exp(logs) - np.exp(typical[row]))[known].clip(0) * (rest[known] > _STEP))
    else:
        size, slowdown, typical = _deconvolve(logs, row, typical)
        rest = logs - typical[row]
    memory, spell_s = _lasting(rest, backend, start_s)
    if spell_s and not added:  # a slow spell gives fewer answers, but takes its full share of the time
        slowdown = _atoms(slowdown.values, slowdown.probabilities * slowdown.values)
    independent = np.ptp(start_s) * backends / (2 * spell_s) if spell_s else len(logs)
    unseen = np.exp(typical).var() / len(numbers) * (1 - len(numbers) / requests)
    error = (unseen + (np.exp(logs) - np.exp(typical[row])).var() / independent) ** 0.5 / np.exp(logs).mean()
    sizes = dict(zip(numbers[often].tolist(), np.exp(typical[often]).tolist(), strict=True))
    every_size = dict(zip(numbers.tolist(), np.exp(typical).tolist(), strict=True))
    return Runtimes(size, slowdown, added, speeds, sizes, every_size, memory, spell_s, float(error))


def without_pauses(timed: list[Timed], lengths_s: Floats, rate: float, busier: float = 1.0) -> list[Timed]:
    """Less the answers that a pause held up, which would count again as luck.

    `rate` is of one backend's pauses. They may come up to `busier` times as often while these answers are timed.
    """
    runtime_s = np.array([each.runtime_s for each in timed])
    _, row = np.unique([each.request for each in timed], return_inverse=True)
    delay_s = runtime_s - np.array([*map(np.min, _groups(runtime_s, row))])[row]
    like_one = np.flatnonzero((delay_s > lengths_s.min() / 2) & (delay_s < 1.5 * lengths_s.max()))
    expected = rate * runtime_s.sum()
    most = expected * busier + 3 * (expected * busier) ** 0.5 + 1
    # Far more of them than there were pauses means that the rest are luck after all.
    dropped = like_one if len(like_one) <= most else like_one[: round(expected)]
    return [timed[place] for place in np.setdiff1d(np.arange(len(timed)), dropped)]


def without_luck(runtimes: Mixture, luck: Mixture, added: bool) -> Mixture:
    """The sizes which, with this luck, are likeliest to give these runtimes; by expectation-maximisation."""
    sizes = runtimes.values.clip(1e-9)
    combined = (np.add if added else np.multiply).outer(sizes, luck.values)
    edges = np.exp(np.arange(np.log(sizes.min()), np.log(sizes.max()) + 2 * _STEP, 2 * _STEP))
    chances = np.zeros((len(sizes), len(edges) + 1))
    np.add.at(chances, (np.arange(len(sizes))[:, np.newaxis], np.searchsorted(edges, combined)), luck.probabilities)
    shares = runtimes.probabilities
    seen = np.bincount(np.searchsorted(edges, sizes), shares, len(edges) + 1)
    # A log has few values in its tail, so a cell there is empty or full by chance. Each shares with its neighbours.
    chances, seen = (ndimage.gaussian_filter1d(each, 1.5, mode="constant") for each in (chances, seen))
    for _ in range(_ROUNDS):
        shares = shares * (chances * (seen / (shares[:, np.newaxis] * chances).sum(axis=0).clip(1e-12))).sum(axis=1)
    shares = np.where(shares > _RAREST / 100, shares, 0)
    shares /= shares.sum()
    mean, mean_luck = sizes @ runtimes.probabilities, mean_of(luck)
    wanted = max(mean - mean_luck, mean / 10) if added else mean / mean_luck
    return Mixture(sizes * wanted / (sizes @ shares), shares)


class Tail(NamedTuple):
    """On idle backends."""

    p50: float
    p99: float
    p99_of_two: float  # of the faster of two copies
    luck_share: float  # of what sets the slowest 2% apart from the median


def tail_of(runtimes: Runtimes) -> Tail:
    random = np.random.default_rng(0)
    size, luck, other = (
        random.choice(each.values, 200_000, p=each.probabilities)
        for each in (runtimes.size, runtimes.slowdown, runtimes.slowdown)
    )
    combine = np.add if runtimes.added else np.multiply
    one, two = combine(size, luck), combine(size, np.minimum(luck, other))
    slow = one >= np.quantile(one, 0.98)
    parts = (size, luck) if runtimes.added else (np.log(size), np.log(luck))
    of_size, of_luck = (max(float(part[slow].mean() - np.median(part)), 1e-9) for part in parts)
    p50, p99 = np.quantile(one, [0.5, 0.99]).tolist()
    return Tail(p50, p99, float(np.quantile(two, 0.99)), of_luck / (of_luck + of_size))


def _groups(values: Floats, group: Ints) -> list[Floats]:
    return np.split(values[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _speeds(logs: Floats, row: Ints, backend: Ints, backends: int, repeated: Mask) -> Floats:
    """Tukey's median polish. All are 1 unless a backend differs by more than 5%, and by more than chance."""
    effects, counts = np.zeros(backends), np.bincount(backend[repeated], minlength=backends)
    if counts.min() < _FEWEST_REPEATED:
        return np.ones(backends)
    for _ in range(6):
        rest = logs - effects[backend]
        rest -= np.array([*map(np.median, _groups(rest, row))])[row]
        effects += [*map(np.median, _groups(rest[repeated], backend[repeated]))]
    effects -= np.median(effects)
    deviation = np.median(np.abs(rest[repeated] - np.median(rest[repeated]))) / _NORMAL_MAD
    chance = _SPEED_ERRORS * deviation * (2 / counts) ** 0.5
    differs = np.abs(effects) > np.maximum(chance, _SAME_SPEED)
    return np.asarray(np.exp(-effects) if differs.any() else np.ones(backends))


def _is_added(logs: Floats, typical: Floats) -> bool:
    """Rare delays that do not grow with the request, as a pause for garbage collection does not."""
    slow = np.exp(logs) > np.exp(typical) + np.exp(np.maximum(typical, np.median(typical)))
    rare = _FEWEST_DELAYS <= slow.sum() < len(logs) / 4
    if not rare or np.median(np.abs(logs - typical)) > _STEADY or typical[slow].std() < _VARIED:
        return False
    delays = np.log(np.exp(logs[slow]) - np.exp(typical[slow]))
    return bool(scipy.stats.theilslopes(delays[:500], typical[slow][:500], 0.99).high_slope < _FLAT)


def _deconvolve(logs: Floats, row: Ints, typical: Floats) -> tuple[Mixture, Mixture, Floats]:
    """The likeliest distributions of X and S on a grid, by expectation-maximisation; and each request's log X.

    Taking a request's median for its X would pass some of the luck off as size, which no copy could then avoid.
    """
    low, cell = logs.min(), np.rint((logs - logs.min()) / _STEP).astype(int)
    cells, guess = cell.max() + 1, np.rint((typical - low) / _STEP).astype(int)
    # Sparse, which also keeps clear of BLAS: on a busy machine its threads made this forty times slower.
    seen = sparse.csr_array((np.ones(len(logs)), (row, cell)))
    luck_cell = np.subtract.outer(np.arange(cells), np.arange(cells)) + cells - 1  # by the cells of X·S and of X
    size, luck = (
        ndimage.gaussian_filter1d(np.bincount(start, minlength=length) / len(start), 1.0) + 1e-9
        for start, length in ((guess, cells), (cell - guess[row] + cells - 1, 2 * cells - 1))
    )
    for _ in range(_ROUNDS):
        fit = seen @ np.log(luck)[luck_cell] + np.log(size)
        belief = np.exp((fit - fit.max(axis=1, keepdims=True)).clip(-60))
        belief /= belief.sum(axis=1, keepdims=True)
        size = belief.mean(axis=0) + 1e-12
        luck = np.bincount(luck_cell.ravel(), (seen.T @ belief).ravel()) / len(logs) + 1e-12
    middle = int(np.searchsorted(luck.cumsum(), 0.5))
    log_sizes, log_lucks = (
        low + _STEP * (np.arange(cells) + middle - cells + 1),
        _STEP * (np.arange(len(luck)) - middle),
    )
    return _atoms(np.exp(log_sizes), size), _atoms(np.exp(log_lucks), luck), (belief * log_sizes).sum(axis=1)


def _atoms(values: Floats, weights: Floats | None = None) -> Mixture:
    """Few enough to write down: neighbours merge at their mean, and more of them below the median."""
    weights = np.ones(len(values)) / len(values) if weights is None else weights / weights.sum()
    cell = np.rint(np.log(values.clip(1e-9)) / _STEP)
    median = np.quantile(cell, 0.5, weights=weights, method="inverted_cdf")
    _, group = np.unique(np.where(cell < median, (cell - median) // 4 + median, cell), return_inverse=True)
    shares = np.bincount(group, weights)
    kept = shares > _RAREST
    return Mixture(np.bincount(group, weights * values)[kept] / shares[kept], shares[kept] / shares[kept].sum())


def _lasting(luck: Floats, backend: Ints, start_s: Floats) -> tuple[float, float | None]:
    """Spells of exponential length lose their correlation at the rate of one e-fold a mean length."""
    series = [(luck[own], start_s[own]) for each in np.unique(backend) if (own := backend == each).sum() > 20]
    if not series or luck.std() < _SLIGHT:
        return 0.0, None
    memory = _correlation([own for own, _ in series], 1)
    if memory < _SURE / len(luck) ** 0.5:
        return 0.0, None
    if memory < _MOSTLY:
        return memory, None
    step_s = float(np.median(np.concatenate([np.diff(starts_s) for _, starts_s in series])))
    step_s = max(step_s, float(np.ptp(start_s)) / 5000)
    by_time = []
    for own, starts_s in series:
        times_s = np.arange(starts_s[0], starts_s[-1], step_s)
        latest = starts_s.searchsorted(times_s, side="right") - 1
        sampling = np.diff(starts_s)[latest] < 5 * np.quantile(np.diff(starts_s), 0.99)  # not between two phases
        by_time.append(own[latest[sampling]])
    lags = range(1, max(min(map(len, by_time)) // 2, 2))
    return memory, step_s * next((lag for lag in lags if _correlation(by_time, lag) < np.exp(-1)), lags[-1])


def _correlation(series: list[Floats], lag: int) -> float:
    before, after = (np.concatenate([own[part] for own in series]) for part in (slice(-lag), slice(lag, None)))
    return float(((before - before.mean()) * after).mean() / (before.std() * after.std() or 1))
