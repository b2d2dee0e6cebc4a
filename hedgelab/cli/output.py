"""Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from queueing.errors import fit_to_show

if TYPE_CHECKING:
    from analysis.results.formats import Table
    from analysis.results.summary import Summary
    from hedgelab.progress import OnProgress


def note(text: str) -> None:
    click.echo(text, err=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {fit_to_show(warning)}")


@contextlib.contextmanager
def progress_bar() -> Iterator[OnProgress]:
    """A bar on a terminal; elsewhere a line for each new label. Whatever a user's policy prints goes with it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    from dispatcher.virtual.compile_progress import showing_compilation

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # No refresh thread: it would take the interpreter from a real run at moments of its own choosing.
    bar = Progress(*columns, console=console, auto_refresh=False, transient=True, disable=not console.is_terminal)
    task, shown, drawn_s, said = bar.add_task("starting"), "", 0.0, set[str]()

    def update(label: str, done: float, total: float) -> None:
        nonlocal shown, drawn_s
        if label != shown:
            bar.reset(task, description=label)
            if not console.is_terminal and label not in said:
                said.add(label)
                note(label)
        if label != shown or time.monotonic() > drawn_s + 0.25:
            shown, drawn_s = label, time.monotonic()
            bar.update(task, completed=done, total=total, refresh=True)

    drawing = bar if console.is_terminal else contextlib.nullcontext()
    with drawing, contextlib.redirect_stdout(sys.stderr), showing_compilation(update):
        yield update


def print_json(value: Any) -> None:
    import msgspec

    click.echo(msgspec.json.format(msgspec.json.encode(value)))


def print_table(table: Table) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(table.columns):
        cells = [row[index] for row in table.rows if row[index]]
        words = index == 0 or 2 * sum(cell[0].isalpha() for cell in cells) > len(cells)
        grid.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(grid)
    console.print()


def print_words(text: str) -> None:
    import shutil
    import textwrap

    width = min(shutil.get_terminal_size((100, 24)).columns, 110)
    for line in text.split("\n"):
        click.echo(textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False))


def show(summary: Summary, as_json: bool, *, heading: str = "", strict: bool = False) -> int:
    """Print any command's answer, and return its exit code."""
    if as_json:
        print_json(summary)
    else:
        _print_answer(summary, heading)
    warn(summary.warnings)
    if summary.interrupted:
        return 130
    return 3 if strict and _fails(summary) else 0


def _print_answer(summary: Summary, heading: str) -> None:
    answer, _, facts = summary.verdict.partition("\n")
    print_words(answer)
    click.echo()
    for table in (tables := summary.tables()):
        print_table(table)
    if summary.twin and tables:
        print_words("The twin is the same scenario on a simulated clock, where nothing is late.")
    if heading:
        facts += f"\n{summary.name}: {heading}"
    elif tables:
        facts += f"\n{summary.name}"
    print_words(facts.strip())
    if summary.command == "predict":
        _print_sources(summary)
    if summary.folder:
        click.echo(f"\nSaved in {summary.folder}")


def _print_sources(summary: Summary) -> None:
    figures: dict[str, list[str]] = {}
    for figure, basis in summary.theory.basis.items():
        figures.setdefault(basis.source, []).append(figure)
    lines = [f"{', '.join(names)}: {source}" for source, names in figures.items()] + summary.theory.notes
    if summary.stability:
        lines += [
            f"stability: {summary.stability.source}",
            *filter(None, [summary.stability.conjecture]),
            *summary.stability.notes,
        ]
    click.echo()
    for line in lines:
        if line not in summary.verdict:
            print_words(f"- {line}")


def _fails(summary: Summary) -> bool:
    agreements = (
        [*summary.comparison.figures.values(), *summary.comparison.classes.values()] if summary.comparison else []
    )
    invalid = summary.timing is not None and not summary.timing.valid
    invalid |= summary.live is not None and summary.live.model_holds is False
    return invalid or any(each.kind == "exact" and each.verdict == "contradicts" for each in agreements)
