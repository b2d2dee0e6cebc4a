"""The sizes of all jobs together, where each class has its own. No scenario file names this distribution."""

import numpy as np

from queueing.distributions.base import Distribution, Mixture, bisected_quantile, merged
from queueing.values import Floats


class Blend(Distribution, frozen=True):
    parts: tuple[Distribution, ...]
    shares: tuple[float, ...]

    def moment(self, order: int) -> float:
        return sum(share * part.moment(order) for part, share in zip(self.parts, self.shares, strict=True))

    def survival(self, x: Floats) -> Floats:
        return np.asarray(sum(share * part.survival(x) for part, share in zip(self.parts, self.shares, strict=True)))

    def quantile(self, p: Floats) -> Floats:
        own = np.array([part.quantile(p) for part in self.parts])
        return bisected_quantile(self, p, own.min(axis=0), own.max(axis=0))

    def atoms(self) -> Mixture | None:
        return self._joined([part.atoms() for part in self.parts])

    def phases(self) -> Mixture | None:
        return self._joined([part.phases() for part in self.parts])

    def _joined(self, mixtures: list[Mixture | None]) -> Mixture | None:
        known = [(each, share) for each, share in zip(mixtures, self.shares, strict=True) if each]
        if len(known) < len(mixtures):
            return None
        values = np.concatenate([each.values for each, _ in known])
        return merged(values, np.concatenate([share * each.probabilities for each, share in known]))
