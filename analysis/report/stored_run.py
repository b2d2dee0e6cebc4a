"""What a report needs from a run folder. Nothing is simulated again, and a user's policy file is never opened."""

from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from analysis.results.fields import Measured
from analysis.results.formats import Units
from analysis.results.live_fields import Live
from analysis.results.summary import Summary
from analysis.statistics.tallies import Example, Lateness, Queues, Tail, Work
from analysis.statistics.through_time import ThroughTime, through_time
from analysis.verdict.live_verdict import summarise_live
from analysis.verdict.summarising import summarise
from queueing.errors import InputError
from queueing.records.rows import CANCELLED, COMPLETED, FAILED, LOST, TIMED_OUT, Rows
from queueing.records.run_folder import read_copies, read_jobs, read_record, read_samples, read_scenario
from queueing.scenario.schema import Scenario
from queueing.values import Floats

_MOST_CLASSES = 6
_EXAMPLES = {"median": "p50", "p95": "p95", "p99": "p99"}
_S = TypeVar("_S", bound=Summary)


class StoredRun:
    """The tails, the work and the examples leave out the warm-up, as the summary does."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.scenario = folder, read_scenario(folder)
        self.summary = read_summary(folder, Summary) or _summarise_killed(folder, self.scenario)
        self.summary.folder = str(folder)
        if self.summary.measured is None:
            raise InputError(f"{folder}: holds the answer of `{self.summary.command}`, which is no run.")
        self.measured: Measured = self.summary.measured
        self.units = Units(self.scenario.units)
        self.real = self.summary.command != "simulate"
        self.samples = _read_samples(folder, self.scenario)
        self.tail, self.work = Tail(), Work()
        self.examples: dict[str, Example] = {}

        names = [each.name for each in self.scenario.job_classes] if self.scenario.classes else []
        shown = sorted({*range(len(names))[: _MOST_CLASSES - 1], *range(len(names))[-1:]})
        self.classes = {names[index]: index for index in shown}
        self.class_tails = {name: Tail() for name in self.classes}

        # A killed run's rows go on past its last sample.
        times = self.samples[-1:, 0] if len(self.samples) > 1 else [rows["arrival"].max() for rows in read_jobs(folder)]
        self.end = float(max(times, default=0.0)) or 1.0
        self.queues = Queues(self.scenario.servers.count, self.end)
        self.lateness = {kind: Lateness(self.end) for kind in ("arrivals", "completions", "cancellations")}
        try:
            for jobs in read_jobs(folder):
                self._add_jobs(jobs)
            for copies in read_copies(folder):
                self._add_copies(copies)
        except IndexError:
            raise InputError(f"{folder}: the records do not fit its scenario.toml.") from None

        self.twin_tail, self.twin_samples = Tail(), self.samples[:0]
        if self.summary.twin and (folder / "twin").is_dir():
            self.twin_samples = _read_samples(folder / "twin", self.scenario)
            for jobs in read_jobs(folder / "twin"):
                self.twin_tail.add(_responses(jobs)[jobs["job"] >= self.measured.warmup])

    def _add_jobs(self, jobs: Rows) -> None:
        self.lateness["arrivals"].add(jobs["arrival"], jobs["late"])
        jobs = jobs[jobs["job"] >= self.measured.warmup]
        response = _responses(jobs)
        self.tail.add(response)
        for name, index in self.classes.items():
            self.class_tails[name].add(response[jobs["class"] == index + 1])
        jobs, response = jobs[np.isfinite(response)], response[np.isfinite(response)]
        if not len(jobs):
            return
        figures = {label: getattr(self.measured, figure) for label, figure in _EXAMPLES.items()}
        targets = {label: value for label, value in figures.items() if value is not None}
        for label, target in {**targets, "slowest": None}.items():
            known = [self.examples[label].response] if label in self.examples else []
            values = np.append(response, known)
            best = int(values.argmax() if target is None else np.abs(values - target).argmin())
            if best < len(jobs):
                self.examples[label] = Example(*jobs[["job", "arrival", "response"]][best].tolist())

    def _add_copies(self, copies: Rows) -> None:
        self.queues.add(copies)
        self.work.add(copies[copies["job"] >= self.measured.warmup])
        for kind, outcome in (("completions", COMPLETED), ("cancellations", CANCELLED)):
            own = copies[copies["outcome"] == outcome]
            self.lateness[kind].add(own["ended"], own["late"])
        for example in self.examples.values():
            example.copies = np.concatenate([example.copies, copies[copies["job"] == example.job]])


def _responses(jobs: Rows) -> Floats:
    """A job that timed out is slower than any other, as in the percentiles."""
    return np.where(jobs["outcome"] == TIMED_OUT, np.inf, jobs["response"])


def read_course(folder: Path, end: float) -> ThroughTime | None:
    """None where no job has a row."""
    blocks = [(rows["arrival"].copy(), _responses(rows), rows["outcome"].copy()) for rows in read_jobs(folder)]
    if not blocks:
        return None
    arrival, response, outcome = map(np.concatenate, zip(*blocks, strict=True))
    order = np.argsort(arrival, kind="stable")
    return through_time(arrival[order], response[order], np.isin(outcome[order], (FAILED, LOST)), end)


def read_summary(folder: Path, kind: type[_S]) -> _S | None:
    """None where the folder has none, as that of a killed run."""
    path = folder / "summary.json"
    if not path.exists():
        return None
    try:
        summary = msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}. Without it, a run is reported from its records.") from None
    if summary.format != 1:
        raise InputError(f"{path}: has format {summary.format}, which needs a later hedgelab.")
    summary.folder = str(folder)
    return summary


def _summarise_killed(folder: Path, scenario: Scenario) -> Summary:
    record = read_record(folder, scenario)
    record.stopped = "killed"
    if np.isnan(record.totals["work"]).any():  # only real backends hide their work
        return summarise_live(scenario, record, Live())
    # On the virtual clock nothing is later than a rounding error.
    real = any((np.abs(copies["late"]) > 1e-12 * copies["ended"]).any() for copies in read_copies(folder))
    summary = summarise("run" if real else "simulate", scenario, record)
    if real:
        summary.warnings.append("The run ended before its twin was simulated, so its timing was never judged.")
    return summary


def _read_samples(folder: Path, scenario: Scenario) -> Floats:
    """The columns of samples.csv, with one row for each distinct time."""
    rows = [(*sample[:-1], *sample.backlog) for sample in read_samples(folder, scenario)]
    samples = np.array(rows, float).reshape(len(rows), 4 + len(scenario.job_classes))
    return samples[np.unique(samples[:, 0], return_index=True)[1]]
