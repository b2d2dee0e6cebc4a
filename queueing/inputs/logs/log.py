"""A log as arrays, with an account of every line that was left out."""

import enum
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queueing.values import Floats

Mask = NDArray[np.bool_]
Ints = NDArray[np.intp]
Marks = Literal["start", "end"]


class Skip(enum.Enum):
    """Why a line is no request of the fitted service."""

    UNREAD = "not in the form of a request"
    NO_TIME = "no time"
    NO_DURATION = "no duration"
    OTHER_METRIC = "another metric, or a total"
    PART = "a part of another request"
    NO_SERVER_SPAN = "not a server span"
    REPEATED = "the same span again"
    UPGRADED = "a connection upgraded to a stream"
    CACHED = "answered by the cache"
    REFUSED = "refused or given up by the proxy"
    UNSERVED = "reached no server"
    OTHER_SERVICE = "not for the backend {service} (see --backend)"
    OTHER_ENDPOINT = "another endpoint"


class Place(NamedTuple):
    lines: int
    first_line: int
    file: str  # that the first is in


class Failures(NamedTuple):
    """The attempts that gave no runtime: each was retried, or else its request failed with it."""

    request: Ints = np.empty(0, np.intp)  # the row of the request that went on to another attempt, or -1
    server: Ints = np.empty(0, np.intp)  # a place in `Log.servers`, or -1
    start_s: Floats = np.empty(0)
    lost_s: Floats = np.empty(0)  # NaN where the log does not say


@dataclass
class Log:
    """The requests that one service's servers ran, in the log's order. Other endpoints stay, as they took slots.

    A request's start, duration and server are those of its last attempt.
    """

    format: str = ""
    requests: int = 0  # that are chosen. The arrays of a large histogram hold an even sample of them.
    duration_s: Floats = field(default_factory=lambda: np.empty(0))
    lost_s: Floats = field(default_factory=lambda: np.empty(0))  # on attempts before the last
    chosen: Mask = field(default_factory=lambda: np.empty(0, bool))
    error: Mask = field(default_factory=lambda: np.empty(0, bool))
    start_s: Floats | None = None
    server: Ints | None = None  # a place in `servers`
    servers: list[str] = field(default_factory=list)  # those that ran nothing, and only failed, come last
    route: Ints | None = None  # a place in `routes`
    routes: list[str] = field(default_factory=list)  # commonest first, each as --endpoint takes it
    target: NDArray[np.int64] | None = None  # equal for requests with the same method, path and query
    failures: Failures = field(default_factory=Failures)
    service: str | None = None
    services: dict[str, int] = field(default_factory=dict)  # the requests of each in the log, busiest first
    files: int = 1
    sampled: bool = False  # it may hold only a share of the requests
    rate: float | None = None  # where a file with no times states it
    tick_s: float = 0.0  # of a clock so coarse that the times were spread
    unit: str | None = None
    marks: Marks | None = None
    marks_guessed: bool = False
    endpoints: dict[str, float] = field(default_factory=dict)  # the commonest routes, with their shares
    skipped: dict[Skip, Place] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def response_s(self) -> Floats:
        """What the client saw."""
        return self.duration_s + self.lost_s

    @property
    def server_or_one(self) -> Ints:
        """Where the log names no servers, all requests count as those of one."""
        return np.zeros(len(self.error), np.intp) if self.server is None else self.server

    @property
    def failed(self) -> int:
        """The chosen requests that a server ran, and that ended in an error."""
        return round(self.requests * float(self.error[self.chosen].mean()))

    @property
    def unread(self) -> int:
        """The lines that may be requests, for all that could be read of them."""
        doubtful = (Skip.UNREAD, Skip.NO_TIME, Skip.NO_DURATION)
        return sum(place.lines for reason, place in self.skipped.items() if reason in doubtful)

    def reasons(self) -> dict[str, Place]:
        return {reason.value.format(service=self.service): place for reason, place in self.skipped.items()}

    def skip(self, reason: Skip, place: Place) -> None:
        before = self.skipped.get(reason, place._replace(lines=0))
        self.skipped[reason] = before._replace(lines=before.lines + place.lines)

    def at_true_rate(self, rate: float | None) -> "Log":
        """A sample's times cannot show who waited for whom, so the rate that the user knows takes their place."""
        if not self.sampled or self.start_s is None:
            return self
        if rate is None:
            note = (
                "Traces are usually sampled. If these are, the rate, the load and the slots are too low: give the "
                "service's real rate with --rate."
            )
            return replace(self, notes=[note, *self.notes])
        share = self.requests / max(rate * float(np.ptp(self.start_s)), 1)
        if share > 0.9:  # a rate from memory is no closer than that
            return self
        note = (
            f"At --rate {rate:g}, the traces hold {100 * share:.2g}% of the requests, so they show no waiting and no "
            "balancer. If they were kept for being slow or failing, the true tail is shorter."
        )
        return replace(self, start_s=None, tick_s=0.0, rate=rate, notes=[note, *self.notes])
