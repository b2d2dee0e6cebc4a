"""Where a driver puts its rows and samples: the record in memory, and the run folder if there is one."""

import functools
from collections.abc import Callable, Iterator

from queueing.errors import RunError
from queueing.records.rows import Record, Rows, Sample
from queueing.records.run_folder import FolderWriter
from queueing.scenario.schema import Scenario

# Called with the number of jobs that have arrived. True asks the run to stop.
Progress = Callable[[int], bool | None]
_BINARY_GAIN = 20  # binary rows written in the time of one line of CSV


class Recorder:
    def __init__(
        self, scenario: Scenario, jobs: int, folder: FolderWriter | None = None, progress: Progress | None = None
    ) -> None:
        self.record, self.jobs, self.folder = Record.for_jobs(jobs, scenario.run.warmup), jobs, folder
        self._progress, self.max_backlog = progress, scenario.max_backlog

    def sample(self, sample: Sample) -> None:
        self.record.samples.append(sample)
        self._write(lambda folder: folder.add_sample(sample))

    def add(self, jobs: Rows, copies: Rows) -> None:
        for _ in self.adding(jobs, copies, portion=2**13):
            pass

    def adding(self, jobs: Rows, copies: Rows, portion: int) -> Iterator[None]:
        """The same in steps of `portion` rows, between which a real run can attend to its jobs."""
        self.record.add(jobs)
        portion *= _BINARY_GAIN if self.folder and self.folder.binary else 1
        for rows in (jobs, copies) if self.folder else ():
            for first in range(0, len(rows), portion):
                yield
                self._write(functools.partial(FolderWriter.add, rows=rows[first : first + portion]))

    def finish(self) -> None:
        self._write(FolderWriter.finish)

    def stop(self, why: str, error: str | None = None) -> None:
        self.record.stopped, self.record.error = self.record.stopped or why, self.record.error or error

    def must_stop(self, arrived: int, backlog: int) -> bool:
        if self._progress and self._progress(arrived):
            self.stop("interrupted")
        elif backlog > self.max_backlog and arrived < self.jobs:
            self.stop("backlog")
        return self.record.stopped is not None

    def _write(self, write: Callable[[FolderWriter], None]) -> None:
        """A full disk ends the run, but what is in memory is still reported."""
        if self.folder:
            try:
                write(self.folder)
            except RunError as error:
                self.folder = None
                self.stop("error", str(error))
