"""A scenario from a request log."""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hedgelab.progress import OnProgress, quiet
from hedgelab.studies.causes import evidence
from hedgelab.studies.causes.evidence import Curve, Drawing, Evidence
from hedgelab.studies.causes.scenario_file import as_toml
from hedgelab.studies.causes.shares import of_slowest
from hedgelab.studies.fit import agreement, explanation
from hedgelab.studies.fit.agreement import FEW, FULL, Agreement
from hedgelab.studies.fit.findings import Figures, Fit, FitSummary, Skipped
from hedgelab.studies.fit.inference import Given, Inference, infer
from hedgelab.studies.fit.model import Model
from queueing import limits
from queueing.errors import InputError, choices
from queueing.files import check_writable
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.log import Log
from queueing.inputs.logs.reading import read_log
from queueing.inputs.redaction import printable
from queueing.scenario.loading import load_data
from queueing.scenario.units import read_units

_MARK = "Fitted to"  # starts every file that `fit` writes, and so may replace
_WORDS = {
    "balancer": ("random", "round-robin", "least-request"),
    "duration_unit": ("s", "ms", "us", "ns"),
    "time_unit": ("s", "ms", "us", "ns", "day"),
    "time_marks": ("start", "end"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}


def fit(
    log: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    servers: int | None = None,
    slots: int | None = None,
    balancer: str | None = None,
    rate: float | str | None = None,
    progress: OnProgress = quiet,
    **hints: Any,
) -> FitSummary:
    """`log` is a file, or several that are read as one. `hints` are the command's other flags, such as `endpoint`.

    `result.fit.scenario` is what `out` holds.
    """
    given = Given(servers, slots, balancer, _rate(rate), hints.get("endpoint"))
    paths = [Path(log)] if isinstance(log, str | os.PathLike) else list(map(Path, log))
    _check(given, hints, out)
    progress("reading", 0, 1)
    read = read_log(paths, Hints(**hints)).at_true_rate(given.rate)
    path, durations = paths[0], read.response_s[read.chosen]
    if not durations.any():
        raise InputError(f"{path}: every duration is 0. Log them in a finer unit, or name another --duration-field.")
    progress("fitting", 0, 1)
    found = infer(read, given)
    name = printable(path.name.split(".")[0]) or "fit"
    answered = read.response_s[read.chosen & ~read.error]
    logged = Figures.of(answered if len(answered) else durations)
    checked = agreement.check(found.model, logged, len(answered))
    model, notes = _at_rate(found.model, given)
    result = _findings(read, found, model, logged, checked, model.data(name))
    if caveat := explanation.caveat(result, found, checked):
        result.scenario = {"name": name, "caveat": caveat} | result.scenario
    summary = FitSummary(name=name, command="fit", units=True, fit=result)
    summary.verdict = "\n".join(filter(None, [caveat, *explanation.verdict(result, read, found)]))
    summary.facts = list(explanation.facts(result, read, given, found))
    summary.warnings = [*notes, *explanation.warnings(result, read, given, found)]
    if out is not None:
        result.file, source = os.fspath(out), f"{_MARK} {printable(path.name)}."
        content = as_toml(result.scenario, [source, summary.verdict, *summary.facts, *summary.warnings])
        summary.warnings += evidence.save(Path(out), content, _evidence(summary, source, read, found, checked))
    return summary


def _findings(
    log: Log, found: Inference, model: Model, logged: Figures, checked: Agreement, data: dict[str, Any]
) -> Fit:
    speeds = {} if model.speeds is None else dict(zip(found.working.tolist(), model.speeds.tolist(), strict=True))
    judged = checked.responses_s is not None and log.requests >= FEW
    retried = log.chosen & (log.lost_s > 0)
    retried[log.failures.request[log.failures.request >= 0]] = True
    return Fit(
        format=log.format,
        service=log.service,
        services=log.services,
        sampled=log.sampled,
        requests=log.requests,
        rate=found.arrivals.rate if found.arrivals else log.rate,
        mean_response_s=float(log.response_s[log.chosen].mean()),
        mean_runtime_s=found.mean_runtime_s,
        duration_unit=log.unit,
        time_marks=log.marks,
        clock_tick_s=log.tick_s,
        servers=model.servers + model.faults.dead,
        slots=model.slots,
        slots_basis=found.basis,
        discipline=model.discipline,
        balancer=model.balancer,
        load=load_data(data).load,
        capacity=found.model.cautious_capacity(),
        causes=of_slowest(found.parts),
        shared_slots=model.shared_slots,
        pauses=model.pausing.figures() if model.pausing else None,
        slow_servers={log.servers[server]: speed for server, speed in speeds.items() if speed < 1},
        dead_servers=[log.servers[server] for server in found.dead.tolist()],
        error_share=float(log.error[log.chosen].mean()),
        retried_share=float(retried[log.chosen].mean()),
        logged=logged,
        model=None if checked.responses_s is None else Figures.of(checked.responses_s),
        model_holds=checked.differs is None if judged else None,
        skipped=[Skipped(reason, *where) for reason, where in log.reasons().items()],
        endpoints=log.endpoints,
        unknown=["servers.on_cancel", "service.copies"] if model.copies == "unknown" else ["servers.on_cancel"],
        file=None,
        scenario=data,
    )


def _evidence(summary: FitSummary, source: str, log: Log, found: Inference, checked: Agreement) -> Evidence:
    drawing = Drawing(
        tails={"the log": Curve.of(sum(found.parts.values(), np.zeros(1)))}, bands=evidence.bands(found.parts)
    )
    if checked.responses_s is not None:
        drawing.tails["the model"] = Curve.of(checked.responses_s)
    if log.start_s is not None:
        server = log.server_or_one
        named = (log.failures.server >= 0) & np.isfinite(log.failures.start_s) & (log.server is not None)
        failures = (
            np.append(server[log.error], log.failures.server[named]),
            np.append(log.start_s[log.error], log.failures.start_s[named]),
        )
        names, pauses = ["all"] if log.server is None else log.servers, (found.pauses.server, found.pauses.begin_s)
        drawing.span_s, drawing.servers = evidence.server_rows(
            names, server, log.start_s, log.duration_s, pauses, failures
        )
    return Evidence(
        name=summary.name,
        command="fit",
        units=True,
        verdict=summary.verdict,
        warnings=summary.warnings,
        source=source,
        causes=summary.fit.causes,
        facts=summary.facts,
        figures=summary.tables(),
        drawing=drawing,
        slots_open=found.basis == "lower-bound" and not found.model.shared_slots,
        pauses_open=not found.one_by_one,
    )


def _rate(given: float | str | None) -> float | None:
    tree: dict[str, Any] = {"arrivals": {"rate": given}}
    try:
        read_units(tree)
        rate = None if given is None else float(tree["arrivals"]["rate"])
    except ValueError:
        rate = math.nan
    if rate is not None and not 1e-9 <= rate <= 1e9:
        raise InputError(f"--rate: {given!r:.60} is not a rate. Give one such as 200 or 200/s.")
    return rate


def _check(given: Given, hints: dict[str, Any], out: str | os.PathLike[str] | None) -> None:
    for name in hints.keys() - Hints._fields:
        raise InputError(f"fit has no setting '{name}'. {choices(name, Hints._fields)}")
    for name, word in (hints | {"balancer": given.balancer}).items():
        if name in _WORDS and word is not None and word not in _WORDS[name]:
            raise InputError(f"--{name.replace('_', '-')}: {word!r:.60} is not known. {choices(word, _WORDS[name])}")
    for name, count, most in (("servers", given.servers, limits.SERVERS), ("slots", given.slots, limits.SLOTS)):
        if count is not None and not 1 <= count <= most:
            raise InputError(f"--{name}: give a whole number from 1 to {most:,}.")
    if out is not None and Path(out).suffix.lower() == ".json":
        raise InputError(f"--out: the scenario is TOML, so name it {Path(out).with_suffix('.toml')}.")
    if out is not None and Path(out).is_file():
        with Path(out).open("rb") as file:
            if (first := file.readline(200)) and not first.startswith(f"# {_MARK} ".encode()):
                raise InputError(f"--out: {out} exists, and `fit` did not write it. Name another file.")
    if out is not None:
        with contextlib.suppress(OSError):  # the check below names the cause
            Path(out).parent.mkdir(parents=True, exist_ok=True)
        check_writable(Path(out))


def _at_rate(model: Model, given: Given) -> tuple[Model, list[str]]:
    """The model to write. It has a steady state, unless the user asks for a rate that has none."""
    if given.rate:
        over = f"At --rate {given.rate:g} the servers are overloaded: they can do {model.capacity:.4g} a second."
        return model._replace(rate=given.rate), [over] if given.rate >= model.capacity else []
    if not model.rate:
        note = "The file gives no rate, so the scenario has half of its capacity. Give the real one with --rate."
        return model._replace(rate=model.capacity / 2), [note]
    if model.rate > FULL * model.capacity:
        note = (
            f"At the logged rate the servers are full: they can do {model.capacity:.4g} a second. The scenario has 90% "
            "of that; --rate sets another."
        )
        return model._replace(rate=0.9 * model.capacity), [note]
    return model, []
