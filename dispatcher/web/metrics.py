"""/metrics. Nothing is observed on a job's path: the collector reads totals that the dispatcher keeps anyway."""

import asyncio
import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, InfoMetricFamily

from analysis.statistics.lateness import EDGES_S
from dispatcher.fleet.http.http_fleet import ERROR_KINDS, HttpFleet
from dispatcher.real.driver import Dispatcher
from dispatcher.real.endless_run import incidents_in_force
from dispatcher.real.settings import IncidentKind
from queueing.records.rows import FAILED, OUTCOMES, TIMED_OUT, TURNED_AWAY
from queueing.values import Floats

_PORTION = 40  # classes or servers between two turns of the event loop: a third of a millisecond at most
_COPY_ERRORS = (TURNED_AWAY, FAILED, TIMED_OUT)
_COUNTERS = {
    "jobs_arrived": "Jobs that entered the system.",
    "jobs_completed": "Jobs that completed.",
    "jobs_lost": "Jobs that were lost with a worker.",
    "jobs_failed": "Jobs that ended because their copies met errors, with no retry left.",
    "jobs_timed_out": "Jobs that ended at clients.timeout.",
    "jobs_abandoned": "Jobs cancelled because their client left.",
    "jobs_rejected": "Jobs turned away because the backlog was at its limit.",
    "copies_sent": "Copies sent to servers.",
    "copies_won": "Copies that finished and counted towards their job.",
    "copies_cancelled": "Copies that were cancelled.",
    "work_seconds": "Server time spent on jobs that have left.",
    "wasted_work_seconds": "The part of that time spent on copies that lost, and on cancelling them.",
    "jobs_hedged": "Jobs that were sent a delayed copy.",
    "hedges_sent": "Delayed copies sent.",
    "hedges_won": "Jobs that a delayed copy finished.",
    "hedges_refused": "Jobs whose delayed copies the budget refused.",
    "jobs_retried": "Jobs that ended after one retry or more.",
    "retries_sent": "Retries sent.",
    "retries_refused": "Retries that the retry budget or max_retries refused.",
    "worker_rejoins": "Times that a lost worker came back.",
}

# What no client of real backends can see.
_UNSEEN = {f"hedgelab_{name}" for name in ("work_seconds", "wasted_work_seconds", "busy_seconds", "workers_up")}


@dataclass
class _Portion:
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


async def scrape(dispatcher: Dispatcher) -> bytes:
    """Rendering a thousand servers at once would hold up the jobs, so it is done in portions."""
    parts, name = [], ""
    for family in _families(dispatcher):
        if isinstance(family, list):
            text = "".join(family).encode()
        else:
            text = generate_latest(_Portion(family))
            text, name = text.split(b"\n", 2)[2] if family.name == name else text, family.name  # HELP and TYPE once
        if not (name in _UNSEEN and isinstance(dispatcher.fleet, HttpFleet)):
            parts.append(text)
        await asyncio.sleep(0)
    return b"".join(parts)


def _families(dispatcher: Dispatcher) -> Iterator[Metric | list[str]]:
    """Consecutive families with one name are portions of one metric, and a list holds more lines of the last.

    Each server's lines are written here, since the library takes ten times as long, and they need no escaping.
    """
    scenario, lifecycle = dispatcher.scenario, dispatcher.lifecycle
    seen, unit_s = dispatcher.observations, dispatcher.time_unit_s
    names, servers = [job_class.name for job_class in scenario.job_classes], lifecycle.servers
    totals = seen.totals | {"jobs_arrived": lifecycle.ledger.arrived, "copies_sent": lifecycle.ledger.sent}
    totals |= {"retries_sent": lifecycle.ledger.retries, "retries_refused": lifecycle.ledger.retries_refused}
    totals["worker_rejoins"] = dispatcher.fleet.rejoins
    for name, meaning in _COUNTERS.items():
        yield CounterMetricFamily(f"hedgelab_{name}", meaning, totals.get(name, 0))
    about = {
        "name": scenario.name,
        "policy": scenario.policy.name.rpartition("/")[2],
        "d": str(scenario.d),
        "discipline": scenario.discipline or "mixed",
        "servers": str(scenario.servers.count),
    }
    yield InfoMetricFamily("hedgelab_scenario", "What is running.", about)
    for name, meaning, value in (
        ("time_unit_seconds", "Wall time of one model unit.", unit_s),
        ("time_scale_ratio", "Wall seconds to one of the service's.", unit_s if scenario.units else 1),
        ("workers", "Worker processes that the run has.", dispatcher.fleet.count),
        ("workers_up", "Worker processes that are answering.", len(dispatcher.fleet.links)),
        (
            "timing_valid",
            "1 while all workers are up and lateness does not distort the results.",
            not dispatcher.faults(),
        ),
    ):
        yield GaugeMetricFamily(f"hedgelab_{name}", meaning, value)
    if (delay := lifecycle.delay_in_force()) is not None:
        yield GaugeMetricFamily("hedgelab_hedge_delay_seconds", "The delay in force, over all clients.", delay * unit_s)
    yield from _theory(dispatcher)
    yield from _failures(dispatcher)
    if isinstance(dispatcher.fleet, HttpFleet):
        yield from _backend_errors(dispatcher.fleet)
    for part in _portions(len(names)):
        gauge = GaugeMetricFamily("hedgelab_jobs_in_system", "Jobs that have arrived and not ended.", labels=["class"])
        for index in part:
            gauge.add_metric([names[index]], lifecycle.backlog[index])
        yield gauge
    for index, name in enumerate(names):
        histogram = HistogramMetricFamily(
            "hedgelab_response_time_seconds", "From scheduled arrival to completion.", labels=["class"]
        )
        histogram.add_metric([name], _buckets(seen.edges_s, seen.response_counts[index]), seen.response_sums_s[index])
        yield histogram
    for event, late in seen.meter.events.items():
        histogram = HistogramMetricFamily(
            "hedgelab_lateness_seconds", "How late events were acted on.", labels=["event"]
        )
        histogram.add_metric([event], _buckets(EDGES_S, late.counts, slice(32, None, 8)), late.total_s)
        yield histogram
    yield GaugeMetricFamily("hedgelab_queue_length", "Copies at a server, with the one in service.")
    for part in _portions(len(servers.length)):
        yield [f'hedgelab_queue_length{{server="{each + 1}"}} {servers.length[each]}.0\n' for each in part]
    yield CounterMetricFamily(
        "hedgelab_busy_seconds", "Time for which a server has held a copy, averaged over its slots."
    )
    for part in _portions(len(servers.length)):
        servers.now, scale_s = dispatcher.now(), unit_s / servers.slots
        yield [
            f'hedgelab_busy_seconds_total{{server="{each + 1}"}} {servers.busy_time(each) * scale_s:.6f}\n'
            for each in part
        ]


def _failures(dispatcher: Dispatcher) -> Iterator[Metric | list[str]]:
    kinds = [incident.kind for incident in incidents_in_force(dispatcher)]
    gauge = GaugeMetricFamily("hedgelab_incidents", "Emulated incidents in force.", labels=["kind"])
    for kind in get_args(IncidentKind):
        gauge.add_metric([kind], kinds.count(kind))
    yield gauge
    yield CounterMetricFamily("hedgelab_copy_errors", "Copies that were refused, failed or timed out.")
    errors = dispatcher.lifecycle.ledger.errors
    for part in _portions(dispatcher.scenario.servers.count):
        yield _error_lines(part, errors) if errors else _no_errors(part)


def _error_lines(servers: range, errors: Mapping[tuple[int, int], int]) -> list[str]:
    return [
        f'hedgelab_copy_errors_total{{outcome="{OUTCOMES[end]}",server="{each + 1}"}} {errors.get((each, end), 0)}.0\n'
        for each, end in itertools.product(servers, _COPY_ERRORS)
    ]


@functools.cache
def _no_errors(servers: range) -> list[str]:
    """On a calm day these are most of a scrape."""
    return ["".join(_error_lines(servers, {}))]


def _backend_errors(fleet: HttpFleet) -> Iterator[Metric]:
    """Every series starts at 0, so that a rate sees the first error."""
    for server in range(fleet.count):
        counter = CounterMetricFamily(
            "hedgelab_backend_errors", "Copies that met an error at a real backend.", labels=["server", "kind"]
        )
        for kind in ERROR_KINDS:
            counter.add_metric([str(server + 1), kind], fleet.errors[server, kind])
        yield counter


def _theory(dispatcher: Dispatcher) -> Iterator[Metric]:
    seen, unit_s = dispatcher.observations, dispatcher.time_unit_s
    theory, stability = seen.theory, seen.stability
    for figure in ("mean", "p95", "p99"):
        if theory and (value := getattr(theory, figure)) is not None:
            gauge = GaugeMetricFamily(
                f"hedgelab_theory_response_time_{figure}_seconds", f"Theory's {figure}.", labels=["kind"]
            )
            gauge.add_metric([theory.basis[figure].kind], value * unit_s)
            yield gauge
    gauge = GaugeMetricFamily(
        "hedgelab_theory_max_rate_hertz",
        "Jobs a second: stable below the lower bound, unstable above the upper.",
        labels=["bound"],
    )
    for bound, rate in zip(("lower", "upper"), stability.max_rate if stability else (None, None), strict=True):
        if rate is not None:
            gauge.add_metric([bound], rate / unit_s)
    yield gauge


def _portions(count: int) -> Iterator[range]:
    return (range(first, min(first + _PORTION, count)) for first in range(0, count, _PORTION))


def _buckets(
    edges_s: Floats, counts: np.typing.NDArray[np.int64], shown: slice = slice(None)
) -> list[tuple[str, float]]:
    below = counts.cumsum()
    pairs = zip(edges_s[shown].tolist(), below[:-1][shown].tolist(), strict=True)
    return [*((str(edge_s), count) for edge_s, count in pairs), ("+Inf", int(below[-1]))]
