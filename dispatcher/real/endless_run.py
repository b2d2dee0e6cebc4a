"""A dispatcher that runs until it is stopped: its settings can change, and it takes incidents and clients' jobs."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from math import prod
from typing import Any

from msgspec.structs import replace

from analysis.results.summary import Summary
from dispatcher.core.job import Job, draw_jobs
from dispatcher.harness.own_policy import make_policy
from dispatcher.real.driver import DRAW_BLOCK, Dispatcher
from dispatcher.real.live_driver import LiveDispatcher, for_backends
from dispatcher.real.observations import WINDOW_S
from dispatcher.real.settings import Settings, changed
from queueing.draws import Draws
from queueing.errors import InputError, RunError
from queueing.scenario.schema import Incident, Scenario

_SETTLE_S = 0.5  # a slider sends many settings, and only the last needs a prediction
_MOST_INCIDENTS = 100  # in force at once: each is in every snapshot, and is looked at whenever a server changes
_MOST_SURGE = 10  # it swamps a service at any usual load; much more would only swamp the dispatcher


class Service:
    def __init__(
        self, dispatcher: Dispatcher, predict: Callable[[Scenario], Awaitable[Summary | None]], arrivals: bool
    ) -> None:
        scenario = dispatcher.scenario
        self.dispatcher, self.arrivals = dispatcher, arrivals
        self.max_backlog = scenario.run.max_backlog or min(
            max(1000, 100 * scenario.servers.count), scenario.max_backlog
        )
        self.first_policy, self.set_aside = scenario.policy.name, dict[str, Any]()
        self._predict, self._changed = predict, asyncio.Event()
        self._surges = [each for each in scenario.incidents or () if each.kind == "surge"]
        self._known: Summary | None = None
        self._waiting: dict[int, asyncio.Future[Job]] = {}
        self._starts, self._disturbed_s = 0, -WINDOW_S
        dispatcher.admit, dispatcher.lifecycle.on_end = self._admit, self._ended

    async def run(self, stopping: Callable[[], bool]) -> None:
        """The fleet must be up."""
        seen, predicting = self.dispatcher.observations, asyncio.create_task(self._keep_predicting())
        try:
            async with self.dispatcher.clock(), contextlib.aclosing(self.dispatcher.ticks()) as ticks:
                self._start()
                async for _ in ticks:
                    # Theory knows the scenario's own arrivals on a calm day: not outside clients, nor incidents.
                    if incidents_in_force(self.dispatcher):
                        self._disturbed_s = time.monotonic()
                    known = self._known if self.arrivals and time.monotonic() > self._disturbed_s + WINDOW_S else None
                    seen.theory, seen.stability = (known.theory, known.stability) if known else (None, None)
                    if stopping():
                        return
        finally:
            predicting.cancel()
            for future in self._waiting.values():
                if not future.done():
                    future.set_exception(RunError("the dispatcher is stopping"))
            await asyncio.gather(predicting, return_exceptions=True)

    async def submit(self, prepare: Callable[[Job], None] | None = None) -> Job | None:
        """Run one job to its end; None if the backlog is at its limit. Cancelling the call cancels the job."""
        dispatcher, self._disturbed_s = self.dispatcher, time.monotonic()
        job, number = next(self._client_jobs), dispatcher.lifecycle.ledger.arrived
        job.number, job.arrival = number, dispatcher.now()
        if prepare:
            prepare(job)
        ended = self._waiting[number] = asyncio.Future[Job]()
        try:
            try:
                if not self._admit(job.arrival, job):
                    return None
            except RunError as error:
                dispatcher.fail(error)
                raise
            dispatcher.wake()
            return await ended
        except asyncio.CancelledError:
            dispatcher.lifecycle.abandon(dispatcher.now(), number)
            dispatcher.wake()
            raise
        finally:
            del self._waiting[number]

    def change(self, settings: Settings) -> None:
        """Jobs that are already in the system keep their copies."""
        dispatcher, before = self.dispatcher, self.dispatcher.scenario
        scenario, set_aside = changed(before, self.set_aside, settings, self.first_policy, dispatcher.time_unit_s)
        Draws(scenario)  # refuses a d that is too large to draw
        if isinstance(dispatcher, LiveDispatcher):
            for_backends(scenario)  # refuses what no HTTP client can do
        table = scenario.policy
        if (table, scenario.clients) != (before.policy, before.clients):
            renewed = table != before.policy if table.kind.built_in else table.name != before.policy.name
            policy = make_policy(scenario) if renewed else None  # a user's own keeps what it has learnt
            try:
                dispatcher.lifecycle.adopt(dispatcher.now(), scenario, policy)
            except RunError as error:
                dispatcher.fail(error)
        dispatcher.scenario, self.set_aside = scenario, set_aside
        self.arrivals = self.arrivals if settings.load is None else settings.load > 0
        self._start()

    def begin(self, incident: Incident) -> None:
        dispatcher, in_force = self.dispatcher, incidents_in_force(self.dispatcher)
        assert dispatcher.lifecycle.network
        if len(in_force) >= _MOST_INCIDENTS:
            raise InputError(f"{_MOST_INCIDENTS} incidents are in force, which is the limit. End them first.")
        if incident.kind == "surge":
            if not self.arrivals:
                raise InputError("kind: there are no arrivals of its own to multiply. Raise the load above 0 first.")
            if prod(each.factor or 1 for each in (*in_force, incident) if each.kind == "surge") > _MOST_SURGE:
                raise InputError(
                    f"factor: the surges in force may together multiply the rate by {_MOST_SURGE} at most."
                )
        dispatcher.lifecycle.network.conditions.add(incident)
        dispatcher.wake()
        if incident.kind == "surge":
            self._surges.append(incident)
            self._draw()

    def end_incidents(self) -> None:
        """Those in force. The scenario's own that are still to come keep their times."""
        dispatcher = self.dispatcher
        assert dispatcher.lifecycle.network
        now = dispatcher.now()
        dispatcher.wake()
        dispatcher.lifecycle.network.conditions.end_incidents(now)
        dispatcher.wake()
        if any(each.at <= now < each.end for each in self._surges):
            self._surges = [each for each in self._surges if each.at > now]
            self._draw()

    def _start(self) -> None:
        self._known = None
        self._draw()
        self._changed.set()

    def _draw(self) -> None:
        """Each change goes on with fresh seeds, so that the same first jobs do not come again and again."""
        dispatcher, scenario = self.dispatcher, self.dispatcher.scenario
        now = max(dispatcher.now(), 0.0)
        self._surges = [each for each in self._surges if each.end > now]
        scenario = scenario.with_incidents(*surges_from(now, self._surges))
        own, clients = (scenario.with_run(seed=scenario.run.seed + 2 * self._starts + extra) for extra in (0, 1))
        self._starts += 1
        draw = functools.partial(draw_jobs, block=DRAW_BLOCK, late_spells=True)
        self._client_jobs = draw(clients)
        dispatcher.schedule(self._from_now(draw(own)) if self.arrivals else iter(()))

    def _from_now(self, jobs: Iterator[Job]) -> Iterator[Job]:
        start = None
        for job in jobs:
            start = max(self.dispatcher.now(), 0.0) if start is None else start
            job.arrival += start
            yield job

    def _admit(self, now: float, job: Job) -> bool:
        lifecycle = self.dispatcher.lifecycle
        if len(lifecycle.jobs) >= self.max_backlog:
            self.dispatcher.observations.count("jobs_rejected")
            return False
        job.number = lifecycle.ledger.arrived
        lifecycle.arrive(now, job)
        return True

    def _ended(self, job: Job) -> None:
        self.dispatcher.observations.ended(job)
        if (future := self._waiting.get(job.number)) and not future.done():
            future.set_result(job)

    async def _keep_predicting(self) -> None:
        while await self._changed.wait():
            await asyncio.sleep(_SETTLE_S if self._starts > 1 else 0)
            self._changed.clear()
            known = await self._predict(self.dispatcher.scenario.with_incidents())
            self._known = None if self._changed.is_set() else known


def surges_from(now: float, surges: Iterable[Incident]) -> list[Incident]:
    """What is left of them, for arrivals whose clock starts `now`."""
    return [
        replace(each, at=max(each.at - now, 0.0), length=each.end - max(each.at, now))
        for each in surges
        if each.end > now
    ]


def incidents_in_force(dispatcher: Dispatcher) -> list[Incident]:
    """Real backends have none, whatever the scenario says."""
    if isinstance(dispatcher, LiveDispatcher) or not dispatcher.running:
        return []
    if network := dispatcher.lifecycle.network:
        return network.conditions.incidents()
    return [each for each in dispatcher.scenario.incidents or () if each.at <= dispatcher.now() < each.end]
