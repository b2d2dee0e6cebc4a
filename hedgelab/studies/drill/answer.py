"""What `drill` answers."""

from typing import Literal

from msgspec import Struct

from analysis.results.fields import Interval
from analysis.results.formats import Table, Units, short
from hedgelab.results import Result
from hedgelab.studies.drill.recovery import State
from queueing.scenario.schema import Incident

# Why a day was not survived. "unknown" is no verdict either way.
Outcome = Literal["survives", "loses-jobs", "no-recovery", "unknown"]


class DrillFigures(Struct, kw_only=True):
    """Of the `jobs` that arrived during the incident. The p99 leaves out those that failed, and is None where over 1%
    of the rest had no answer. `recovered` is None where a calm of `followed_for` did not settle it."""

    jobs: int = 0
    failed_share: float | None = None
    timed_out_share: float | None = None
    unfinished_share: float | None = None  # left behind by a run that had to stop
    p99: float | None = None
    copies_per_job: float | None = None
    recovered: bool | None = None
    recovery_time: float | None = None
    state: State | None = None
    followed_for: float | None = None

    @property
    def unanswered_share(self) -> float:
        return (self.failed_share or 0.0) + (self.timed_out_share or 0.0) + (self.unfinished_share or 0.0)


class Estimated(DrillFigures, kw_only=True):
    """Means over `runs` seeds, with 95% intervals. The recovery time is their median, and has their range."""

    runs: int = 1
    recovered_runs: int = 0
    failed_share_interval: Interval | None = None
    timed_out_share_interval: Interval | None = None
    p99_interval: Interval | None = None
    recovery_time_range: Interval | None = None
    outcome: Outcome | None = None
    twin: DrillFigures | None = None  # under --real: the same jobs on the virtual clock
    timing_valid: bool | None = None  # under --real


class Drill(Estimated, kw_only=True):
    name: str
    incidents: list[Incident] = []
    against: Estimated | None = None
    # Which of the two fails to recover, or else leaves more jobs unanswered, or else recovers later, beyond chance.
    worse: Literal["scenario", "against"] | None = None


class DrillSummary(Result, kw_only=True):
    real: bool = False
    against: str | None = None  # the name of the other scenario
    described: str  # the scenario in words
    differences: dict[str, list[str]]  # the keys in which the two differ, with the value in each
    drills: list[Drill]
    calm: Drill  # with no incident, on the virtual clock

    @property
    def labels(self) -> tuple[str, str]:
        """Two scenarios may have one name, as when one is the other with --set."""
        return self.name, f"{self.name} (against)" if self.against == self.name else self.against or ""

    def tables(self) -> list[Table]:
        units, rows = Units(self.units), []
        for drill in (self.calm, *self.drills):
            for label, own in zip(self.labels, (drill, drill.against), strict=True):
                for clock, figures in (("real" if own.twin else "virtual", own), ("twin", own.twin)) if own else ():
                    if figures:
                        which = {"day": drill.name, "scenario": label, "clock": clock}
                        rows.append(which | _cells(figures, units))
        hidden = {"scenario": self.against is None, "clock": not self.real}
        hidden["timed out"] = all(row["timed out"] == "0" for row in rows)
        columns = [name for name in rows[0] if not hidden.get(name)]
        tables = [Table(columns, [[row[name] for name in columns] for row in rows])]
        if differing := [[key, *values] for key, values in self.differences.items()]:
            tables.append(Table(["where they differ", *self.labels], differing))
        return tables


def share(value: float) -> str:
    """A rare failure must not be rounded to none."""
    if value >= 0.001:
        return f"{value:.1%}"
    if value >= 0.00001:
        return f"{value:.3%}"
    return "under 0.001%" if value else "0"


def _cells(figures: DrillFigures, units: Units) -> dict[str, str]:
    copies = figures.copies_per_job
    return {
        "failed": _share_cell(figures.failed_share, getattr(figures, "failed_share_interval", None)),
        "timed out": _share_cell(figures.timed_out_share, getattr(figures, "timed_out_share_interval", None)),
        "p99": _p99_cell(figures, units),
        "copies a job": "-" if copies is None else f"{copies:.2f}",
        "recovers": _recovery(figures, units),
    }


def _share_cell(value: float | None, interval: Interval | None) -> str:
    return "-" if value is None else share(value) + _spread(value, interval, 100, most=1)


def _p99_cell(figures: DrillFigures, units: Units) -> str:
    if figures.p99 is None:
        return "no answer" if figures.jobs else "-"
    factor, _ = units.axis(figures.p99)
    return units.time(figures.p99, _rough) + _spread(figures.p99, getattr(figures, "p99_interval", None), factor)


def _spread(value: float, interval: Interval | None, factor: float, most: float | None = None) -> str:
    """An interval that was cut off at 0 or at `most` is not symmetric, so both its ends are given."""
    low, high = interval or (value, value)
    if low == high:
        return ""
    if low == 0 or high == most:
        return f" ({_rough(low * factor, 2)} to {_rough(high * factor, 2)})"
    return f" ± {_rough((high - value) * factor, 2)}"


def _rough(value: float, digits: int = 3) -> str:
    return short(float(f"{value:.{digits}g}"))


def _recovery(figures: DrillFigures, units: Units) -> str:
    if isinstance(figures, Estimated) and 0 < figures.recovered_runs < figures.runs:
        return f"in {figures.recovered_runs} of {figures.runs} runs"
    if figures.recovery_time is not None:
        return f"in {units.time(figures.recovery_time, _rough)}" if figures.recovery_time else "at once"
    followed = units.time(figures.followed_for, _rough)
    words: dict[State | None, str] = {
        "growing": "no: the backlog grows",
        "stuck": f"no: no better after {followed}",
        "overloaded": "no: overloaded when calm",
        "draining": f"still draining after {followed}",
        "unsettled": f"not known after {followed}",
        "endless": "the incident goes on",
    }
    return words.get(figures.state, "-")
