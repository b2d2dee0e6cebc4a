"""A formula opts in to features by name. Each such claim of an exact formula is held against a simulation."""

import pytest

import hedgelab
from analysis.theory import predict
from analysis.theory.assumptions import HEDGING
from analysis.theory.catalogue import FORMULAS
from analysis.theory.formulas import failures
from analysis.theory.model import Model
from tests.analysis.theory.systems import simulated
from tests.support import EXPONENTIAL, constant

PLAIN = {"servers": {"count": 4}, "arrivals": {"rate": 1}, "service": {"size": EXPONENTIAL, "copies": "independent"}}
FEATURES = {
    "arrivals.gaps": {"arrivals": {"gaps": {"dist": "gamma", "mean": 1, "scv": 0.3}}},
    "service.slowdown_duration": {
        "service.slowdown": {"dist": "discrete", "values": [1, 2], "probabilities": [0.5, 0.5]},
        "service.slowdown_duration": constant(3),
    },
    "servers.speeds": {"servers.speeds": [1, 1, 2, 3]},
    "classes.servers": {
        "arrivals": None,
        "classes": [{"name": "A", "rate": 0.3, "servers": [1, 2]}, {"name": "B", "rate": 0.7}],
    },
    "mixed": {"servers.discipline": ["fcfs", "ps", "ros", "fcfs"]},
    "policy.small": {"policy.small": 1, "service.copies": "same-size"},
    "policy.delay": {"policy.delay": 0.5},
    "policy.needed": {"policy.needed": 2, "policy.d": 3},
    "servers.slots": {"servers.slots": 3, "arrivals.scale": 3},
    "servers.on_cancel=ignore": {"servers.on_cancel": "ignore"},
    "clients.count": {"clients.count": 3},
    "clients.round_trip": {"clients.round_trip": 0.7},
    "clients.fan_out": {"clients.fan_out": 3},
    "policy.balancer=round-robin": {"policy.balancer": "round-robin"},
    "policy.balancer=peak-ewma": {"policy.balancer": "peak-ewma", "policy.decay": 10, "policy.d": 1},
}
POLICIES = [
    {"policy.name": "random"},
    {"policy.name": "random", "servers.slots": 2},
    {"policy.name": "opt-split"},
    {"policy.name": "jsq", "policy.d": 2},
    {"policy.name": "redundancy-d", "policy.d": 2},
    {"policy.name": "redundancy-d", "policy.d": 2, "policy.cancel": "on-start"},
    {"policy.name": "redundancy-d", "policy.d": 2, "servers.on_cancel": "ignore"},
]
OWN_TESTS = {failures.limited_queues, failures.shared_pool, failures.breakdowns}
EXACT = [formula for formula in FORMULAS if formula.kind == "exact" and formula.solve not in OWN_TESTS]
# The keys that only tune a delay or a balancer are tried with it.
TUNING = HEDGING - {"policy.delay"} | {"policy.balancer=least-request", "policy.decay"}
CLAIMS = [(each, feature) for each in EXACT for feature in sorted(each.allows - TUNING) + ["mixed"] * each.mixed]


def covered(formula, feature):
    for policy in POLICIES:
        try:
            model = Model(scenario := hedgelab.load(PLAIN, policy | FEATURES[feature]), 1, {})
        except hedgelab.InputError:
            continue
        if model.policy in formula.policies and not formula.broken(model):
            yield scenario, model


@pytest.mark.parametrize(("formula", "feature"), CLAIMS, ids=[f"{a.solve.__name__}-{b}" for a, b in CLAIMS])
def test_an_exact_formula_holds_with_each_feature_that_it_allows(formula, feature):
    checked = 0
    for scenario, model in covered(formula, feature):
        if formula.solve(model).utilisation is not None:
            theory, measured = predict(scenario), simulated(scenario, 15_000)
            for figure in {"mean", "utilisation"}.intersection(formula.gives):
                low, high = getattr(measured, f"{figure}_interval")
                assert abs(getattr(measured, figure) - getattr(theory, figure)) <= high - low, figure
            assert formula.solve(model).utilisation == pytest.approx(theory.utilisation)
            checked += 1
    assert checked
