"""HdrHistogram's table of percentiles, as wrk2, vegeta and the library itself print it."""

import re
from pathlib import Path

import numpy as np

from queueing.errors import InputError
from queueing.inputs.logs import bands
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.log import Log
from queueing.inputs.text import FileFault
from queueing.values import UNIT_S

HEADER = re.compile(r"^[^\w\n]*Value(?: ?\((\w+)\))?\W+Percentile\W+TotalCount", re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(r"^[ \t]*(\d{1,18}(?:[.,]\d+)?)[ \t,;]+([01][.,]\d+)[ \t,;]+(\d{1,18})\b", re.MULTILINE)
_MEAN = re.compile(r"#\[Mean\s*=\s*(\d+(?:[.,]\d+)?)")
_RATE = re.compile(r"Requests/sec:\s*(\d+\.?\d*)")


def read(log: Log, files: dict[Path, str], hints: Hints) -> None:
    """Several files are load tools that ran at once."""
    if hints.endpoint or hints.backend:
        raise InputError("HdrHistogram names no endpoints or backends to choose among.")
    bands.fill(log, [_table(log, path, content, hints) for path, content in files.items()])
    rates = [_RATE.search(content) for content in files.values()]
    log.rate = sum(float(rate[1]) for rate in rates if rate) if all(rates) else None
    if len(files) > 1 and log.rate:
        log.notes.append("The files' rates were added up, as if their tests ran at once. If not, give --rate.")


def _table(log: Log, path: Path, content: str, hints: Hints) -> bands.Bands:
    """The first. Its counts are running totals, and its first value is the smallest."""
    _, unit, body, *others = HEADER.split(content)
    rows = np.array([[cell.replace(",", ".") for cell in row] for row in _ROW.findall(body.replace('"', ""))], float)
    if not len(rows) or not rows[:, 2].any():
        raise FileFault(f"{path}: the histogram holds no requests.")
    values, percentiles, totals = np.maximum.accumulate(rows).T
    stated = hints.duration_unit or (unit if unit in UNIT_S else None)
    log.unit = stated or "ms"
    if not stated:
        log.notes.append("The histogram names no unit, and was taken as milliseconds. If not, give --duration-unit.")
    if others:
        log.notes.append(f"The file holds {1 + len(others) // 2} histograms. Only the first was read.")
    if percentiles[-1] < 0.9999:
        log.notes.append("The histogram stops short of its last percentile, so the slowest requests are missing.")
    mean = float(match[1].replace(",", ".")) * UNIT_S[log.unit] if (match := _MEAN.search(body)) else None
    return bands.Bands(np.append(values[0], values) * UNIT_S[log.unit], np.diff(totals, prepend=0), mean)
