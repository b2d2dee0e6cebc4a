"""Figures put into words, and tables of those."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from msgspec import Struct


class Table(Struct):
    """Figures already put into words. Every cell is plain text."""

    columns: list[str]
    rows: list[list[str]]

    def html(self) -> str:
        lines = [("th", self.columns), *(("td", row) for row in self.rows)]
        cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) for tag, line in lines)
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in cells) + "</table>"


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e12 else f"{value:#.4g}" if value else "0"


def short(value: float) -> str:
    """For a sentence: with no trailing zeros."""
    return number(value) if value >= 999.95 else f"{value:.4g}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def rare_share(share: float | None) -> str:
    """Of failures or timeouts, where one in 100,000 is not none."""
    if share is None:
        return "-"
    return f"{share:.2%}" if share >= 1e-4 or not share else "under 0.01%"


def span(interval: tuple[float, float] | None) -> str:
    return "-" if interval is None else f"{number(interval[0])} to {number(interval[1])}"


def listed(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def first_few(words: Sequence[str], most: int, between: str = ", ") -> str:
    """At most that many, and a count of the rest."""
    return between.join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


class Units(NamedTuple):
    """Times and rates as the scenario gave them: in ms, s and /s if it had units, and else as bare model units."""

    given: bool = False

    @property
    def heading(self) -> str:
        """For the corner of a table whose cells carry their own units, if they have any."""
        return "" if self.given else "model units"

    @property
    def per(self) -> str:
        return "a second" if self.given else "a unit"

    def axis(self, typical: float) -> tuple[float, str]:
        """The factor for times of about this size, and the name of their unit."""
        return (1.0, "model units") if not self.given else (1000.0, "ms") if abs(typical) < 1 else (1.0, "s")

    def time(self, value: float | None, digits: Callable[[float], str] = number) -> str:
        if value is None:
            return "-"
        factor, name = self.axis(value)
        return self._with(digits(value * factor), f" {name}")

    def span(self, interval: tuple[float, float] | None) -> str:
        if interval is None:
            return "-"
        factor, name = self.axis(max(map(abs, interval)))
        return self._with(span((interval[0] * factor, interval[1] * factor)), f" {name}")

    def rate(self, value: float | None, digits: Callable[[float], str] = short) -> str:
        return "-" if value is None else self._with(digits(value), "/s")

    def _with(self, figure: str, unit: str) -> str:
        return figure + unit if self.given else figure


BARE = Units()


def show(value: Any) -> str:
    """A setting, much as the command line takes it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}={show(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(show, value)) + "]"
    return "-" if value is None else str(value)
