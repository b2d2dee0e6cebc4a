"""From a space of policies to the one to use, with the runners-up that explain it."""

import itertools
import math
from collections.abc import Iterator

from hedgelab.studies.advise import candidates, ranking
from hedgelab.studies.advise.advice import Gain
from hedgelab.studies.advise.fresh_seed import Final
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.trials import Entry

_WORTHWHILE = 0.01  # the least gain for which copies are advised
_CLEARLY = 0.97  # a runner-up is worth a sentence if its value is below this share of the choice's
_DEARER = 1.25  # times the choice's further requests
_LATER = 1.1  # times the delay of a hedge that showed a flaw
_MOST_FINALISTS = 4
# A percentile at the edge of a rare event, such as a pause, is so noisy that a large gain can hide in its interval.
_PROMISING, _LONGER = 0.05, (4, 16)  # for such a gain, the fresh seed's runs are made so many times as long, in turn
_LONG_ENOUGH = 1_000_000  # jobs, from which on that is left to --effort
_COPIES = "searching the policies with copies"


class Choice:
    """`single` and `copies` are the best safe policies without copies and with them, and `chosen` is one of the two.

    `single` has a flaw where none without copies passes the drills. It is then only the yardstick.
    """

    def __init__(self, search: Search) -> None:
        self.search, self.final, space = search, Final(search), search.space
        own = search.entry(space.current())
        tried = own.scenario.d <= space.max_d or "d" not in own.scenario.policy.kind.keys or space.name
        self.current = own if tried else None
        mine = [own.plan] if self.current else []
        copying = candidates.has_copies(own.scenario)

        singles = search.enter([*space.without_copies(), *([] if copying else mine)])
        self._singles = search.rank(singles, "searching the policies without copies")
        single = self._if_steady(next(search.safe(self._singles), None) or next(search.stable(self._singles), None))

        # Each kind has a race of its own, so that the plain ones are tuned even where they lose.
        plans = space.with_copies(search.sample(single), single.plan if single and not single.flaw else None)
        entries = search.enter([*plans, *(mine if copying else [])])
        self._plain = search.tuned([each for each in entries if _is_plain(each)], _COPIES, single)
        informed = search.tuned([each for each in entries if not _is_plain(each)], _COPIES, single)
        leaders = [each for ranked in (self._plain, informed) for each in itertools.islice(search.safe(ranked), 1)]
        self._decide(single, ranked := [*search.rank(leaders, _COPIES, single), *self._plain, *informed])
        for longer in _LONGER:
            if self._promising() and self.final.jobs < _LONG_ENOUGH:
                self.final = Final(search, longer)
                self._decide(self._if_steady(single), ranked)

    def plain(self) -> Entry | None:
        """The best that needs no special knowledge, where `chosen` needs some."""
        if self.chosen is None or _is_plain(self.chosen):
            return None
        single = next(self.search.safe([each for each in self._singles if _is_plain(each)]), None)
        copies = next(self.search.safe(self._plain), None)
        self.final.measure([single])
        better = copies and not self.final.flaw(copies, single) and self._beats(copies, single)
        return copies if better else single

    def dearer(self) -> Entry | None:
        """Where requests have a price: the best safe candidate that sends clearly more, if it is clearly better."""
        search, single, chosen = self.search, self.single, self.chosen
        if not (single and chosen and search.space.max_extra < math.inf):
            return None
        least = _DEARER * (self.final.extra(chosen, single) or 0.0)
        raced = [each for each in search.entered if each.jobs in single.outcomes and each.flaw in (None, "cost")]
        copying = [each for each in raced if candidates.has_copies(each.scenario)]
        dear = [each for each in copying if ranking.extra(each, single, each.jobs) > least]
        over_the_cap = [each for each in dear if each.flaw]
        for each in over_the_cap:  # which is lifted for this question alone
            each.flaw = None
        best = next(search.safe(search.rank(dear, "seeing what more load would buy", single, at_any_cost=True)), None)
        for each in over_the_cap:
            each.flaw = each.flaw or "cost"
        if best is None or best is chosen:
            return None
        search.run([best, chosen], search.jobs, _COPIES)
        pairs = zip(best.outcomes[search.jobs], chosen.outcomes[search.jobs], strict=True)
        if not any(own.value < _CLEARLY * other.value for own, other in pairs):
            return None
        if ranking.barred(best, single, search.jobs, math.inf):
            return None
        final = self.final
        final.measure([best], final.extremes)
        sound = (final.steady(best, end) and not final.harms(best, single, end) for end in final.extremes)
        return best if all(sound) else None

    def best_dropped(self) -> Entry | None:
        """The best of those that looked clearly better than the choice, and were dropped for a flaw in calm times."""
        if not (chosen := self.chosen):
            return None
        search = self.search
        flawed = [each for each in search.entered if each.flaw and not each.drill and each is not chosen]
        search.rank(flawed, "looking at the policies that were dropped")
        search.run([chosen, yardstick := self.single or chosen], search.jobs, _COPIES)
        for entry in search.entered:
            if entry.jobs in yardstick.outcomes and not entry.flaw and entry is not chosen:
                flaw = search.barred(entry, yardstick)
                entry.flaw = flaw if entry.jobs == search.jobs or flaw == "cost" else None
        finished = [each for each in search.entered if each.flaw not in (None, "cost") and each.jobs == search.jobs]
        best = min((each for each in finished if not each.drill), key=lambda each: each.value, default=None)
        return best if best and best.value < _CLEARLY * chosen.value else None

    def _if_steady(self, entry: Entry | None) -> Entry | None:
        self.final.measure([entry])
        return entry if self.final.steady(entry) else None

    def _decide(self, single: Entry | None, ranked: list[Entry]) -> None:
        self.single: Entry | None = single
        self.copies = self._confirmed(ranked)
        sound = self.copies is not None and not self.copies.flaw
        self.helps = sound and (bool(single and single.flaw) or self._beats(self.copies, single))
        self.chosen = self.copies if self.helps else None if single and single.flaw else single

    def _promising(self) -> bool:
        """Whether only noise stands between copies and the advice."""
        if self.helps or not self.copies or self.copies.flaw:
            return False
        return any(gain and gain.share >= _PROMISING for gain in self._gains(self.copies, self.single))

    def _confirmed(self, ranked: list[Entry]) -> Entry | None:
        """The first that shows no flaw on the fresh seed, or else the first, with its flaw."""
        tried: list[Entry] = []
        # What sank one hedge would sink its neighbours, so each further try waits clearly longer.
        later = (each for each in dict.fromkeys(ranked) if not any(_as_eager(each, other) for other in tried))
        for entry in itertools.islice(self.search.safe(later), _MOST_FINALISTS):
            entry.flaw = self.final.flaw(entry, self.single)
            if not entry.flaw:
                return entry
            tried.append(entry)
        return next(iter(tried), None)

    def _beats(self, copies: Entry | None, single: Entry | None) -> bool:
        """Beyond noise, at some end."""
        gains = self._gains(copies, single)
        return any(gain is None or (gain.interval[0] > 0 and gain.share >= _WORTHWHILE) for gain in gains)

    def _gains(self, copies: Entry | None, single: Entry | None) -> Iterator[Gain | None]:
        return (self.final.gain(copies, single, end) for end in range(len(self.final.ends)))


def _as_eager(entry: Entry, other: Entry) -> bool:
    own, failed = entry.scenario.policy.delay, other.scenario.policy.delay
    return isinstance(own, float) and isinstance(failed, float) and own < _LATER * failed


def _is_plain(entry: Entry) -> bool:
    return candidates.needs(entry.scenario) is None
