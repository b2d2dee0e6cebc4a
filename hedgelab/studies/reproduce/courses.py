"""A run through time, for a line whose x is a time. Each point is of the jobs that arrived in the window before it."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from msgspec import Struct

from analysis.results.marks import Mark
from analysis.statistics.replications import pool
from dispatcher.harness.job_count import count_jobs
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import simulation
from hedgelab.progress import OnProgress
from hedgelab.studies.reproduce.study import Course
from hedgelab.studies.sweep.combinations import Data
from hedgelab.studies.sweep.replication import WORTH_COMPILING, attempt, broke_off, replicate
from queueing.records.rows import COMPLETED, Rows
from queueing.records.run_folder import read_jobs
from queueing.scenario.schema import Scenario

WINDOW = 10  # units of time, each of which is counted by itself
# Lateness moves response times, and these figures count jobs. So a real point with invalid timing is still evidence if
# its counts are this close to its twin's, which had none.
_LIKE_TWIN = 0.02


class Counts(Struct):
    """By the unit of time in which the jobs arrived."""

    jobs: list[float]
    answered: list[float]
    copies: list[float]

    @classmethod
    def of(cls, blocks: Iterable[Rows], units: int) -> "Counts":
        sums = np.zeros((3, units))
        for rows in blocks:
            rows = rows[rows["arrival"] < units]
            for total, weights in zip(sums, (None, rows["outcome"] == COMPLETED, rows["copies"]), strict=True):
                total += np.bincount(rows["arrival"].astype(int), weights, units)
        return cls(*sums.tolist())

    def figure(self, name: str, start: int, end: int) -> float:
        jobs, answered, copies = (sum(each[start:end]) for each in (self.jobs, self.answered, self.copies))
        return copies / (end - start) if name == "copies" else answered / jobs if jobs else math.nan


class Played(Struct):
    counts: Counts
    twin: Counts | None = None
    timing_valid: bool | None = None


class _Keeper(Recorder):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, count_jobs(scenario))
        self.blocks: list[Rows] = []

    def add(self, jobs: Rows, copies: Rows) -> None:
        self.blocks.append(jobs.copy())
        super().add(jobs, copies)


def simulate_course(data: Data, replication: int, until: int) -> Played:
    scenario = _lasting(data, replication, until)
    recorder = _Keeper(scenario)
    simulation.simulate(scenario, recorder, compiled=recorder.jobs > WORTH_COMPILING)
    return Played(Counts.of(recorder.blocks, until))


def run_course(data: Data, replication: int, until: int, file: Path, progress: OnProgress) -> Played:
    """The run's folder is named for the `file` of its counts."""
    folder, summary = attempt(_lasting(data, replication, until), file.with_suffix(""), progress)
    if summary.partial or summary.timing is None:
        raise broke_off(summary)
    real, twin = (Counts.of(read_jobs(each), until) for each in (folder, folder / "twin"))
    return Played(real, twin, summary.timing.valid)


def _lasting(data: Data, replication: int, until: int) -> Scenario:
    """Arrivals go on for a window more, so that the last jobs that count meet the same traffic as the others."""
    return replicate(data, replication).with_run(jobs=None, duration=until + WINDOW, warmup=0)


def mark(course: Course, runs: list[Played], x: float) -> Mark:
    """One run's interval comes from the scatter within its window, and so speaks only of a window with no trend."""
    start, end = max(int(x) - WINDOW, 0), int(x)
    values = [run.counts.figure(course.figure, start, end) for run in runs]
    value, interval = pool([(each, None) for each in values])
    if value is None:
        return Mark(x)
    if len(runs) == 1:
        centre, within = pool([(runs[0].counts.figure(course.figure, at, at + 1), None) for at in range(start, end)])
        if centre is not None and within:
            interval = within[0] - centre + value, within[1] - centre + value
    if interval:
        interval = max(interval[0], 0.0), min(interval[1], 1.0) if course.figure == "answered" else interval[1]
    twin = pool([(run.twin.figure(course.figure, start, end) if run.twin else None, None) for run in runs])[0]
    like_twin = twin is not None and abs(value - twin) <= _LIKE_TWIN * max(twin, 1)
    doubtful = any(run.timing_valid is False for run in runs) and not like_twin
    return Mark(x, value, interval, twin, doubtful=doubtful, runs=tuple(values))
