"""From a log's requests to a model of the service. What the log can show decides the method."""

from typing import NamedTuple

import numpy as np

from hedgelab.studies.causes import pauses, routes
from hedgelab.studies.causes.pauses import Pauses
from hedgelab.studies.causes.pausing import Pausing
from hedgelab.studies.causes.shares import Parts
from hedgelab.studies.causes.timeline import Timeline, medians, thinned
from hedgelab.studies.fit import attribution, faults, matching, pool, traffic, waiting
from hedgelab.studies.fit.attribution import Delays, Requests
from hedgelab.studies.fit.findings import SlotsBasis
from hedgelab.studies.fit.model import SHARES, Model, steps
from hedgelab.studies.fit.traffic import Arrivals
from queueing import limits
from queueing.distributions import Mixture
from queueing.inputs.logs import endpoints
from queueing.inputs.logs.log import Ints, Log, Mask
from queueing.values import Floats


class Given(NamedTuple):
    """What the user says of the service. Each is the flag of the same name."""

    servers: int | None = None
    slots: int | None = None
    balancer: str | None = None
    rate: float | None = None
    endpoint: str | None = None


class Inference(NamedTuple):
    model: Model  # at the logged rate, or at 0 if there is none
    basis: SlotsBasis
    mean_runtime_s: float
    parts: Parts  # of the chosen requests that were answered
    dead: Ints  # by their numbers in the log, as are the servers of the pauses
    working: Ints  # the model's servers
    pauses: Pauses = Pauses()
    stalls: Pauses = Pauses()  # of all servers together
    arrivals: Arrivals | None = None
    others: float = 0.0  # the share of the servers' work that other endpoints took
    jumped: float = 0.0
    uneven: bool = False  # some servers are clearly slower than others
    one_by_one: bool = False  # the log shows each request's time at its server


class _Runtimes(NamedTuple):
    recovery: waiting.Recovery
    usable: Mask  # the requests whose runtimes are to be believed
    delays: Delays = Delays()
    shared_slots: int | None = None
    pauses: Pauses = Pauses()
    stalls: Pauses = Pauses()


def infer(log: Log, given: Given) -> Inference:
    dead = faults.dead_servers(log)
    requests, working = _served(log, dead)
    marked = None if log.start_s is None else log.start_s + log.duration_s * (log.marks == "end")
    arrivals = None if marked is None else traffic.arrivals(marked[log.chosen], log.tick_s)
    if marked is None or arrivals is None:
        found = _without_times(log, requests, given, dead, working)
    else:
        whole = arrivals if log.chosen.all() else traffic.arrivals(marked, log.tick_s) or arrivals
        found = _with_times(log, requests, given, dead, working, arrivals, whole)
    span_s = 0.0 if marked is None else float(np.ptp(marked))
    model = found.model._replace(faults=faults.find(log, dead, span_s))
    if model.faults.dead:  # they are among the servers that the user counts, and what they lost was sent too
        lost = np.isin(log.failures.server[log.failures.request < 0], dead).sum()
        model = model._replace(rate=model.rate * (1 + lost / len(log.error)))
    if attribution.settles_copies(found.parts):
        model = model._replace(copies="same-size")
    return found._replace(model=model)


def _served(log: Log, dead: Ints) -> tuple[Requests, Ints]:
    """The requests that took a slot at a working server, and those servers. A quick error took none."""
    server, nothing = log.server_or_one, np.zeros(len(log.error), np.intp)
    route = nothing if log.route is None else log.route
    good = ~log.error if (log.chosen & ~log.error).any() else np.ones(len(server), bool)
    start = nothing.astype(float) if log.start_s is None else log.start_s
    requests = Requests(start, log.duration_s, server, route, log.target, log.lost_s, good, log.chosen)
    if not good.all():
        slow = log.duration_s >= np.quantile(log.duration_s[good], 0.05)
        at_dead = np.isin(server, dead) & (good & log.chosen & ~np.isin(server, dead)).any()
        requests = requests.where((good | slow) & ~at_dead)
    working = np.flatnonzero(np.bincount(requests.server))
    return requests._replace(server=np.searchsorted(working, requests.server)), working


def _with_times(
    log: Log, requests: Requests, given: Given, dead: Ints, working: Ints, arrivals: Arrivals, whole: Arrivals
) -> Inference:
    """`arrivals` are those of the chosen requests, and `whole` those of all."""
    start, duration, server = requests.start, requests.duration, requests.server
    seen = traffic.count_servers(start, server)
    count = max(given.servers - len(dead), 1) if given.servers else seen
    named = log.server is not None and not (seen == 1 and count > 1)  # or the one name is a further balancer's
    balancer = given.balancer or (traffic.balancer(start, duration, server) if named else "random")
    model = Model(count, given.slots or 1, balancer, steps(duration), arrivals.rate)
    line = Timeline(start, duration, server if named else 0 * server)
    if one_by_one := not log.tick_s and (named or count == 1):
        found = _one_by_one(line, requests, given.slots)
    else:
        logged = model._replace(rate=whole.rate, servers=seen if named else count)
        found = _Runtimes(_by_simulation(logged, requests, line, named, given, bool(log.tick_s)), requests.good)
    slots, basis, runtimes, discipline, jumped = found.recovery
    if basis == "seen" and not named and not given.servers:  # several servers can pass for one large one
        basis = "estimated"
    speeds = None
    if named and count == seen == len(working):
        relative = runtimes / _usual(runtimes, requests.route)
        speeds = traffic.speeds(relative[found.usable], server[found.usable], count)
    uneven = speeds is not None
    if not (one_by_one or basis == "lower-bound"):  # waiting that is left in would make a slow server look slower
        speeds = None
    sizes = runtimes if speeds is None else runtimes * speeds[server]
    model = model._replace(
        slots=min(slots, limits.SLOTS), discipline=discipline, speeds=speeds, shared_slots=found.shared_slots
    )
    if len(found.pauses.server):
        model = model._replace(pausing=Pausing.of(found.pauses, seen * (np.ptp(start) - whole.paused_s)))
    counted = requests.chosen & (found.usable if (found.usable & requests.chosen).any() else requests.good)
    return Inference(
        _with_sizes(model, log, requests, sizes, counted, given),
        basis,
        float(runtimes[counted].mean()),
        attribution.split(requests, runtimes, sizes, found.delays),
        dead,
        working,
        pauses=found.pauses._replace(server=working[found.pauses.server]),
        stalls=found.stalls._replace(server=working[found.stalls.server]),
        arrivals=arrivals,
        others=float(runtimes[~requests.chosen].sum() / (runtimes.sum() or 1)),
        jumped=jumped,
        uneven=uneven,
        one_by_one=one_by_one,
    )


def _one_by_one(line: Timeline, requests: Requests, slots: int | None) -> _Runtimes:
    """Pauses are cut out of each server's time. What waiting is left is for a shared slot, or else for its own."""
    start, duration, usable = requests.start, requests.duration, requests.good
    if usable.sum() < pauses.FEWEST_REQUESTS:
        return _Runtimes(waiting.recover(line, slots, usable), usable)
    own, common = pauses.find(line, requests.route)
    paused = stalled = np.zeros(len(start))
    usual = _usual(duration, requests.route) * _slowness(line, requests)
    line.usual, running = usual[line.order], line
    if len(own.server) or len(common.server):
        (own_before, own_after), (common_before, common_after) = own.held(line), common.held(line)
        paused, stalled = own_after - own_before, common_after - common_before
        # A server takes up what came during a pause in any order, so those requests' own waits are not known.
        free = usable & ~(own.covers(line) | common.covers(line))
        usable = free if free.any() else usable
        running_start = np.round(start - own_before - common_before, 6)
        running_duration = np.round(duration - paused - stalled, 6).clip(0)
        running = Timeline(running_start, running_duration, line.in_log_order(line.server), usual)
    if shared := pool.find(line, start, duration, usual, usable & (paused + stalled == 0)):
        runtimes = np.minimum(shared.runtimes, duration - paused - stalled).clip(0)
        recovery = waiting.Recovery(slots or int(line.found.max()) + 1, "given" if slots else "lower-bound", runtimes)
        return _Runtimes(recovery, usable, Delays(paused, stalled, pooled=True), shared.slots, own, common)
    recovery = waiting.recover(running, slots, usable)
    after_pause, after_stall = (attribution.in_backlog(running, recovery.slots, each > 0) for each in (paused, stalled))
    return _Runtimes(recovery, usable, Delays(paused, stalled, after_pause, after_stall), None, own, common)


def _slowness(line: Timeline, requests: Requests) -> Floats:
    """Of each request's server, by the requests that found it empty. It is 1 unless some servers clearly differ."""
    rows = thinned(np.flatnonzero(line.in_log_order(line.found == 0) & requests.good))
    server = line.in_log_order(line.server)
    if not len(rows):
        return np.ones(len(server))
    relative = requests.duration[rows] / _usual(requests.duration[rows], requests.route[rows])
    speeds = traffic.speeds(relative, server[rows], int(server.max()) + 1, fewest=10)
    return np.ones(len(server)) if speeds is None else 1 / speeds[server]


def _usual(times: Floats, route: Ints) -> Floats:
    rows = thinned(np.arange(len(times)))
    return np.asarray(medians(times[rows], route[rows], int(route.max()) + 1)[route] + (times.mean() or 1) / 100)


def _with_sizes(model: Model, log: Log, requests: Requests, sizes: Floats, counted: Mask, given: Given) -> Model:
    model, chosen = model._replace(sizes=steps(sizes[counted])), requests.chosen
    if given.endpoint:
        name = " ".join(endpoints.method_and_path(given.endpoint)).strip()
        return model._replace(routes=(routes.named(name, 1.0, Mixture(model.sizes, SHARES)),))
    sizes, counted = sizes[chosen], counted[chosen]

    def sizes_of(rows: Mask) -> Mixture:
        return Mixture(steps(sizes[rows & counted if (rows & counted).any() else rows]), SHARES)

    return model._replace(routes=routes.by_route(log.routes, requests.route[chosen], sizes, sizes_of))


def _by_simulation(
    model: Model, requests: Requests, line: Timeline, named: bool, given: Given, coarse: bool
) -> waiting.Recovery:
    duration = requests.duration
    if given.slots:
        jobs = min(max(4 * len(duration), 5_000), 30_000)
        return waiting.Recovery(given.slots, "given", _shrunk(duration, matching.match_sizes(model, model.sizes, jobs)))
    # Lines are written as requests end, which orders them better than a coarse clock does.
    order = np.arange(len(duration)) if coarse else np.argsort(requests.start + duration)
    if matched := matching.match_slots(model, duration[order], requests.server[order] if named else None):
        return waiting.Recovery(matched.slots, "estimated", _shrunk(duration, matched))
    slots = waiting.seldom_full(line) if named or model.servers == 1 else _seldom_full(model)
    return waiting.Recovery(slots, "lower-bound", duration)


def _shrunk(duration: Floats, matched: Model) -> Floats:
    """Each request gets the runtime of its rank, so that endpoints and servers keep their differences."""
    runtimes = np.empty(len(duration))
    runtimes[np.argsort(duration, kind="stable")] = matched.quantiles(len(duration))
    return runtimes


def _seldom_full(model: Model) -> int:
    """About the 99th percentile of the requests at a server, if none waits."""
    in_flight = model.rate * model.mean_size / model.servers
    return int(in_flight + 2.4 * in_flight**0.5 + 1)


def _without_times(log: Log, requests: Requests, given: Given, dead: Ints, working: Ints) -> Inference:
    requests = requests.where(requests.chosen & requests.good)
    rate, runtimes = log.rate or given.rate or 0.0, requests.duration
    model = Model(given.servers or len(working), given.slots or 1, given.balancer or "random", steps(runtimes), rate)
    if not given.slots:
        model = model._replace(slots=min(_seldom_full(model), limits.SLOTS))
    elif rate:
        runtimes = _shrunk(runtimes, matching.match_sizes(model, model.sizes))
    return Inference(
        _with_sizes(model, log, requests, runtimes, requests.good, given),
        "given" if given.slots else "lower-bound",
        float(runtimes.mean()),
        attribution.split(requests, runtimes, runtimes, Delays()),
        dead,
        working,
    )
