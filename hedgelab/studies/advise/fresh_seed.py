"""Measure the search's winners on a seed that it never saw. A winner's own figure is flattered by its luck."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from analysis.results.fields import Measured
from analysis.statistics import paired
from analysis.statistics.measurement import PERCENTILES, measure
from hedgelab.studies.advise import trials
from hedgelab.studies.advise.advice import Flaw, Gain, Objective
from hedgelab.studies.advise.candidates import has_copies
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.trials import Entry
from hedgelab.studies.capacity.boundary import JOBS_A_SLOT
from queueing.scenario.schema import Scenario
from queueing.values import Floats

_JOBS = 1_000_000  # at an effort of 1
_SURGE_JOBS = 500_000  # whatever the effort: even in a surge, the first backlog can take 100,000 jobs to come
_FRESH = "measuring on a fresh seed"
_SLIGHT, _DOUBT = 0.005, 0.03  # a loss counts as harm above the first, or if its interval reaches the second
_BAND = 0.25  # of the jobs beyond a percentile, to either side of it: about nine of a fitted scenario's runtimes


class FreshRun(NamedTuple):
    measured: Measured
    value: float | None
    waits: Floats | None  # None unless the run was steady
    work: float  # busy time a job
    copies: float  # a job


class Final:
    def __init__(self, search: Search, longer: int = 1) -> None:
        self._search, scenario = search, search.space.scenario
        self.seed, self.ends = (scenario.run.seed + 1) % 2**63, trials.ends(scenario)
        self.extremes = sorted({0, len(self.ends) - 1})
        self.jobs = trials.length(scenario, longer * _JOBS * search.scale)
        most = max(search.servers, self.jobs // JOBS_A_SLOT // scenario.servers.slots)
        self.servers = trials.stand_in(scenario, most).servers.count
        self.runs: dict[tuple[Entry, int], FreshRun] = {}  # by the end's place
        self._surges: dict[Entry, float] = {}
        self._gains: dict[tuple[Entry | None, Entry | None, int], Gain] = {}

    def measure(self, entries: Iterable[Entry | None], ends: Iterable[int] | None = None) -> None:
        """At these ends, or else at all."""
        running = [each for each in dict.fromkeys(entries) if each and each.flaw != "unstable"]
        pairs = list(itertools.product(running, range(len(self.ends)) if ends is None else ends))
        self._measure([(entry, self._like(entry, end)) for entry, end in pairs])
        for entry, end in pairs:
            # With one copy a job, only a timeout cancels anything.
            if not (run := self.runs[entry, self._like(entry, end)]).measured.timed_out:
                self.runs[entry, end] = run
        self._measure(pairs)

    def _measure(self, pairs: list[tuple[Entry, int]]) -> None:
        waiting = [pair for pair in dict.fromkeys(pairs) if pair not in self.runs]
        runs = trials.in_parallel(self._run, waiting, self._search.progress, _FRESH)
        self.runs |= zip(waiting, runs, strict=True)

    def _like(self, entry: Entry, end: int) -> int:
        """The first end that differs from this one in nothing that the policy is likely to meet."""
        scenario = entry.scenario
        if has_copies(scenario) or not scenario.policy.kind.built_in or scenario.clients.attempt_timeout:
            return end
        return [each.service.copies for each in self.ends].index(self.ends[end].service.copies)

    def steady(self, entry: Entry | None, end: int = 0) -> FreshRun | None:
        run = self.runs.get((entry, end)) if entry else None
        return run if run and run.waits is not None else None

    def gain(self, entry: Entry | None, over: Entry | None, end: int = 0) -> Gain | None:
        own, other = self.steady(entry, end), self.steady(over, end)
        if not (own and other and own.waits is not None and other.waits is not None):
            return None
        if (key := (entry, over, end)) not in self._gains:
            self._gains[key] = paired_gain(own.waits, other.waits, self._search.objective)
        return self._gains[key]

    def harms(self, entry: Entry, against: Entry | None, end: int) -> bool:
        """Only where something is unknown. Elsewhere a loss is simply no gain."""
        own, other = self.steady(entry, end), self.steady(against, end)
        if len(self.ends) > 1 and own and other and own.waits is not None and other.waits is not None:
            return is_harm(own.waits, other.waits, self._search.objective)
        return False

    def flaw(self, entry: Entry, against: Entry | None) -> Flaw | None:
        """What speaks against a policy with copies, at any end."""
        self.measure([entry, against])
        for end in range(len(self.ends)):
            own, other = self.steady(entry, end), self.steady(against, end)
            if own is None:
                return "unstable"
            if other and trials.more_often(own.measured.timed_out, other.measured.timed_out):
                return "timeouts"
            if other and trials.more_often(own.measured.failed, other.measured.failed):
                return "errors"
            if self.harms(entry, against, end):
                return "harm"
        if self.fails_in_a_surge(entry, against):
            return "surge"
        return "cost" if (self.extra(entry, against) or 0.0) > self._search.space.max_extra else None

    def extra(self, entry: Entry, against: Entry | None, end: int | None = None) -> float | None:
        """Further requests, at one end or else where they are most. With no yardstick, beyond those that are needed."""
        shares = []
        for place in range(len(self.ends)) if end is None else (end,):
            if own := self.steady(entry, place):
                other = self.steady(against, place)
                shares.append(own.copies / (other.copies if other else entry.scenario.policy.needed) - 1)
        return max(shares, default=None)

    def fails_in_a_surge(self, entry: Entry, against: Entry | None) -> bool:
        if not (against and entry.theory.recovery_rate):
            return False
        values = trials.in_parallel(self._in_a_surge, [entry, against], self._search.progress, _FRESH)
        return trials.fails_in_a_surge(entry, *values)

    def _scenario(self, entry: Entry, end: int = 0) -> Scenario:
        return trials.ends(trials.stand_in(entry.scenario, self.servers))[end].with_run(seed=self.seed)

    def _in_a_surge(self, entry: Entry) -> float:
        if entry not in self._surges:
            scenario = self._scenario(entry)
            jobs = trials.length(scenario, max(self.jobs, _SURGE_JOBS))
            self._surges[entry] = trials.in_a_surge(scenario, jobs, self._search.objective)
        return self._surges[entry]

    def _run(self, pair: tuple[Entry, int]) -> FreshRun:
        (entry, end), objective = pair, self._search.objective
        scenario = self._scenario(entry, end)
        record, warmup = trials.simulate(scenario, self.jobs, sampled=True), trials.warmup(scenario, self.jobs)
        measured = measure(record, scenario, 0 if warmup >= len(record.response) else warmup)
        # A trace's burst, or a proved system that is still filling up, can pass for growth.
        excused = scenario.trace_times is not None or entry.theory.verdict == "stable"
        steady = not record.stopped and (excused or not measured.growing)
        return FreshRun(
            measured,
            value=getattr(measured.requests or measured, objective),
            waits=trials.waits(scenario, record) if steady else None,
            work=float(record.totals["work"].sum()) / len(record.response),
            copies=float(record.totals["copies"].sum()) / len(record.response),
        )


def paired_gain(own: Floats, other: Floats, objective: Objective) -> Gain:
    """1 - own / other, for two runs of the same jobs."""
    return _paired(own, other, lambda waits: trials.score(waits, objective))


def is_harm(own: Floats, other: Floats, objective: Objective) -> bool:
    """Judged by the mean of the times around a percentile. Fitted runtimes lie a few percent apart in the tail, so the
    percentile itself moves in steps that are larger than the loss which is looked for."""

    def around(waits: Floats) -> float:
        beyond = (1 - PERCENTILES[objective]) * len(waits)
        first, last = (len(waits) - 1 - int(beyond * (1 + side * _BAND)) for side in (1, -1))
        return float(np.partition(waits, (first, last))[first : last + 1].mean())

    gain = paired_gain(own, other, objective) if objective == "mean" else _paired(own, other, around)
    return gain.share < -_SLIGHT or gain.interval[0] < -_DOUBT


def _paired(own: Floats, other: Floats, figure: paired.Figure) -> Gain:
    """Only the jobs that failed in neither run are compared."""
    if not (answered := ~np.isnan(own + other)).any():
        return Gain(0.0, (0.0, 0.0))
    return Gain(*paired.gain(own[answered], other[answered], figure))
