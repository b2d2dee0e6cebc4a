"""The boundary as the rate at which the backlog's drift reaches zero.

Near the boundary no run can tell a slow rise from a wander. Above it the work in the system rises along a straight
line, so the search measures that rise at a few overloads and follows it down to zero.
"""

import itertools
import math
import time
from typing import NamedTuple

from analysis.verdict.doubts import Caution
from dispatcher.virtual import recursion
from dispatcher.virtual.simulation import compilable
from hedgelab.progress import OnProgress
from hedgelab.studies.capacity.doubts import Doubt
from hedgelab.studies.capacity.drift_run import BATCHES, EARLY, KEPT, LATE, DriftRun, probe
from hedgelab.studies.capacity.estimate import STUDENT, Estimate, standard_error, unsettled
from queueing.errors import RunError
from queueing.scenario.policies import REDUNDANCY
from queueing.scenario.schema import Scenario

_LONG_RUNS = 5  # three that grow show the line and its bend, and two are left to come nearer or check from below
_SHORTER = 12  # a run that brackets the boundary, against one that measures it
_STEP = 1.08  # between rates: far enough for a long run's rise to stand clear of noise, near enough to bend little
_NEAREST = 1.06  # a run nearer to the boundary than half of this rises too slowly to settle
_SETTLED = 0.003  # of the gap: a bias that is small beside the percent or so that noise leaves
_BELOW, _BELOW_A_DOUBT = 0.96, 0.9  # where to check for a smaller bottleneck: half a step down, or a whole one
_CHECKED = 0.85  # a calm run within two steps of the boundary is check enough
_OVERLOADS = (1.05, 1.25, 1.5)  # of the rate that fills the servers: all sure to grow, and apart enough to fit a line
_REFUTED = 1.05  # a steady run this far above an estimate speaks against it
_FITTED = 1.4  # on a standard error, for the weights that were fitted to sharpen the batches
_CPU_S = 36.0  # at an effort of 1; the runs are cut short only if the planned ones would take longer


class _Zero(NamedTuple):
    """The gap at which the line through two runs' rises reaches zero, and two parts of its error."""

    gap: float
    noise: float
    unsettled: float


class _Search:
    def __init__(self, scenario: Scenario, effort: float, progress: OnProgress) -> None:
        self._scenario, self._progress = scenario.with_run(warmup="auto", max_backlog=None), progress
        if recursion.covers(scenario):  # which keeps no copies, only a row a job
            self._scenario = self._scenario.with_run(max_backlog=max(self._scenario.max_backlog, 400_000))
        self._jobs = planned_jobs(scenario, effort)
        self._allowed_s, self._job_s = _CPU_S * max(effort, 0.5), math.inf
        self.runs: list[DriftRun] = []

    def bracket(self, rate: float) -> float:
        """About the least rate at which a short run shows growth."""
        steady, growing = 0.0, math.inf
        for tries in range(16):
            if self._run(rate, self._jobs // _SHORTER).growing:
                growing = rate
            else:
                steady = rate
            if growing < steady * _STEP:
                break
            stride = 1.25 * 1.3**tries  # ever longer, so that sixteen tries reach any boundary
            rate = (steady * growing) ** 0.5 if steady and growing < math.inf else steady * stride or growing / stride
        if growing == math.inf:
            raise RunError(f"no backlog grew, even at a total rate of {steady:.3g}.")
        self._jobs = min(self._jobs, int(self._allowed_s / (_LONG_RUNS + 1) / max(self._job_s, 1e-9)))
        return growing

    def long_run(self, rate: float) -> DriftRun:
        while (run := self._run(rate, self._jobs)).stopped:
            self._jobs = int(0.7 * min(run.jobs, self._jobs))  # short enough to end before the backlog stops it
        return run

    def _run(self, rate: float, jobs: int) -> DriftRun:
        # A trace starts over at its end. Whole laps in each batch keep its bursts out of the noise.
        lap = BATCHES * self._scenario.trace_rows or 1
        before, planned = sum(run.jobs for run in self.runs), self._jobs * (_LONG_RUNS + 0.5)
        started_s = time.thread_time()
        run = probe(
            self._scenario.with_rate(rate),
            max(jobs // lap * lap or jobs, 2000),
            lambda arrived: self._progress("searching on the backlog's drift", min(before + arrived, planned), planned),
        )
        self._job_s = min(self._job_s, (time.thread_time() - started_s) / run.jobs)  # the first loads the compiler
        self.runs.append(run)
        return run


def planned_jobs(scenario: Scenario, effort: float) -> int:
    """For one long run."""
    if recursion.covers(scenario):
        return int(effort * 2e7 / (scenario.d + 5))
    return int(effort * (4e6 if compilable(scenario) else 6e5) / (scenario.d + 1))


def measure(scenario: Scenario, guess: float, effort: float, progress: OnProgress) -> Estimate:
    search = _Search(scenario, effort, progress)
    rate = search.bracket(guess * _STEP) * _STEP
    grown: list[DriftRun] = []
    steady: list[DriftRun] = []
    for done in range(1, 3 * _LONG_RUNS):
        run = search.long_run(rate)
        (grown if run.growing else steady).append(run)
        grown.sort(key=lambda each: each.rate)
        # Three growing runs show how the line bends. A check from below may take two runs beyond the plan.
        check = _check_below(grown, steady) if len(grown) > 1 and done < _LONG_RUNS + 2 else None
        if done >= _LONG_RUNS and len(grown) > 2 and check is None:
            found = _estimate(grown, steady, search.runs)
            least = _uneven_shares(scenario, run.jobs) / (found.gap + found.error)
            return found._replace(doubted=min(found.doubted, least))
        rate = check or _next_rate(grown, steady)
    raise RunError("the backlog's growth could not be measured. Try a higher effort.")


def measure_overloaded(scenario: Scenario, ceiling: float, effort: float, progress: OnProgress) -> Estimate:
    """For like servers with two states. Every run lies above `ceiling`, so none can linger in the calm one."""
    search = _Search(scenario, effort, progress)
    runs = [search.long_run(ceiling * factor) for factor in _OVERLOADS]
    return _estimate(runs, [], search.runs)


def _uneven_shares(scenario: Scenario, jobs: int) -> float:
    """The least share of the measured rate that an endless backlog may carry.

    Where servers are shared, a job's copies gain from any difference between their queues' lengths. That gain fades
    only as 1 / √backlog, too slowly for a run to show. The factor covers it for identical copies, whose limit is known.
    """
    if {"ps", "las"}.isdisjoint(scenario.disciplines) or scenario.policy.kind is not REDUNDANCY or scenario.d == 1:
        return math.inf
    return 1 / (1 + 1.5 * math.sqrt(scenario.d * scenario.servers.count / jobs))


def _check_below(grown: list[DriftRun], steady: list[DriftRun]) -> float | None:
    """A rate at which a smaller bottleneck would still be growing, unless one has been tried and found calm."""
    zeros = _zeros(grown, steady)
    top = min(1 / zeros[_best(zeros)].gap, grown[0].rate)
    below = [run for run in steady if run.rate < top]
    doubted = min((run.rate for run in below if not run.calm), default=None)
    if any(run.calm and run.rate > _CHECKED * (doubted or top) for run in below):
        return None
    return _BELOW_A_DOUBT * doubted if doubted else _BELOW * top


def _next_rate(grown: list[DriftRun], steady: list[DriftRun]) -> float:
    farther = max(run.rate for run in grown + steady) * _STEP ** min(len(grown + steady), 4)
    if len(grown) < 2:
        return farther if steady else grown[0].rate / _STEP
    nearest, lowest = _zeros(grown, steady)[0], grown[0].rate
    floor = max([1 / nearest.gap] + [run.rate for run in steady if run.rate < lowest])
    return (floor + lowest) / 2 if lowest > _NEAREST * floor and _settled(nearest) else farther


def _estimate(grown: list[DriftRun], steady: list[DriftRun], runs: list[DriftRun]) -> Estimate:
    zeros = _zeros(grown, steady)
    best = _best(zeros)
    gap, noise, settling = zeros[best]
    bend = abs(zeros[best + 1 if best + 1 < len(zeros) else best - 1].gap - gap)
    # The line may bend as much again beyond its nearest pair, and no run vouches for less than a thousandth.
    error, doubts = max(noise + settling + 2 * bend, 0.001 * gap), []
    if (highest := max((run.rate for run in steady), default=0)) * (gap - error) > _REFUTED:
        doubts.append(Caution(Doubt.CALM_ABOVE, rate=highest))
    doubted = min((run.rate for run in steady if not run.calm and run.rate * (gap + error) < 1), default=math.inf)
    if doubted < math.inf:
        doubts.append(Caution(Doubt.BOTTLENECK, rate=doubted))
    probes = [run.report() for run in runs]
    return Estimate(gap, error, sum(probe.jobs for probe in probes), probes, doubts, _BELOW_A_DOUBT * doubted)


def _best(zeros: list[_Zero]) -> int:
    """The line may bend, so take the nearest pair that has settled. Farther ones settle sooner."""
    return next((index for index, zero in enumerate(zeros) if _settled(zero)), len(zeros) - 1)


def _settled(zero: _Zero) -> bool:
    return zero.unsettled < _SETTLED * zero.gap


def _zeros(grown: list[DriftRun], steady: list[DriftRun]) -> list[_Zero]:
    """One for each pair of neighbours, all from the backlog that rises most clearly at the lowest rate.

    Unlike the work, a count of jobs need not rise along a line: under LAS it leaps at the boundary. So the work
    stands in for a count whose line says that a calm run should have grown.
    """
    clarity, calm = grown[0].clarity(), max((run.rate for run in steady if run.calm), default=0)
    clearest = 0 if clarity[0] > max(1, clarity.max() / 2) else int(clarity.argmax())
    lines = [[_zero(near, far, row) for near, far in itertools.pairwise(grown)] for row in (clearest, 0)]
    return next((zeros for zeros in lines if calm * zeros[_best(zeros)].gap < _REFUTED), lines[0])


def _zero(near: DriftRun, far: DriftRun, row: int) -> _Zero:
    rise, steeper = near.sharpened[row], far.sharpened[row] - near.sharpened[row]
    apart = 1 / near.rate - 1 / far.rate
    slope, height = float(steeper[KEPT].mean()) / apart, float(rise[KEPT].mean())
    # A zero at under a quarter of the nearer run's rate, or over twice it, is no reading of these two runs.
    if not 0 < abs(height) < 3 * slope / near.rate or height < -slope / near.rate / 2:  # the line points nowhere
        return _Zero(1.5 / near.rate, 0.0, 0.5 / near.rate)
    beyond = height / slope
    misses = (rise - steeper * beyond / apart) / slope
    noise = STUDENT * _FITTED * standard_error(misses[KEPT])
    return _Zero(1 / near.rate + beyond, noise, unsettled(misses[EARLY], misses[LATE]))
