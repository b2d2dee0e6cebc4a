"""A job, from its draws to the dispatcher's notes on its copies."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, repeat
from math import inf, nan
from random import Random

import numpy as np

from dispatcher.core.states import LIVE
from queueing.draws import Draws
from queueing.records.rows import OUTCOMES, UNFINISHED
from queueing.scenario.schema import Scenario


class Copy:
    """One attempt at a job. A policy may read `job`, `server`, `sent` and `hedge`; and once its client has stopped
    counting it, `outcome`, `latency` and `work`."""

    __slots__ = (
        "cancel_time", "cancelled", "fate", "hedge", "job", "latency", "number", "sent", "server", "state", "waited",
        "work",
    )  # fmt: skip
    cancelled: float  # when
    latency: float

    def __init__(self, job: "Job", number: int, server: int, sent: float, cancel_time: float, hedge: bool) -> None:
        self.job = job
        self.number = number  # as messages name it
        self.server = server
        self.sent = sent
        self.cancel_time = cancel_time
        self.hedge = hedge
        self.state = LIVE
        self.fate = UNFINISHED
        self.work = 0.0
        self.waited: float | None = None  # known early where its answer crossed its cancellation

    @property
    def outcome(self) -> str:
        """As in copies.csv."""
        return OUTCOMES[self.fate]


class Further:
    """A job's hedges and retries: when the next of each is due, and what became of them."""

    __slots__ = (
        "asked", "hedge_due", "hedged", "hedges", "holds_place", "refused", "retries", "retry_due", "used", "wasted",
        "won",
    )  # fmt: skip

    def __init__(self, hedge_due: float = inf) -> None:
        self.hedge_due, self.retry_due, self.hedged = hedge_due, inf, hedge_due < inf
        self.hedges = self.retries = self.won = self.refused = self.asked = 0
        self.used = 0  # of its retries, where hedges and refusals count against them
        self.holds_place = False  # one of its client's `max_retries`
        self.wasted = 0.0


NOTHING_FURTHER = Further()  # shared by the jobs that have needed none of their own, and never written to


class Job:
    """A policy may read `number`, `arrival`, `job_class` and `client` (from 0), `size` (X), `polled`, `replicate`,
    `tried`, `ended` and `random`.

    `polled` lists the servers that the job may use, counted from 0 and in random order.
    """

    __slots__ = (
        "_random", "arrival", "attempts", "cancel_times", "client", "copies", "delay", "finished", "further", "granted",
        "job_class", "late", "lingers", "number", "outcome", "picks", "polled", "replicate", "response", "runtimes",
        "seed", "size", "spares", "timer", "unsettled", "wasted", "work",
    )  # fmt: skip
    _random: Random

    def __init__(
        self,
        number: int,
        arrival: float,
        job_class: int,
        size: float,
        polled: list[int],
        runtimes: list[float],
        cancel_times: list[float] | None,
        client: int = 0,
        picks: Sequence[float] = (),
        spares: Sequence[Sequence[float]] = (),
        seed: int = 0,
    ) -> None:
        self.number = number
        self.arrival = arrival
        self.job_class = job_class
        self.size = size
        self.polled = polled
        self.runtimes, self.cancel_times = runtimes, cancel_times  # by place in `polled`
        self.client, self.picks, self.seed = client, picks, seed
        self.spares = spares  # for each retry that it may have, a runtime and a cancellation time
        self.outcome = UNFINISHED
        self.response = self.delay = nan  # the latter is the hedging delay in force when it arrived
        self.finished = self.copies = self.unsettled = 0
        self.work = self.wasted = self.late = 0.0
        self.replicate = True
        self.granted = self.lingers = False  # under cancel-on-start a copy may run; it has ended, and a copy runs on
        self.further, self.timer = NOTHING_FURTHER, inf
        self.attempts: list[Copy] = []  # emptied when the job is recorded, or each would keep the other in memory

    @property
    def tried(self) -> list[int]:
        """The servers of its copies so far, in order."""
        return [copy.server for copy in self.attempts]

    @property
    def live(self) -> list[Copy]:
        """The copies that may still complete it."""
        return [copy for copy in self.attempts if copy.state == LIVE]

    @property
    def ended(self) -> bool:
        return self.outcome != UNFINISHED

    @property
    def takes_copy(self) -> bool:
        return not (self.ended or self.granted) and (self.replicate or not self.copies)

    @property
    def random(self) -> Random:
        """A generator of its own, which follows the run's seed and is alike on both clocks."""
        if not hasattr(self, "_random"):
            self._random = Random((self.seed << 64) + self.number)
        return self._random

    def __repr__(self) -> str:
        return f"job {self.number}"

    def send_once(self) -> None:
        """Before it arrives: it gets one copy, with no hedge and no retry."""
        self.replicate, self.spares = False, ()

    def own_further(self) -> Further:
        if self.further is NOTHING_FURTHER:
            self.further = Further()
        return self.further


def draw_jobs(scenario: Scenario, block: int, *, late_spells: bool = False) -> Iterator[Job]:
    """The scenario's jobs without end, drawn about `block` copies at a time."""
    return chain.from_iterable(_blocks_of_jobs(scenario, block, late_spells))


def _blocks_of_jobs(scenario: Scenario, block: int, late_spells: bool) -> Iterator[Iterator[Job]]:
    draws, size = Draws(scenario, late_spells=late_spells), max(block // scenario.most_copies, 16)
    ragged = any(job_class.d < scenario.d for job_class in scenario.job_classes)
    for first in count(0, size):
        drawn = draws.take(size)
        polled = drawn.polled.T.tolist()
        if ragged:
            polled = [servers[:d] for servers, d in zip(polled, drawn.d.tolist(), strict=True)]
        yield map(
            Job,
            range(first, first + size),
            drawn.arrival.tolist(),
            drawn.job_class.tolist(),
            drawn.size.tolist(),
            polled,
            drawn.work.T.tolist(),
            drawn.cancel_time.T.tolist() if scenario.policy.cancel_time else repeat(None),
            drawn.client.tolist(),
            drawn.picks.T.tolist() if len(drawn.picks) else repeat(()),
            np.stack([drawn.retry_work, drawn.retry_cancel_time]).T.tolist() if len(drawn.retry_work) else repeat(()),
            repeat(scenario.run.seed),
        )
