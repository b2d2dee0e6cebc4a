"""A log's cells as numbers, a batch at a time. A cell that holds none gives NaN, so that its line can be skipped."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queueing.inputs import numerals, timestamps
from queueing.inputs.csv_cells import Column
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.log import Ints
from queueing.values import UNIT_S, Floats

_PART = re.compile(r"(\d+\.?\d*) ?(ns|[uµμ]s|ms|s|min|m|h)")
_SPELLED = re.compile(rf"(?:{_PART.pattern})+")  # as Go writes it: 1m2.5s
_SECONDS = re.compile(r":(?<=\d:\d\d:)([0-5]\d(?:[.,]\d+)?)(?![\d:])")
_SUM = re.compile(r"\d+\.\d+(?:(?:,| :)? \d+\.\d+)+")


class Names(dict[Any, int]):
    """Gives each different cell a number."""

    def __missing__(self, cell: Any) -> int:
        self[cell] = len(self)
        return self[cell]

    def codes(self, cells: Sequence[Any]) -> NDArray[np.int32]:
        try:
            if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):  # comparing is faster than hashing
                return np.full(len(cells), self[cells[0]], np.int32)
            return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))
        except TypeError:  # JSON may hold a list
            return self.codes(list(map(str, cells)))


def numbers(column: Column, decimal: str | None) -> Floats:
    cells: list[Any] = column.cells
    if decimal != ",":
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except (ValueError, TypeError, OverflowError):
            pass
    written = list(map(str.strip, map(str, cells)))
    values = dict.fromkeys(written, np.nan)
    if good := list(filter(numerals.is_number, values)):
        line_of = dict(zip(written[::-1], column.lines[::-1], strict=True))
        own = column._replace(cells=good, lines=[line_of[cell] for cell in good])
        commas = decimal or any("," in cell for cell in good)
        values.update(zip(good, map(float, numerals.plain_numbers(own, decimal if commas else ".")), strict=True))
    return np.fromiter(map(values.__getitem__, written), float, len(written))


def durations_s(column: Column, unit_s: float, decimal: str | None) -> Floats:
    """A cell may have a unit of its own, or be several numbers that add up, as AWS and nginx give them."""
    values = (_sums(column.cells) if _SUM.fullmatch(str(column.cells[0])) else numbers(column, decimal)) * unit_s
    rows = np.flatnonzero(np.isnan(values))
    values[rows] = [_spelled_s(str(column.cells[row]).strip(), unit_s) for row in rows.tolist()]
    return values


def _spelled_s(cell: str, unit_s: float) -> float:
    if part := _PART.fullmatch(cell):
        return float(part[1]) * UNIT_S[part[2]]
    if _SPELLED.fullmatch(cell):
        return sum(float(number) * UNIT_S[unit] for number, unit in _PART.findall(cell))
    return sum(map(float, re.split("[,: ]+", cell))) * unit_s if _SUM.fullmatch(cell) else np.nan


def _sums(cells: list[str]) -> Floats:
    """All at once, where each cell has three parts. AWS gives -1 for one that never ended."""
    with contextlib.suppress(ValueError, TypeError):
        parts = np.array(" nan ".join([*cells, ""]).split(), float).reshape(len(cells), 4)
        if np.isnan(parts[:, 3]).all():
            return np.asarray(np.where(parts[:, :3] < 0, np.nan, parts[:, :3]).sum(axis=1))
    return np.full(len(cells), np.nan)


def _split_seconds(cells: list[str]) -> tuple[list[str], Floats]:
    """Each time at the start of its minute, and the seconds since then."""
    text, first = "\n".join([*cells, ""]), _SECONDS.search(cells[0])
    if first and text.isascii() and len(text) == len(cells) * (len(cells[0]) + 1) and text.count("\n") == len(cells):
        # Where all are written alike, they form a table of characters, and the seconds are some of its columns.
        table, (start, end) = np.frombuffer(text.encode(), np.uint8).reshape(len(cells), -1), first.span(1)
        is_digit = table - ord("0") < 10
        if (is_digit == is_digit[0]).all() and (table[:, -1] == ord("\n")).all():
            rest = np.hstack([table[:, :start], table[:, end:]])
            changes = np.flatnonzero(np.append(True, (rest[1:] != rest[:-1]).any(axis=1)))
            minutes = np.array([f"{cells[row][:start]}00{cells[row][end:]}" for row in changes.tolist()], object)
            worth = np.array([10, 1, 0, *10.0 ** -np.arange(1, end - start - 2)])[: end - start]
            seconds = ((table[:, start:end] - ord("0")) * worth).sum(axis=1)
            return minutes.repeat(np.diff(changes, append=len(cells))).tolist(), seconds
    split = [_SECONDS.split(cell, 1) for cell in cells]
    seconds = np.array([own[1].replace(",", ".") if len(own) > 1 else 0 for own in split], float)
    return [":00".join(own[::2]) for own in split], seconds


class Clock:
    """A column of times. Each different minute that is written as a date is read only once, at the end."""

    def __init__(self, blank: Column, hints: Hints) -> None:
        self._blank, self._hints = blank, hints
        self._minutes, self._lines = Names(), list[int]()
        self._codes: list[NDArray[np.int32]] = []
        self._values: list[Floats] = []  # the seconds since those minutes, or else whole numeric times
        self._numeric: bool | None = None

    def add(self, cells: list[Any], lines: Ints) -> None:
        if self._numeric is None:
            filled = [str(cell).strip() for cell in cells[:200] if cell]
            counts = sum(numerals.is_number(cell) and not timestamps.is_compact(cell) for cell in filled)
            self._numeric = 2 * counts > len(filled)
        if self._numeric:
            self._values.append(numbers(self._blank._replace(cells=cells, lines=lines.tolist()), self._hints.decimal))
            return
        minutes, seconds = _split_seconds(list(map(str, cells)))
        self._values.append(seconds)
        self._codes.append(codes := self._minutes.codes(minutes))
        new, rows = np.unique(codes, return_index=True)
        self._lines += lines[rows[new >= len(self._lines)]].tolist()

    def seconds(self) -> Floats:
        """From a whole second near the log's start."""
        values = self._read(np.concatenate(self._values))
        return np.asarray(np.round(values - np.floor(np.fmin.reduce(values)), 6))

    def _read(self, values: Floats) -> Floats:
        if self._numeric:
            if not np.isfinite(values).any():
                return values
            middle = np.array([np.nanmedian(values)])
            name = "" if self._blank.name == "msec" else self._blank.name  # nginx's, which counts seconds
            column = self._blank._replace(name=name, cells=[f"{middle[0]:.15g}"], lines=[1])
            unit_s = UNIT_S.get(self._hints.time_unit or timestamps.unit_of(column, middle), 86_400.0)
            values *= unit_s
            if middle[0] * unit_s > 1e8:  # among epoch times, a 0 or a number cut short is none
                values[np.abs(values - middle[0] * unit_s) > 1e8] = np.nan
            return values
        cells, whole = [cell.strip() for cell in self._minutes], np.full(len(self._minutes), np.nan)
        if rows := [row for row, cell in enumerate(cells) if timestamps.is_time(cell)]:
            column = self._blank._replace(cells=[cells[row] for row in rows], lines=[self._lines[row] for row in rows])
            whole[rows] = timestamps.read_times(column, None, None, self._hints.date_order)
        return np.asarray(whole[np.concatenate(self._codes)] + values)
