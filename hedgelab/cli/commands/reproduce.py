"""reproduce."""

from typing import Any

import click

import hedgelab
from hedgelab.cli import options, output


@click.command()
@click.argument("name", required=False)
@click.option("--full", is_flag=True, help="Runs eight times as long, at the paper's size.")
@click.option("--real", is_flag=True, help="Add points from real processes. That takes minutes: about 20 for sx-main.")
@options.scheduler
@options.cores
@options.out
@options.figure_format
@options.figure_size
@options.as_json
def reproduce(name: str | None, as_json: bool, **settings: Any) -> int:
    """Redraw a published figure, and test the paper's claims.

    With no NAME, list the studies.
    """
    with output.progress_bar() as progress:
        result = hedgelab.reproduce(name, progress=progress, **settings)
    if as_json or name is None:
        return output.show(result, as_json)
    click.echo(f"{result.verdict}\n")
    output.print_words(f"{result.title} ({result.source})")
    output.print_words(f"{'Full' if settings['full'] else 'Quick'} mode. {result.note}")
    output.print_words(result.key())
    click.echo()
    for panel in result.panels:
        output.print_table(panel.table())
    for finding in result.claims:
        output.print_words(f"{finding.verdict.upper()}: {finding.claim}.")
        click.echo(f"    test:   {finding.test}\n    we get: {finding.result}")
    click.echo(f"\nThe figure is {result.files[0]}")
    output.warn(result.warnings)
    return 130 if result.interrupted else 0
