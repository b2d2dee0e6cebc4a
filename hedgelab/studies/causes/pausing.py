"""How a service's servers pause: as a model, in words and as a scenario's keys."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from hedgelab.studies.causes.pauses import Pauses
from hedgelab.studies.causes.scenario_file import as_time, discrete, mean_of
from hedgelab.studies.causes.shares import spell
from queueing.distributions import Mixture
from queueing.scenario.schema import Scenario

IN_STEP = (
    "The servers tend to pause at the same moments, as replicas do that were started together. In the scenario each "
    "pauses on its own, so a hedge will gain less than it says."
)
_GAP_SCV = 0.25, 4  # even a timer's gaps get some spread, or all servers would pause at the same moments


class PauseFigures(Struct):
    count: int  # 0 if they were taken from a scenario
    mean_s: float
    gap_s: float  # between two of one server, on average

    def in_words(self) -> str:
        source = f"{self.count:,} seen" if self.count else "as the scenario says"
        return f"Pauses: a server stops for {spell(self.mean_s)} about every {spell(self.gap_s)} ({source})."


class Pausing(NamedTuple):
    lengths_s: Mixture
    gap_s: float  # the mean
    gap_scv: float
    seen: int = 0

    @classmethod
    def of(cls, pauses: Pauses, server_time_s: float) -> "Pausing":
        """`server_time_s` is for how long the servers were watched, summed over them."""
        lengths_s, seen = pauses.lengths_s, len(pauses.server)
        gap_s = max(server_time_s - lengths_s.sum(), lengths_s.sum() / 10) / seen
        return cls(Mixture(lengths_s, np.full(seen, 1 / seen)), float(gap_s), pauses.gap_scv(), seen)

    @classmethod
    def stated(cls, scenario: Scenario) -> "Pausing | None":
        pause, gap = scenario.servers.pause, scenario.servers.pause_gap
        if not (pause and gap):
            return None
        lengths_s = pause.atoms() or Mixture(np.array([pause.moment(1)]), np.ones(1))
        return cls(lengths_s, gap.moment(1), gap.moment(2) / gap.moment(1) ** 2 - 1)

    @property
    def mean_s(self) -> float:
        return mean_of(self.lengths_s)

    @property
    def share(self) -> float:
        return self.mean_s / (self.mean_s + self.gap_s)

    def figures(self) -> PauseFigures:
        return PauseFigures(self.seen, self.mean_s, self.gap_s)

    def table(self) -> dict[str, Any]:
        gap = {"dist": "gamma", "mean": as_time(self.gap_s), "scv": round(float(np.clip(self.gap_scv, *_GAP_SCV)), 2)}
        return {"pause": discrete(self.lengths_s), "pause_gap": gap}
