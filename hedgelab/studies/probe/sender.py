"""Every request of a probe leaves through here, where its errors are counted."""

import asyncio
import contextlib
import functools
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from math import nan
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from dispatcher.fleet.http.backend import Backend
from dispatcher.fleet.http.exchange import Exchange
from dispatcher.fleet.http.request_file import Request
from queueing.errors import RunError
from queueing.inputs import text
from queueing.inputs.logs import endpoints
from queueing.scenario.backend_checks import VARIABLE
from queueing.values import Floats

_RECENT, _MOST_ERRORS, _MOST_ODD = 50, 10, 40
_FROZEN = 2  # timeouts with no answer between them. One may be a large request.


def route_names(requests: Sequence[Request], file: Path) -> list[str]:
    """Each request's route. A route is saved, so what came from the environment is left out of it."""
    written = text.decode(file.read_bytes(), file) if file.is_file() else ""  # a pipe cannot be read twice
    secrets = sorted(filter(None, map(os.environ.get, set(VARIABLE.findall(written)))), key=len, reverse=True)
    names = []
    for request in requests:
        target = request.target.decode()
        if hidden := [secret for secret in secrets if secret in unquote(target)]:
            target = quote(
                functools.reduce(lambda path, secret: path.replace(secret, "*"), hidden, unquote(target)), "/?*"
            )
        names.append(endpoints.route(f"{request.method} {target if written else '/*'}"))
    return names


class Sender:
    """Times are in seconds, less the round trip, and NaN for an error. Backends and requests go by their index."""

    def __init__(
        self, urls: Sequence[str], requests: Sequence[Request], routes: Sequence[str], timeout_s: float
    ) -> None:
        self.backends, self.requests, self._timeout_s = [*map(Backend, urls)], requests, timeout_s
        names, self.route = np.unique(routes, return_inverse=True)  # each request's place in `routes`
        self.routes: list[str] = names.tolist()
        self.round_trip_s, self.sent = 0.0, 0
        self.errors, self.odd_statuses = Counter[str](), Counter[int]()
        self.turn: contextlib.AbstractAsyncContextManager[object] = contextlib.nullcontext()  # a lock: one at a time
        self._recent = deque[tuple[str | None, bool]](maxlen=_RECENT)
        self._unanswered = [0] * len(urls)

    async def reach(self) -> None:
        for _ in range(3):
            times_s = [await backend.reach() for backend in self.backends]
            self.round_trip_s = min(self.round_trip_s or np.inf, float(np.median(times_s)))

    def close(self) -> None:
        for backend in self.backends:
            backend.close()

    async def ask(self, backend: int, request: int) -> float:
        """With no load to blame, many errors end the probe."""
        ((exchange, end_s),) = await self._answers(backend, request, 1)
        url, odd = self.backends[backend].url, not exchange.error and exchange.status >= 300
        self._recent.append((exchange.error, odd))
        if odd:
            self.odd_statuses[exchange.status] += 1
            if sum(odd for _, odd in self._recent) > _MOST_ODD:
                raise RunError(
                    f"{url} answers {exchange.status}, and nearly every answer is a redirect or a client error. That "
                    "is no real work, and redirects are not followed. Check the URLs, the paths and --header."
                )
        if exchange.error and (errors := sum(bool(error) for error, _ in self._recent)) > _MOST_ERRORS:
            raise RunError(
                f"stopped, to do no harm: {errors} of the last {len(self._recent)} requests met an error, "
                f"the latest '{exchange.error}' at {url}."
            )
        return nan if exchange.error else self._runtime_s(end_s - exchange.sent_s)

    async def burst(self, backend: int, request: int, count: int) -> tuple[Floats, float]:
        """The same request, so many times at once: their times without any handshake, and when they left."""
        answers = await self._answers(backend, request, count)
        times_s = [nan if each.error else self._runtime_s(end_s - each.written_s) for each, end_s in answers]
        return np.array(times_s), float(np.median([each.written_s for each, _ in answers]))

    async def abandon(self, backend: int, request: int, count: int, after_s: float) -> float:
        """Send them, and leave after a while. Return when they were sent."""
        exchanges = self._send(backend, request, count, lambda _: None)
        give_up_s = time.monotonic() + self._timeout_s
        while time.monotonic() < give_up_s and not all(each.connection or each.over for each in exchanges):
            await asyncio.sleep(0.001)
        sent_s = float(np.median([each.written_s for each in exchanges]))
        await asyncio.sleep(max(sent_s + after_s - time.monotonic(), 0.001))
        for exchange in exchanges:
            exchange.cancel()
        return sent_s

    def _send(self, backend: int, request: int, count: int, answered: Callable[[Exchange], None]) -> list[Exchange]:
        exchanges = [Exchange(self.requests[request], answered) for _ in range(count)]
        self.sent += count
        for exchange in exchanges:
            self.backends[backend].send(exchange)
        return exchanges

    async def _answers(self, backend: int, request: int, count: int) -> list[tuple[Exchange, float]]:
        answers, all_in = list[tuple[Exchange, float]](), asyncio.Event()

        def answered(exchange: Exchange) -> None:
            answers.append((exchange, time.monotonic()))
            self.errors.update(filter(None, [exchange.error]))
            self._unanswered[backend] = self._unanswered[backend] + 1 if exchange.error == "timeout" else 0
            if len(answers) == count:
                all_in.set()

        exchanges = self._send(backend, request, count, answered)
        try:
            async with asyncio.timeout(self._timeout_s):
                await all_in.wait()
        except TimeoutError:
            for exchange in exchanges:
                exchange.end("timeout")
        if self._unanswered[backend] >= _FROZEN:
            raise RunError(
                f"stopped, to do no harm: {self.backends[backend].url} is frozen or swamped. It has left "
                f"{self._unanswered[backend]} requests unanswered for {self._timeout_s:.0f} s."
            )
        return answers

    def _runtime_s(self, response_s: float) -> float:
        return max(response_s - self.round_trip_s, response_s / 10)
