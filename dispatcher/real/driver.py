"""The real clock: it hands the lifecycle its events as they happen, and carries its messages to the workers."""

import asyncio
import contextlib
import gc
import itertools
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from math import inf

from dispatcher.core.job import Job
from dispatcher.core.lifecycle import Lifecycle
from dispatcher.core.states import StrayReport
from dispatcher.fleet.interface import AnyFleet
from dispatcher.fleet.worker_fleet import Fleet
from dispatcher.harness.own_policy import make_policy
from dispatcher.harness.recorder import Recorder
from dispatcher.real.observations import WINDOW_S, Observations
from queueing.scenario.schema import Scenario
from queueing.values import seconds
from workers.core.messages import Message
from workers.process.timer import make_timer
from workers.process.wire import WireError

DRAW_BLOCK = 512  # copies drawn at a time: few enough that drawing never holds up an arrival for long
_TICKS = 50  # a second
_TICKS_A_BATCH = 5
_PORTION = 48  # rows written in one step: about a tenth of a millisecond
_BURST = 256  # arrivals at one wake-up; after a stall, the workers' messages get their turn in between


class Dispatcher:
    """`admit` is called with the time and each job that is due. The scenario's time unit is no longer "auto".

    An `endless` one can change as it runs, as `Lifecycle` says.
    """

    def __init__(self, scenario: Scenario, *, endless: bool = False) -> None:
        time_unit_s = seconds(scenario.run.time_unit)
        assert time_unit_s
        self.scenario, self.time_unit_s, self.endless = scenario, time_unit_s, endless
        self.lifecycle, self.fleet = self._assemble(scenario)
        self.observations = Observations(scenario, self.time_unit_s)
        self.lifecycle.on_end = self.observations.ended
        self.admit: Callable[[float, Job], object] = self.lifecycle.arrive
        self.recorder: Recorder | None = None
        self.next_job: Job | None = None
        self.running, self._armed = False, inf
        self._jobs: Iterator[Job] = iter(())
        self._origin_s, self._lost_s, self._failure = time.monotonic(), -inf, list[Exception]()

    def _assemble(self, scenario: Scenario) -> tuple[Lifecycle, AnyFleet]:
        lifecycle = Lifecycle(scenario, make_policy(scenario), record_copies=True, endless=self.endless)
        return lifecycle, Fleet(scenario, self.time_unit_s, self._receive, self._lose, self._regain)

    def now(self) -> float:
        return (time.monotonic() - self._origin_s) / self.time_unit_s

    @contextlib.asynccontextmanager
    async def clock(self) -> AsyncIterator[None]:
        """Model time runs from entry. The fleet must be up."""
        loop = asyncio.get_running_loop()
        with contextlib.closing(make_timer()) as self._timer:
            loop.add_reader(self._timer.fd, self.wake)
            # A pass over all that is loaded would stall the run for tens of milliseconds, and jobs make no cycles.
            # So would one over a large backlog, so a run that will end makes only the short passes of `collect`.
            thresholds = gc.get_threshold()
            gc.freeze()
            gc.set_threshold(20_000 if self.endless else 0)
            self._origin_s, self.running = time.monotonic() + 1 / _TICKS, True
            try:
                yield
            finally:
                self.running = False
                loop.remove_reader(self._timer.fd)
                gc.set_threshold(*thresholds)
                gc.unfreeze()

    def schedule(self, jobs: Iterator[Job]) -> None:
        """Replace the arrivals to come."""
        self._jobs, self.next_job = jobs, next(jobs, None)
        self.wake()

    def wake(self) -> None:
        """Do what is due, send what that leads to, and set the timer for what comes next."""
        if not self.running:
            return
        now, lifecycle, job = self.now(), self.lifecycle, self.next_job
        try:
            for _ in range(_BURST):
                if not job or job.arrival > now:
                    break
                self.admit(now, job)
                job = self.next_job = next(self._jobs, None)
            while lifecycle.timed and lifecycle.due() <= now:
                lifecycle.fire(now)
                if lifecycle.network:  # orders in transit are due until they are taken
                    self.fleet.send(lifecycle.take_orders(now))
        except Exception as error:  # the event loop would log it and call again at once, without end
            self.fail(error)
        self._armed = inf
        self._send(now)
        if self._armed == inf:
            self._timer.set(inf)

    def _send(self, now: float) -> None:
        """Send the lifecycle's orders, and bring the timer forward if something is now due sooner."""
        if orders := self.lifecycle.take_orders(now):
            self.fleet.send(orders)
        due, job = self.lifecycle.due() if self.lifecycle.timed else inf, self.next_job
        if job and job.arrival < due:
            due = job.arrival
        if due < self._armed and self.running:
            self._armed = due
            self._timer.set(self._origin_s + due * self.time_unit_s)

    def faults(self) -> list[str]:
        """Why the timing is invalid at present, if it is."""
        reasons = self.observations.recent_reasons or []
        if self.fleet.down:
            return [f"workers down: {self.fleet.down:,} of {self.fleet.count:,}", *reasons]
        if time.monotonic() < self._lost_s + WINDOW_S:
            return [f"a worker was lost in the last {WINDOW_S:g} s", *reasons]
        return reasons

    def fail(self, error: Exception) -> None:
        """From a callback, where nobody would catch it. `ticks` raises it."""
        self._failure.append(error)
        self.running = False

    async def ticks(self) -> AsyncGenerator[None]:
        """The housekeeping, in portions too small to hold up a job: records, stalls and hung workers."""
        turn = 0
        while not self._failure:
            due_s = time.monotonic() + 1 / _TICKS
            await asyncio.sleep(1 / _TICKS)
            self.observations.woke(time.monotonic() - due_s)
            self.fleet.check(turn := turn + 1, _TICKS)
            if not turn % _TICKS_A_BATCH:
                await self.collect()
            yield
        raise self._failure[0]

    async def collect(self) -> None:
        """Pass the rows on, with a turn of the event loop after each small step."""
        if not self.endless:
            gc.collect(0)
        jobs, copies = self.lifecycle.take_rows()
        if len(jobs) or len(copies):
            # The portions grow with the batch, so that a loop that is far behind still gets through them.
            recording = self.recorder.adding(jobs, copies, max(_PORTION, len(copies) // 100)) if self.recorder else ()
            for _ in itertools.chain(recording, self.observations.adding(jobs, copies)):
                await asyncio.sleep(0)

    def _receive(self, messages: list[Message]) -> None:
        if not self.running:
            return
        now, lifecycle = self.now(), self.lifecycle
        try:
            lifecycle.receive(now, messages)  # it passes over the answers to pings
        except StrayReport:
            raise WireError("it reported a copy that it was never sent") from None
        except Exception as error:  # the event loop would take it for a broken connection, and blame the worker
            self.fail(error)
        finally:
            if self.next_job and self.next_job.arrival <= now:  # one write then serves both, and writes are dear
                self.wake()
            elif lifecycle.outbox or lifecycle.timed:
                self._send(now)

    def _regain(self, servers: range) -> None:
        self.lifecycle.down.difference_update(servers)
        if self.lifecycle.network:
            self.fleet.send(self.lifecycle.network.reminders(servers))

    def _lose(self, servers: range) -> None:
        self._lost_s = time.monotonic()
        try:
            self.lifecycle.lose(self.now(), servers)
        except Exception as error:
            self.fail(error)
        self._send(self.now())
