"""A Prometheus histogram of durations, from the text of /metrics. Two scrapes of one process give a rate."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from queueing import values
from queueing.errors import InputError
from queueing.inputs import redaction
from queueing.inputs.logs import bands, endpoints, selection, services
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.log import Log
from queueing.inputs.text import FileFault
from queueing.inputs.timestamps import unit_in_name
from queueing.values import UNIT_S

START = re.compile(r'(?m)^(?:# TYPE \S+ (?:counter|gauge|histogram|summary)\s*$|[ \t]*[\w:.]+_bucket\{.*\ble=")')
_NUMBER = r"[-+]?\d{1,20}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?"
_LABEL = re.compile(r'([\w.]+)\s*=\s*"((?:[^"\\]|\\.)*)"')
_SAMPLE = re.compile(
    r'\s*([\w:.]+)_(bucket|sum|created|start_time_seconds)\s*(\{(?:[^"}]|"(?:[^"\\]|\\.)*")*+\}|)\s+'
    rf"({_NUMBER})(?:\s+({_NUMBER}))?\s*(?:#|$)"
)
_DURATION = re.compile(r"duration|latency|seconds|_time\b|_ms\b")
_REQUESTS = re.compile(r"request|http|rpc|_rq_|response")
_NOT_SERVED = re.compile(r"client|connect|header|outgoing|_cx_|_gc_|envoy_http_")
_SERVICE = ("job", "service", "service_name", "app", "destination_service", "envoy_cluster_name", "reporter")
_SERVER = ("instance", "pod")
_PATH = ("http_route", "route", "handler", "uri", "path", "endpoint", "url", "view", "grpc_method")
_METHOD = ("method", "http_method", "http_request_method")
_STATUS = ("status", "code", "status_code", "response_code", "http_status_code", "http_response_status_code")

Series = tuple[str, frozenset[tuple[str, str]]]  # a metric, and its labels but for the bucket's
_SUM = -1.0  # stands among a series' bounds for its sum


@dataclass
class Scrape:
    path: Path
    totals: dict[tuple[Series, float], float] = field(default_factory=dict)  # by series and bound
    births: dict[Series, float] = field(default_factory=dict)  # when the process, or a series, started to count
    time_s: float | None = None

    @property
    def size(self) -> float:
        return sum(total for (_, bound), total in self.totals.items() if bound == math.inf)

    def follows(self, earlier: "Scrape") -> bool:
        """Whether it is a later scrape of the same process, in whose counts no bucket can have lost a request."""
        if any(self.births.get(series, born) != born for series, born in earlier.births.items()):
            return False
        gains = _by_series({key: self.totals.get(key, 0) - total for key, total in earlier.totals.items()})
        return all(
            (np.diff([own[bound] for bound in sorted(own) if bound != _SUM], prepend=0) >= 0).all()
            for own in gains.values()
        )


def read(log: Log, files: dict[Path, str], hints: Hints) -> None:
    processes: list[list[Scrape]] = []
    for scrape in sorted((each for file in files.items() for each in _scrapes(*file)), key=lambda each: each.size):
        earlier = next((own for own in processes if scrape.follows(own[-1])), None)
        if earlier:
            earlier.append(scrape)
        else:
            processes.append([scrape])
    paired = all(len(own) > 1 for own in processes)
    if hints.interval and not paired:
        raise InputError("--interval needs two scrapes of each process. One is missing, or the counts started over.")
    counted = [_counted(own if paired else own[-1:]) for own in processes]
    metric, ours = _choose(log, [each for own in counted for each in own.items()], hints)
    log.unit = hints.duration_unit or ("ms" if metric.startswith("envoy_") else unit_in_name(metric))
    if log.unit not in UNIT_S:
        raise InputError(f"nothing says what {metric} counts. Give --duration-unit: s, ms, us or ns.")
    parts = [
        [
            _bands(series, totals, UNIT_S[log.unit], f"process {number}", hints)
            for series, totals in own.items()
            if _service(series) in ours
        ]
        for number, own in enumerate(counted, 1)
    ]
    bands.fill(log, whole := [part for own in parts for part in own])
    if not log.requests:
        raise InputError(
            f"--endpoint: {metric} has no such requests. Its endpoints: {', '.join(log.endpoints) or 'none'}."
        )
    log.notes.append(_on_tail([part for part in whole if part.chosen]))
    if len(processes) > 1:
        log.notes.append(f"The scrapes count apart, so they were added up as those of {len(processes)} replicas.")
    if paired and not any(own[0].births for own in processes):
        log.notes.append(
            "The scrapes were taken for earlier and later ones of a process, as no count falls between them."
        )
    if not paired:
        log.notes.append("One scrape holds all requests since its process started. Give two for a rate.")
    elif all(intervals := [_interval_s(log, own[0], own[-1], hints) for own in processes]):
        chosen = [sum(part.counts.sum() for part in own if part.chosen) for own in parts]
        log.rate = float(np.divide(chosen, intervals).sum())


def _scrapes(path: Path, content: str) -> Iterator[Scrape]:
    """A file holds several where one was appended to another."""
    scrape = Scrape(path)
    for match in filter(None, map(_SAMPLE.match, content.split("\n"))):
        metric, part, written, value, stamp = match.groups()
        labels = dict(_LABEL.findall(written))
        bound = labels.pop("le", "") if part == "bucket" else str(_SUM)
        series = metric, frozenset(labels.items())
        if part in ("created", "start_time_seconds"):
            scrape.births.setdefault(series, float(value))
        elif re.fullmatch(rf"{_NUMBER}|\+?Inf", bound, re.IGNORECASE):
            if (series, float(bound)) in scrape.totals:
                yield scrape
                scrape = Scrape(path)
            scrape.totals[series, float(bound)] = float(value)
            if stamp:  # in milliseconds, but under OpenMetrics in seconds
                scrape.time_s = float(stamp) / (1 if "." in stamp or "# EOF" in content[-20:] else 1000)
    if not any(bound != _SUM for _, bound in scrape.totals):
        raise FileFault(
            f"{path}: Prometheus metrics, but no histogram with buckets. A summary's quantiles are too few to fit, "
            "and a histogram with labels shows only after its first request."
        )
    yield scrape


def _by_series(totals: dict[tuple[Series, float], float]) -> dict[Series, dict[float, float]]:
    found: dict[Series, dict[float, float]] = defaultdict(dict)
    for (series, bound), total in totals.items():
        found[series][bound] = total
    return found


def _counted(scrapes: list[Scrape]) -> dict[Series, dict[float, float]]:
    """The series that gained a request from the first scrape to the last, or up to the only one."""
    before = scrapes[0].totals if len(scrapes) > 1 else {}
    found = _by_series({key: total - before.get(key, 0) for key, total in scrapes[-1].totals.items()})
    return {series: own for series, own in found.items() if _count(own) > 0}


def _count(totals: dict[float, float]) -> float:
    return max((total for bound, total in totals.items() if bound != _SUM), default=0)


def _label(series: Series, names: tuple[str, ...]) -> str:
    return next(filter(None, map(dict(series[1]).get, names)), "")


def _service(series: Series) -> str:
    return " ".join([series[0], *filter(None, map(dict(series[1]).get, _SERVICE))])


def _choose(log: Log, counted: list[tuple[Series, dict[float, float]]], hints: Hints) -> tuple[str, list[str]]:
    """Unless the user says otherwise, the busiest of the histograms that are most like a server's own durations."""
    metrics = {metric for (metric, _), _ in counted}
    if not metrics:
        raise InputError("the histograms hold no requests, or gained none between the scrapes.")
    if not hints.backend:
        timed = set(filter(_DURATION.search, metrics))
        if not timed and not hints.duration_unit:
            listed = ", ".join(sorted(metrics)[:10])
            raise InputError(f"no histogram is named like a duration: {listed}. Give --backend and --duration-unit.")
        requests = set(filter(_REQUESTS.search, timed))
        metrics = {name for name in requests if not _NOT_SERVED.search(name)} or requests or timed or metrics
    sizes = Counter[str]()
    for series, totals in counted:
        if series[0] in metrics:
            sizes[_service(series)] += round(_count(totals))
    ours = services.choose(log, {redaction.name(name): ([name], size) for name, size in sizes.items()}, hints.backend)
    metric, *others = {name.split()[0] for name in ours}
    if others:
        raise InputError("--backend: it matches several metrics, whose requests may be the same. Name one.")
    return metric, ours


def _bands(series: Series, totals: dict[float, float], unit_s: float, process: str, hints: Hints) -> bands.Bands:
    bounds = sorted(bound for bound in totals if bound >= 0)
    counts = np.diff([totals[bound] for bound in bounds], prepend=0)
    if (counts < 0).any() or bounds[-1] != math.inf or len(bounds) < 2:
        raise InputError(f"the buckets of {series[0]} do not rise to one of +Inf. Save the whole of /metrics.")
    path, status = _label(series, _PATH), _label(series, _STATUS).replace("xx", "00")
    asked = f"{_label(series, _METHOD).upper()} {endpoints.from_template(path)}"
    return bands.Bands(
        np.array([0, *bounds]) * unit_s,
        counts,
        totals[_SUM] * unit_s / counts.sum() if _SUM in totals else None,
        route=endpoints.route(asked) if path else None,
        server=redaction.name(_label(series, _SERVER)) or process,
        error=bool(re.search(selection.FAILED, status)),
        chosen=not hints.endpoint or (bool(path) and endpoints.chooser(hints.endpoint)(asked)),
    )


def _interval_s(log: Log, first: Scrape, last: Scrape, hints: Hints) -> float:
    """0 if nothing tells it."""
    if hints.interval:
        given = values.seconds(f"{hints.interval}") or values.seconds(f"{hints.interval}s")
        if not given:
            raise InputError(f"--interval: {hints.interval!r:.60} is not a time. Give one such as 60s or 5min.")
        return given
    if first.time_s is not None and last.time_s is not None and last.time_s > first.time_s:
        return last.time_s - first.time_s
    saved_s = last.path.stat().st_mtime - first.path.stat().st_mtime
    if saved_s >= 1:  # files that were copied together are closer
        log.notes.append(
            f"The scrapes have no times, so the rate takes the {saved_s:.3g} s between the saving of their files. If "
            "they were copied or edited since, give --interval."
        )
        return saved_s
    log.notes.append(
        "Only the requests between the scrapes were fitted. For a rate, give the time between them with --interval."
    )
    return 0.0


def _on_tail(parts: list[bands.Bands]) -> str:
    counts = np.concatenate([part.counts for part in parts])

    def p99(edges: list[values.Floats]) -> float:
        return float(np.quantile(np.concatenate(edges), 0.99, weights=counts, method="inverted_cdf"))

    low, high = p99([part.edges_s[:-1] for part in parts]), p99([part.edges_s[1:] for part in parts])
    where = f"above {values.wall_time(low)}, beyond the last of them"
    if high < math.inf:
        where = f"between {values.wall_time(low)} and {values.wall_time(high)}"
    return (
        f"The buckets tell little of the tail: only that the p99 is {where}. Within a bucket the shape is a guess, and "
        "so is any gain from a hedge. A log or traces would settle it."
    )
