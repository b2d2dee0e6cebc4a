"""How to call one of our functions in a new Python.

multiprocessing would run the caller's script again, or fork a notebook's threads.
"""

import sys
from collections.abc import Callable
from pathlib import Path

# The caller's path joins last, for a user's policy to import from, once our own packages can no longer be hidden.
_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); import hedgelab; del sys.path[0]; "
    "from {module} import {name}; sys.path += sys.argv[2:]; {name}(*{arguments})"
)


def command_for(function: Callable[..., None], *arguments: int) -> list[str]:
    start = _START.format(module=function.__module__, name=function.__name__, arguments=arguments)
    return [sys.executable, "-P", "-c", start, str(Path(__file__).parents[1]), *sys.path]
