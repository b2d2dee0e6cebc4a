"""A key that has no meaning beside the others. A run refuses it; a sweep leaves it out at such a point."""

from collections.abc import Iterator

from queueing.errors import InputError

Faults = Iterator[tuple[str, str]]  # each a dotted key, and the reason


class Unused(str):
    """The reason of a fault that removing its key would mend, and change nothing else."""


class UnusedKeyError(InputError):
    key: str  # dotted


def fault(key: str, reason: str) -> InputError:
    if not isinstance(reason, Unused):
        return InputError(f"{key}: {reason}")
    error = UnusedKeyError(f"{key}: {reason}")
    error.key = key
    return error
