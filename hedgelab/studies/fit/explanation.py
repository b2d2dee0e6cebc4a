"""A fit in words: the answer, what it rests on, and where not to trust it."""

from collections.abc import Iterator

import numpy as np

from analysis.results.formats import short
from hedgelab.studies.causes import routes
from hedgelab.studies.causes.pausing import IN_STEP
from hedgelab.studies.causes.shares import counted, listed, spell, why_slow
from hedgelab.studies.fit import traffic
from hedgelab.studies.fit.agreement import FEW, Agreement
from hedgelab.studies.fit.findings import Fit
from hedgelab.studies.fit.inference import Given, Inference
from queueing.inputs.logs.log import Log
from queueing.scenario.loading import load_data

_MOST_NAMED = 5
_FEW_PAUSES = 10  # their rate is then known to within a third at best
_SLOTS = {
    "given": "as given.",
    "seen": "a request that found this many at its server waited for one of them to end.",
    "estimated": "an estimate, from how requests slow each other.",
    "lower-bound": "a lower bound, as the log shows no waiting. Durations were taken as runtimes.",
}


def caveat(fit: Fit, found: Inference, checked: Agreement) -> str | None:
    """For the scenario to carry, so that all advice from it repeats it."""
    opening = "The model does NOT reproduce its own log"
    if checked.differs:
        own, seen = (spell(getattr(each, checked.differs)) for each in (fit.model, fit.logged))
        return f"{opening}: its {checked.differs} is {own}, and the log's {seen}. Advice from it is as rough."
    if found.model.rate and fit.model is None and fit.requests >= FEW:
        return f"{opening}: at the logged rate it is overloaded. Advice from it is for a lower rate."
    return None


def verdict(fit: Fit, log: Log, found: Inference) -> Iterator[str]:
    """Why the tail is slow, what shows that, and the service in figures."""
    chosen = f"The log holds {len(fit.services):,} services, and {fit.service} was fitted. "
    yield (chosen if len(fit.services) > 1 else "") + why_slow(fit.causes)
    yield from _evidence(fit, log, found)
    slots = counted(fit.slots, "slot")
    if fit.slots_basis == "lower-bound":
        slots = f"at least {slots}"
    if fit.servers > 1:
        slots += " each"
    rate = f" at {short(fit.rate)} a second" if fit.rate else ""
    if fit.rate and log.sampled and not log.rate:
        rate += " as traced"
    answer = (
        f"{counted(fit.requests, 'request')}{rate}, on {counted(fit.servers, 'server')} with {slots}. "
        f"A request takes {spell(fit.logged.mean)} on average"
    )
    if fit.slots_basis != "lower-bound" or fit.shared_slots or fit.pauses or fit.retried_share:
        answer += f", and runs for {spell(fit.mean_runtime_s)} of that"
    model = f" The model's p99 is {spell(fit.model.p99)}, and the log's {spell(fit.logged.p99)}." if fit.model else ""
    yield f"{answer}.{model}"


def _evidence(fit: Fit, log: Log, found: Inference) -> Iterator[str]:
    if fit.pauses:
        yield f"{fit.pauses.in_words()} It falls silent, and then answers all that it holds."
    if fit.shared_slots:
        yield (
            f"Shared: the servers together run about {fit.shared_slots:,} requests at once, as with one pool of "
            "connections or one machine. Waiting follows the total in flight, so more servers would not help."
        )
    if stalls := len(found.stalls.server):
        yield (
            f"Shared: all servers fall silent together, for {spell(float(found.stalls.lengths_s.mean()))} at a time "
            f"({stalls:,} silences). Look at the proxy, the network or a database. The scenario leaves that out."
        )
    if fit.slow_servers:
        speeds = [f"{name} at {speed:.0%}" for name, speed in fit.slow_servers.items()]
        yield f"Slow: {_some(speeds)} of the usual speed."
    if fit.dead_servers:
        where = "has that as an incident" if found.model.faults.dead else "leaves that out"
        yield f"Dead: nearly every attempt at {_some(fit.dead_servers)} failed. The scenario {where}."
    if fit.retried_share:
        retried, lost_s = round(fit.retried_share * fit.requests), float(log.lost_s[log.chosen].mean())
        lost = f", after losing {spell(lost_s / fit.retried_share)} on average, which is no runtime" if lost_s else ""
        yield f"Retries: {retried:,} of the requests went to a further attempt{lost}."


def _some(words: list[str]) -> str:
    return listed(words if len(words) <= _MOST_NAMED else [*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED:,} more"])


def facts(fit: Fit, log: Log, given: Given, found: Inference) -> Iterator[str]:
    unit = f"durations in {log.unit}" if log.unit else "durations that name their units"
    marks = f"; a time is the request's {log.marks}" if log.marks else ""
    if log.marks_guessed:
        marks = f"; a time is taken as the request's {log.marks} (see --time-marks)"
    yield f"Format: {fit.format}, with {unit}{marks}."
    if log.files > 1:
        yield f"Files: {log.files:,}, read as one log."
    if len(fit.services) > 1:
        services = ", ".join(f"{name} ({count:,})" for name, count in list(fit.services.items())[:8])
        yield f"Services, busiest first (--backend takes a part of a name): {services}."
    if log.tick_s:
        tick = "second" if log.tick_s == 1 else "minute"
        yield f"Clock: its resolution is one {tick}, so times were spread over their {tick}. Single waits are hidden."
    if log.server is not None:
        names = len(log.servers)
        source = "as given" if given.servers else "in use at a time"
        yield f"Servers: {fit.servers:,}" + (
            f" {source}; the log names {names:,}." if names != fit.servers else ", named in the log."
        )
    if fit.servers > 1:
        judged = (
            log.start_s is not None and log.server is not None and log.server.any() and fit.requests >= 10 * fit.servers
        )
        source = "as given" if given.balancer else "judged by where requests went" if judged else "assumed"
        yield f"Balancer: {fit.balancer}, {source}."
    if fit.shared_slots and fit.slots_basis == "lower-bound":
        yield f"Slots: {fit.slots:,}, a lower bound, as requests wait for what the servers share and not for those."
    else:
        cores = " They are cores, which all of a server's requests share." if fit.discipline == "ps" else ""
        yield f"Slots: {fit.slots:,}, {_SLOTS[fit.slots_basis]}{cores}"
    about = "at least" if fit.slots_basis == "lower-bound" and not fit.shared_slots else "about"
    yield (
        f"Capacity: {about} {short(float(f'{fit.capacity:.3g}'))} requests a second. The scenario's rate is "
        f"{load_data(fit.scenario).total_rate / fit.capacity:.0%} of that."
    )
    if fit.capacity < found.model.capacity:
        yield (
            "That capacity takes pauses to grow with the load, as a collector's do. In the scenario they do not, so "
            f"its own is {short(float(f'{found.model.capacity:.3g}'))}."
        )
    if fit.error_share:
        yield f"Errors: {100 * fit.error_share:.3g}% of the requests failed or were given up and are in no percentile."
    if not found.one_by_one:
        yield "Pauses and a shared limit: not looked for. They show only where a log has milliseconds and servers."
    for each in fit.skipped:
        where = f"line {each.first_line:,} of {each.file}" if log.files > 1 else f"line {each.first_line:,}"
        yield f"Skipped {counted(each.lines, 'span' if log.sampled else 'line')}, first {where}: {each.reason}."
    if len(fit.endpoints) > 1:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in fit.endpoints.items())
        yield f"Endpoints in the log (--endpoint chooses one): {shares}."
    yield from routes.describe(found.model.routes)
    cancels = "Unknown: whether a cancelled request stops (on_cancel)"
    if found.model.copies == "unknown":
        yield (
            f"{cancels}, and whether a slow request would be slow on another server too (copies). This log does not "
            "tell; `hedgelab probe --from` measures both."
        )
    else:
        yield "Copies: a second copy is taken to need as long as the first, apart from any pause."
        yield f"{cancels}. No log tells; `hedgelab probe --from` measures it."


def warnings(fit: Fit, log: Log, given: Given, found: Inference) -> Iterator[str]:
    yield from log.notes
    if fit.requests < FEW:
        yield f"With only {counted(fit.requests, 'request')}, the tail, the slots and the balancer are guesses."
    elif fit.model_holds is False:
        yield "The model is far from the log. Check --servers and --slots, or fit a stretch with a steady rate."
    if fit.pauses and fit.pauses.count < _FEW_PAUSES:
        yield f"With only {counted(fit.pauses.count, 'pause')} in the log, how often they come is a guess."
    if found.model.pausing and found.pauses.in_step(fit.servers, found.model.pausing.share):
        yield IN_STEP
    if fit.pauses and given.rate:
        yield "A collector pauses more often under more load. The scenario keeps the log's pauses at any rate."
    if fit.pauses and 2 * len(pausing := np.unique(found.pauses.server)) <= fit.servers <= fit.pauses.count / 3:
        names = _some([log.servers[server] for server in pausing.tolist()])
        yield f"Only {names} paused. The scenario spreads those pauses over all servers."
    if log.unread > 0.05 * fit.requests + 5:
        unread = counted(log.unread, "line")
        yield f"{unread} could not be read. If those are requests, the rate and the load are too low."
    if log.failed > 0.01 * fit.requests:
        yield f"{log.failed / fit.requests:.0%} of the requests failed or were given up, so the tail may be longer."
    if log.server is None and not given.servers:
        yield "The log names no servers, so the scenario has one, and no place for a second copy. Give --servers."
    if (zeros := np.mean(log.duration_s == 0)) > 0.1:
        yield f"{zeros:.0%} of the durations are 0: the log's unit is too coarse for this service."
    if found.jumped > 0.05 and given.slots:
        yield f"{found.jumped:.0%} of the requests that should have waited did not. --slots may be too low."
    if fit.slots_basis == "estimated":
        yield "The slots are an estimate, and the runtimes depend on them. Give --slots if you know them."
    if found.model.speeds is not None:
        yield "Some servers are clearly faster than others: see servers.speeds in the scenario."
    elif found.uneven:
        yield "Some servers answer clearly later than others, which the scenario leaves out: the clock is too coarse."
    if found.others > 0.05:
        busy = found.model.rate / (1 - found.others)
        yield (
            f"Other endpoints did {found.others:.0%} of these servers' work, which the scenario leaves out. Before you "
            f"act on advice, try it with the servers as busy as they were: --rate {busy:.4g}."
        )
    yield from _on_traffic(fit, log, found.arrivals)


def _on_traffic(fit: Fit, log: Log, arrivals: traffic.Arrivals | None) -> Iterator[str]:
    if arrivals and arrivals.paused_s:
        yield f"The rate leaves out {short(arrivals.paused_s)} s of long pauses."
    if arrivals is None or fit.requests < FEW:
        return
    if arrivals.peak > arrivals.rate:
        yield f"The rate varies. To plan for its busiest stretch, give --rate {arrivals.peak:.4g}."
    elif not log.tick_s and not 0.5 < arrivals.scv < 2:
        shape = "more evenly, as from a load tool" if arrivals.scv < 1 else "in bursts"
        yield f"The scenario's arrivals are Poisson. The log's came {shape} (gaps with scv {arrivals.scv:.2g})."
    if fit.slow_servers or fit.dead_servers:  # they explain unequal shares
        return
    if log.server is not None and log.start_s is not None and traffic.dispersion(log.start_s, log.server) > 4:
        yield "The servers got unequal shares, as with weights or sticky sessions. The scenario treats them alike."
