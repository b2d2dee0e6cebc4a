"""Requests in order of arrival, server by server, and the rank statistics that are asked of them."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

_Value = TypeVar("_Value", bound=np.generic)
ROUNDING_S = 0.002  # a time and a duration, each in whole milliseconds
SURE = 4.0  # standard errors: many things are tested, on samples that are not independent


class Timeline:
    """Each server's requests are moved to a stretch of time of their own, so that one search serves all servers."""

    def __init__(self, start: Floats, duration: Floats, server: Ints, usual: Floats | None = None) -> None:
        """`usual` is what requests like each one take, so that a slow route or server does not pass for waiting."""
        self.first, self._stride = start.min(), np.ptp(start) + duration.max() + 1
        moved = self.moved(start, server)
        self.order = np.lexsort((duration, moved))
        self.start, self.duration, self.server = moved[self.order], duration[self.order], server[self.order]
        self.usual = np.ones(len(start)) if usual is None else usual[self.order]
        self.end = self.start + self.duration
        self.ends = np.sort(self.end)
        # How many earlier requests each one found at its server.
        self.found = np.maximum(np.arange(len(start)) - np.searchsorted(self.ends, self.start + 1e-7), 0)

    def found_before(self) -> Ints:
        """Without those that came in the same tick, whose order is not known. In the log's order."""
        ties = np.arange(len(self.start)) - np.searchsorted(self.start, self.start - 1e-7)
        return self.in_log_order((self.found - ties).clip(0))

    def moved(self, times: Floats | float, server: Ints) -> Floats:
        return np.asarray(times - self.first + server * self._stride)

    def moved_back(self, times: Floats, server: Ints) -> Floats:
        return np.asarray(times + self.first - server * self._stride)

    def in_log_order(self, values: NDArray[_Value]) -> NDArray[_Value]:
        result = np.empty_like(values)
        result[self.order] = values
        return result


def medians(values: Floats, group: Ints, count: int | None = None) -> Floats:
    """Each group's lower median, or 0 if it is empty."""
    counts = np.bincount(group, minlength=count or 0)
    ordered = np.append(values[np.lexsort((values, group))], 0)
    return np.where(counts > 0, ordered[np.cumsum(counts) - counts + (counts - 1) // 2], 0)


def thinned(rows: Ints, most: int = 60_000) -> Ints:
    """Evenly, to about as many as a rank statistic or a median needs."""
    return rows[:: 1 + len(rows) // most]


def ranks(values: NDArray[np.generic]) -> Floats:
    """With mean 0 and variance 1, or all 0 if the values are equal."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    centred = (np.cumsum(counts) - (counts + len(values)) / 2)[place]
    return np.asarray(centred / (centred.std() or 1))


def correlation(one: NDArray[np.generic], other: NDArray[np.generic]) -> float:
    return float(ranks(one) @ ranks(other)) / len(one)


def excess(values: Floats, group: Mask) -> tuple[float, float]:
    """How far the group ranks above the rest, in standard deviations, and the standard error of that."""
    inside = int(group.sum())
    if not 0 < inside < len(values):
        return 0.0, np.inf
    ranked = ranks(values)
    return float(ranked[group].mean() - ranked[~group].mean()), (1 / inside + 1 / (len(values) - inside)) ** 0.5
