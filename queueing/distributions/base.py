"""What every distribution can tell of itself."""

from typing import NamedTuple

import numpy as np

from queueing.values import Floats, Table


class Mixture(NamedTuple):
    values: Floats
    probabilities: Floats


class Distribution(Table, frozen=True, tag_field="dist"):
    """A random variable that is never negative."""

    def moment(self, order: int) -> float:
        """E[X^order], which may be infinite."""
        raise NotImplementedError

    def survival(self, x: Floats) -> Floats:
        """P(X > x), for x >= 0."""
        raise NotImplementedError

    def quantile(self, p: Floats) -> Floats:
        raise NotImplementedError

    def sample(self, uniform: Floats) -> Floats:
        """One value for each uniform draw, so that scenarios which differ elsewhere face the same jobs."""
        return self.quantile(uniform)

    def atoms(self) -> Mixture | None:
        """Rising values and their probabilities, if there are finitely many."""
        return None

    def phases(self) -> Mixture | None:
        """Means and probabilities, if this is a mixture of exponentials."""
        return None

    @property
    def is_constant(self) -> bool:
        return (atoms := self.atoms()) is not None and len(atoms.values) == 1

    @property
    def is_exponential(self) -> bool:
        return (phases := self.phases()) is not None and len(phases.values) == 1


def bisected_quantile(dist: Distribution, p: Floats, low: Floats, high: Floats) -> Floats:
    """For a distribution with no formula for its quantiles, which are known to lie between these."""
    for _ in range(70):
        middle = (low + high) / 2
        below = dist.survival(middle) > 1 - p
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray(high)


def merged(outcomes: Floats, weights: Floats) -> Mixture:
    values, index = np.unique(outcomes[weights > 0], return_inverse=True)
    return Mixture(values, np.bincount(index, weights[weights > 0]) / weights.sum())
