"""The verbs that need no real processes."""

import contextlib
from pathlib import Path

from analysis.results.summary import Summary
from analysis.verdict.summarising import summarise
from dispatcher.harness.job_count import count_jobs
from dispatcher.harness.own_policy import make_policy
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import simulation
from dispatcher.virtual.compile_progress import showing_compilation
from hedgelab.head_start import interpret_meanwhile
from hedgelab.progress import OnProgress, quiet, stop_on_signal, watching
from hedgelab.results import RunResult
from hedgelab.scenarios import Source, load
from queueing.errors import RunError
from queueing.records.run_folder import FolderWriter, write_json
from queueing.scenario.loading import Overrides


def predict(scenario: Source = None, overrides: Overrides | None = None) -> Summary:
    """Theory alone."""
    return summarise("predict", load(scenario, overrides))


def simulate(
    scenario: Source = None,
    overrides: Overrides | None = None,
    *,
    out: Path | str | None = None,
    progress: OnProgress = quiet,
) -> RunResult:
    """The virtual clock, beside theory. Ctrl-C ends it early, with a result that is marked `interrupted`."""
    loaded = load(scenario, overrides)
    jobs = count_jobs(loaded)
    make_policy(loaded)  # a policy that cannot be loaded is refused before there is a folder
    folder = None if out is None else FolderWriter(out, loaded.with_run(jobs=jobs, duration=None), jobs)
    with stop_on_signal() as stop, contextlib.closing(folder) if folder else contextlib.nullcontext():
        recorder = Recorder(loaded, jobs, folder, watching(progress, "simulating", jobs, stop))
        compiled = False if interpret_meanwhile(loaded, jobs) else None
        with showing_compilation(progress):
            record = simulation.simulate(loaded, recorder, compiled=compiled)
        summary = summarise("simulate", loaded, record)
        if folder:
            return save(summary, folder)
        return RunResult.of(summary, repeat=lambda scratch: simulate(loaded, out=scratch))


def save(summary: Summary, folder: FolderWriter) -> RunResult:
    """Write summary.json. If the run broke, raise only then."""
    summary.folder = str(folder.path)
    try:
        write_json(folder.path / "summary.json", summary)
    except RunError as error:
        summary.error = summary.error or str(error)
    if summary.error:
        raise RunError(summary.error, RunResult.of(summary))
    return RunResult.of(summary)
