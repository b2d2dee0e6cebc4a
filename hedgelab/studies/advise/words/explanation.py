"""The advice in words: the answer, and then one fact a line."""

import math
from collections.abc import Iterator

from analysis.results.formats import Units, number
from hedgelab.studies.advise import trials
from hedgelab.studies.advise.advice import Advice, Candidate, Finalist, Flaw, Gain, MoreLoad
from hedgelab.studies.advise.candidates import Space
from hedgelab.studies.advise.findings import COPIES, CURRENT, PLAIN, RANDOM, SINGLE, Findings
from hedgelab.studies.advise.system_space import SystemSpace
from hedgelab.studies.advise.words import bad_days
from hedgelab.studies.advise.words.policy_words import described, today
from queueing.scenario.schema import Scenario

_ASSUMED = {
    "stop": "a server stops a cancelled copy at once",
    "drop-waiting": "a server drops a cancelled copy only if it has not started",
    "ignore": "a losing copy runs to its end",
    "same-size": "a request that is slow by its size is as slow on every server",
    "independent": "each copy's runtime is a fresh draw",
}
_FLAWS = {
    "unstable": "it overloads the servers in the long run",
    "burst": "it could not be shown to recover from a burst: waits cause copies, and copies cause waits",
    "surge": "it leaves too little room for a surge: its copies would keep a backlog going",
    "timeouts": "more requests time out",
    "harm": "it may do harm at one end of what is unknown",
    "errors": "more requests fail",
    "cost": "it sends more further requests than --max-extra allows",
}
_NO_GAIN = 0.01  # a gain below this is within the noise of the fresh seed's runs
_OPEN = 0.1  # an interval that holds both no change and one as large as this settles nothing
_SAME = 0.98  # values within this ratio are said as one


class Explanation:
    def __init__(self, found: Findings, space: Space, units: bool, cancel_stated: bool) -> None:
        self._found, self._advice, self._space, self._scenario = found, found.advice, space, space.scenario
        self._units, self._cancel_stated = Units(units), cancel_stated
        self._roles = {role: finalist for finalist in found.advice.finalists for role in finalist.roles}
        self._figure = {"p999": "p99.9"}.get(found.advice.objective, found.advice.objective)
        if (fan_out := space.scenario.clients.fan_out) > 1:
            self._figure += f" of whole requests ({fan_out:,} jobs each)"

    def verdict(self, replaced: str | None = None) -> str:
        """`replaced` says what the config takes from the user."""
        advice, caveat = self._advice, filter(None, [self._scenario.caveat])
        dropped = list(bad_days.dropped(self._found, self._says, self._space))
        if advice.policy is None and dropped:
            nothing = (
                f"Nothing is advised: no candidate is both stable and as good as {today(self._space)} in the drills."
            )
            return "\n".join([*caveat, nothing, "", *(f"- {fact}" for fact in dropped)])
        if advice.policy is None:
            return "\n".join([*caveat, _nothing_stable(advice, self._scenario, self._units)])
        ignored = list(self._if_ignored())
        known = self._cancel_stated and self._scenario.servers.on_cancel != "unknown"
        first, later = ([], ignored) if known else (ignored, [])
        facts = [*self._redundancy(), *self._unknown(), *self._knowledge(), *dropped, *self._dropped()]
        facts += [*self._headroom(), *later, *self._assumed()]
        order, drills = self._says(advice), bad_days.outcome(self._found, self._space, self._units)
        opening = [*caveat, f"{order[0].upper()}{order[1:]}.", self._promise(), *self._cost(), *first, *drills]
        return "\n".join([*opening, *filter(None, [replaced]), "", *(f"- {fact}" for fact in facts)])

    def _says(self, each: Advice | Candidate | Finalist | MoreLoad) -> str:
        return described(each.policy or {}, each.overrides, self._units, self._space)

    def _span(self, values: list[float | None]) -> str:
        """Over the ends of what is unknown. Pauses are the servers' doing, so a gain from them is not in doubt."""
        known, advice = sorted(each for each in values if each is not None), self._advice
        settled = self._scenario.servers.pause and advice.redundancy_gain and advice.redundancy_gain.share > _NO_GAIN
        if values[0] is None or settled or known[0] >= _SAME * known[-1]:
            return self._time(values[0])
        return f"{self._time(known[0])} to {self._time(known[-1])}"

    def _cost(self) -> Iterator[str]:
        advice, more = self._advice, self._advice.more_load
        if advice.redundancy_helps and advice.extra_requests is not None:
            text = f"It sends {advice.extra_requests:.1%} more requests."
            if len(advice.ends) > 1 and advice.redundancy_gain and advice.redundancy_gain.share < _NO_GAIN:
                cautious, work = advice.ends[0], max(advice.extra_work or 0.0, 0.0)
                text += (
                    f" At the cautious end, where {_ASSUMED[cautious.copies]} and {_ASSUMED[cautious.on_cancel]}, they "
                    f"gain nothing, and waste {work:.0%} more of the servers' work."
                )
            yield text
        if more:
            over = more.extra_requests > (advice.max_extra or 0.0)
            flag = f" --max-extra {math.ceil(105 * more.extra_requests) / 100:g} allows that much." if over else ""
            yield (
                f"With {more.extra_requests:.1%} more requests, the {self._figure} would be "
                f"{self._span(more.values)}.{flag}"
            )
        elif advice.redundancy_helps and advice.max_extra is not None:
            yield "More load would buy little: no safe candidate that sends more is clearly better."

    def _time(self, value: float | None) -> str:
        return "beyond the timeout" if value is None else self._units.time(value, _three_digits)

    def _promise(self) -> str:
        advice = self._advice
        value, now = self._span([end.value for end in advice.ends]), self._roles.get(CURRENT) or self._roles[RANDOM]
        name = today(self._space) if CURRENT in now.roles and (RANDOM not in now.roles or advice.system) else RANDOM
        if (now.policy, now.overrides) == (advice.policy, advice.overrides):
            return f"That is {name}, so change nothing. The {self._figure} is {value}."
        gain = advice.gain if RANDOM in now.roles else advice.gain_over_current
        if gain is None:
            return f"Expect a {self._figure} of {value}, while {name} overloads the servers."
        change = f": {_change(gain)}"
        if value != self._time(advice.value):
            change = " at the cautious end" if now.policy.get("d", 1) > 1 else ""
        return f"Expect a {self._figure} of {value}, against {self._time(now.value)} under {name}{change}."

    def _if_ignored(self) -> Iterator[str]:
        advice, case = self._advice, self._advice.if_ignored
        if self._scenario.servers.on_cancel == "unknown" and advice.redundancy_helps:
            yield "It is safe even if losing copies run on, as on most HTTP servers."
        if case is None or self._scenario.on_cancel == "ignore":
            return
        opening = "If losing copies run on, as on most HTTP servers,"
        if not advice.redundancy_helps and case.stable:
            yield f"{opening} this still holds, since it sends none."
            return
        holds = (
            "stays stable but leaves too little room for a surge or a bad day"
            if self._found.fragile
            else "is still safe"
        )
        fate = f"this {holds}, with a {self._figure} of {self._time(case.value)}"
        text = f"{opening} {fate if case.stable else 'this is NOT safe: it can overload the servers for good'}."
        slight = case.stable and not self._found.fragile and (case.policy_value or 0) > 0.97 * (case.value or 0)
        if case.policy and (case.policy, self._found.if_ignored) != (advice.policy, advice.overrides) and not slight:
            other = described(case.policy, self._found.if_ignored, self._units, self._space)
            text += f" In that case {other}, for {self._time(case.policy_value)}."
        yield text if self._cancel_stated else f"{text} Set servers.on_cancel to say which yours do."

    def _redundancy(self) -> Iterator[str]:
        advice, single, copies = self._advice, self._roles.get(SINGLE), self._roles.get(COPIES)
        if advice.redundancy_helps and single:
            gains = sorted(end.redundancy_gain.share for end in advice.ends if end.redundancy_gain)
            change = f"{max(gains[0], 0):.0%} to {gains[-1]:.0%} lower, depending on what is unknown"
            if len(gains) == 1 and advice.redundancy_gain:
                change = _change(advice.redundancy_gain)
            best = f"The best without copies gives {self._time(single.value)}: {self._says(single)}."
            helps = "helps" if gains[0] >= _NO_GAIN else "may help"
            yield f"Redundancy {helps}: copies make the {self._figure} {change}. {best}"
            extra = advice.extra_work or 0.0
            amount = f"{abs(extra):.1%} {'more' if extra > 0 else 'less'}" if abs(extra) >= 0.001 else "no more"
            bound = ""
            if len(advice.ends) > 1 and abs(extra) >= 0.001:
                bound = "up to " if extra > 0 else "at least "
            yield f"The servers do {bound}{amount} work than without copies."
            yield from self._price(single, copies)
        elif advice.redundancy_helps:
            yield "Redundancy helps: no policy without copies was found to be stable."
        elif all(len(each.servers) <= self._scenario.policy.needed for each in self._scenario.job_classes):
            yield "Redundancy does not help here: no job has a further server to send a copy to."
        elif isinstance(self._space, SystemSpace) and not self._space.system.routes:
            yield "No hedge was tried, since the config could match no route that is known to be safe to send twice."
        else:
            end = advice.ends[0]
            assumed = f"{_ASSUMED[end.copies]} and {_ASSUMED[end.on_cancel]}"
            gain, flaw = advice.redundancy_gain, self._flaw_of(copies)
            unsure = gain and not flaw and gain.interval[0] < 0 and gain.interval[1] > _OPEN
            helps = "could not be shown to help" if unsure else "does not help"
            yield f"Redundancy {helps} here, assuming that {assumed}. {self._best_copies(flaw)}"
            servers = self._scenario.servers
            if servers.shared_slots and servers.shared_slots < self._scenario.total_slots:
                yield (
                    f"The servers share a pool of {servers.shared_slots:,}. A copy waits in the same line for it as "
                    "the request that it should rescue, and makes that line longer. A larger pool would help."
                )
            elif (
                self._scenario.service.copies == "same-size"
                and self._scenario.slowdown.is_constant
                and not servers.pause
            ):
                yield (
                    "This scenario has no bad luck for a copy to escape. If slow requests may be quick on a second "
                    'try, set service.copies = "unknown", or give a service.slowdown.'
                )

    def _price(self, single: Finalist, copies: Finalist | None) -> Iterator[str]:
        """A lower tail can be paid for with the other figures."""
        if not (single.measured and copies and copies.measured):
            return
        before, after = (each.requests or each for each in (single.measured, copies.measured))
        pairs = {name: (getattr(before, name), getattr(after, name)) for name in ("mean", "p95", "p99")}
        rises = [
            f"the {name} by {new / old - 1:.0%}"
            for name, (old, new) in pairs.items()
            if old and new and new > 1.03 * old
        ]
        if rises:
            opening = "At the cautious end, copies" if len(self._advice.ends) > 1 else "Copies also"
            yield f"{opening} raise {' and '.join(rises)}."

    def _flaw_of(self, finalist: Finalist | None) -> Flaw | None:
        wanted = finalist and (finalist.policy, finalist.overrides)
        return next((each.dropped for each in self._advice.candidates if (each.policy, each.overrides) == wanted), None)

    def _best_copies(self, flaw: Flaw | None) -> str:
        if not (gain := self._advice.redundancy_gain):
            return "Of the policies with copies that were allowed, none is safe."
        text = f"The best policy with copies makes it {_change(gain)}"
        if flaw and gain.share > 0:
            return f"{text}, but {_FLAWS[flaw]}."
        return f"{text}, too little to count." if gain.interval[0] > 0 else f"{text}."

    def _unknown(self) -> Iterator[str]:
        advice, scenario = self._advice, self._scenario
        keys = {"servers.on_cancel": scenario.servers.on_cancel, "service.copies": scenario.service.copies}
        if unknown := [key for key, value in keys.items() if value == "unknown"]:
            yield (
                f"Not known: {' and '.join(unknown)}. The advice does the {self._figure} no harm at either end, and "
                "single figures are for the cautious one. `hedgelab probe` finds out."
            )
        if self._found.hopeful or (unknown and advice.redundancy_helps):
            end = advice.ends[-1]
            hopes = dict(zip(keys, (end.on_cancel, end.copies), strict=True))
            hope = f"If {' and '.join(_ASSUMED[hopes[key]] for key in unknown)},"
            if self._found.hopeful:
                other, gain = self._found.hopeful
                yield f"{hope} copies would lower the {self._figure} by {gain.share:.0%}: {self._says(other)}."
            else:
                yield f"{hope} the {self._figure} is {self._time(end.value)}."

    def _knowledge(self) -> Iterator[str]:
        if self._advice.needs:
            text = f"This policy needs to know {self._advice.needs}."
            if plain := self._roles.get(PLAIN):
                text += f" If your balancer cannot, {self._says(plain)}, for {self._time(plain.value)}."
                if self._found.plain_is_risky:
                    text += " That one can overload servers whose losing copies run on."
            yield text

    def _dropped(self) -> Iterator[str]:
        if (other := self._found.best_dropped) and other.dropped:
            yield (
                f"Another candidate looked better, at {self._time(other.value)}: {self._says(other)}. It was "
                f"dropped because {_FLAWS[other.dropped]}."
            )

    def _headroom(self) -> Iterator[str]:
        if not (room := self._advice.headroom):
            return
        (low, high), rate = room.max_rate_interval, self._scenario.total_rate
        rise = f"{room.rise:.0%}" if low == high else f"at least {room.rise:.0%}"
        if room.source == "experiment" and room.max_rate != low:
            rise = f"{room.rise:.0%} ({low / rate - 1:.0%} {f'to {high / rate - 1:.0%}' if high else 'or more'})"
        limit = self._units.rate(room.max_rate)
        yield f"It recovers from a burst. By {room.source} the load can rise by {rise}, to a total rate of {limit}."

    def _assumed(self) -> Iterator[str]:
        scenario = self._scenario
        facts = [_ASSUMED[each] for each in (scenario.servers.on_cancel, scenario.service.copies) if each != "unknown"]
        sizes = f"{scenario.servers.count:,} servers that each run {scenario.servers.slots:,} at once"
        if scenario.servers.shared_slots:
            sizes += f" and share a pool of {scenario.servers.shared_slots:,}"
        clients = f"{scenario.clients.count:,} {'client' if scenario.clients.count == 1 else 'clients'}"
        yield "; ".join([f"Assumed: {sizes}, {clients} and a load of {trials.load(scenario):.0%}", *facts]) + "."


def _three_digits(value: float) -> str:
    return number(value) if value >= 1000 else f"{float(f'{value:.3g}'):g}"


def _nothing_stable(advice: Advice, scenario: Scenario, units: Units) -> str:
    count, proved = len(advice.candidates), max(each.stable_below or 0 for each in advice.candidates)
    unstable = sum(each.dropped in ("unstable", "burst") for each in advice.candidates)
    rest = ", and no other could be shown to be stable" if unstable < count else ""
    return (
        f"No stable policy was found at a total rate of {units.rate(scenario.total_rate)}, a load of "
        f"{scenario.load:.3g} before redundancy, so none is advised. Theory or experiment rules out {unstable} of the "
        f"{count} candidates{rest}. Add servers or lower the rate."
        + (f" Theory proves one of them stable below a total rate of {units.rate(proved)}." if proved else "")
    )


def _change(gain: Gain) -> str:
    low, high = gain.interval
    if low < 0 < high or not gain.share:
        words = (
            "higher or lower, as only more --effort can tell"
            if max(-low, high) > _OPEN
            else "no different beyond noise"
        )
        return f"{words} (95% interval {low:+.1%} to {high:+.1%} for the gain)"
    if gain.share > 0:
        return f"{gain.share:.1%} lower (95% interval {low:.1%} to {high:.1%})"
    return f"{-gain.share:.1%} higher (95% interval {-high:.1%} to {-low:.1%})"
