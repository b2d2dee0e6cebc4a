"""Distributions with a density."""

import math
from typing import Annotated, Any

import msgspec
import numpy as np

from queueing.distributions.base import Distribution, Mixture, bisected_quantile
from queueing.values import AboveOne, Floats, NonNegative, Positive

Spread = Annotated[float, msgspec.Meta(ge=1e-6, le=1e6, description="a number from 1e-6 to 1e6")]


def _special() -> Any:
    from scipy import special  # a fifth of a second to import, and most scenarios never need it

    return special


class Exponential(Distribution, frozen=True, tag="exponential"):
    mean: Positive

    def phases(self) -> Mixture:
        return Mixture(np.array([self.mean]), np.ones(1))

    def moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order

    def survival(self, x: Floats) -> Floats:
        return np.exp(-x / self.mean)

    def quantile(self, p: Floats) -> Floats:
        return -self.mean * np.log(1 - p)


class Hyperexponential(Distribution, frozen=True, tag="hyperexponential"):
    """Two exponential phases that each carry half of the mean. `scv` is the variance over the squared mean."""

    mean: Positive
    scv: Annotated[float, msgspec.Meta(ge=1, le=1e6, description="a number from 1 to 1e6")]

    def phases(self) -> Mixture:
        if self.scv == 1:
            return Exponential(self.mean).phases()
        short = (1 + math.sqrt((self.scv - 1) / (self.scv + 1))) / 2
        probabilities = np.array([short, 1 - short])
        return Mixture(self.mean / 2 / probabilities, probabilities)

    def moment(self, order: int) -> float:
        means, probabilities = self.phases()
        return math.factorial(order) * float(means**order @ probabilities)

    def survival(self, x: Floats) -> Floats:
        means, probabilities = self.phases()
        return np.asarray(np.exp(-np.divide.outer(x, means)) @ probabilities)

    def quantile(self, p: Floats) -> Floats:
        means, _ = self.phases()
        return bisected_quantile(self, p, -means[0] * np.log1p(-p), -means[-1] * np.log1p(-p))

    def sample(self, uniform: Floats) -> Floats:
        means, probabilities = self.phases()
        short = uniform < probabilities[0]
        rest = np.where(short, 1 - uniform / probabilities[0], (1 - uniform) / probabilities[-1])
        return np.asarray(-np.where(short, means[0], means[-1]) * np.log(np.minimum(rest, 1)))


class Gamma(Distribution, frozen=True, tag="gamma"):
    """With `scv` = 1/k this is the Erlang distribution of k stages."""

    mean: Positive
    scv: Spread

    def phases(self) -> Mixture | None:
        return Exponential(self.mean).phases() if self.scv == 1 else None

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + i * self.scv) for i in range(order))

    def survival(self, x: Floats) -> Floats:
        return np.asarray(_special().gammaincc(1 / self.scv, x / (self.mean * self.scv)))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(_special().gammaincinv(1 / self.scv, p) * self.mean * self.scv)


class Uniform(Distribution, frozen=True, tag="uniform"):
    low: NonNegative
    high: Positive

    def __post_init__(self) -> None:
        if self.high <= self.low:
            raise ValueError(f"high: {self.high:g} must be above low, which is {self.low:g}")

    def moment(self, order: int) -> float:
        return sum(self.low**i * self.high ** (order - i) for i in range(order + 1)) / (order + 1)

    def survival(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def quantile(self, p: Floats) -> Floats:
        return self.low + p * (self.high - self.low)


class Lognormal(Distribution, frozen=True, tag="lognormal"):
    mean: Positive
    scv: Spread

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    def moment(self, order: int) -> float:
        return float(self.mean**order * (1 + self.scv) ** (order * (order - 1) / 2))

    def survival(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(_special().ndtr(-np.log(x / self.mean) / self._sigma - self._sigma / 2))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(self.mean * np.exp(self._sigma * (_special().ndtri(p) - self._sigma / 2)))


class Weibull(Distribution, frozen=True, tag="weibull"):
    mean: Positive
    shape: Annotated[float, msgspec.Meta(ge=0.05, le=100, description="a number from 0.05 to 100")]

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def phases(self) -> Mixture | None:
        return Exponential(self.mean).phases() if self.shape == 1 else None

    def moment(self, order: int) -> float:
        return self._scale**order * math.gamma(1 + order / self.shape)

    def survival(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((x / self._scale) ** self.shape))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(self._scale * (-np.log1p(-p)) ** (1 / self.shape))


class Pareto(Distribution, frozen=True, tag="pareto"):
    """P(X > x) = (least / x)^shape from the least value on. Moments of order `shape` and above are infinite."""

    mean: Positive
    shape: AboveOne

    @property
    def _least(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        return self.shape * self._least**order / (self.shape - order) if order < self.shape else math.inf

    def survival(self, x: Floats) -> Floats:
        return (self._least / np.maximum(x, self._least)) ** self.shape

    def quantile(self, p: Floats) -> Floats:
        return self._least * (1 - p) ** (-1 / self.shape)
