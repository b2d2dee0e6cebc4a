"""What a scenario was made from, saved beside it for `report`. It holds no request, only curves and counts."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct, field

from analysis.results.formats import Table
from analysis.results.summary import Summary
from hedgelab.studies.causes.shares import Cause, Parts, Share
from queueing.files import write_file
from queueing.inputs.logs.log import Ints
from queueing.values import Floats

_BANDS = {"faster half": (0, 0.5), "p50 to p90": (0.5, 0.9), "p90 to p99": (0.9, 0.99), "slowest 1%": (0.99, 1)}
_POINTS, _BINS = 150, 240
_MOST_SERVERS = 24  # as many rows as a figure can name


class Curve(Struct):
    """The share of the requests that are slower than each time."""

    times_s: list[float]
    shares: list[float]

    @classmethod
    def of(cls, times_s: Floats) -> "Curve":
        shares = np.geomspace(1, 1 / len(times_s), _POINTS)
        return cls(_brief(np.quantile(times_s, 1 - shares)), _brief(shares))


class ServerRow(Struct):
    name: str
    slowest_s: list[float]  # in each stretch of the time, and 0 where it got no request
    pauses_s: list[float]  # when they began
    failures_s: list[float]


class Drawing(Struct, kw_only=True):
    tails: dict[str, Curve]
    bands: dict[str, dict[Cause, float]]  # the mean time by cause, in each of _BANDS
    span_s: float = 0.0
    servers: list[ServerRow] = []


class Evidence(Summary, kw_only=True):
    source: str
    causes: list[Share]
    facts: list[str]
    figures: list[Table] = field(default_factory=list)
    drawing: Drawing
    slots_open: bool = False  # the scenario's slots are only a lower bound
    pauses_open: bool = False  # the log could not have shown pauses
    digest: str = ""  # of the scenario as it was written

    def tables(self) -> list[Table]:
        return self.figures


def bands(parts: Parts) -> dict[str, dict[Cause, float]]:
    order = np.argsort(np.sum([*parts.values()], axis=0))
    rows = {name: order[int(low * len(order)) : int(high * len(order))] for name, (low, high) in _BANDS.items()}
    return {name: {cause: float(parts[cause][own].mean()) for cause in parts} for name, own in rows.items() if len(own)}


def server_rows(
    names: Sequence[str],
    server: Ints,
    start_s: Floats,
    duration_s: Floats,
    pauses: tuple[Ints, Floats],
    failures: tuple[Ints, Floats],
) -> tuple[float, list[ServerRow]]:
    """The span of the time, and a row for each of the worst servers. A pause or a failure is a server and a time."""
    first_s, span_s = start_s.min(), float(np.ptp(start_s)) or 1.0
    bins = int(np.clip(len(server) / len(names) / 5, 1, _BINS))

    def bin_of(times_s: Floats) -> Ints:
        return np.asarray(((times_s - first_s) / span_s * bins).astype(np.intp).clip(0, bins - 1))

    def marks(events: tuple[Ints, Floats], number: int) -> list[float]:
        return _brief((np.unique(bin_of(events[1][events[0] == number])) + 0.5) * span_s / bins)

    failed = np.bincount(failures[0], minlength=len(names))
    mean_s = np.bincount(server, duration_s, len(names)) / np.bincount(server, minlength=len(names)).clip(1)
    shown = np.sort(np.lexsort((mean_s, failed))[-_MOST_SERVERS:])
    place = np.full(len(names), len(shown))
    place[shown] = np.arange(len(shown))
    slowest_s = np.zeros((len(shown) + 1) * bins)
    np.maximum.at(slowest_s, place[server] * bins + bin_of(start_s), duration_s)
    return span_s, [
        ServerRow(names[number], _brief(row), marks(pauses, number), marks(failures, number))
        for number, row in zip(shown.tolist(), slowest_s.reshape(-1, bins), strict=False)
    ]


def beside(scenario: Path) -> Path:
    return scenario.with_name(f"{scenario.stem}.evidence.json")


def read(scenario: Path) -> Evidence | None:
    try:
        return msgspec.json.decode(beside(scenario).read_bytes(), type=Evidence)
    except (OSError, ValueError, RecursionError):
        return None


def is_unedited(scenario: Path, evidence: Evidence | None) -> bool:
    return evidence is not None and scenario.is_file() and evidence.digest == _digest(scenario.read_bytes())


def save(path: Path, scenario: str, evidence: Evidence) -> list[str]:
    """Only what was written here and never edited is written over. Returns a warning for any other old file."""
    before, content = read(path), scenario.encode(errors="replace")
    kept = [write_file(path, content, keep=not is_unedited(path, before))]
    if path.is_file() and path.parent != Path("/dev"):
        evidence.digest = _digest(content)
        kept.append(write_file(beside(path), msgspec.json.encode(evidence), keep=before is None))
    return [f"The file that was there may hold edits of yours, so it is kept as {each}." for each in kept if each]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _brief(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
