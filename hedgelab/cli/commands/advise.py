"""advise."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hedgelab
from hedgelab.cli import options, output

if TYPE_CHECKING:
    from hedgelab.studies.advise import AdviceSummary

_SYSTEMS = click.Choice(["envoy", "istio", "grpc"])


@click.command()
@options.scenario
@click.option("--objective", type=click.Choice(["mean", "p95", "p99", "p999"]), default="p99", show_default=True)
@click.option("--for", "system", type=_SYSTEMS, help="Only what this can do, as its config.")
@click.option(
    "--current", type=click.Path(path_type=Path), metavar="FILE", help="Your config, to merge the advice into."
)
@click.option("--cluster", metavar="NAME", help="Which of its clusters. For Istio, the service's HOST or HOST:PORT.")
@click.option("--route", metavar="NAME", help="Which of its routes, by name or by path.")
@click.option("--methods", metavar="SERVICE/METHOD,...", help="The gRPC methods that are safe to run twice.")
@click.option("--max-extra", type=float, metavar="SHARE", help="The most further requests. [default: 0.1 under --for]")
@options.overrides
@click.option("--policies", metavar="NAME,...", help="Search only these, and random routing. [default: all]")
@click.option("--max-d", type=int, default=20, show_default=True, help="The most servers that a job may poll.")
@click.option("--effort", type=float, default=1.0, show_default=True, help="Scales the work; 1 is up to a minute.")
@options.out
@options.as_json
def advise(scenario: str | None, overrides: dict[str, Any], as_json: bool, **settings: Any) -> None:
    """Whether to hedge, and with which policy, delay and budget."""
    for key in ("policies", "methods"):
        if (names := settings.pop(key)) is not None:
            settings[key] = [name.strip() for name in names.split(",")]
    answers: list[AdviceSummary] = []
    bar = contextlib.ExitStack()
    shown = [bar.enter_context(output.progress_bar())]

    def on_answer(summary: "AdviceSummary") -> None:
        answers.append(summary)
        bar.close()
        if not as_json:
            _show(summary)
        output.warn(summary.warnings)
        shown[0] = bar.enter_context(output.progress_bar())

    try:
        with bar:
            hedgelab.advise(
                scenario, overrides, progress=lambda *step: shown[0](*step), on_answer=on_answer, **settings
            )
    finally:
        # The one object waits for the report's curve, and is printed without it if that is cut short.
        if as_json and answers:
            output.print_json(answers[0])


def _show(summary: "AdviceSummary") -> None:
    output.print_words(summary.verdict)
    click.echo(f"\n{summary.to_paste}\n" if summary.to_paste else "")
    for table in summary.tables():
        output.print_table(table)
    if summary.folder:
        click.echo(f"Saved in {summary.folder}")
