"""report."""

from pathlib import Path

import click

import hedgelab
from hedgelab.cli import options, output


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="RUN_DIR...", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Where to write. [default: report.html in the first folder, or NAME.report.html beside NAME.toml]",
)
@click.option("--figures", type=click.Choice(["png", "svg", "pdf"]), help="Also save each figure in this format.")
@options.figure_size
@options.as_json
def report(
    folders: tuple[Path, ...], out: Path | None, figures: str | None, figure_size: str | None, as_json: bool
) -> None:
    """One HTML file from a run, several runs, a sweep or another study, or a scenario that fit or probe wrote."""
    made = hedgelab.report(*folders, out=out, figures=figures, figure_size=figure_size)
    if as_json:
        output.print_json(made)
    else:
        output.print_words(made.verdict)
        click.echo(f"\nSaved as {made.file}")
        if made.figures:
            click.echo(f"The figures are in {Path(made.figures[0]).parent}")
    output.warn(made.warnings)
