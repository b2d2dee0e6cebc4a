"""Scenarios for the theory tests, written briefly."""

import pytest

from analysis.statistics.measurement import measure
from analysis.theory import predict
from dispatcher.virtual.simulation import simulate
from queueing.scenario.loading import load_data

EXPONENTIAL = {"dist": "exponential", "mean": 1}
DOLLY = {"dist": "dolly"}
INDEPENDENT = {"size": EXPONENTIAL, "copies": "independent"}
SLOWED = {"size": {"dist": "exponential", "mean": 1 / 4.7}, "slowdown": DOLLY}
PAPER = {"size": {"dist": "hyperexponential", "mean": 1 / 4.7, "scv": 10}, "slowdown": DOLLY}


def constant(value):
    return {"dist": "constant", "value": value}


def system(servers, rate, service, name="random", *, discipline="fcfs", speeds=None, **policy):
    """`rate` is per server, or a table of arrivals, or a list of (rate, servers) for classes A, B, ..."""
    data = {"servers": {"count": servers, "discipline": discipline, "speeds": speeds}, "service": service}
    if isinstance(rate, list):
        data["classes"] = [
            {"name": chr(65 + place), "rate": own, "servers": pool} for place, (own, pool) in enumerate(rate)
        ]
    else:
        data["arrivals"] = rate if isinstance(rate, dict) else {"rate_per_server": rate}
    return load_data(data | {"policy": {"name": name, **policy}})


def figures(theory, *names):
    return [getattr(theory, name) for name in names or ("mean", "p50", "p95", "p99", "p999", "utilisation")]


def simulated(scenario, jobs):
    scenario = scenario.with_run(jobs=jobs)
    return measure(simulate(scenario, compiled=True), scenario)


def assert_matches_simulation(scenario, jobs, kind, tolerance=0.03):
    """Every predicted figure up to p99, overall and by class. A p99 is noisier, and has twice the tolerance."""
    theory, measured = predict(scenario), simulated(scenario, jobs)
    assert theory.basis["mean"].kind == kind
    assert theory.utilisation == pytest.approx(measured.utilisation, rel=tolerance / 2)
    for predicted, seen in [(theory, measured), *((theory.classes[n], measured.classes[n]) for n in theory.classes)]:
        for name in {"mean", "p50", "p95", "p99"}.intersection(theory.basis):
            allowed = tolerance * (2 if name == "p99" else 1)
            assert getattr(predicted, name) == pytest.approx(getattr(seen, name), rel=allowed), name
