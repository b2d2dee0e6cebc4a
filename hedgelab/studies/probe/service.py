"""The probed service as a scenario: from the experiments alone, or a fitted one with its unknowns settled."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hedgelab.studies.causes import evidence, routes
from hedgelab.studies.causes.evidence import Evidence
from hedgelab.studies.causes.routes import Route
from hedgelab.studies.causes.scenario_file import as_rate, as_time, discrete, mean_of
from hedgelab.studies.causes.shares import listed
from hedgelab.studies.probe.experiments import ENOUGH_AT_FULL, Experiments
from hedgelab.studies.probe.runtimes import Runtimes, without_luck
from queueing.distributions import Mixture
from queueing.distributions.discrete import Discrete
from queueing.errors import InputError
from queueing.inputs.logs.log import Mask
from queueing.scenario import loading
from queueing.scenario.policies import REDUNDANCY
from queueing.scenario.schema import Scenario

_SHORT_OF = 0.8  # of the slots that bursts found, below which a lasting load has shown that there are fewer
_MOST_PAUSED = 0.6  # of the time. No collector leaves its service less than the rest and goes on running.
_STRETCHED = 1.1  # a smaller gap between the model's capacity and the measured one is chance


class Service(NamedTuple):
    """What the experiments add up to."""

    slots: int
    shared_slots: int | None
    limited: bool  # a limit was found, so the capacity is no mere lower bound
    stretch: float  # by which runtimes are longer at full load than when idle
    mean_runtime_s: float
    capacity: float
    routes: tuple[Route, ...]


def conclude(done: Experiments, safe: Sequence[str]) -> Service:
    runtimes, count, slots = done.runtimes, len(done.runtimes.speeds), done.slots.number
    classes = _routes(done, safe)
    size_s = sum(each.share * mean_of(each.sizes) for each in classes) if classes else mean_of(runtimes.size)
    mean_s = size_s + mean_of(runtimes.slowdown) if runtimes.added else size_s * mean_of(runtimes.slowdown)
    paused = done.pausing.share if done.pausing else 0.0
    per_slot = float(runtimes.speeds.mean()) * (1 - paused) / mean_s
    pool, stretch, limited, full = None, 1.0, done.slots.interval[1] is not None, done.full
    if full and full.rate and (done.shares or full.answers >= ENOUGH_AT_FULL):
        # A collector pauses in proportion to the load, so pauses explain more of what is missing at full load.
        paused_at_full = min(paused * max(full.rate / (done.loaded_rate or full.rate), 1), max(paused, _MOST_PAUSED))
        busy = full.rate / per_slot * (1 - paused) / (1 - paused_at_full)
        if done.shares and round(busy) < count * slots:
            pool, limited = max(round(busy), 1), True
        elif busy < _SHORT_OF * count * slots and not (limited and full.held_back):
            slots, limited = max(round(busy / count), 1), not full.held_back
        gap = (pool or count * slots) / busy
        if gap > _STRETCHED and full.answers >= ENOUGH_AT_FULL and not full.held_back:
            stretch = gap
    capacity = (pool or count * slots) * per_slot / stretch
    if paused and full and full.answers >= ENOUGH_AT_FULL:
        capacity = min(capacity, full.rate)
    classes = tuple(each._replace(sizes=_scaled(each.sizes, stretch)) for each in classes)
    return Service(slots, pool, limited, stretch, mean_s * stretch, capacity, classes)


def _routes(done: Experiments, safe: Sequence[str]) -> tuple[Route, ...]:
    """Each has its share of the file, which is known exactly, and not its share of the answers."""
    sizes = np.full(len(done.sender.route), np.nan)
    sizes[[*done.runtimes.every_size]] = [*done.runtimes.every_size.values()]

    def sizes_of(rows: Mask) -> Mixture:
        own = sizes[rows & np.isfinite(sizes)]
        return Mixture(own, np.full(len(own), 1 / len(own))) if len(own) else done.runtimes.size

    work = np.nan_to_num(sizes, nan=float(np.nanmean(sizes)))
    return routes.by_route(done.sender.routes, done.sender.route, work, sizes_of, safe, fewest=1)


def untimed_routes(done: Experiments, service: Service) -> str | None:
    """A caveat, if a class has only the other requests' sizes. One dear route that was missed may be the whole tail."""
    timed = {done.sender.routes[done.sender.route[request]] for request in done.runtimes.every_size}
    if missed := [each.route for each in service.routes if each.route and each.route not in timed]:
        return f"No request to {listed(missed)} was timed, so the model may lack its tail. Raise --duration."
    return None


def own_data(done: Experiments, service: Service, rate: float, separable: bool) -> dict[str, Any]:
    runtimes = done.runtimes
    servers: dict[str, Any] = {"count": len(runtimes.speeds), "slots": service.slots, "on_cancel": done.on_cancel[0]}
    servers["discipline"] = "ps" if done.slots.shared and not service.shared_slots else "fcfs"
    if (runtimes.speeds != 1).any():
        servers["speeds"] = runtimes.speeds.round(3).tolist()
    if service.shared_slots:
        servers["shared_slots"] = service.shared_slots
    data: dict[str, Any] = {
        "servers": servers | (done.pausing.table() if done.pausing else {}),
        "clients": {"round_trip": as_time(done.sender.round_trip_s)},
        "policy": {"name": REDUNDANCY.name, "d": 1},
        "service": {"copies": "same-size" if separable else "unknown"} | _luck(runtimes, service.stretch),
    }
    if service.routes:
        return data | {"classes": [each.table(rate) for each in service.routes]}
    data["service"]["size"] = discrete(_scaled(runtimes.size, service.stretch))
    return data | {"arrivals": {"rate": as_rate(rate)}}


def _luck(runtimes: Runtimes, stretch: float = 1.0) -> dict[str, Any]:
    """Luck that is added is a time, and so is stretched with the sizes."""
    keys: dict[str, Any] = {"combine": "add"} if runtimes.added else {}
    if runtimes.spell_s:
        keys["slowdown_duration"] = {"dist": "exponential", "mean": as_time(runtimes.spell_s)}
    slowdown = _scaled(runtimes.slowdown, stretch) if runtimes.added else runtimes.slowdown
    return keys | {"slowdown": discrete(slowdown, times=runtimes.added)}


class Fitted(NamedTuple):
    """The scenario that a probe starts from."""

    path: Path
    data: dict[str, Any]
    scenario: Scenario
    evidence: Evidence | None  # if it is as `fit` wrote it

    @classmethod
    def read(cls, path: Path) -> "Fitted":
        scenario, stored = loading.load_file(path, None), evidence.read(path)
        if not scenario.units:
            raise InputError(f"--from: {path} has no units on its times. Name a scenario that `fit` wrote.")
        data = loading.map_files(loading.read_file(path), lambda name: str((path.parent / name).resolve()))
        return cls(path, data, scenario, stored if evidence.is_unedited(path, stored) else None)

    def missed(self, done: Experiments, service: Service) -> bool:
        """The log hid a cause, so its runtimes hold time that is no runtime."""
        pool = service.shared_slots and not self.scenario.servers.shared_slots
        return bool(pool or len(done.pauses.server))

    def settled(self, done: Experiments, service: Service, rate: float | None, luck: bool | None) -> dict[str, Any]:
        """`luck` is whether the probe saw any in the tail, and None if it could not tell."""
        data, servers = copy.deepcopy(self.data), self.scenario.servers
        if servers.on_cancel == "unknown":
            data["servers"]["on_cancel"] = done.on_cancel[0]
        if self.evidence and self.evidence.slots_open:
            data["servers"]["slots"] = service.slots if service.limited else max(service.slots, servers.slots)
        if rate:
            scale = self.scenario.arrivals.scale * rate / self.scenario.total_rate
            data["arrivals"] = data.get("arrivals", {}) | {"scale": float(f"{scale:.6g}")}
        if self.scenario.service.copies != "unknown" or luck is None:
            return data
        tables = zip(
            [data.setdefault("service", {}), *data.get("classes", ())],
            [self.scenario.service.size, *(each.size for each in self.scenario.classes or ())],
            strict=True,
        )
        sizes = [(table, size) for table, size in tables if size]
        if luck and (self.scenario.service.slowdown or not all(isinstance(size, Discrete) for _, size in sizes)):
            return data  # the user has modelled the runtimes, and luck on top of them would count twice
        for table, size in sizes if luck else ():
            assert isinstance(size, Discrete)
            logged = Mixture(np.array(size.values), np.array(size.probabilities))
            table["size"] = discrete(without_luck(logged, done.runtimes.slowdown, done.runtimes.added))
        data["service"] |= {"copies": "same-size"} | (_luck(done.runtimes) if luck else {})
        return data


def _scaled(atoms: Mixture, factor: float) -> Mixture:
    return Mixture(atoms.values * factor, atoms.probabilities)
