"""One scenario through one bad day, and two of those compared job for job."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.statistics.percentiles import Percentiles
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import simulation
from hedgelab.studies.drill import recovery
from hedgelab.studies.drill.answer import DrillFigures
from hedgelab.studies.drill.days import Day
from hedgelab.studies.drill.recovery import WINDOWS, Level, State, Windows
from queueing.draws import Draws
from queueing.records.rows import Record
from queueing.scenario.schema import Scenario
from queueing.values import Floats

# How long the calm after an incident is followed, in standard lengths. Each is tried while the last left it open.
_FOLLOWED = (1, 4, 16, 64, 256)
GROWING_AFTER = 4  # every timer has run out several times by then, so growth is no echo of the incident
_OPEN_FOR: dict[State | None, float] = {
    "growing": GROWING_AFTER,
    "stuck": 64,  # a backlog that drains at a hundredth of the capacity shows a trend only by then
    "draining": math.inf,
    "unsettled": math.inf,
}
_MOST_JOBS = 2_000_000  # in the calm that follows: a second or two of simulation
_LONGEST_RUN = 8_000_000  # jobs. Only a huge surge among a scenario's own incidents reaches it.
_BLOCK = 2**14
_CALM_LENGTHS = 4
_RECOVERED: dict[State, bool] = {"recovered": True, "growing": False, "stuck": False, "overloaded": False}


@dataclass
class Played:
    """A run on either clock. `spans` are the times whose arrivals are measured, and each begins and ends at a mark."""

    record: Record
    arrivals: Floats
    spans: list[tuple[float, float]]

    def __post_init__(self) -> None:
        self.arrivals = self.arrivals[: len(self.record.response)]
        self.failed = np.zeros(len(self.arrivals), bool)
        self.failed[self.record.lost] = True
        self.unanswered: NDArray[np.bool_] = ~np.isfinite(self.record.response)
        self.measured = np.zeros(len(self.arrivals), bool)
        for first, end in np.searchsorted(self.arrivals, self.spans):
            self.measured[first:end] = True

    def figures(self) -> DrillFigures:
        if not (jobs := int(self.measured.sum())):
            return DrillFigures()
        record, failed = self.record, self.failed[self.measured]
        ended = record.response[self.measured][~failed]
        # A job that timed out, or that a stopped run left behind, is slower than any other.
        p99 = Percentiles(np.nan_to_num(ended, nan=np.inf, posinf=np.inf))(0.99) if len(ended) else math.inf
        within = record.marks < len(self.arrivals)
        return DrillFigures(
            jobs=jobs,
            failed_share=float(failed.mean()),
            timed_out_share=float(np.isinf(ended).sum() / jobs),
            unfinished_share=float(np.isnan(ended).sum() / jobs),
            p99=p99 if p99 < math.inf else None,
            copies_per_job=float(record.totals["copies"][within][self.measured[record.marks[within]]].sum() / jobs),
        )

    def windows(self, start: float, scale: float) -> Windows:
        """From `start` on. Those in which no job arrived are left out, since nothing was sampled in them."""
        edges = np.arange(start, self.arrivals[-1] if len(self.arrivals) else start, scale / WINDOWS)
        firsts = np.searchsorted(self.arrivals, edges)
        jobs, lost = np.diff(firsts), np.diff(np.append(0, np.cumsum(self.unanswered))[firsts])
        arrived, backlog = np.array([(each.arrived, sum(each.backlog)) for each in self.record.samples]).T
        used = jobs > 0
        return Windows(edges[:-1][used], np.interp(firsts[:-1][used], arrived, backlog), lost[used] / jobs[used])


class Calm(NamedTuple):
    """The scenario with no incident. `level` is None where it has no steady state even so."""

    played: Played
    level: Level | None

    @property
    def shares(self) -> list[float]:
        """The share of jobs that got no answer, in each of a few stretches of it."""
        stretches = np.array_split(self.played.unanswered[self.played.measured], _CALM_LENGTHS)
        return [float(stretch.mean()) if len(stretch) else 0.0 for stretch in stretches]


class Trial(NamedTuple):
    day: Day
    played: Played
    figures: DrillFigures
    timing_valid: bool | None = None  # on real processes


class Paired(NamedTuple):
    """`more` further jobs of the incident's `jobs` got no answer. Chance explains up to `noise`, 19 times in 20."""

    flaw: Literal["fails-more", "no-recovery"] | None
    more: int
    noise: float
    jobs: int


class Drills:
    """A scenario's trials on the virtual clock. They share one calm run, which is the yardstick of recovery."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario.with_incidents()
        self.calm: Callable[[float], Calm] = functools.cache(functools.partial(_calm, self.scenario))

    def run(self, day: Day) -> Trial:
        affordable = max(_MOST_JOBS / self.scenario.total_rate / day.scale, GROWING_AFTER)
        for lengths in sorted({min(each, affordable) for each in _FOLLOWED}):
            played = self.play(day, day.end + lengths * day.scale)
            trial = self.judge(day, played)
            settled = lengths >= _OPEN_FOR.get(trial.figures.state, 0)
            if settled or played.record.stopped or len(played.arrivals) >= _LONGEST_RUN:
                break
        return trial

    def play(self, day: Day, until: float) -> Played:
        return _simulate(self.scenario.with_incidents(*day.incidents), spans_of(day), day.end, until, day.scale)

    def judge(self, day: Day, played: Played) -> Trial:
        figures, level = played.figures(), self.calm(day.scale).level
        figures.followed_for = max(float(played.arrivals.max(initial=0.0)) - day.end, 0.0)
        if level is None:
            figures.state = "overloaded"
        elif not day.ends:
            figures.state = "endless"
        elif played.record.stopped == "backlog":  # if after the incident, it has gone on growing
            figures.state = "growing" if figures.followed_for else "unsettled"
        else:
            figures.state, since = recovery.judge(played.windows(day.end, day.scale), level)
            figures.recovery_time = None if since is None else round((since - day.end) / day.scale, 9) * day.scale
        figures.recovered = _RECOVERED.get(figures.state)
        return Trial(day, played, figures)


def compare(current: Trial, other: Trial) -> Paired:
    """For two policies on one day and one seed, which face the same jobs.

    Only the jobs that one answers and the other does not tell them apart, as in McNemar's test.
    """
    jobs = min(len(current.played.arrivals), len(other.played.arrivals))
    measured = current.played.measured[:jobs]
    before, after = (each.played.unanswered[:jobs][measured] for each in (current, other))
    more, noise = int(after.sum() - before.sum()), 2 * math.sqrt((before != after).sum())
    if more > noise:
        return Paired("fails-more", more, noise, len(before))
    stays_down = current.figures.recovered and not other.figures.recovered
    return Paired("no-recovery" if stays_down else None, more, noise, len(before))


def spans_of(day: Day) -> list[tuple[float, float]]:
    return [(incident.at, incident.end) for incident in day.incidents]


def empty_record(scenario: Scenario, until: float, cuts: Floats) -> tuple[Record, Floats]:
    """For the jobs that arrive by `until`, with a mark at each of the times `cuts`; and their arrival times."""
    draws, blocks = Draws(scenario), list[Floats]()
    while not blocks or (blocks[-1][-1] <= until and len(blocks) * _BLOCK < _LONGEST_RUN):
        blocks.append(draws.arrivals(_BLOCK))
    arrivals = np.concatenate(blocks)
    arrivals = arrivals[: max(int(np.searchsorted(arrivals, until, side="right")), 1)]
    marks = np.union1d([0], np.searchsorted(arrivals, cuts))
    return Record.with_marks(len(arrivals), marks[marks < len(arrivals)]), arrivals


def _simulate(scenario: Scenario, spans: list[tuple[float, float]], start: float, until: float, scale: float) -> Played:
    """The backlog is sampled in each window from `start` on."""
    record, arrivals = empty_record(scenario, until, np.append(spans, np.arange(start, until, scale / WINDOWS)))
    recorder = Recorder(scenario, len(arrivals))
    recorder.record = record
    return Played(simulation.simulate(scenario, recorder, compiled=True), arrivals, spans)


def _calm(scenario: Scenario, scale: float) -> Calm:
    """A busy system that is still filling up looks overloaded, so that verdict takes a longer run as well."""
    start, rate = scale / 2, scenario.total_rate
    length = max(_CALM_LENGTHS * scale, min(2 * scenario.trace_rows, _MOST_JOBS) / rate)  # a trace has its own tides
    for end in (start + length, start + max(min(16 * length, _MOST_JOBS / rate), 2 * length)):
        played = _simulate(scenario, [(start, end)], start, end, scale)
        if played.record.stopped:
            break
        windows = played.windows(start, scale)
        if len(windows.starts) >= 4 and recovery.is_steady(windows):
            return Calm(played, recovery.calm_level(windows))
    return Calm(played, None)
