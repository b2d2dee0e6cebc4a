"""Types for the values in a scenario, with the ranges that the loader holds them to."""

import re
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from queueing import limits

Floats = NDArray[np.float64]
Positive = Annotated[float, msgspec.Meta(ge=1 / limits.NUMBER, le=limits.NUMBER, description="a number above 0")]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=limits.NUMBER, description="a number from 0 up")]
AboveOne = Annotated[float, msgspec.Meta(gt=1, le=limits.NUMBER, description="a number above 1")]
AtLeastOne = Annotated[float, msgspec.Meta(ge=1, le=limits.NUMBER, description="a number from 1 up")]
WallTime = Annotated[str, msgspec.Meta(description='a wall time such as "20ms" or "30s"')]

UNIT_S = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0}


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    """A table of a scenario file."""


def seconds(text: str) -> float | None:
    """Read a wall time such as "20ms". None unless it is one, and above zero."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(\w+)\s*", text.lower())
    if not match or match[2] not in UNIT_S:
        return None
    value = float(match[1]) * UNIT_S[match[2]]
    return value if 1e-9 <= value <= 1e9 else None


def wall_time(time_s: float) -> str:
    """Write seconds the way `seconds` reads them."""
    return f"{time_s * 1e3:.6g}ms" if time_s < 1 else f"{time_s:.6g}s"
