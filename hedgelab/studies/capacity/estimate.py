"""What each method of measuring the boundary hands back."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analysis.verdict.doubts import Caution
from hedgelab.studies.capacity.findings import Probe
from queueing.values import Floats

STUDENT = 2.145  # the 97.5th percentile of Student's t for 15 batches, the fewest that are used


class Estimate(NamedTuple):
    """The least stable mean gap between arrivals, ± `error`. Backlogs are linear in the gap, not in the rate."""

    gap: float
    error: float
    jobs: int
    probes: Sequence[Probe] = ()
    doubts: Sequence[Caution] = ()
    doubted: float = math.inf  # a rate down to which the interval must reach


def standard_error(batches: Floats) -> float:
    return float(batches.std(ddof=1) / np.sqrt(len(batches)))


def unsettled(early: Floats, late: Floats) -> float:
    """An allowance for a run still settling: twice the shift from its early batches to its late ones, less noise.

    A bias that fades as 1 / √time leaves about that much.
    """
    noise = float(np.hypot(standard_error(early), standard_error(late)))
    return 2 * max(abs(float(early.mean() - late.mean())) - 1.5 * noise, 0)
