"""Backends with a known truth: a request names its size, and now and then a server is slow by bad luck."""

import asyncio
import contextlib
import random
import socket
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Literal

from aiohttp import web

_USUAL_MS, _LONGEST_MS = 20, 10_000
_SLOWDOWN = 10


def demo_requests() -> str:
    """A file of requests whose sizes are gamma with an scv of 0.25."""
    draw = random.Random(1).gammavariate
    return "".join(f"/item/{number}?ms={draw(4, _USUAL_MS / 4):.1f}\n" for number in range(200))


def asked_ms(request: web.BaseRequest, longest_ms: int) -> float:
    """The size that a request names in its query."""
    with contextlib.suppress(ValueError):
        if 0 <= (size_ms := float(request.query["ms"])) <= longest_ms:
            return size_ms
    raise web.HTTPBadRequest(text=f"ms is a number from 0 to {longest_ms}\n")


@dataclass
class DemoBackend:
    """It sleeps for the query's `ms`, or ten times that for a share `unlucky` of the requests.

    `fault` may be set at any time. To make it die, leave `serving`; to bring it back, enter that again.
    """

    slots: int = 8
    on_cancel: str = "ignore"
    unlucky: float = 0.02
    seed: int | None = None
    fault: Literal["hang", "reset", "error"] | None = None

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        self._free, self._luck = asyncio.Semaphore(self.slots), random.Random(self.seed)
        server = web.Server(self._answer, access_log=None, handler_cancellation=self.on_cancel != "ignore")
        runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await runner.setup()
        try:
            await web.SockSite(runner, listener, backlog=1024).start()
            yield
        finally:
            await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        if self.fault == "hang":
            await asyncio.Event().wait()
        if self.fault == "reset" and request.transport:
            request.transport.abort()
        if self.fault:
            return web.Response(status=500, text="a fault, as asked for\n")
        size_ms = asked_ms(request, _LONGEST_MS) if "ms" in request.query else _USUAL_MS
        runtime_ms = size_ms * (_SLOWDOWN if self._luck.random() < self.unlucky else 1)
        await self._free.acquire()
        work = asyncio.ensure_future(asyncio.sleep(runtime_ms / 1000))
        work.add_done_callback(lambda _: self._free.release())
        await (work if self.on_cancel == "stop" else asyncio.shield(work))
        return web.Response(text=f"{runtime_ms:.1f} ms\n")
