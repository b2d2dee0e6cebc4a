"""A real run's twin, and the long simulation that sharpens its mean."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from analysis.results.fields import Measured
from analysis.statistics.intervals import FEWEST
from analysis.statistics.measurement import measure
from dispatcher.harness.recorder import Progress, Recorder
from dispatcher.virtual import recursion, simulation
from queueing.errors import InputError
from queueing.records.rows import Record
from queueing.records.run_folder import FolderWriter
from queueing.scenario.schema import Scenario

# Copies that a few seconds buy on the compiled and on the general engine.
_COMPILED_COPIES, _GENERAL_COPIES = 12_000_000, 1_200_000


@contextlib.contextmanager
def recording_beside(
    scenario: Scenario, jobs: int, folder: Path | None, progress: Progress | None = None
) -> Iterator[Recorder]:
    """For a simulation of a real run's jobs, which no backlog may cut short."""
    writer = None
    with contextlib.suppress(InputError):  # no room for its rows is no reason to lose its figures
        writer = FolderWriter(folder, scenario, jobs, twin=True) if folder else None
    with contextlib.closing(writer) if writer else contextlib.nullcontext():
        yield Recorder(scenario.with_run(max_backlog=jobs), jobs, writer, progress)


def replay(scenario: Scenario, real: Record, folder: Path | None, progress: Progress | None = None) -> Record | None:
    """The very jobs that arrived in the real run, on the virtual clock. Its records go in the subfolder twin/."""
    if not (jobs := len(real.response)):
        return None
    with recording_beside(scenario, jobs, folder and folder / "twin", progress) as recorder:
        recorder.record = Record.with_marks(jobs, real.marks[real.marks < jobs])
        record = simulation.simulate(scenario, recorder)
    return replay(scenario, real, None, progress) if record.error else record


def long_simulation(scenario: Scenario, progress: Callable[[int, int], bool]) -> Measured | None:
    """Up to 300 times the scenario's jobs, from another seed. None where that would add nothing to the run itself."""
    jobs = scenario.run.jobs or 0
    budget = _COMPILED_COPIES if simulation.compilable(scenario) else _GENERAL_COPIES
    budget //= 1 if recursion.covers(scenario) else 3
    length = min(300 * jobs, budget // scenario.d)
    if scenario.arrivals.trace or jobs < FEWEST or length < 4 * jobs:
        return None
    long = scenario.with_run(seed=scenario.run.seed + 2**63, warmup="auto")
    record = simulation.simulate(long, Recorder(long, length, progress=lambda done: progress(done, length)))
    measured = measure(record, long)
    return measured if measured.mean_interval and not record.stopped else None
