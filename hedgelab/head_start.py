"""On a new installation, the engine is compiled in the background while the first answers do without it."""

import contextlib
import functools
import subprocess

from dispatcher.virtual.simulation import Engine, choose_engine, simulate
from hedgelab.other_process import command_for
from queueing.scenario.schema import Scenario

_COMPILING = 600_000  # copies that the interpreted engine gets through in the time that compiling takes


def interpret_meanwhile(scenario: Scenario, jobs: int) -> bool:
    """Whether a run that would use the general compiled engine is over sooner without. If so, compiling has begun."""
    if jobs * scenario.d > _COMPILING or choose_engine(scenario, jobs) is not Engine.EVENTS:
        return False
    from dispatcher.virtual.engine.loop import advance

    if missing := advance.missing:
        start_compiling()
    return missing


@functools.cache  # one is enough
def start_compiling() -> None:
    """The process may outlive its command. It ends by itself, at once if the engine is there already."""
    with contextlib.suppress(OSError):
        command, nowhere = command_for(compile_engine), subprocess.DEVNULL
        subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)


def compile_engine() -> None:
    from dispatcher.virtual.engine.loop import advance
    from hedgelab.scenarios import load

    if advance.missing:
        simulate(load("hedging", {"run.jobs": 10}), compiled=True)
