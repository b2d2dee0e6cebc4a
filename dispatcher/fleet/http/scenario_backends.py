"""A scenario's servers over HTTP, for a user's own proxy or client to go through its pauses and incidents."""

import asyncio
import contextlib
import functools
import socket
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

from aiohttp import web

from dispatcher.fleet.http.demo import asked_ms
from dispatcher.fleet.http.timed_servers import TimedServers
from queueing.scenario.schema import Scenario
from workers.core.messages import DONE, REFUSED

_Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
_LONGEST_MS = 600_000
_RESET = struct.pack("ii", 1, 0)  # SO_LINGER with no time: closing sends a reset
_ACCEPT_AGAIN_S = 0.1  # after running out of descriptors


class _Port:
    """One HTTP server. While it is down it keeps its address bound, so that no other program takes it."""

    def __init__(self, listener: socket.socket, server: web.Server) -> None:
        self._socket, self._server, self._loop = listener, server, asyncio.get_running_loop()
        self._accepting: set[asyncio.Task[None]] = set()
        self.up = False

    def set(self, up: bool) -> None:
        if up and not self.up:
            self._socket.setblocking(False)
            self._socket.listen(1024)
            self.up = True
            self._listen()
        elif self.up and not up:
            self.up = False
            address, family = self._socket.getsockname(), self._socket.family
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
            for connection in self._server.connections:
                _reset(connection.transport)
            self._socket = socket.socket(family)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)

    async def close(self) -> None:
        self.set(up=False)
        self._socket.close()
        await asyncio.gather(*self._accepting)
        await self._server.shutdown(0.01)

    def _listen(self) -> None:
        if self.up:
            self._loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            connection, _ = self._socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.call_later(_ACCEPT_AGAIN_S, self._listen)
            return
        task = self._loop.create_task(self._connect(connection))
        self._accepting.add(task)
        task.add_done_callback(self._accepting.discard)

    async def _connect(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            transport, _ = await self._loop.connect_accepted_socket(self._server, connection)
            if not self.up:
                _reset(transport)


def _reset(transport: asyncio.Transport | None) -> None:
    if transport and not transport.is_closing():
        with contextlib.suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET)
        transport.abort()


class ScenarioBackends:
    """The incidents' clock starts with the first request, or with `wait` only at `start`. Until then all is calm."""

    def __init__(
        self, scenario: Scenario, unit_s: float, *, wait: bool = False, on_start: Callable[[], None] = lambda: None
    ) -> None:
        self._scenario, self._unit_s, self._wait, self._on_start = scenario, unit_s, wait, on_start
        self._downs = [each for each in scenario.incidents or () if each.kind == "down"]
        self._ports: list[_Port] = []
        self._servers: list[TimedServers] = []  # the last takes new requests
        self._switch: asyncio.TimerHandle | None = None
        self._started_at: float | None = None
        self._requests = 0

    @contextlib.asynccontextmanager
    async def serving(self, listeners: Sequence[socket.socket], control: socket.socket) -> AsyncIterator[None]:
        """One listener a server. `control` answers GET /clock and POST /start, even while every server is down."""
        handlers: list[_Handler] = [functools.partial(self._answer, number) for number in range(len(listeners))]
        for listener, handler in zip((*listeners, control), [*handlers, self._control], strict=True):
            server = web.Server(handler, access_log=None, handler_cancellation=True, auto_decompress=False)
            self._ports.append(_Port(listener, server))
            self._ports[-1].set(up=True)
        self._servers.append(TimedServers(self._scenario.with_incidents(), self._unit_s))
        try:
            yield
        finally:
            if self._switch:
                self._switch.cancel()
            for servers in self._servers:
                servers.close()
            await asyncio.gather(*(port.close() for port in self._ports))

    def start(self) -> None:
        """Begin the day, or begin it again, with empty servers. Requests that are under way end on the old ones."""
        self._servers[-1].retire()
        self._servers = [
            *(each for each in self._servers if not each.closed),
            TimedServers(self._scenario, self._unit_s),
        ]
        self._started_at, self._requests = time.time(), 0
        self._switch_ports()
        self._on_start()

    def _switch_ports(self) -> None:
        """Open and close them as the incidents say, and come back at the next change."""
        scenario, now = self._scenario, self._servers[-1].now()
        current = [each for each in self._downs if each.at <= now < each.end]
        down = {server for each in current for server in scenario.server_set(each.servers or "1..")}
        for server, port in enumerate(self._ports[:-1]):
            port.set(up=server not in down)
        if self._switch:
            self._switch.cancel()
        if changes := [moment for each in self._downs for moment in (each.at, each.end) if moment > now]:
            delay_s = max((min(changes) - now) * self._unit_s, 0.001)  # the loop's timers go by milliseconds
            self._switch = asyncio.get_running_loop().call_later(delay_s, self._switch_ports)

    async def _answer(self, server: int, request: web.BaseRequest) -> web.Response:
        size = asked_ms(request, _LONGEST_MS) / 1000 / self._unit_s if "ms" in request.query else None
        if self._started_at is None and not self._wait:
            self.start()
        servers = self._servers[-1]
        line, request_id = f"{request.method} {request.rel_url.raw_path}", request.headers.get("X-Request-Id")
        if (need := servers.draws.need(servers.now(), server, line, request_id, size)) is None:
            routes = ", ".join(each.route or "" for each in self._scenario.job_classes)
            return web.Response(status=404, text=f"no class of the scenario has this route. They have: {routes}\n")
        if servers.held >= self._scenario.max_backlog:
            return web.Response(status=503, text="the servers hold as many requests as run.max_backlog allows\n")
        self._requests += 1
        ending = await servers.serve(server, need)
        if ending == DONE:
            return web.Response(text=f"{1000 * need.work * self._unit_s:.3f} ms\n")
        if self._started_at is not None and self._downs:
            self._switch_ports()  # a server that has just gone down resets its connections, and does not answer
        if ending == REFUSED:
            return web.Response(status=503, text="refused\n")
        return web.Response(status=500, text="failed\n")

    async def _control(self, request: web.BaseRequest) -> web.Response:
        if (request.method, request.path) not in (("GET", "/clock"), ("POST", "/start")):
            return web.Response(status=404, text="there are GET /clock and POST /start\n")
        if request.method == "POST":
            if "Origin" in request.headers:
                return web.Response(status=403, text="a web page may not start the clock\n")
            self.start()
        servers, started = self._servers[-1], self._started_at is not None
        now = servers.now()
        return web.json_response(
            {
                "started_at": self._started_at,
                "time_s": now * self._unit_s if started else None,
                "incidents": [each.kind for each in servers.scenario.incidents or () if each.at <= now < each.end],
                "requests": self._requests,
                "held": servers.held,
            }
        )
