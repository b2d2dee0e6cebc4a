"""What `fit` answers."""

from typing import Literal

import numpy as np
from msgspec import Struct, field

from analysis.results.formats import Table
from analysis.results.summary import Summary
from hedgelab.studies.causes.pausing import PauseFigures
from hedgelab.studies.causes.shares import Share, spell
from queueing.values import Floats

# Given by a flag; seen request by request; estimated by simulation; or only known to be at least this many.
SlotsBasis = Literal["given", "seen", "estimated", "lower-bound"]


class Figures(Struct):
    """Of response times, in seconds."""

    mean: float
    p50: float
    p95: float
    p99: float

    @classmethod
    def of(cls, times_s: Floats) -> "Figures":
        return cls(float(times_s.mean()), *np.percentile(times_s, [50, 95, 99], method="inverted_cdf").tolist())


class Skipped(Struct):
    reason: str
    lines: int
    first_line: int
    file: str = ""  # that the first line is in


class Fit(Struct, kw_only=True):
    format: str
    service: str | None = None  # that was fitted
    services: dict[str, int] = {}  # the requests of each in the log
    sampled: bool = False  # traces, which may hold only a share of the requests
    requests: int
    rate: float | None  # a second, as logged
    mean_response_s: float  # with the requests that failed, unlike the runtime
    mean_runtime_s: float
    duration_unit: str | None
    time_marks: str | None
    clock_tick_s: float  # 0 unless the times were spread
    servers: int
    slots: int
    slots_basis: SlotsBasis
    discipline: str
    balancer: str
    load: float  # of the scenario as written
    capacity: float  # requests a second; a lower bound if the slots are one and no pool was found
    causes: list[Share]  # what the slowest 1% owe their time to, largest first
    shared_slots: int | None
    pauses: PauseFigures | None
    slow_servers: dict[str, float]  # with their speeds
    dead_servers: list[str]
    error_share: float  # of the requests that a server ran
    retried_share: float
    logged: Figures  # of the requests that did not fail
    model: Figures | None  # at the logged rate
    model_holds: bool | None  # None where the log cannot tell
    skipped: list[Skipped]
    endpoints: dict[str, float]
    unknown: list[str]
    file: str | None
    scenario: dict[str, object]


class FitSummary(Summary, kw_only=True):
    fit: Fit
    facts: list[str] = field(default_factory=list)

    def tables(self) -> list[Table]:
        rows = []
        for name in Figures.__struct_fields__:
            logged, model = getattr(self.fit.logged, name), getattr(self.fit.model, name, None)
            gap = f"{model / logged - 1:+z.0%}" if model is not None and logged else "-"
            rows.append([name, spell(logged), "-" if model is None else spell(model), gap])
        return [Table(["response time", "log", "model", "difference"], rows)]
