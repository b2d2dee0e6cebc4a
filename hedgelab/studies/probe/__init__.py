"""Measure real backends, and write a scenario of them."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dispatcher.fleet.http.request_file import read_requests
from dispatcher.fleet.http.request_file import safe_methods as all_safe_methods
from dispatcher.real.event_loop import on_uvloop
from hedgelab.live import Announce, describe_urls, require_files
from hedgelab.progress import OnProgress, quiet
from hedgelab.scenarios import load
from hedgelab.studies.causes import evidence
from hedgelab.studies.causes.evidence import Curve, Drawing, Evidence
from hedgelab.studies.causes.pausing import Pausing
from hedgelab.studies.causes.scenario_file import as_toml
from hedgelab.studies.causes.shares import Cause, counted, of_slowest
from hedgelab.studies.probe import attribution, closing, findings, service
from hedgelab.studies.probe.experiments import FULL_SHARES, MOST_RATE, Experiments, Plan
from hedgelab.studies.probe.findings import Probe
from hedgelab.studies.probe.sender import Sender, route_names
from hedgelab.studies.probe.service import Fitted
from queueing.errors import InputError
from queueing.files import check_writable
from queueing.scenario.header_secrets import unsaved_headers, without_secrets
from queueing.scenario.schema import Scenario
from queueing.values import seconds

_CLOSING = 0.15  # the share of the time that the closing run takes
_MOST_CONCURRENCY = 256
_MODELLED = 10  # jobs of the model for each answer, so that its curve reaches a decade further
_STEADY = 0.9  # of the capacity: the most at which a short simulation of the causes settles


def probe(
    urls: Sequence[str],
    *,
    requests: Path | str,
    out: Path | str,
    rate: float | str | None = None,
    duration: float | str = "60s",
    concurrency: int = 64,
    headers: Mapping[str, str] | None = None,
    safe_methods: Sequence[str] = (),
    fitted: Path | str | None = None,
    progress: OnProgress = quiet,
    announce: Announce = lambda text: None,
) -> Probe:
    """`rate` is the arrival rate to write; without it, half of the capacity found. `concurrency` is at one backend.

    `fitted` is a scenario from `fit`, of which only the unknowns are settled. If the closing run swamps the backends,
    the scenario is saved with a caveat, and the result has an `error`.
    """
    out, urls = Path(out), [urls] if isinstance(urls, str) else [*urls]
    table: dict[str, Any] = {"urls": urls, "requests": str(requests), "headers": headers, "safe_methods": safe_methods}
    table = {key: value for key, value in table.items() if value or key == "urls"}
    asked, duration_s = _check(table, out, rate, str(duration), concurrency)
    assert asked.backends
    start = None if fitted is None else Fitted.read(Path(fitted))
    given = asked.total_rate if rate is not None else None
    plan = _plan(duration_s, concurrency, given, start)
    safe = read_requests(asked.backends)
    sender = Sender(urls, safe, route_names(safe, Path(requests)), timeout_s=min(max(duration_s / 4, 5), 30))
    require_files(2 * concurrency * len(urls), "--concurrency")
    full = f", all at their limit for up to {FULL_SHARES[1] * duration_s:.2g} s" if plan.capacity else ""
    steady = (
        f", and last at a steady rate within the capacity, at most {MOST_RATE:,.0f} a second" if plan.pauses else ""
    )
    announce(
        f"Probing {describe_urls(urls)} for about {duration_s:,.0f} s with {safe.describe()}: singly, then in bursts "
        f"of at most {concurrency} a backend, some of them abandoned{full}{steady}. It stops if errors climb, or if a "
        "backend freezes or is swamped."
    )
    done = Experiments(sender, plan, progress)

    async def experiment() -> None:
        with contextlib.closing(sender):
            await done.run()

    on_uvloop(experiment())
    whole = service.conclude(done, sorted(all_safe_methods(asked.backends)))
    result = Probe(name=out.stem, command="probe", units=True, file=str(out), probe=findings.gather(done, whole))
    result.probe.left_out = dict(safe.left_out)
    result.warnings = [*findings.cautions(result.probe, done, whole), *unsaved_headers(headers)]
    _conclude(result, done, whole, start, given, table, progress)
    return result


def _plan(duration_s: float, concurrency: int, rate: float | None, start: Fitted | None) -> Plan:
    if start is None:
        return Plan(duration_s * (1 - _CLOSING), concurrency, rate)
    stored, pausing = start.evidence, Pausing.stated(start.scenario)
    pauses, capacity = bool(stored and stored.pauses_open) and not pausing, bool(stored and stored.slots_open)
    return Plan(duration_s, concurrency, rate or start.scenario.total_rate, pauses, capacity, pausing)


def _conclude(
    result: Probe,
    done: Experiments,
    whole: service.Service,
    start: Fitted | None,
    given: float | None,
    table: dict[str, Any],
    progress: OnProgress,
) -> None:
    """Make the scenario, say why its tail is slow, check it and save it."""
    found, out, count = result.probe, Path(result.file), len(table["urls"])
    rate = done.plan.rate or float(f"{found.capacity / 2:.3g}")
    kept = start if start and not start.missed(done, whole) else None
    if kept:
        data = kept.settled(done, whole, given, None if found.tail == "unknown" else found.tail in ("luck", "mixed"))
    else:
        if start:  # the rate is that of all its servers
            rate *= 1 if given else count / start.scenario.servers.count
            result.warnings.append(f"{start.path} lacks a cause that the probe found, so only its rate was kept.")
        data = service.own_data(done, whole, rate, found.tail != "unknown")
    scenario = load(data)
    if kept:
        found.capacity = findings.capacity_of(scenario)
    if rate >= found.capacity:
        result.warnings.append(f"A rate of {rate:,.4g} a second is beyond the capacity found.")
    progress("finding the causes", 0, 1)
    steady_rate = None
    if kept and kept.evidence:
        found.causes, bands = findings.settled_causes(kept.evidence, found), kept.evidence.drawing.bands
    else:
        separable = found.tail != "unknown" and len(done.timed) >= findings.FEWEST_ANSWERS
        steady_rate = min(rate, _STEADY * found.capacity)
        parts = attribution.split(scenario.with_rate(steady_rate), separable)
        found.causes, bands = of_slowest(parts), evidence.bands(parts)
    facts = [*findings.facts(found, done, whole)]
    caveat = scenario.caveat
    if kept:
        facts.insert(0, findings.settled(kept, scenario))
    elif not found.cache:
        run = {"run.duration": done.plan.duration_s * _CLOSING / (1 - _CLOSING), "backends.max_in_flight": done.most}
        live = load(data | {"backends": table}, run).with_rate(done.gentle_rate(found.capacity))
        caveat, outcome = closing.check(live, result, progress)
        facts.append(outcome)
    if not kept and (untimed := service.untimed_routes(done, whole)):
        caveat = f"{caveat} {untimed}" if caveat else untimed
    if scenario.servers.count == count:
        data["backends"] = without_secrets(table, "backends") | {"requests": _near(Path(table["requests"]), out)}
    answer = [*filter(None, [caveat]), *findings.answer(found, done, steady_rate)]
    stored = _evidence(result, done, answer, facts, bands, scenario)
    content = as_toml(({"caveat": caveat} if caveat else {}) | data, [stored.source, *answer, *facts])
    result.warnings += evidence.save(out, content, stored)
    saved = f"Saved in {out}, at {rate:,.10g} requests a second. Try `hedgelab advise {out}`."
    result.verdict = "\n".join([*answer, *facts, saved])


def _near(requests: Path, out: Path) -> str:
    """Relative where the two files can move together."""
    relative = os.path.relpath(requests.resolve(), out.parent.resolve())
    return str(requests.resolve()) if relative.startswith("..") else relative


def _evidence(
    result: Probe,
    done: Experiments,
    answer: list[str],
    facts: list[str],
    bands: dict[str, dict[Cause, float]],
    scenario: Scenario,
) -> Evidence:
    _, backend, start_s, runtime_s = np.array(done.loaded or done.timed).T
    where = f"at {done.loaded_rate:,.0f} a second" if done.loaded else "when idle"
    model = scenario.with_rate(
        min(done.loaded_rate or np.inf, (_STEADY if done.loaded else 0.02) * result.probe.capacity)
    )
    tails = {f"the backends, {where}": Curve.of(runtime_s)}
    modelled_s = attribution.responses(model, min(_MODELLED * len(runtime_s), attribution.JOBS))
    if len(answered_s := modelled_s[modelled_s > 0]):
        tails["the model"] = Curve.of(answered_s)
    drawing = Drawing(tails=tails, bands=bands)
    names, nothing = [each.url for each in done.sender.backends], (np.empty(0, np.intp), np.empty(0))
    drawing.span_s, drawing.servers = evidence.server_rows(
        names, backend.astype(np.intp), start_s, runtime_s, (done.pauses.server, done.pauses.begin_s), nothing
    )
    return Evidence(
        name=result.name,
        command="probe",
        units=True,
        verdict="\n".join(answer),
        warnings=result.warnings,
        source=f"Probed {counted(len(names), 'backend')} with {counted(done.sender.sent, 'request')}.",
        causes=result.probe.causes,
        facts=facts,
        drawing=drawing,
    )


def _check(
    table: dict[str, Any], out: Path, rate: float | str | None, duration: str, concurrency: int
) -> tuple[Scenario, float]:
    """All that can be refused before a request is sent. The scenario holds only what was asked for."""
    duration_s = seconds(duration) or seconds(f"{duration}s") or 0
    if not 2 <= duration_s <= 600:
        raise InputError(f"--duration: '{duration:.60}' is not allowed. Give a time from 2s to 10min.")
    if not 1 <= concurrency <= _MOST_CONCURRENCY:
        raise InputError(f"--concurrency: {concurrency} is not allowed. Give 1 to {_MOST_CONCURRENCY}.")
    if out.suffix.lower() == ".json" or os.path.lexists(out):
        why = "is there already, and is never overwritten" if os.path.lexists(out) else "would hold TOML"
        raise InputError(f"--out: {out} {why}. Name a new file that ends in .toml.")
    check_writable(out)
    if len({url.rstrip("/") for url in table["urls"]}) < len(table["urls"]):
        raise InputError("a URL is given twice. Each stands for a server of its own.")
    data = {"servers": {"count": 1}, "service": {"size": {"dist": "constant", "value": "1s"}}, "backends": table}
    try:
        return load(data | {"arrivals": {"rate": 1 if rate is None else rate}}), duration_s
    except InputError as error:
        message = str(error).replace("arrivals.rate", "--rate").replace("backends.urls.", "URL ")
        raise InputError(message.replace("backends.headers.", "--header ")) from None
