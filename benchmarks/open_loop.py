"""Requests on a schedule, whatever the answers."""

import asyncio
import itertools
import time
from collections.abc import Callable, Sequence

import aiohttp
import numpy as np

from queueing.values import Floats


def session() -> aiohttp.ClientSession:
    """With no limit on its connections, so that no request waits in the client."""
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))


async def succeeds(client: aiohttp.ClientSession, url: str, request: str) -> bool:
    """`request` is a method and a path."""
    method, path = request.split()
    async with client.request(method, url + path) as answer:
        await answer.read()
        return answer.status == 200


async def send(
    url: str,
    arrivals: Floats,
    start: Callable[[], float] = time.time,
    connections: int = 0,
    requests: Sequence[str] = ("GET /",),
) -> tuple[Floats, Floats]:
    """Each response time, and how late its request left. Both run from when the request was due.

    A response time is NaN for any status but 200. `start` is called once the connections are open, and gives the
    epoch time from which the arrivals count. The `requests` are sent in turn.
    """
    async with session() as client:

        async def ask(request: str, due_s: float) -> float:
            return time.monotonic() - due_s if await succeeds(client, url, request) else np.nan

        await asyncio.gather(*(succeeds(client, url, requests[0]) for _ in range(connections)))
        asked, late_s, origin_s = [], [], start() - time.time() + time.monotonic()
        for due_s, request in zip((origin_s + arrivals).tolist(), itertools.cycle(requests)):
            await asyncio.sleep(due_s - time.monotonic())
            late_s.append(time.monotonic() - due_s)
            asked.append(asyncio.create_task(ask(request, due_s)))
        return np.array(await asyncio.gather(*asked)), np.array(late_s)
