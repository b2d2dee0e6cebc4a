"""fit."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

import hedgelab
from hedgelab.cli import options, output


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE.toml", help="Where to write the scenario.")
@click.option("--servers", type=int, metavar="N", help="How many there are. [default: from the log]")
@click.option("--slots", type=int, metavar="N", help="Requests that a server runs at once. [default: from the log]")
@click.option("--balancer", metavar="NAME", help="random, round-robin or least-request. [default: from the log]")
@click.option("--rate", metavar="R", help="Requests a second; for sampled traces, the real rate. [default: the log's]")
@click.option("--endpoint", metavar="'GET /path'", help="Only these requests, and those below the path. * is any text.")
@click.option("--backend", metavar="NAME", help="The service or metric, by a part of its name. [default: the busiest]")
@click.option("--interval", metavar="TIME", help="The time between two scrapes of a Prometheus histogram, such as 60s.")
@click.option("--time-field", metavar="NAME", help="A key or column, or a position such as '#4'.")
@click.option("--duration-field", metavar="NAME", help="Likewise.")
@click.option("--server-field", metavar="NAME", help="Likewise.")
@click.option("--endpoint-field", metavar="NAME", help="Likewise.")
@click.option("--pattern", metavar="REGEX", help="For any other line: groups named time, duration, server and path.")
@click.option("--duration-unit", metavar="s|ms|us|ns", help="What a bare duration counts.")
@click.option("--time-unit", metavar="s|ms|us|ns|day", help="What a bare time counts, where it is no epoch time.")
@click.option("--time-marks", metavar="start|end", help="Which end of the request its time is.")
@click.option("--decimal", metavar=".|,", help="The decimal mark, where the log leaves it open.")
@click.option("--date-order", metavar="dmy|mdy|ymd", help="Likewise for dates.")
@options.as_json
def fit(logs: tuple[Path, ...], as_json: bool, **settings: Any) -> int:
    """A scenario from access logs, traces, a histogram or a load test's results, packed or not."""
    with output.progress_bar() as progress:
        summary = hedgelab.fit(logs, progress=progress, **settings)
    if as_json:
        return output.show(summary, as_json)
    output.print_words(summary.verdict)
    click.echo()
    for table in summary.tables():
        output.print_table(table)
    for fact in summary.facts:
        output.print_words(fact)
    if file := summary.fit.file:
        click.echo(f"\nSaved in {file}. Next: hedgelab advise {shlex.quote(file)}")
        if sys.stdout.isatty():  # someone will read this first, which is time enough to compile what `advise` needs
            from hedgelab.head_start import start_compiling

            start_compiling()
    else:
        click.echo("\nNothing was saved: add --out FILE.toml.")
    output.warn(summary.warnings)
    return 0
