"""What a probe found: as fields, in words, and as a scenario."""

from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from analysis.results.formats import Table
from analysis.results.summary import Summary
from analysis.stability.failures import pooled_share, running_share
from hedgelab.studies.causes import routes
from hedgelab.studies.causes.evidence import Evidence
from hedgelab.studies.causes.pauses import FEWEST_REQUESTS
from hedgelab.studies.causes.pausing import IN_STEP, PauseFigures
from hedgelab.studies.causes.shares import Share, counted, listed, spell, why_slow
from hedgelab.studies.probe.bursts import OnCancel
from hedgelab.studies.probe.experiments import Experiments
from hedgelab.studies.probe.runtimes import tail_of
from hedgelab.studies.probe.service import Fitted, Service
from queueing.scenario.schema import Scenario

FEWEST_ANSWERS = 100  # without which there is no slowest 1%
_TAIL = 1.5  # times the median: a p99 below it leaves a hedge nothing worth its cost
_ON_CANCEL = {
    "stop": "they stop when the client leaves",
    "drop-waiting": "one that waits is dropped, and one that has started runs on",
    "ignore": "they run on, so every copy costs its full work",
    "unknown": "unknown, so commands will assume that they run on",
}


class Findings(Struct, kw_only=True):
    sent: int
    errors: dict[str, int]
    tail: Literal["luck", "size", "mixed", "none", "unknown"]
    luck_share: float | None
    mean_runtime_s: float
    slots: int
    slots_interval: tuple[int, int | None]
    discipline: Literal["fcfs", "ps", "unknown"]
    on_cancel: OnCancel
    round_trip_s: float
    speeds: list[float] | None
    slowdown_duration_s: float | None
    cache: Literal["each", "shared"] | None
    capacity: float  # requests a second
    shared_slots: int | None
    pauses: PauseFigures | None
    causes: list[Share] = []  # what the slowest 1% owe their time to, at the verdict's rate; largest first
    left_out: dict[str, int] = {}  # the file's requests that are not safe to repeat, by method


class Probe(Summary, kw_only=True):
    """`measured`, `twin` and `live` are those of the closing run at load."""

    file: str
    probe: Findings

    def tables(self) -> list[Table]:
        return []


def gather(done: Experiments, service: Service) -> Findings:
    runtimes, slots, tail, unseen = done.runtimes, done.slots, tail_of(done.runtimes), _inseparable(done)
    share = tail.luck_share
    return Findings(
        sent=done.sender.sent,
        errors=dict(done.sender.errors),
        tail="unknown" if unseen else "none" if tail.p99 < _TAIL * tail.p50 else (
            "luck" if share > 2 / 3 else "size" if share < 1 / 3 else "mixed"
        ),
        luck_share=None if unseen else share,
        mean_runtime_s=service.mean_runtime_s,
        slots=service.slots,
        slots_interval=(min(slots.interval[0], service.slots), slots.interval[1]),
        discipline="unknown" if slots.shared is None else "ps" if slots.shared else "fcfs",
        on_cancel=done.on_cancel[0],
        round_trip_s=done.sender.round_trip_s,
        speeds=runtimes.speeds.round(3).tolist() if (runtimes.speeds != 1).any() else None,
        slowdown_duration_s=runtimes.spell_s,
        cache=done.cache,
        capacity=service.capacity,
        shared_slots=service.shared_slots,
        pauses=done.pausing.figures() if done.pausing else None,
    )  # fmt: skip


def _inseparable(done: Experiments) -> bool:
    return len({each.request for each in done.timed}) > len(done.timed) / 1.5


def capacity_of(scenario: Scenario) -> float:
    share = pooled_share(scenario) * running_share(scenario)
    return share * float(scenario.capacities.sum()) / scenario.runtime_moment(1)


def settled_causes(logged: Evidence, found: Findings) -> list[Share]:
    """A log has seen the real traffic, so its shares stand, and the probe says only what its unknown is."""
    shares = {each.cause: each.share for each in logged.causes}
    if found.luck_share is not None and found.tail != "none" and (unknown := shares.pop("unknown", 0)):
        shares["luck"] = shares.get("luck", 0) + unknown * found.luck_share
        shares["size"] = shares.get("size", 0) + unknown * (1 - found.luck_share)
    return [Share(cause, round(shares[cause], 3)) for cause in sorted(shares, key=shares.__getitem__, reverse=True)]


def answer(found: Findings, done: Experiments, rate: float | None) -> Iterator[str]:
    """Why the tail is slow, and what shows that. `rate` is the one that the causes hold at, unless they are a log's."""
    where = "as in the log" if rate is None else f"at {rate:,.4g} requests a second"
    yield f"{why_slow(found.causes)} That is {where}."
    if found.pauses:
        yield found.pauses.in_words()
    if found.shared_slots and done.shares:
        yield (
            f"Shared: the backends together run about {found.shared_slots:,} requests at once, as with one pool of "
            f"connections or one machine. Loaded together, each does {done.shares:.0%} of what it does alone."
        )
    if stalls := len(done.stalls.server):
        yield (
            f"Shared: all backends fell silent together ({stalls:,} silences). Look at a database, the network or this "
            "machine. No hedge escapes that, and the scenario leaves it out."
        )


def settled(start: Fitted, scenario: Scenario) -> str:
    before, changes = start.scenario, []
    if before.servers.on_cancel != scenario.servers.on_cancel:
        changes.append(f"on_cancel is {scenario.servers.on_cancel}")
    if before.servers.slots != scenario.servers.slots:
        changes.append(f"slots is {scenario.servers.slots}")
    if before.service.copies != scenario.service.copies:
        changes.append("the runtimes are split into size and luck" if scenario.service.slowdown else "copies are alike")
    if not changes:
        return f"The probe settled nothing that {start.path.name} left unknown. The lines below are its own findings."
    return f"Settled: {listed(changes)}. All else is as in {start.path.name}; the lines below are the probe's own."


def facts(found: Findings, done: Experiments, service: Service) -> Iterator[str]:
    runtimes, tail, (low, high) = done.runtimes, tail_of(done.runtimes), found.slots_interval
    cut = f"a second copy takes the p99 from {spell(tail.p99)} to {spell(tail.p99_of_two)}"
    idle = "On idle backends, and apart from pauses," if found.pauses else "On idle backends"
    yield {
        "luck": f"{idle} the tail is mostly the servers' luck: {cut}.",
        "mixed": f"{idle} the tail is part luck and part the requests' size: {cut}.",
        "size": f"{idle} the tail is mostly the requests' own size: {cut}.",
        "none": f"{idle} there is hardly any tail: {cut}.",
        "unknown": "The probe cannot tell luck from size, because a cache answers every repeat.",
    }[found.tail]
    if found.on_cancel != "stop":
        may = "may run" if found.on_cancel == "unknown" else "run"
        yield f"Losing copies {may} on, so copies without a budget could overload these backends."
    if found.left_out:
        methods = listed([f"{count:,} {method}" for method, count in found.left_out.items()])
        yield f"Left out, as not safe to repeat: {methods}. The figures lack their load; --safe-method admits them."
    error = max(2 * runtimes.mean_error, 0.01)  # no measure is exact
    yield (
        f"Runtime: {spell(found.mean_runtime_s)} on average (±{error:.0%}), from {len(done.timed):,} "
        f"answers to {len({each.request for each in done.timed}):,} of the file's requests."
    )
    if found.luck_share is not None and found.tail != "none":
        how = "adds a delay to" if runtimes.added else "multiplies"
        yield f"Luck: it {how} a runtime, and explains {found.luck_share:.0%} of the tail."
    yield from routes.describe(service.routes)
    if found.shared_slots and found.slots >= found.shared_slots * 0.75:  # as near as two estimates of one number come
        yield f"Slots: at least {found.slots} a backend. One backend alone can fill what they share."
    elif service.limited and found.slots < done.slots.number:
        yield f"Slots: {found.slots} a backend under a load that lasts, though a burst finds {done.slots.number}."
    elif high is None:
        yield f"Slots: at least {low} a backend. No limit was found, so this is a lower bound."
    else:
        beyond = {
            "fcfs": "queue",
            "ps": "share them, and all slow down",
            "unknown": "queue or share; a queue is assumed",
        }
        sure = "every resample agrees" if low == high else f"95% interval {low} to {high}"
        yield f"Slots: {found.slots} a backend ({sure}). Further requests {beyond[found.discipline]}."
    yield f"Abandoned requests: {_ON_CANCEL[found.on_cancel]} ({done.on_cancel[1]})."
    yield f"Round trip: {spell(found.round_trip_s)}, by the handshake of TCP."
    if len(runtimes.speeds) > 1:
        yield f"Speeds: {', '.join(f'{each:.2f}' for each in found.speeds) if found.speeds else 'no difference seen'}."
    if found.slowdown_duration_s:
        yield f"Slowness lasts: a backend stays as it is for very roughly {spell(found.slowdown_duration_s)}."
    elif runtimes.memory:
        yield f"Some slowness lasts into the next request (correlation {runtimes.memory:.2f}), unlike in the model."
    elif not found.cache:
        yield "Slowness that lasts: none seen."
    if 0 < len(done.loaded) < FEWEST_REQUESTS:
        yield "Pauses: the steady load had too few requests to show any. Raise --duration."
    elif done.loaded and not found.pauses:
        watched_s = done.loaded[-1].start_s - done.loaded[0].start_s
        yield f"Pauses: none seen in {watched_s:,.0f} s at {done.loaded_rate:,.0f} requests a second."
    full = f" At full load they answered {done.full.rate:,.0f}." if done.full else ""
    fitted = f" The scenario's own is {found.capacity:,.0f}." if found.capacity != service.capacity else ""
    about = "about" if service.limited else "at least"
    yield f"Capacity: {about} {service.capacity:,.0f} requests a second.{full}{fitted}"


def cautions(found: Findings, done: Experiments, service: Service) -> Iterator[str]:
    if found.cache:
        yield (
            f"A cache {'that the backends share' if found.cache == 'shared' else 'in each backend'} makes a repeat "
            "fast. Only first visits were timed, and a live run would measure the cache. Turn it off, perhaps with "
            "--header 'Cache-Control: no-cache', and probe again."
        )
    if (requests := len(done.sender.requests)) < 20:
        blind = " With under 5, a cache would go unnoticed." if requests < 5 else ""
        yield f"The file has only {counted(requests, 'request')}, so real sizes may vary more.{blind}"
    if len(done.timed) < 500:
        yield f"{len(done.timed)} answers are too few to be sure of a p99. Raise --duration, or list more requests."
    if done.pausing and done.pauses.in_step(len(done.sender.backends), done.pausing.share):
        yield IN_STEP
    if service.stretch > 1:
        yield (
            f"At full load a request takes {service.stretch:.2f} times as long as on idle backends. The scenario has "
            "the longer runtimes, so it is too gloomy at a low load."
        )
    if done.crowding > 1 and not found.shared_slots and service.stretch == 1:
        yield (
            f"Each backend is {done.crowding:.1f} times slower while the others work, as if on one machine. They "
            "were measured one at a time, so the model is too hopeful at load."
        )
    if done.slots.by_backend:
        yield f"The backends' slots seem to differ: {[*done.slots.by_backend]}. A scenario has one number for all."
    if done.sheds_at:
        yield f"With {done.sheds_at} requests at once a backend gave errors, so no more were tried."
    if found.errors:
        yield f"Errors, which are in no figure: {', '.join(f'{kind} {n:,}' for kind, n in found.errors.items())}."
    if odd := ", ".join(f"{count:,} of {status}" for status, count in done.sender.odd_statuses.items()):
        yield f"Redirects and client errors were timed like any answer: {odd}."
