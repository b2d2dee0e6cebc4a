"""The command line. `commands` declares them; `options` and `output` hold what they share."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from queueing.errors import InputError, RunError, choices, describe, fit_to_show

# Command: the module that declares it. `--help` lists them in this order.
_COMMANDS = {
    "run": "runs",
    "simulate": "runs",
    "predict": "runs",
    "capacity": "capacity",
    "drill": "drill",
    "sweep": "sweep",
    "fit": "fit",
    "advise": "advise",
    "reproduce": "reproduce",
    "report": "report",
    "serve": "serve",
    "worker": "serve",
    "probe": "probe",
    "backends": "backends",
    "doctor": "serve",
    "examples": "runs",
}
_YOUNG_OBJECTS = 20_000  # between collections. At Python's 700, they go over the loading libraries again and again.


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise InputError(f"'{cmd_name}' is not a command. {choices(cmd_name, _COMMANDS)}")
        command: click.Command = getattr(import_module(f"hedgelab.cli.commands.{_COMMANDS[cmd_name]}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hedgelab")
def hedgelab() -> None:
    """What happens to latency if I replicate requests this way, and will it stay stable?

    Start with `hedgelab run`. SCENARIO is a TOML or JSON file, or a name from `hedgelab examples`.
    """


def main() -> None:
    # Our matrices are small. More threads would only spin, at the start and beside a real run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_YOUNG_OBJECTS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks a letter must not lose the results
        sys.stdout.reconfigure(errors="replace")
    code = execute()
    for number in (signal.SIGINT, signal.SIGTERM):  # an exception would now only print a traceback
        signal.signal(number, signal.SIG_DFL)
    sys.exit(code)


def execute(words: Sequence[str] | None = None) -> int:
    """One command line, by default the process's own. Returns its exit code."""
    try:
        return hedgelab.main(words, prog_name="hedgelab", standalone_mode=False) or 0
    except click.ClickException as error:
        if not isinstance(error, click.exceptions.NoArgsIsHelpError):  # the others may quote what was typed
            error.message = fit_to_show(error.message)  # type: ignore[misc, unused-ignore]
        error.show()
        return error.exit_code
    except (InputError, RunError, OSError, MemoryError) as error:
        click.echo(f"hedgelab: {describe(error)}", err=True)
        return 2 if isinstance(error, InputError) else 1
    except (click.Abort, KeyboardInterrupt):
        click.echo("hedgelab: interrupted.", err=True)
        return 130
