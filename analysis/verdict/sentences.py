"""The verdict: what a summary's numbers mean, in plain words. The answer comes first, then one fact a line."""

import math
from collections.abc import Iterator

from analysis.results.fields import Agreement, Measured, Stability, Timing
from analysis.results.formats import Units, rare_share, short
from analysis.results.summary import Summary
from analysis.stability.failures import pooled_share, waits_cause_retries
from analysis.stability.incidents import long_run
from analysis.statistics.intervals import FEWEST
from analysis.verdict.causes import servers_are, sources_of_errors, stalled_servers
from analysis.verdict.headline import headline
from analysis.verdict.overload import NOTABLE_SHARE, Overload, overload, proved_stable
from queueing.scenario.schema import Scenario

_PREDICTED = {
    "exact": "Theory gives an exact mean response of {}.",
    "many-servers": "Theory gives a mean response of {} in the limit of many servers.",
    "upper-bound": "Theory gives only an upper bound on the mean response, {}. The true mean may be far lower.",
}
_ON_CANCEL = {
    "ignore": "cancellations ignored",
    "drop-waiting": "only waiting copies cancelled",
    "unknown": "cancellations taken as ignored",
}
_TOO_SHORT = "The run is too short to tell whether the backlog settles."


def describe(scenario: Scenario) -> str:
    policy, count, cancel_time = scenario.policy, scenario.servers.count, scenario.policy.cancel_time
    clients, slots, units = scenario.clients, scenario.servers.slots, Units(scenario.units)
    servers, incidents = scenario.servers, len(scenario.incidents or ())

    def time(value: float | str | None) -> str:
        return value if isinstance(value, str) else units.time(value, short)

    settings = {
        f"d = {scenario.d}": scenario.d > 1 and "d" in policy.kind.keys,
        f"n = {policy.n}": policy.n is not None,
        f"{policy.needed} needed": policy.needed > 1,
        f"small = {time(policy.small)}": policy.small is not None,
        "cancel on start": policy.cancel == "on-start",
        "never cancelling": policy.cancel == "never",
        f"mean cancel time {time(cancel_time.moment(1) if cancel_time else 0)}": cancel_time is not None,
        policy.balancer: policy.balancer != "random",
        f"delay {time(policy.delay)}": policy.delay is not None,
        "delays by class": any(each.delay is not None for each in scenario.job_classes),
        f"probability {policy.probability}": policy.probability is not None,
        "staggered": policy.staggered,
        f"budget {policy.budget}{' of the copies in flight' if policy.budget_of == 'in-flight' else ''}": (
            policy.budget is not None
        ),
    }
    name = ", ".join([policy.name.rpartition("/")[2], *(text for text, applies in settings.items() if applies)])
    kind = f"{scenario.discipline.upper()} server{'s' if count > 1 else ''}" if scenario.discipline else "mixed servers"
    system = {
        f"{name} on {count:,} {kind}" + (f" of {slots:,} slots" if slots > 1 else ""): True,
        _ON_CANCEL.get(scenario.servers.on_cancel, ""): scenario.on_cancel != "stop",
        f"mean pause {time(servers.pause.moment(1) if servers.pause else 0)}": servers.pause is not None,
        f"queue limit {servers.queue_limit}": servers.queue_limit is not None,
        f"{servers.shared_slots} shared slots": servers.shared_slots is not None,
        f"error share {scenario.service.error_share:g}": scenario.service.error_share > 0,
        f"{clients.count:,} clients": clients.count > 1,
        f"round trip {time(clients.round_trip)}": clients.round_trip > 0,
        f"timeout {time(clients.timeout)}": clients.timeout is not None,
        f"attempt timeout {time(clients.attempt_timeout)}": clients.attempt_timeout is not None,
        f"{clients.retries} {'retry' if clients.retries == 1 else 'retries'}": clients.retries > 0,
        f"retry budget {clients.retry_budget}": clients.retry_budget is not None,
        f"max_retries {clients.max_retries}": clients.max_retries is not None,
        f"{incidents:,} {'incident' if incidents == 1 else 'incidents'}": incidents > 0,
        f"fan-out {clients.fan_out:,}": clients.fan_out > 1,
        f"total rate {units.rate(scenario.total_rate)}, load {scenario.load:.3g} before redundancy": True,
        f"or {scenario.load / pooled_share(scenario):.3g} of the shared slots": pooled_share(scenario) < 1,
    }
    return ", ".join(text for text, applies in system.items() if applies)


def verdict(summary: Summary, scenario: Scenario, until: float | None = None) -> str:
    """`until` is when the run ended."""
    measured, theory, units = summary.measured, summary.theory, Units(scenario.units)
    sentences = [_timing(summary.timing)] if summary.timing and summary.timing.arrivals else []
    if summary.partial:
        sentences.append("The run ended early, so the results are partial.")
    if summary.stability and summary.stability.burst:
        sentences.append(_burst(summary.stability, scenario))
    if measured and measured.growing:
        classes = [name for name, own in measured.classes.items() if own.growing]
        where = f" in class {', '.join(classes[:8])}" if classes else ""
        later = "show it level off" if proved_stable(summary.stability) else "show worse ones"
        sentences.append(
            f"{Overload.GROWING.value.capitalize()}{where}, by {measured.growth_rate:.3g} jobs {units.per}. The "
            f"response times describe this run alone, not a steady state, and a longer run should {later}."
        )
    elif measured and measured.mean is not None:
        within = f"95% interval {units.span(measured.mean_interval)}" if measured.mean_interval else "no interval"
        ends = " or ".join(end for end, count in (("time out", measured.timed_out), ("fail", measured.failed)) if count)
        rest = f" of the jobs that did not {ends}" if ends else ""
        mean = f"The mean response{rest} is {units.time(measured.mean)} ({within})."
        sentences += [_course(measured, summary.stability, scenario), mean]
    elif measured:
        sentences.append("No job completed, so there is no response time.")
    sentences += _as_clients_see_it(measured, scenario, until or 0.0) if measured else []
    if (stalled := stalled_servers(scenario)) and not overload(summary.stability, measured):
        sentences.append(f"{servers_are(stalled).capitalize()} at least 100 times slower than the fastest.")
    figures = summary.comparison.figures if summary.comparison else {}
    if "mean" in figures and theory.mean:
        sentences.append(_agreement(figures["mean"], theory.mean, units))
    elif theory.mean is not None:
        sentences.append(_PREDICTED[theory.basis["mean"].kind].format(units.time(theory.mean)))
    elif not overload(summary.stability) or scenario.servers.queue_limit is not None:
        sentences += theory.notes[:1]
    if theory.failed_share is not None:
        sentences.append(f"By theory {rare_share(theory.failed_share)} of the jobs fail.")
    if missed := [name for name, own in figures.items() if own.kind == "exact" and own.verdict == "differs"]:
        sentences.append(
            f"The interval misses the exact value for {', '.join(missed)}, as one in twenty does by chance; "
            "try another run.seed."
        )
    if summary.stability:
        sentences.append(_stability(summary.stability, long_run(scenario, until), predicted=bool(theory.basis)))
    return "\n".join([headline(summary, scenario, until), *sentences])


def _burst(stability: Stability, scenario: Scenario) -> str:
    rate = Units(scenario.units).rate(stability.recovery_rate)
    if waits_cause_retries(scenario):
        has, runs = (
            ("has", "It") if stability.burst == "overloads" else ("may have", "If every retry runs to its end, it")
        )
        return (
            f"It {has} two states: calm until the first outage, and overloaded for good after it, because waits cause "
            f"retries. {runs} recovers only below a total rate of {rate}. A tight clients.retry_budget raises that."
        )
    if stability.burst == "overloads":
        return (
            "It has two states. It can look calm from an empty start, and stay overloaded for good "
            "after one burst, because waits cause hedges whose losers run on. It recovers only below a total rate of "
            f"{rate}. A tight policy.budget raises that."
        )
    return (
        "This may have two states: calm from an empty start, and overloaded for good after one burst, because waits "
        f"cause hedges whose losers can run on. If all do, it recovers only below a total rate of {rate}."
    )


def _course(measured: Measured, stability: Stability | None, scenario: Scenario) -> str:
    """Of a run whose backlog did not grow, which is not yet to say that all is well."""
    if measured.hedges and (drift := measured.hedges.delay_drift):
        return (
            f"The hedging delay drifts: the running {scenario.policy.delay} rose from "
            f"{Units(scenario.units).span(drift)} and kept rising, so this is no steady state. Jobs that wait for "
            "their hedge push up the very percentile that delays it. Set policy.delay_max."
        )
    if measured.jobs + measured.unfinished + measured.lost + measured.timed_out < FEWEST:
        return _TOO_SHORT
    if (found := overload(stability, measured)) and found is not Overload.PROVED:
        return f"The servers are overloaded, and {found.value}."
    if measured.transient:
        return (
            "The figures mix the incident with the rest of the run, so they depend on its length and have no interval. "
            "`hedgelab drill` gives those of the incident alone."
        )
    if measured.mean_interval is None and scenario.trace_times is None:
        return _TOO_SHORT
    if stability and stability.burst:
        return "This run started empty and stayed calm."
    if measured.timed_out_share > NOTABLE_SHARE and scenario.on_cancel != "ignore" and not proved_stable(stability):
        return "The timeouts cap the backlog, so its lack of growth does not rule out an overload."
    return "The backlog shows no lasting growth."


def _as_clients_see_it(measured: Measured, scenario: Scenario, until: float) -> Iterator[str]:
    units = Units(scenario.units)
    if measured.failed:
        sources = "; ".join(sources_of_errors(scenario, until))
        why = f" The sources of errors: {sources}." if sources else ""
        failed = f"{measured.failed:,} of the jobs ({rare_share(measured.failed_share)}) failed"
        yield f"{failed}, and are in no mean or percentile.{why}"
    if measured.retries_per_job:
        yield f"The clients sent {short(measured.retries_per_job)} retries a job."
    if measured.timed_out:
        hidden = [name for name in ("p50", "p95", "p99") if getattr(measured, name) is None]
        among = f", so the {hidden[0]} and above have no value" if hidden else ""
        yield (
            f"{measured.timed_out:,} of the jobs ({rare_share(measured.timed_out_share)}) timed out at "
            f"{units.time(scenario.clients.timeout, short)}{among}."
        )
    if (requests := measured.requests) and requests.mean is not None:
        tail = f", with a p99 of {units.time(requests.p99)}" if requests.p99 is not None else ""
        ends = {"timed out": requests.timed_out, "failed": requests.failed}
        left_out = " and ".join(f"the {count:,} that {end}" for end, count in ends.items() if count)
        rest = f", leaving out {left_out}" if left_out else ""
        mean = units.time(requests.mean)
        yield f"A request of {scenario.clients.fan_out:,} jobs takes {mean} on average{rest}{tail}."
    hedges = measured.hedges
    if hedges and hedges.delay is not None and isinstance(scenario.policy.delay, str) and not hedges.delay_drift:
        yield f"The {scenario.policy.delay} delay in force averaged {units.time(hedges.delay)}."


def _stability(stability: Stability, scenario: Scenario, predicted: bool) -> str:
    (low, high), rate, spell = stability.max_rate, scenario.total_rate, Units(scenario.units).rate
    if stability.burst:
        return "`hedgelab capacity` measures the rate from which it recovers."
    if low and high and not math.isclose(low, high):
        known = f"the limit lies between {spell(low)} and {spell(high)}"
    elif bound := low or high:
        known = f"the limit is {'' if low and high else 'at least ' if low else 'at most '}{spell(bound)}"
    else:
        known = "no bound is known"
    if stability.verdict != "unknown":
        state = "stable" if stability.verdict == "stable" else "unstable, with no steady state to predict"
        if stability.verdict == "unstable" and stability.shed_by:
            limit = "timeout" if scenario.servers.queue_limit is None else "queue limit"
            state = f"an overload, whatever the {limit} sheds"
        return f"By theory a total rate of {spell(rate)} is {state}: {known}."
    assumed = ", which its figures assume" if predicted else ""
    text = f"Theory cannot say whether a total rate of {spell(rate)} is stable{assumed}: {known}."
    if stability.conjectured:
        text += f" A conjecture, not a proof, calls rates up to {spell(stability.conjectured)} stable."
    return text + " `hedgelab capacity` measures the limit."


def _timing(timing: Timing) -> str:
    if not timing.valid:
        return f"The timing is INVALID, so do not rely on the measured figures: {'; '.join(timing.reasons)}."
    if timing.effect and (mean := timing.effect.mean):
        within = f" (95% interval {mean.interval[0]:+.1%} to {mean.interval[1]:+.1%})" if mean.interval else ""
        return f"The timing is valid: lateness moves the mean by {mean.value:+.1%}{within}."
    if timing.overhead is None:
        return "The timing is valid."
    low, high = timing.overhead_interval or (None, None)
    within = f" (95% interval {low:+.1%} to {high:+.1%})" if low is not None else ""
    return f"The timing is valid: real processes changed the mean by {timing.overhead:+.1%} against the twin{within}."


def _agreement(agreement: Agreement, predicted: float, units: Units) -> str:
    if agreement.kind == "upper-bound":
        side = "below" if agreement.gap <= 0 else "above"
        return f"That is {side} theory's upper bound of {units.time(predicted)}, which is all that theory gives."
    opening = {
        "agrees": "That agrees with" if agreement.timing is None else "Timing aside, that agrees with",
        "differs": "That differs from",
        "contradicts": "That CONTRADICTS",
        "unknown": "This run cannot be tested against",
    }[agreement.verdict]
    most, least = ("at most ", "at least ") if agreement.bounded else ("", "")
    parts = [
        ("", agreement.timing, "timing"),
        (most, agreement.sampling, "sampling noise"),
        (least, agreement.approximation, "the formula"),
    ]
    split = ", ".join(f"{limit}{part / predicted:+.1%} from {name}" for limit, part, name in parts if part)
    if agreement.verdict == "agrees" and agreement.timing is None:
        split = "within sampling noise"
    kind = "value for very many servers," if agreement.kind == "many-servers" else "exact value of"
    text = f"{opening} theory's {kind} {units.time(predicted)}: the gap is {agreement.gap / predicted:+.1%}"
    text += f" ({split})." if split else "."
    if agreement.verdict == "differs" and agreement.kind == "many-servers":
        text += " The formula is a limit for many servers, so a gap is no fault of the run."
    return text
