"""95% intervals for series whose neighbours are correlated, as the response times of consecutive jobs are."""

import math
from collections.abc import Callable

import numpy as np

from analysis.results.fields import Interval
from queueing.values import Floats

BATCHES = 16
FEWEST = 256  # values; below this no interval is given
_STUDENT = 2.131  # the 97.5th percentile of Student's t with BATCHES - 1 degrees of freedom
_STUDENT_REGRESSION = 2.145  # and with one fewer
_MOST_CORRELATION = 0.5


def batch_means(values: np.typing.NDArray[np.generic], batches: int = BATCHES) -> Floats:
    """Of the batches that `np.array_split` makes, in two sums rather than one a batch."""
    size, longer = divmod(len(values), batches)
    cut = longer * (size + 1)
    parts = values[:cut].reshape(longer, size + 1), values[cut:].reshape(batches - longer, size)
    return np.concatenate([part.mean(axis=1) for part in parts])


def long_enough(values: Floats) -> bool:
    """True when stretches an eighth of a batch long are only mildly correlated, so that whole batches hardly are."""
    return len(values) >= FEWEST and _memory(values) <= _MOST_CORRELATION


def allow_for_calm(interval: Interval, centre: float, responses: Floats) -> Interval:
    """Multiply the upper arm by the correlation time, in eighths of a batch: 1 in a long run, 3 in the shortest.

    Of runs that are barely long enough, those pass that met no long excursion, and they are both too low and too sure.
    A queue's standard error grows with its correlation time, so that is the measure of what such a run may have missed.
    """
    memory = max(_memory(responses), 0.0)
    return interval[0], centre + (interval[1] - centre) * (1 + memory) / (1 - memory)


def around(centre: float, means: Floats) -> Interval:
    """From BATCHES batch means, widened for the correlation left between them, and shifted for their skew.

    A queue's rare long excursions skew the means to the right, and a run that has missed them looks both low and
    calm. The shift is Willink's cube-root transformation of the t statistic.
    """
    spread = float(means.std(ddof=1))
    if spread <= 1e-12 * abs(centre):
        return centre - spread, centre + spread
    correlation = min(max(_correlation(means), 0.0), 0.8)
    error = spread * ((1 + correlation) / (1 - correlation) / BATCHES) ** 0.5
    skew = float(np.mean(((means - means.mean()) / spread) ** 3)) * BATCHES**2 / ((BATCHES - 1) * (BATCHES - 2))
    shift = abs(skew) / (6 * BATCHES**0.5) or 1e-9
    long_side = max((1 - float(np.cbrt(1 - 6 * shift * (_STUDENT + shift)))) / (2 * shift), _STUDENT)
    below, above = (_STUDENT, long_side) if skew > 0 else (long_side, _STUDENT)
    return centre - below * error, centre + above * error


def of_mean(values: Floats) -> Interval | None:
    """None when the series is too short for its own correlation."""
    mean = float(values.mean())
    return allow_for_calm(around(mean, batch_means(values)), mean, values) if long_enough(values) else None


def of_percentile(values: Floats, percentile: Callable[[float], float], share: float) -> Interval | None:
    """The interval of the share of values above the percentile, read back as percentiles."""
    if len(values) * (1 - share) < 2 * BATCHES:
        return None
    low, high = around(1 - share, batch_means(values > percentile(share)))
    return (percentile(1 - high), percentile(1 - low)) if low > 0 else None


def allow_for_few(interval: Interval, centre: float, values: Floats, share: float) -> Interval | None:
    """None unless the series is worth so many independent values that, 39 times in 40, one lies beyond the percentile.

    With fewer there is no upper bound to read off, however many correlated jobs lie in the tail. The runs that only
    just pass are those whose tail came out short, so the upper arm is multiplied: by 3 for them, by 1 in a long run.
    """
    squared_error = float(batch_means(values).var(ddof=1)) / BATCHES
    mean = values.mean()  # by batches, or a long run's memory would nearly double
    variance = sum(float(((batch - mean) ** 2).sum()) for batch in np.array_split(values, BATCHES)) / len(values)
    needed = squared_error * math.log(0.025) / math.log(share) / (variance or math.inf)  # as a share of its worth
    return (interval[0], centre + (interval[1] - centre) * (1 + 2 * needed)) if needed <= 1 else None


def with_control(values: Floats, control: Floats, known: float, known_error: float) -> tuple[float, Interval]:
    """The mean of `values`, sharpened by a series that shares their noise and whose true mean is known ± an error."""
    y, x = batch_means(values), batch_means(control)
    squares = float(((x - x.mean()) ** 2).sum()) or np.inf
    slope = float((x - x.mean()) @ (y - y.mean())) / squares
    residual = float((((y - y.mean()) - slope * (x - x.mean())) ** 2).sum()) / (BATCHES - 2)
    error = (residual * (1 / BATCHES + (x.mean() - known) ** 2 / squares)) ** 0.5
    mean = float(values.mean() - slope * (control.mean() - known))
    half = float(np.hypot(_STUDENT_REGRESSION * error, slope * known_error))
    return mean, (mean - half, mean + half)


def _memory(values: Floats) -> float:
    return _correlation(batch_means(values, 8 * BATCHES))


def _correlation(series: Floats) -> float:
    centred = series - series.mean()
    squares = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / squares if squares > (1e-9 * series.mean()) ** 2 else 0.0
