"""A reverse proxy: each request is a job, and the first good answer to one of its copies streams back."""

import asyncio
import contextlib
import functools
import itertools
import math
import random
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from aiohttp import web

from dispatcher.core.job import Job
from dispatcher.fleet.http.exchange import Exchange
from dispatcher.fleet.http.request_classes import RequestClasses
from dispatcher.fleet.http.request_file import Request
from dispatcher.harness.resources import spare_files
from dispatcher.real.endless_run import Service
from dispatcher.real.live_driver import LiveDispatcher
from dispatcher.real.settings import Settings
from dispatcher.web.proxy import forwarding
from dispatcher.web.proxy.bodies import Bodies
from dispatcher.web.proxy.connections import SURPLUS, Connections
from dispatcher.web.proxy.forwarding import OwnAnswer
from queueing.errors import InputError, RunError
from queueing.records.rows import TIMED_OUT
from queueing.routing.optimal_split import optimal_split
from queueing.scenario.policies import OPT_SPLIT
from queueing.values import Floats, seconds

_FEWEST_CLIENTS = 16
_CHECK_S = 0.5  # how long a check of the backends may take, and then holds; Kubernetes waits 1 s for /readyz


class Front(NamedTuple):
    """The side that clients see."""

    listener: socket.socket
    timeout_s: float  # for which a client may be idle, or stall in sending or reading
    drain_s: float  # for which requests may go on once the proxy is told to stop


@dataclass
class _Call:
    request: Request
    job: int = -1
    answer: Exchange | None = None  # the winner, or until then the backend's error that says most
    server: int = 0
    settled: bool = False  # no later answer takes its place


class Proxy(Service):
    """It sends nothing of its own: only what its clients send, and only to the scenario's backends."""

    dispatcher: LiveDispatcher

    def __init__(self, dispatcher: LiveDispatcher, safe_methods: set[str], front: Front) -> None:
        async def no_theory(scenario: object) -> None:
            """Theory knows the scenario's arrivals, not those of outside clients."""

        super().__init__(dispatcher, no_theory, arrivals=False)
        assert dispatcher.scenario.backends
        self._safe_methods, self._front, self._bodies = safe_methods, front, Bodies(front.timeout_s)
        self._stall_s, self._drain_ends_s = seconds(dispatcher.scenario.backends.timeout), math.inf
        self._calls: dict[int, _Call] = {}
        self._classes, self._chance = RequestClasses(dispatcher.scenario), random.Random(dispatcher.scenario.run.seed)
        self._kinds_said = 0
        self._split: tuple[Floats, ...] = ()
        self._check: tuple[float, asyncio.Future[bool]] | None = None
        fleet = dispatcher.fleet
        fleet.streamed, fleet.on_answer, fleet.request_of = True, self._answered, lambda job: self._calls[job].request
        # Most clients of a busy proxy are idle. Where descriptors are short, both sides shrink alike.
        clients, at_backends = max(4 * self.max_backlog, 1024), fleet.count * fleet.max_in_flight
        spare = spare_files(0, clients + at_backends + SURPLUS + fleet.count) - SURPLUS - fleet.count
        self.short_of_files = spare < clients + at_backends
        if self.short_of_files:
            fleet.max_in_flight = min(fleet.max_in_flight, spare // 2 // fleet.count)
            clients = spare - fleet.count * fleet.max_in_flight
            if fleet.max_in_flight < 1 or clients < _FEWEST_CLIENTS:
                raise InputError("the limit on open files (ulimit -n) is too low for a proxy. Raise it.")
        self.connections = Connections(front.timeout_s, clients, lambda text: fleet.announce(text))

    def change(self, settings: Settings) -> None:
        if settings.load:
            raise InputError("load: a proxy sends no requests of its own. Raise the rate of your load tool.")
        super().change(settings)

    async def run(self, stopping: Callable[[], bool]) -> None:
        async with self.connections.listening(self._front.listener, self._forward):
            await super().run(functools.partial(self._stopped, stopping))

    def _stopped(self, stopping: Callable[[], bool]) -> bool:
        """A request that a backend has begun is seen through, or its client would send it again."""
        connections, announce = self.connections, self.dispatcher.fleet.announce
        if stopping() and not connections.draining:
            connections.drain()
            self._drain_ends_s = time.monotonic() + self._front.drain_s
            announce(f"Stopping: no new connection is taken, and requests have {self._front.drain_s:g} s to finish.")
        connections.close_idle()
        late = time.monotonic() > self._drain_ends_s
        if late and self._calls:
            announce(f"warning: requests cut off after --drain-time, which backends may yet run: {len(self._calls):,}.")
        return late or (connections.draining and not connections.open)

    async def ready(self) -> bool:
        """Whether it takes requests and some backend takes a connection. No request is sent to find out."""
        if not self.dispatcher.running or self.connections.draining:
            return False
        if not self._check or (self._check[1].done() and time.monotonic() > self._check[0] + _CHECK_S):
            self._check = time.monotonic(), asyncio.create_task(self._any_backend_up())
        return await asyncio.shield(self._check[1])

    async def _any_backend_up(self) -> bool:
        return any(await asyncio.gather(*(each.accepts(_CHECK_S) for each in self.dispatcher.fleet.links.values())))

    async def _forward(self, request: web.Request) -> web.StreamResponse:
        target, headers = forwarding.onward(request)
        hints = forwarding.Hints(request)
        async with self._bodies.holding(request) as body:
            safe = request.method in self._safe_methods
            call = _Call(Request(request.method, target, headers, body, safe, hints.send))
            try:
                with contextlib.closing(hints):
                    answer = await self._race(call)
                return await self._pass_back(request, answer, call.server)
            finally:
                if self._calls.get(call.job) is call:
                    del self._calls[call.job]
                if call.answer:
                    call.answer.cancel()

    async def _race(self, call: _Call) -> Exchange:
        if not self.dispatcher.running:
            raise OwnAnswer(503, "It is starting or stopping.")
        try:
            job = await self.submit(lambda job: self._prepare(job, call))
        except RunError:
            raise OwnAnswer(504, "It stopped before the answer came. A backend may have run the request.") from None
        finally:
            call.settled = True
        if job is None:
            raise OwnAnswer(503, f"The backlog is at its limit of {self.max_backlog:,} requests (run.max_backlog).")
        if job.outcome == TIMED_OUT or not call.answer:
            raise OwnAnswer(504, "No backend answered in time (clients.timeout or clients.attempt_timeout).")
        if error := call.answer.broken:
            status = {"timeout": 504, "swamped": 503}.get(error, 502)
            raise OwnAnswer(status, f"No backend that was tried answered: {error}.")
        return call.answer

    def _prepare(self, job: Job, call: _Call) -> None:
        call.job, self._calls[job.number] = job.number, call
        if self._classes.routed:
            self._classify(job, self._classes.of(call.request))
        if not call.request.safe:
            job.send_once()

    def _classify(self, job: Job, matching: list[int]) -> None:
        """The job was drawn for any class. A request that no class models is not copied, and may go to any."""
        scenario = self.dispatcher.scenario
        classes, job.replicate = scenario.job_classes, bool(matching)
        if matching and job.job_class not in matching:
            (job.job_class,) = self._chance.choices(matching, [classes[number].rate for number in matching])
            own = classes[job.job_class]
            if scenario.policy.kind is OPT_SPLIT:
                self._split = self._split or optimal_split(scenario)
                job.polled = self._chance.choices(own.servers, self._split[job.job_class].tolist())
            else:
                job.polled = self._chance.sample(own.servers, own.d)

    def _answered(self, server: int, job: int, exchange: Exchange) -> None:
        if exchange.error:
            self._warn_of_first_errors()
        call, loser = self._calls.get(job), exchange  # a copy that is never cancelled outlives its call
        if call and not call.settled and not (call.answer and _worth(call.answer) > _worth(exchange)):
            call.answer, call.server, loser = exchange, server, call.answer or exchange
            call.settled = not exchange.error
        if not call or loser is not call.answer:
            loser.cancel()

    def _ended(self, job: Job) -> None:
        if self.dispatcher.count_timeouts(job):
            self._warn_of_first_errors()
        super()._ended(job)

    def _warn_of_first_errors(self) -> None:
        fleet = self.dispatcher.fleet
        for server, kind in itertools.islice(fleet.errors, self._kinds_said, None):  # in the order in which they came
            fleet.announce(
                f"warning: a first error of the kind '{kind}' at {fleet.links[server].url}. It stays in use, "
                "and one that fails fast looks idle to a policy. /metrics counts the errors."
            )
        self._kinds_said = len(fleet.errors)

    async def _pass_back(self, request: web.Request, answer: Exchange, server: int) -> web.StreamResponse:
        whole = answer.over and request.method != "HEAD"
        response = forwarding.backward(request, answer, await answer.read() if whole else None)
        try:
            await response.prepare(request)
            while not whole and (part := await answer.read(self._stall_s)):
                async with asyncio.timeout(self._front.timeout_s):
                    await response.write(part)
            if not answer.broken:
                async with asyncio.timeout(self._front.timeout_s):
                    await response.write_eof()
                return response
            self.dispatcher.fleet.errors[server, answer.broken] += 1
            self._warn_of_first_errors()
        except (ConnectionError, TimeoutError):
            pass  # the client has left, or has stopped reading
        if request.transport:  # half a body must not pass for a whole one
            request.transport.abort()
        return response


def _worth(answer: Exchange) -> int:
    """A good answer; a backend's own error, which says more than ours would; none."""
    if not answer.error:
        return 2
    return 0 if answer.broken else 1
