"""The arguments and flags that commands share."""

import re
from pathlib import Path
from typing import Any

import click

from queueing.errors import InputError


def _overrides(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    from queueing.scenario.loading import parse_value

    for pair in pairs:
        if "=" not in pair:
            key = re.match(r"[\w.-]+", pair)  # what follows may be a secret
            raise InputError(f"--set {key[0] if key else ''}: give KEY=VALUE, such as policy.d=3.")
    return {key.strip(): parse_value(value) for key, _, value in (pair.partition("=") for pair in pairs)}


scenario = click.argument("scenario", required=False)
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_overrides,
    help="Override a key, as in policy.d=3.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
out = click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="The folder for the results.")
strict = click.option("--strict", is_flag=True, help="Exit with 3 on invalid timing, or if an exact prediction fails.")
live = click.option("--live", is_flag=True, help="Send real requests to the scenario's [backends].")
token = click.option(
    "--token", envvar="HEDGELAB_TOKEN", default="", show_envvar=True, help="The secret that hosts and clients share."
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run the virtual points on this Dask cluster.")
cores = click.option("--cores", type=int, help="Virtual points to run at once. [default: one a core]")
figure_format = click.option(
    "--format", "figure_format", type=click.Choice(["png", "svg", "pdf"]), default="png", help="Of the figure."
)
figure_size = click.option(
    "--size", "figure_size", metavar="column|page|WxH", help="Lay the figure out for a paper. W and H are in inches."
)
