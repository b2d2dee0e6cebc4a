"""sweep."""

from pathlib import Path
from typing import Any

import click

import hedgelab
from hedgelab.cli import options, output
from queueing.errors import InputError


def _varied(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    varied = {}
    for pair in pairs:
        key, equals, values = pair.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--vary {pair}: give KEY=VALUES, such as policy.d=1..5.")
        if key.strip() in varied:
            raise InputError(f"--vary {key}: is given twice. Put all its values in one list.")
        varied[key.strip()] = values
    return varied


@click.command()
@options.scenario
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    callback=_varied,
    help="A list (riq,jsq), a range (1..10) or a range with a step (0.1..0.9:0.2). Repeat it for a grid.",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="NAME[,KEY=VALUE...]",
    help="A whole policy in place of the scenario's, such as riq,d=3. Repeat it to compare several.",
)
@options.overrides
@click.option("--replications", type=int, default=1, show_default=True, help="Runs of each point, each with its seed.")
@click.option("--real", is_flag=True, help="Use real processes, one point at a time.")
@options.live
@options.scheduler
@options.cores
@options.out
@options.figure_format
@options.figure_size
@click.option(
    "--panel",
    "panels",
    multiple=True,
    default=["mean", "p99"],
    metavar="FIGURE",
    help="What to draw: mean, p50, p95, p99 or p999. Repeat it for more. [default: mean, p99]",
)
@click.option("--title", help='Of the figure; "" for none.')
@click.option("--xlabel", help="Of the x axis.")
@click.option("--ylabel", "ylabels", multiple=True, help="Of the y axis. Repeat it for each panel.")
@click.option("--label", "labels", multiple=True, help="In the legend. Repeat it for each line.")
@click.option("--log", metavar="x|y|xy|none", help="The logarithmic axes. [default: by the data]")
@options.as_json
def sweep(scenario: str | None, overrides: dict[str, Any], as_json: bool, out: Path | None, **settings: Any) -> int:
    """Run every combination of some keys' values, on the same jobs.

    Repeat an interrupted sweep with the same --out, and it goes on where it stopped.
    """
    with output.progress_bar() as progress:
        result = hedgelab.sweep(scenario, overrides, out=out, progress=progress, announce=output.note, **settings)
    heading = f"{len(result.points):,} {'points' if len(result.points) > 1 else 'point'} on the {result.clock} clock"
    if result.replications > 1:
        heading += f", {result.replications} replications of each"
    return output.show(result, as_json, heading=heading if result.units else f"{heading}; times in model units")
