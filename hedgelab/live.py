"""What `run` and `serve` do differently when they contact real backends."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from analysis.results.fields import Timing
from analysis.results.live_fields import Live
from analysis.results.summary import Summary
from analysis.stability import judge
from analysis.statistics.intervals import FEWEST
from analysis.verdict.live_verdict import summarise_live
from analysis.verdict.overload import overload
from dispatcher.fleet.http.http_fleet import HttpFleet
from dispatcher.fleet.http.request_classes import RequestClasses
from dispatcher.fleet.http.request_file import Requests, read_requests, safe_methods
from dispatcher.harness.job_count import count_jobs
from dispatcher.harness.recorder import Recorder
from dispatcher.harness.resources import spare_files
from dispatcher.real.live_driver import LiveDispatcher, for_backends
from dispatcher.virtual.simulation import simulate
from dispatcher.virtual.validation.twin import replay
from dispatcher.web.proxy import Front, Proxy
from hedgelab.progress import OnProgress, watching
from queueing import limits
from queueing.errors import InputError, RunError
from queueing.records.rows import Record
from queueing.scenario.header_secrets import unsaved_headers
from queueing.scenario.schema import Scenario
from queueing.values import seconds
from workers.process.addresses import is_loopback, url_of

Announce = Callable[[str], None]
Opening = Callable[[], list[str]]  # asked once the fleet is up: what is about to happen, and then any warnings
_MODEL_COPIES = 160_000  # of the long simulation: a few seconds on the general engine


def plan_live(scenario: Scenario) -> tuple[Scenario, Requests]:
    """The scenario with its number of jobs, and their requests. Whatever a live run would refuse is refused here."""
    scenario, backends = for_backends(scenario)
    requests, jobs = read_requests(backends), count_jobs(scenario, real=True)
    RequestClasses(scenario).laps(requests)
    times = scenario.trace_times
    length_s = jobs / scenario.total_rate if times is None else times[:jobs][-1] / scenario.arrivals.scale
    if length_s > 1.05 * (seconds(backends.max_duration) or 0):
        raise InputError(
            f"run: {jobs:,} requests would take {length_s:,.0f} s, and backends.max_duration allows "
            f"{backends.max_duration}. Set run.duration, or raise that limit."
        )
    return scenario.with_run(jobs=jobs, duration=None), requests


def prepare_live(scenario: Scenario) -> tuple[LiveDispatcher, Opening]:
    scenario, requests = plan_live(scenario)
    assert scenario.backends
    jobs, copies, dispatcher = scenario.run.jobs or 0, _most_copies(scenario), LiveDispatcher(scenario)
    dispatcher.replay(requests, scenario.backends.max_errors)
    each = f"up to {copies} copies" if copies > 1 else "one copy"
    retries = f" and up to {scenario.clients.retries} more as retries" if scenario.clients.retries else ""
    opening = [
        f"Sending {jobs:,} requests ({requests.describe()}) to {describe_urls(scenario.backends.urls)}: "
        f"{scenario.total_rate:,.4g} a second for about {jobs / scenario.total_rate:,.0f} s, {each} of each{retries}. "
        f"It stops if errors climb, or if a backend holds {dispatcher.fleet.max_in_flight:,} at once.",
        *unsaved_headers(scenario.backends.headers),
        *_own_incidents(scenario, "surge"),
        *(
            f"a surge multiplies that rate by {surge.factor:g} from {surge.at:g} s to {surge.end:g} s."
            for surge in scenario.incidents or ()
            if surge.kind == "surge"
        ),
    ]
    classes = RequestClasses(scenario)
    if unmatched := sum(not classes.of(request) for request in requests):
        opening.append(f"no class's route matches {unmatched:,} of the file's requests, so they are not sent.")
    require_files(dispatcher.fleet.count * dispatcher.fleet.max_in_flight, "backends.max_in_flight")
    if overload(judge(scenario), scenario=scenario):
        opening.append("by the scenario's own model, this rate overloads the backends.")
    return dispatcher, lambda: opening


def conclude_live(
    dispatcher: LiveDispatcher,
    record: Record,
    timing: Timing,
    folder: Path,
    progress: OnProgress,
    stop: threading.Event,
) -> Summary:
    scenario = dispatcher.scenario
    twin, long, length = None, None, _MODEL_COPIES // _most_copies(scenario)
    try:
        twin = replay(scenario, record, folder, watching(progress, "replaying the twin", len(record.response)))
        if (scenario.run.jobs or 0) >= FEWEST and not record.stopped and not stop.is_set():
            model = scenario.with_run(seed=scenario.run.seed + 2**63, warmup="auto", max_backlog=None)
            watch = watching(progress, "simulating the model", length, stop)
            long = simulate(model, Recorder(model, length, progress=watch))
    except RunError as error:
        record.error = record.error or f"the live run is whole and saved, but in a simulation after it {error}"
    return summarise_live(scenario, record, _tally(dispatcher.fleet), timing, twin, None if stop.is_set() else long)


def prepare_proxy(scenario: Scenario, front: Front) -> tuple[Proxy, Opening]:
    scenario, backends = for_backends(scenario)
    if scenario.policy.needed > 1:
        raise InputError("policy.needed: a proxy passes back one answer, so it waits for one copy.")
    dispatcher, safe = LiveDispatcher(scenario), safe_methods(backends)
    proxy, fleet = Proxy(dispatcher, safe, front), dispatcher.fleet
    opening = [
        f"Proxying {url_of(front.listener)} to {describe_urls(backends.urls)}. Only {', '.join(sorted(safe))} "
        f"may be copied or retried. Limits: a body of {limits.PROXY_BODY_BYTES >> 20} MB, a backlog of "
        f"{proxy.max_backlog:,}, {proxy.connections.most:,} clients, {front.timeout_s:g} s for one that stalls, and "
        f"{fleet.max_in_flight:,} requests at a backend. Once stopped, requests have {front.drain_s:g} s to finish.",
        *_own_incidents(scenario),
    ]
    if proxy.short_of_files:
        opening.append(
            "the limit on open files (ulimit -n) has lowered the limits on clients or on requests at a backend."
        )
    if not is_loopback(front.listener.getsockname()[0]):
        opening.append("whoever can reach this address can now reach the backends.")
    return proxy, lambda: opening


def require_files(connections: int, key: str) -> None:
    """Without descriptors a connection fails here, and that would be counted against the backend."""
    if (spare := spare_files(0, connections)) < connections:
        raise InputError(
            f"{key}: this allows {connections:,} connections to the backends, and the limit on open files (ulimit -n) "
            f"leaves room for {max(spare, 0):,}. Lower the one or raise the other."
        )


def _most_copies(scenario: Scenario) -> int:
    """At once: retries are not counted."""
    kind = scenario.policy.kind
    if kind.joins == "two-free":
        return min(scenario.d, 2)
    return scenario.d if kind.replicates else 1


def _own_incidents(scenario: Scenario, *acted: str) -> list[str]:
    if not (kinds := sorted({each.kind for each in scenario.incidents or ()} - set(acted))):
        return []
    return [f"incidents: --live does nothing to real backends, so only the model has these: {', '.join(kinds)}."]


def describe_urls(urls: Sequence[str]) -> str:
    return ", ".join(urls) if len(urls) <= 12 else f"{', '.join(urls[:12])} and {len(urls) - 12:,} more"


def _tally(fleet: HttpFleet) -> Live:
    live = Live(statuses={str(status): count for status, count in sorted(fleet.statuses.items())})
    for (server, kind), count in sorted(fleet.errors.items()):
        for errors in (live.errors, live.errors_by_backend.setdefault(fleet.links[server].url, {})):
            errors[kind] = errors.get(kind, 0) + count
    return live
