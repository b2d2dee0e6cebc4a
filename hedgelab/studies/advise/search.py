"""Successive halving: all candidates face the same few jobs, and the better ones go on to face more."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hedgelab.progress import OnProgress
from hedgelab.studies.advise import candidates, ranking, safety, trials
from hedgelab.studies.advise.advice import Flaw, Headroom, Objective
from hedgelab.studies.advise.candidates import Sample, Space
from hedgelab.studies.advise.gate import Gate
from hedgelab.studies.advise.trials import Entry, Outcome, Plan
from queueing.scenario.schema import Scenario

_JOBS = 300_000  # in the last round, at an effort of 1
_ROUNDS = (1 / 16, 1 / 4, 1)
_QUICK = 0.4  # of the jobs, where a near tie goes to the cheaper and so need not be told apart
_MOST_EXPERIMENTS = 4


class Search:
    """It keeps one entry for each policy, however often that is proposed."""

    def __init__(self, space: Space, objective: Objective, effort: float, progress: OnProgress) -> None:
        self.space, self.objective, self.effort, self.progress = space, objective, effort, progress
        self.servers = max(100, 5 * space.max_d)
        self.entered: dict[Entry, None] = {}
        self._known: list[Entry] = []
        # A rarer event takes more jobs to see.
        self.scale = effort * min((3 if objective == "p999" else 1) * space.scenario.clients.fan_out, 3)
        self.scale *= _QUICK if space.quick else 1
        self._rounds = [trials.length(space.scenario, share * _JOBS * self.scale) for share in _ROUNDS]
        self.jobs = self._rounds[-1]

    @functools.cached_property
    def gate(self) -> Gate:
        return Gate(self.space, self.servers, self.progress)

    def entry(self, plan: Plan) -> Entry:
        known = next((each for each in self._known if each.plan == plan), None)
        if known is None:
            scenario = self.space.scenario_of(plan)
            self._known.append(known := Entry(scenario, self.space.theory(plan, scenario), plan))
            known.flaw = safety.evident_flaw(known)
        return known

    def enter(self, plans: Iterable[Plan]) -> list[Entry]:
        entries = dict.fromkeys(map(self.entry, filter(self.space.allows, plans)))
        self.entered |= entries
        return list(entries)

    def sample(self, single: Entry | None) -> Sample:
        scenario = trials.stand_in(single.scenario if single else self.space.scenario, self.servers)
        rarer = (0.005,) if self.objective == "p999" or scenario.clients.fan_out > 1 else ()
        if not single or (record := trials.simulate(scenario, self._rounds[0])).stopped:
            return Sample(np.empty(0), np.empty(0, np.int16))
        answered = ~np.isnan(record.response)
        response = record.response[answered].clip(max=scenario.clients.timeout or np.inf)
        return Sample(response, record.job_class[answered], rarer)

    def rank(
        self, entries: Sequence[Entry], label: str, against: Entry | None = None, *, at_any_cost: bool = False
    ) -> list[Entry]:
        """Best first. `against` is the policy without copies that they must not do worse than."""
        racing, dropped = [each for each in entries if each.flaw != "unstable"], list[Entry]()
        for jobs in self._rounds if racing else ():
            if len(racing) <= 4 and jobs < self.jobs:
                continue
            self.run([*racing, *filter(None, [against])], jobs, label)
            most = math.inf if at_any_cost else self.space.max_extra
            racing, best = ranking.ordered(racing, jobs, against, most, self.space)
            if jobs < self.jobs:
                kept = [best, *racing[: max(math.ceil(len(racing) / 4), 4)]]
                if jobs == self._rounds[0]:  # few jobs favour greedy policies, so the best of each kind goes on too
                    kept += {_kind(each): each for each in reversed(racing)}.values()
                dropped = [each for each in racing if each not in kept] + dropped
                racing = [each for each in racing if each in kept]
        return racing + dropped

    def tuned(self, entries: Sequence[Entry], label: str, against: Entry | None) -> list[Entry]:
        """A ranking in which the best hedge has had its delay and budget refined, twice if the first time moved it."""
        ranked, centre = self.rank([each for each in entries if not each.flaw], label, against), None
        for _ in range(2):
            hedges = (each for each in ranked if isinstance(each.scenario.policy.delay, int | float))
            # The neighbours of a hedge that fails a drill would mostly fail it too.
            best = next(self.safe(hedges) if self.space.gated else hedges, None)
            if best is None or best is centre or (best.jobs < self._rounds[1] and not self.space.gated):
                break
            centre, nearby = best, self.enter(self.space.nearby(best.plan))
            field = dict.fromkeys(each for each in (*ranked[:2], best, *nearby) if not each.flaw or each.drill)
            ranked = list(dict.fromkeys(self.rank(list(field), "tuning the delay and the budget", against) + ranked))
        return ranked

    def stable(self, ranked: Iterable[Entry]) -> Iterator[Entry]:
        """Those that recover from a burst. After a few failed experiments, only those that are proved to."""
        failures = 0
        for entry in ranked:
            if entry.safe is None and (entry.theory.verdict == "stable" or failures < _MOST_EXPERIMENTS):
                self.progress("checking that it recovers from a burst", failures, _MOST_EXPERIMENTS)
                flaw = entry.flaw if entry.flaw and not entry.drill else self.instability(entry)
                entry.flaw, entry.safe, failures = entry.flaw or flaw, not flaw, failures + bool(flaw)
            if entry.safe and (entry.drill or not entry.flaw):
                yield entry

    def safe(self, ranked: Iterable[Entry]) -> Iterator[Entry]:
        """Those that pass the drills too. For one that does not, the same with a lower limit may stand in."""
        return self.stable(filter(None, map(self._drilled, ranked)) if self.space.gated else ranked)

    def instability(self, entry: Entry) -> Flaw | None:
        def recovers(end: Scenario) -> bool:
            if self.space.quick:
                return safety.drains(end, self.servers)
            return safety.has_capacity(end, self.servers, self.effort)

        return safety.flaw(entry, functools.partial(self.space.theory, entry.plan), recovers)

    def headroom(self, entry: Entry) -> Headroom | None:
        self.progress("finding how far the load can rise", 0, 1)
        if self.space.quick:
            return safety.least_headroom(entry, self.servers)
        return safety.headroom(entry, self.servers, self.effort)

    def barred(self, entry: Entry, against: Entry) -> Flaw | None:
        """What held it back in its last round, whatever its value."""
        return ranking.barred(entry, against, entry.jobs, self.space.max_extra) if entry.value < math.inf else None

    def run(self, entries: Sequence[Entry], jobs: int, label: str, *, surge: bool = True) -> None:
        def at_both_ends(entry: Entry) -> None:
            ends = trials.ends(trials.stand_in(entry.scenario, self.servers))
            cautious, *hopeful = (self._outcome(end, jobs) for end in ends[:1] + ends[1:][-1:])
            compared = entry.theory.recovery_rate or not candidates.has_copies(entry.scenario)
            compared = compared and surge and (jobs == self.jobs or not self.space.quick)
            if compared and ends[0].on_cancel != "stop" and cautious.value < math.inf:
                cautious = cautious._replace(in_a_surge=trials.in_a_surge(ends[0], jobs, self.objective))
            entry.outcomes[jobs] = [cautious, *hopeful]

        waiting = [each for each in dict.fromkeys(entries) if jobs not in each.outcomes]
        trials.in_parallel(at_both_ends, waiting, self.progress, label)

    def _drilled(self, entry: Entry) -> Entry | None:
        if self._passes(entry):
            return entry
        for plan in self.space.fallbacks(entry.plan) if entry.drill else ():
            for other in self.enter([plan]):
                self.run([other], entry.jobs, "trying a lower limit on hedges")
                if not ranking.about_as_good(other, entry, entry.jobs):
                    return None
                if self._passes(other):
                    return other
        return None

    def _passes(self, entry: Entry) -> bool:
        if not entry.flaw and (failed := self.gate.flaw(entry)):
            entry.flaw, entry.drill = failed[0], failed[1].name
        return not entry.flaw

    def _outcome(self, scenario: Scenario, jobs: int) -> Outcome:
        record = trials.simulate(scenario, jobs)
        if record.stopped:
            return Outcome()
        waits = trials.waits(scenario, record)
        value, mean = trials.score(waits, self.objective), trials.score(waits, "mean")
        work, copies = (float(record.totals[each].sum()) / jobs for each in ("work", "copies"))
        return Outcome(value, mean, int(np.isinf(record.response).sum()), work, copies, len(record.lost))


def _kind(entry: Entry) -> tuple[object, ...]:
    policy = entry.scenario.policy
    return policy.name, policy.cancel, policy.delay is None, entry.theory.verdict == "stable"
