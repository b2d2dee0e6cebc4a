"""The verbs on the real clock. With `live`, HTTP backends take the place of the worker processes."""

import asyncio
import contextlib
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import msgspec

from analysis.results.fields import Timing
from analysis.results.summary import Summary
from analysis.stability import judge
from analysis.theory import predict
from analysis.verdict.cautions import assumptions
from analysis.verdict.summarising import summarise
from dispatcher.fleet.worker_fleet import wait_for_workers
from dispatcher.harness.job_count import count_jobs, unstated
from dispatcher.harness.recorder import Recorder
from dispatcher.harness.resources import check_room, spare_files
from dispatcher.real.beside import simulate_beside
from dispatcher.real.calibration import Machine, choose_time_unit, crowding, probes
from dispatcher.real.driver import Dispatcher
from dispatcher.real.endless_run import Service
from dispatcher.real.event_loop import on_uvloop
from dispatcher.real.fixed_run import play
from dispatcher.real.length import plan_length
from dispatcher.real.live_driver import LiveDispatcher
from dispatcher.virtual.compile_progress import showing_compilation
from dispatcher.web.proxy import Front
from dispatcher.web.routes import serving
from hedgelab.api import save
from hedgelab.live import Announce, Opening, conclude_live, prepare_live, prepare_proxy
from hedgelab.progress import OnProgress, quiet, stop_on_signal, watching
from hedgelab.scenarios import Source, load
from queueing import limits
from queueing.errors import InputError
from queueing.records.run_folder import FolderWriter
from queueing.scenario.loading import Overrides, to_data
from queueing.scenario.schema import Scenario
from queueing.values import seconds, wall_time
from workers.process.addresses import listen_on, url_of

_PROBE_S = 0.6
_MOST_CSV_ROWS = 30_000  # a second; a faster run writes its CSV afterwards
_MORE_CLIENTS = 4096  # connections beyond those that wait for a job: idle ones, and those being turned away


def run(
    scenario: Source = None,
    overrides: Overrides | None = None,
    *,
    out: Path | str | None = None,
    listen: str = "127.0.0.1:0",
    token: str | None = None,
    progress: OnProgress = quiet,
    announce: Announce = lambda text: None,
    live: bool = False,
) -> Summary:
    """Real processes, then the twin and theory beside them. Ctrl-C ends it early, with a result marked `interrupted`.

    `token` is for remote workers, and defaults to HEDGELAB_TOKEN. `announce` is given lines worth showing at once.
    With `live`, the scenario's [backends] take the place of the processes.
    """
    loaded, token = load(scenario, overrides), _token(token)
    with listen_on(listen) as listener, showing_compilation(progress), contextlib.ExitStack() as cleanup:
        dispatcher, opening = prepare_live(loaded) if live else _prepare(loaded, token, progress, announce)
        loaded, jobs = dispatcher.scenario, dispatcher.scenario.run.jobs or 0
        dispatcher.fleet.announce, stop = announce, cleanup.enter_context(stop_on_signal())

        async def measure() -> tuple[FolderWriter, Recorder, Timing]:
            async with serving(listener, dispatcher), dispatcher.fleet.running(token):
                binary = loaded.total_rate / dispatcher.time_unit_s * (1 + loaded.d) > _MOST_CSV_ROWS
                folder = cleanup.enter_context(contextlib.closing(FolderWriter(out, loaded, jobs, binary=binary)))
                _announce(announce, opening, f"Live at {url_of(listener)} and /metrics")
                recorder = Recorder(loaded, jobs, folder, watching(progress, "running", jobs, stop))
                return folder, recorder, await play(dispatcher, recorder)

        folder, recorder, timing = on_uvloop(measure())
        if isinstance(dispatcher, LiveDispatcher):
            recorder.finish()
            summary = conclude_live(dispatcher, recorder.record, timing, folder.path, progress, stop)
        else:
            theory, stability = dispatcher.observations.theory, dispatcher.observations.stability
            assert theory and stability
            twin, long, timing = simulate_beside(dispatcher, recorder, timing, folder.path, stability, progress, stop)
            recorder.finish()  # only now, since the replay reads binary rows far faster
            known = Summary(name=loaded.name, command="run", theory=theory, stability=stability)
            summary = summarise("run", loaded, recorder.record, twin=twin, long=long, timing=timing, known=known)
        summary.interrupted = stop.is_set()
        return save(summary, folder)


def _prepare(scenario: Scenario, token: str, progress: OnProgress, announce: Announce) -> tuple[Dispatcher, Opening]:
    scenario = _with_length(_with_time_unit(scenario, token, progress), progress, announce)
    jobs = count_jobs(scenario, real=True)
    scenario = scenario.with_run(jobs=jobs, duration=None)
    dispatcher = Dispatcher(scenario)
    dispatcher.observations.theory, dispatcher.observations.stability = predict(scenario), judge(scenario)
    length_s = jobs / scenario.total_rate * dispatcher.time_unit_s
    return dispatcher, lambda: [f"{jobs:,} jobs on {_processes(dispatcher)}: about {length_s:,.0f} s."]


def serve(
    scenario: Source = None,
    overrides: Overrides | None = None,
    *,
    listen: str = "127.0.0.1:9464",
    token: str | None = None,
    arrivals: bool = True,
    announce: Announce = print,
    live: bool = False,
    proxy: str | None = None,
    client_timeout: str | None = None,
    drain_time: str | None = None,
) -> None:
    """Run until Ctrl-C or SIGTERM. With `arrivals` off, jobs come only from POST /jobs.

    With `live`, it is a reverse proxy at the address `proxy`, in front of the scenario's [backends]. A client may
    idle or stall for `client_timeout`, and once the proxy is told to stop, requests have `drain_time` to finish.
    """
    loaded, token = load(scenario, overrides), _token(token)
    if live != (proxy is not None):
        raise InputError("--live and --proxy go together, as in --live --proxy 127.0.0.1:8000.")
    if not live and (client_timeout or drain_time):
        raise InputError("--client-timeout and --drain-time are a proxy's. Give --live and --proxy too.")
    timeout_s = _seconds("--client-timeout", client_timeout or limits.PROXY_CLIENT_TIMEOUT)
    drain_s = _seconds("--drain-time", drain_time or limits.PROXY_DRAIN_TIME)
    with listen_on(listen) as listener, contextlib.ExitStack() as cleanup:
        if proxy is None:
            service, opening = _prepare_service(loaded, arrivals, token, announce)
        else:
            front = Front(cleanup.enter_context(listen_on(proxy, "--proxy")), timeout_s, drain_s)
            service, opening = prepare_proxy(loaded, front)
        dispatcher, stop = service.dispatcher, cleanup.enter_context(stop_on_signal())
        dispatcher.fleet.announce = announce

        async def keep_serving() -> None:
            async with serving(listener, dispatcher, service, token), dispatcher.fleet.running(token, revive=True):
                _announce(announce, opening, f"Live at {url_of(listener)} and /metrics. Ctrl-C stops it.")
                await service.run(stop.is_set)

        on_uvloop(keep_serving())


def _prepare_service(scenario: Scenario, arrivals: bool, token: str, announce: Announce) -> tuple[Service, Opening]:
    if scenario.run.workers:
        on_uvloop(wait_for_workers(scenario, token, announce))
    service = Service(Dispatcher(_with_time_unit(scenario, token, quiet), endless=True), _predict_aside, arrivals)
    return service, lambda: _service_opening(service)


def _service_opening(service: Service) -> list[str]:
    opening = [
        f"Serving with {_processes(service.dispatcher)}. Past a backlog of {service.max_backlog:,} jobs, "
        "new ones are turned away.",
        *assumptions(service.dispatcher.scenario),
    ]
    clients = spare_files(service.dispatcher.fleet.count, service.max_backlog + _MORE_CLIENTS)
    if clients < min(service.max_backlog, _MORE_CLIENTS):
        opening.append(
            f"the limit on open files (ulimit -n) leaves room for about {max(clients, 0):,} clients at once. "
            "Any more are dropped without an answer."
        )
    return opening


def _announce(announce: Announce, opening: Opening, where: str) -> None:
    first, *warnings = opening()
    announce(f"{first} {where}")
    for warning in warnings:
        announce(f"warning: {warning}")


def _processes(dispatcher: Dispatcher) -> str:
    count = dispatcher.fleet.count
    return f"{count:,} worker {'process' if count == 1 else 'processes'} at {dispatcher.scenario.run.time_unit} a unit"


def _seconds(option: str, time: str) -> float:
    if (time_s := seconds(str(time))) is None:
        raise InputError(f'{option}: {time!r:.60} is not allowed. Give a time above 0 with its unit, such as "30s".')
    return time_s


def _token(token: str | None) -> str:
    return os.environ.get("HEDGELAB_TOKEN", "") if token is None else token


def _with_time_unit(scenario: Scenario, token: str, progress: OnProgress) -> Scenario:
    if not scenario.run.workers:
        check_room(scenario.run.processes or scenario.servers.count)
    if scenario.run.time_unit != "auto":
        return scenario
    progress("measuring this machine", 0, 1)
    return scenario.with_run(time_unit=automatic_time_unit([scenario], token))


def _with_length(scenario: Scenario, progress: OnProgress, announce: Announce) -> Scenario:
    if not unstated(scenario):
        return scenario
    progress("finding how many jobs an interval needs", 0, 1)
    duration_s, warning = plan_length(scenario)
    if warning:
        announce(f"warning: {warning}")
    return scenario.with_run(duration=wall_time(duration_s))


def measure_machine(scenario: Scenario, duration_s: float, token: str | None) -> list[Machine]:
    return on_uvloop(probes(scenario, duration_s, _token(token)))


def automatic_time_unit(scenarios: Sequence[Scenario], token: str | None = None) -> str:
    """One unit that suits them all, from a short measurement of this machine."""
    machines = measure_machine(min(scenarios, key=crowding), _PROBE_S, token)
    unit = wall_time(max(choose_time_unit(scenario, *machines) for scenario in scenarios))
    if seconds(unit) is None:
        raise InputError(f"run.time_unit: this scenario would need {unit}. Rescale its sizes and rate to be nearer 1.")
    return unit


async def _predict_aside(scenario: Scenario) -> Summary | None:
    """In another process: a numerical method in this one would hold up the jobs."""
    with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(suffix=".json") as file:
        file.write(msgspec.json.encode(to_data(scenario)))
        file.flush()
        command = "-P", "-m", "hedgelab", "predict", file.name, "--json"
        pipes = {
            "stdin": asyncio.subprocess.DEVNULL,
            "stdout": asyncio.subprocess.PIPE,
            "stderr": asyncio.subprocess.DEVNULL,
        }
        process = await asyncio.create_subprocess_exec(sys.executable, *command, **pipes)  # type: ignore[arg-type]
        try:
            answer, _ = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        return None if process.returncode else msgspec.json.decode(answer, type=Summary)
    return None
