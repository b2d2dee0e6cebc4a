"""One run of the drift search: how fast the backlog rises at a given rate."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from analysis.copy_runtimes import expected_minimum
from dispatcher.harness.recorder import Progress, Recorder
from dispatcher.virtual import simulation
from hedgelab.studies.capacity.findings import Probe
from queueing.draws import Block, Draws
from queueing.records.rows import Record
from queueing.routing.max_flow import Indices
from queueing.scenario.one_class import sized_as
from queueing.scenario.schema import Scenario
from queueing.values import Floats

BATCHES = 20
KEPT, EARLY, LATE = slice(5, None), slice(2, 8), slice(8, None)
_KEPT_PACE = 0.85  # of the early rise; one that fades as 1 / √time, as on the boundary, keeps only 0.6
_HINT = 0.4  # of a clear rise: about 1.5 standard errors
_KINDS = 256  # of server; more are grouped by speed


class DriftRun(NamedTuple):
    """What each job adds to the backlog: a column for each batch, and no rows if the backlog stopped the run.

    Row 0 is the work in the whole system. The others count the jobs of one class or one kind of server, since a
    small bottleneck is lost in the whole. `sharpened` has the luck of the draws taken out.
    """

    rate: float
    jobs: int  # of each seed
    rise: Floats
    sharpened: Floats
    seeds: int = 1

    @property
    def stopped(self) -> bool:
        return not len(self.rise)

    @property
    def growing(self) -> bool:
        return self.stopped or bool(self.clarity().max() > 1)

    @property
    def calm(self) -> bool:
        """No class or kind of server shows even a hint of growth."""
        return not self.growing and bool(self.clarity()[1:].max(initial=0) < _HINT)

    def clarity(self) -> Floats:
        """Above 1 for a clear rise that keeps its pace. That of a system filling up, or on the boundary, slows."""
        (kept, noise), (early, early_noise), (late, late_noise) = (
            (part.mean(axis=1), part.std(axis=1, ddof=1) / np.sqrt(part.shape[1]))
            for part in (self.rise[:, KEPT], self.rise[:, EARLY], self.rise[:, LATE])
        )
        rounding = 1e-6 * np.abs(self.rise).max(axis=1) + 1e-300
        # Standard errors: three for the work, and more for each of many counts, of which one strays by chance.
        needed = np.append(3, np.full(len(kept) - 1, 3.5 + np.log10(len(kept))))
        return np.where(late + late_noise + early_noise > _KEPT_PACE * early, kept / (needed * noise + rounding), 0)

    def report(self) -> Probe:
        drift = None if self.stopped else self.rate * float(self.rise[0, KEPT].mean())
        return Probe(self.rate, self.jobs * self.seeds, self.growing, drift)


def probe(scenario: Scenario, jobs: int, progress: Progress) -> DriftRun:
    """The average of two seeds, one on each core. A user's own policy can use only one core, and gets one seed."""
    if not simulation.compilable(scenario):
        return _one_seed(scenario, jobs, progress)
    with ThreadPoolExecutor(1) as other_core:
        second = other_core.submit(_one_seed, scenario.with_run(seed=scenario.run.seed + 2**64), jobs, None)
        runs = _one_seed(scenario, jobs, progress), second.result()
    if stopped := [run for run in runs if run.stopped]:
        return stopped[0]
    rise, sharpened = np.mean([run.rise for run in runs], axis=0), np.mean([run.sharpened for run in runs], axis=0)
    return DriftRun(scenario.total_rate, jobs, rise, sharpened, len(runs))


def _one_seed(scenario: Scenario, jobs: int, progress: Progress | None) -> DriftRun:
    recorder, ends = Recorder(scenario, jobs, progress=progress), np.arange(BATCHES + 1) * jobs // BATCHES
    recorder.record = Record.with_marks(jobs, ends[:-1])  # more samples would cost a short run more than its jobs do
    record = simulation.simulate(scenario, recorder, compiled=True)
    if record.stopped:
        return DriftRun(scenario.total_rate, len(record.response), np.zeros((0, BATCHES)), np.zeros((0, BATCHES)))
    samples = record.samples
    # The work that the jobs so far will take in the end, less the work done so far.
    backlogs = [np.append(0, np.cumsum(record.totals["work"])) - [sample.busy_time for sample in samples]]
    if len(scenario.job_classes) > 1:
        backlogs += list(np.array([sample.backlog for sample in samples]).T)
    luck, by_kind = _replay(scenario, record, ends, np.array([sample.time for sample in samples]))
    rise = np.diff([*backlogs, *by_kind]) / np.diff(ends)
    # The last column lets a run that is still settling keep its trend.
    columns = np.column_stack([luck, (np.arange(BATCHES) + 0.5) ** -0.5])[2:]
    weights = np.linalg.lstsq(columns - columns.mean(axis=0), rise[:, 2:].T, rcond=1e-6)[0]
    return DriftRun(scenario.total_rate, jobs, rise, rise - (luck @ weights[:-1]).T)


def _replay(scenario: Scenario, record: Record, ends: Indices, times: Floats) -> tuple[Floats, Floats]:
    """From the run's draws: how far each batch's gaps and runtimes lie from their known means, and at each of
    `times` the jobs in the system by the kind of server that they polled first."""
    kind = _kinds(scenario)
    kinds, luck = kind.max() + 1, np.zeros((BATCHES, 3))
    changes = np.zeros((kinds, BATCHES + 2))
    for batch, first, block in _blocks(scenario, ends):
        luck[batch, 1:] += block.work[0].sum(), block.work.min(axis=0).sum()
        if kinds > 1:
            response = record.response[first : first + len(block.arrival)]
            own, leaves = kind[block.polled[0]], block.arrival + np.where(np.isfinite(response), response, 0)
            changes[:, batch + 1] += np.bincount(own, minlength=kinds)
            left = own * (BATCHES + 2) + np.maximum(np.searchsorted(times, leaves), batch + 1)
            changes -= np.bincount(left, minlength=changes.size).reshape(changes.shape)
    luck[:, 0] = np.diff(times)
    means = [1 / scenario.total_rate, scenario.runtime_moment(1), max(_mean_minimum(scenario), 1e-200)]
    return luck / np.outer(np.diff(ends), means) - 1, np.cumsum(changes, axis=1)[: kinds if kinds > 1 else 0, :-1]


def _mean_minimum(scenario: Scenario) -> float:
    """Of the d runtimes that a job is drawn."""
    if not any(each.size for each in scenario.job_classes):
        return expected_minimum(scenario, scenario.d)
    least = [expected_minimum(sized_as(scenario, each), scenario.d) for each in scenario.job_classes]
    return float(np.average(least, weights=[each.rate for each in scenario.job_classes]))


def _blocks(scenario: Scenario, ends: Indices) -> Iterator[tuple[int, int, Block]]:
    draws, size = Draws(scenario), max(2**16 // scenario.d, 256)
    for batch in range(BATCHES):
        for first in range(ends[batch], ends[batch + 1], size):
            yield batch, first, draws.take(min(size, ends[batch + 1] - first))


def _kinds(scenario: Scenario) -> Indices:
    speed = np.unique(scenario.speeds, return_inverse=True)[1]
    discipline = 0 if scenario.discipline else np.unique(scenario.disciplines, return_inverse=True)[1]
    return np.unique(speed * _KINDS // (speed.max() + 1) + _KINDS * discipline, return_inverse=True)[1]
