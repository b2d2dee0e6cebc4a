"""`backends`: HTTP servers to try a proxy or a client on. They are a scenario's, or else a demonstration."""

import asyncio
import contextlib
import functools
import shlex
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from analysis.results.formats import Units
from analysis.verdict.cautions import assumptions
from dispatcher.fleet.http.demo import DemoBackend, demo_requests
from dispatcher.fleet.http.scenario_backends import ScenarioBackends
from dispatcher.harness.resources import spare_files
from dispatcher.real.event_loop import on_uvloop
from hedgelab.progress import stop_on_signal
from hedgelab.scenarios import Source, load
from hedgelab.studies.drill import words
from queueing.errors import InputError, RunError
from queueing.files import write_file
from queueing.scenario.loading import Overrides
from queueing.scenario.schema import Scenario
from queueing.values import seconds, wall_time
from workers.process.addresses import is_loopback, join_address, listen_on, url_of

_MOST_SERVERS = 1000  # each takes a port, and all share one core
_RUNTIME_S = 0.05  # of a copy, where times have no units: long beside what HTTP adds
_FEW_CLIENTS = 4096  # a frozen server soon holds thousands of connections


class _Demo(NamedTuple):
    servers: int = 4
    slots: int = 8
    on_cancel: str = "ignore"
    unlucky: float = 0.02
    requests: Path | str = "demo-requests.txt"


def backends(
    scenario: Source | int = None,
    overrides: Overrides | None = None,
    *,
    port: int = 8001,
    host: str = "127.0.0.1",
    wait: bool = False,
    count: int | None = None,
    slots: int | None = None,
    on_cancel: str | None = None,
    unlucky: float | None = None,
    requests: Path | str | None = None,
    announce: Callable[[str], None] = print,
    ready: Callable[[dict[str, Any]], None] = lambda addresses: None,
) -> None:
    """The scenario's servers, from `port` up or with 0 on any, until Ctrl-C or SIGTERM. `ready` is given their URLs.

    The incidents' clock starts with the first request, or with `wait` at a POST to the control port's /start.
    With no scenario, or with a number in its place, they are demonstration backends, which `count` to `requests` shape.
    """
    if isinstance(scenario, int):
        scenario, count = None, scenario
    shape = zip(_Demo._fields, (count, slots, on_cancel, unlucky, requests), strict=True)
    given: dict[str, Any] = {name: value for name, value in shape if value is not None}
    if scenario is None and (overrides or wait):
        raise InputError(f"{'--wait' if wait else '--set'} needs a scenario, as in `hedgelab backends service`.")
    if scenario is not None and given:
        flag = next(iter(given)).replace("servers", "count").replace("_", "-")
        raise InputError(f"--{flag} is for the demonstration backends. Change a scenario with --set.")
    loaded, demo = None if scenario is None else load(scenario, overrides), _Demo(**given)
    if loaded and loaded.servers.count > _MOST_SERVERS:
        raise InputError(f"servers.count: each server takes a port, so `backends` starts at most {_MOST_SERVERS:,}.")
    ports = loaded.servers.count + 1 if loaded else demo.servers
    clients = spare_files(ports, loaded.max_backlog if loaded else _FEW_CLIENTS)

    async def keep_serving(listeners: list[socket.socket], stopped: Callable[[], bool]) -> None:
        urls = [url_of(listener).rstrip("/") for listener in listeners]
        async with contextlib.AsyncExitStack() as stack:
            if loaded:
                unit_s = time_unit_s(loaded)
                served = ScenarioBackends(loaded, unit_s, wait=wait, on_start=functools.partial(_started, announce))
                await stack.enter_async_context(served.serving(listeners[:-1], listeners[-1]))
                announce("\n".join(_introduction(loaded, urls[:-1], urls[-1], wait)))
                ready({"urls": urls[:-1], "control": urls[-1], "time_unit_s": unit_s})
            else:
                for listener in listeners:
                    backend = DemoBackend(demo.slots, demo.on_cancel, demo.unlucky)
                    await stack.enter_async_context(backend.serving(listener))
                announce(_demo_introduction(demo, urls))
                ready({"urls": urls})
            if not is_loopback(host):
                announce(f"warning: anyone who can reach {host} can load these servers. They ask for no token.")
            if clients < min(loaded.max_backlog if loaded else 0, _FEW_CLIENTS):
                announce(f"warning: the limit on open files (ulimit -n) allows only {max(clients, 0):,} connections.")
            while not stopped():
                await asyncio.sleep(0.1)

    with _listening(host, port, ports) as listeners, stop_on_signal() as stop:
        if not loaded:
            _write_demo_requests(Path(demo.requests))
        on_uvloop(keep_serving(listeners, stop.is_set))


def time_unit_s(scenario: Scenario) -> float:
    automatic = 1.0 if scenario.units else float(f"{_RUNTIME_S / scenario.runtime_moment(1):.1g}")
    return seconds(scenario.run.time_unit) or automatic


@contextlib.contextmanager
def _listening(host: str, first: int, count: int) -> Iterator[list[socket.socket]]:
    if first + count > 2**16:
        raise InputError(f"--port: {count:,} ports from {first} up do not fit below 65,536. Name a lower one.")
    with contextlib.ExitStack() as cleanup:
        ports = range(first, first + count) if first else [0] * count
        key = "--port" if host == "127.0.0.1" else "--host and --port"
        yield [cleanup.enter_context(listen_on(join_address(host, each), key)) for each in ports]


def _started(announce: Callable[[str], None]) -> None:
    announce(f"The clock started at {time.strftime('%H:%M:%S')}.")


def _introduction(scenario: Scenario, urls: Sequence[str], control: str, wait: bool) -> Iterator[str]:
    units, unit_s = Units(scenario.units), time_unit_s(scenario)
    yield f"The servers of {scenario.name} are up, until Ctrl-C: {' '.join(urls)}"
    if not (scenario.units and unit_s == 1):
        yield f"One {'second of the service' if scenario.units else 'model unit'} takes {wall_time(unit_s)}."
    yield (
        f"The scenario's rate is {scenario.total_rate / unit_s:,.4g} requests a second. Sending them, and any hedges, "
        "retries and timeouts, is up to your client."
    )
    if scenario.service.copies != "independent":
        yield "Give the copies of a request one X-Request-Id header, as Envoy does, or each draws a size of its own."
    for incident in scenario.incidents or ():
        yield words.describe(incident, units) + (" Your client must do that." if incident.kind == "surge" else "")
    yield (
        f"The clock starts {'at' if wait else 'with the first request, and again at'} `curl -X POST {control}/start`. "
        f"{control}/clock tells its time."
    )
    yield from (f"warning: {warning}" for warning in assumptions(scenario))


def _demo_introduction(demo: _Demo, urls: Sequence[str]) -> str:
    return (
        f"{len(urls)} backends are up, with slots = {demo.slots} and on_cancel = {demo.on_cancel}. A request takes "
        f"about 20 ms, and {demo.unlucky:.0%} of the time ten times as long. Ctrl-C stops them. In another terminal:\n"
        f"  hedgelab probe {' '.join(urls)} --requests {shlex.quote(str(demo.requests))} --out demo.toml\n"
        "  hedgelab run demo.toml --live --set policy.d=2 --set policy.delay=60ms --set policy.budget=0.1\n"
        "  hedgelab serve demo.toml --live --proxy 127.0.0.1:8000 --set policy.name=riq"
        f" --set policy.d={min(len(urls), 2)}"
    )


def _write_demo_requests(path: Path) -> None:
    try:
        if not path.exists():
            write_file(path, demo_requests())
        elif path.read_bytes() != demo_requests().encode():
            raise InputError(f"--requests: {path} holds something else, and is never overwritten. Name a new file.")
    except OSError as error:
        raise InputError(f"--requests: cannot read {path}: {error.strerror}.") from None
    except RunError as error:
        raise InputError(f"--requests: {error}") from None
