"""The command: expand the grid, run it and draw it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis.figures import style
from analysis.figures.paper import Size
from hedgelab.progress import OnProgress, quiet
from hedgelab.scenarios import Source
from hedgelab.studies.pools import open_pool
from hedgelab.studies.sweep.figure import Look, draw_sweep
from hedgelab.studies.sweep.grid import Vary, expand
from hedgelab.studies.sweep.notebook import SweepResult
from hedgelab.studies.sweep.running import carry_out
from queueing.errors import InputError
from queueing.records.run_folder import write_json
from queueing.scenario.loading import Overrides


def sweep(
    scenario: Source = None,
    overrides: Overrides | None = None,
    *,
    vary: Vary | None = None,
    policies: Iterable[Mapping[str, Any] | str] = (),
    replications: int = 1,
    real: bool = False,
    scheduler: str | None = None,
    cores: int | None = None,
    out: Path | str | None = None,
    figure_format: str = "png",
    progress: OnProgress = quiet,
    live: bool = False,
    announce: Callable[[str], None] = lambda text: None,
    panels: Sequence[str] = ("mean", "p99"),
    title: str | None = None,
    xlabel: str | None = None,
    ylabels: Sequence[str] = (),
    labels: Sequence[str] = (),
    log: str | None = None,
    figure_size: Size | None = None,
) -> SweepResult:
    """`vary` maps dotted keys to their values: any iterable, or text as `--vary` takes it.

    `policies` are whole [policy] tables, or text as `--policy` takes it. Each takes the place of the scenario's.
    Ctrl-C ends the sweep with a result that is marked `interrupted`. The same call with the same `out` resumes it.
    The arguments from `panels` on shape only the figure, so that call can also draw it anew.
    """
    style.check_format(figure_format, figure_size)
    if real and scheduler:
        raise InputError("--scheduler: real-clock points run on this machine, one at a time. Leave out one of the two.")
    if live and not real:
        raise InputError("--live: sends real requests, so it needs --real.")
    vary = dict(vary or {})
    if listed := [policies] if isinstance(policies, str | Mapping) else list(policies):
        if "policy" in vary:
            raise InputError("--policy: cannot stand beside --vary policy. Keep one.")
        vary = {"policy": listed, **vary}
    grid = expand(scenario, overrides or {}, vary, replications, real)
    panels, ylabels, labels = ([each] if isinstance(each, str) else each for each in (panels, ylabels, labels))
    look = Look(panels, title, xlabel, ylabels, labels, log)
    look.check(grid.plan.settings)
    if live:
        from hedgelab.studies.sweep.live_grid import against_backends

        grid = against_backends(grid, announce)
    with open_pool(scheduler, cores) as pool:
        result = SweepResult.of(carry_out(grid, pool, out, progress), look)
    folder = Path(result.folder or "")
    result.files.append(str(style.save(draw_sweep(result, look), folder / f"sweep.{figure_format}", figure_size)))
    write_json(folder / "summary.json", result)
    return result
