"""The fitted service, as a scenario."""

from typing import Any, NamedTuple

import numpy as np

from hedgelab.studies.causes.pausing import Pausing
from hedgelab.studies.causes.routes import Route
from hedgelab.studies.causes.scenario_file import as_rate, as_time, discrete
from queueing.distributions import Mixture
from queueing.scenario.loading import load_data
from queueing.scenario.policies import REDUNDANCY
from queueing.scenario.schema import Scenario
from queueing.values import Floats

# Steps of 0.5%, and finer ones towards the slowest. The p50, p95 and p99 each lie in the middle of one.
_EDGES = np.concatenate([[0], np.arange(0.0025, 0.9, 0.005), 1 - 0.1 * 10 ** (-(np.arange(120) + 0.5) / 40), [1]])
SHARES = np.diff(np.round(_EDGES, 7))
_FOR_EVER_S = 1e9


def steps(values: Floats) -> Floats:
    """The mean of each step of the sorted values, so that the whole keeps its mean."""
    totals = np.concatenate([[0], np.cumsum(_unrounded(np.sort(values)))]) / len(values)
    at_edges = np.interp(np.append(0, np.cumsum(SHARES)) * len(values), np.arange(len(totals)), totals)
    return np.asarray(np.diff(at_edges) / SHARES).clip(0)


def _unrounded(ordered: Floats) -> Floats:
    """Times in whole milliseconds are spread over theirs. Else many policies would share one percentile."""
    sample = ordered[:: 1 + len(ordered) // 1000] * 1000
    if np.mean(np.abs(sample - sample.round()) < 1e-3) < 0.5:
        return ordered
    first = np.flatnonzero(np.diff(ordered, prepend=-1) > 1e-7)
    counts = np.diff(first, append=len(ordered))
    place = (np.arange(len(ordered)) - np.repeat(first, counts) + 0.5) / np.repeat(counts, counts) - 0.5
    return np.sort(ordered + place * np.minimum(ordered, 0.001))


class Faults(NamedTuple):
    error_share: float = 0.0  # of the attempts at servers that work
    retries: int = 0
    dead: int = 0  # further servers, at which every attempt fails
    timeout_s: float | None = None  # after which it does, if that is not at once
    length_s: float = _FOR_EVER_S  # for which they were seen so


class Model(NamedTuple):
    servers: int  # that work
    slots: int
    balancer: str
    sizes: Floats  # in seconds, one for each of SHARES
    rate: float
    discipline: str = "fcfs"
    speeds: Floats | None = None
    shared_slots: int | None = None
    pausing: Pausing | None = None
    routes: tuple[Route, ...] = ()
    faults: Faults = Faults()
    copies: str = "unknown"

    @property
    def mean_size(self) -> float:
        return float(self.sizes @ SHARES)

    @property
    def capacity(self) -> float:
        slots = min(self.slots * self.servers, self.shared_slots or np.inf)
        speed = 1 if self.speeds is None else float(self.speeds.mean())
        return float(slots * speed * (1 - (self.pausing.share if self.pausing else 0)) / self.mean_size)

    def cautious_capacity(self) -> float:
        """If pauses grow with the load, as a collector's and a CPU limit's do. A log at one rate cannot tell."""
        if not (self.pausing and self.rate):
            return self.capacity
        unpaused = self.capacity / (1 - self.pausing.share)
        return min(unpaused / (1 + self.pausing.share * unpaused / self.rate), self.capacity)

    def quantiles(self, count: int) -> Floats:
        """The reverse of `steps`: this many sizes in rising order, with the same mean."""
        totals = np.append(0, np.cumsum(self.sizes * SHARES))
        return np.asarray(
            np.diff(np.interp(np.linspace(0, 1, count + 1), np.append(0, np.cumsum(SHARES)), totals)) * count
        )

    def data(self, name: str = "fit") -> dict[str, Any]:
        faults = self.faults
        servers = {
            "count": self.servers + faults.dead,
            "slots": self.slots,
            "shared_slots": self.shared_slots,
            "on_cancel": "unknown",
            "discipline": None if self.discipline == "fcfs" else self.discipline,
            "speeds": None if self.speeds is None else [*self.speeds.tolist(), *[1.0] * faults.dead],
        }
        clients = {"retries": faults.retries, "attempt_timeout": faults.timeout_s and as_time(faults.timeout_s)}
        service = {"copies": self.copies, "error_share": float(f"{faults.error_share:.3g}")}
        dead = {"at": "0s", "length": as_time(faults.length_s), "kind": "frozen" if faults.timeout_s else "down"}
        return _filled({
            "name": name,
            "servers": _filled(servers) | (self.pausing.table() if self.pausing else {}),
            "clients": _filled(clients),
            "arrivals": None if self.routes else {"rate": as_rate(self.rate)},
            "policy": {"name": REDUNDANCY.name, "d": 1, "balancer": self.balancer},
            "incidents": faults.dead and [dead | {"servers": f"{self.servers + 1}.."}],
            "service": _filled(service | {"size": None if self.routes else discrete(Mixture(self.sizes, SHARES))}),
            "classes": [route.table(self.rate) for route in self.routes],
        })  # fmt: skip

    def scenario(self, jobs: int) -> Scenario:
        """A run of any length that is as the log was throughout."""
        lasting = self._replace(faults=self.faults._replace(length_s=_FOR_EVER_S))
        return load_data(lasting.data() | {"run": {"jobs": jobs}})


def _filled(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value}
