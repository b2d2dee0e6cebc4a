"""Each rule is the tightest for some scenario here, which is then run on either side of the bound."""

import pytest

from analysis.stability import judge
from analysis.stability.catalogue import CONJECTURED, PROVED
from analysis.statistics.measurement import measure
from dispatcher.virtual import recursion, simulation
from tests.analysis.stability.cases import DOLLY, EXPONENTIAL, HYPER, INDEPENDENT, N_MODEL, ONE, UNIFORM, scenario_of

SLOW_PAIR = {"servers.speeds": [0.2, 0.2, 1, 3]}
SLOWED = {"service.slowdown": DOLLY}
BERNOULLI = {"service.size": {"dist": "scaled-bernoulli", "scale": 20}, "servers.count": 3}
CANCELLING = {"policy.cancel_time": ONE}
THRESHOLD = {"policy.name": "threshold", "policy.n": 2}


def under(discipline):
    return {"servers.discipline": discipline}


RUNS_ON = {"servers.on_cancel": "ignore"}
ALONE = {"policy.d": 1}
PAUSES = {"servers.pause": ONE | {"value": 5}, "servers.pause_gap": {"dist": "exponential", "mean": 10}}
ERRORS = {"service.error_share": 0.3, "clients.retries": 2}
OWN_SIZES = {
    "classes": [
        {"name": "A", "rate": 0.7, "servers": [1], "size": {"dist": "constant", "value": 3}},
        {"name": "B", "rate": 0.3, "replicate": False},
        {"name": "C", "rate": 0.3},
    ]
}


# Words from the rule's source, and the changes to the plain scenario.
CASES = [
    ("a queue of its own", [{"policy.name": "random"}, SLOW_PAIR]),
    ("a queue of its own", [{"policy.needed": 2}, INDEPENDENT]),
    ("best fixed split", [N_MODEL, {"policy.name": "opt-split"}]),
    ("Bramson", [{"policy.name": "jsq"}, SLOW_PAIR, SLOWED]),
    ("each job joins the least work", [{"policy.name": "least-work"}, SLOW_PAIR, SLOWED]),
    ("cancel-on-start joins", [{"policy.cancel": "on-start"}, SLOW_PAIR, SLOWED]),
    ("Proposition 1", [N_MODEL, INDEPENDENT]),
    ("Proposition 1", [SLOW_PAIR, INDEPENDENT, {"arrivals.rate": None, "arrivals.gaps": HYPER}]),
    ("Proposition 2", [under("ps"), INDEPENDENT]),
    ("Proposition 2", [under("ros"), INDEPENDENT]),
    ("Proposition 3", [BERNOULLI, INDEPENDENT]),
    ("Proposition 4", [{"servers.count": 6, "policy.d": 3}]),
    ("Proposition 4", [{"policy.d": 3, "arrivals.rate": None, "arrivals.gaps": ONE}]),
    ("Proposition 5", [under("ps"), N_MODEL, {"servers.speeds": [0.25, 1]}]),
    ("Proposition 5", [under("ps"), SLOW_PAIR]),
    ("Proposition 6", [under("ros")]),
    ("1 / E[min]", [{"policy.d": 4}, SLOWED, {"service.combine": "add"}]),
    ("Proposition 8", [SLOWED]),
    ("Proposition 9", [under("ps"), SLOWED]),
    ("in step", [under("srpt"), {"servers.count": 2, "service.size": UNIFORM}]),
    ("Theorems 2 and 3", [{"policy.name": "riq", "policy.d": 4}, SLOWED, CANCELLING]),
    ("Theorems 2 and 3", [{"policy.name": "riq", "policy.small": 1}, SLOWED]),
    ("Theorem 4", [THRESHOLD, SLOWED, CANCELLING]),
    ("a busy server gets only", [{"policy.name": "riq"}, under("lcfs")]),
    ("a long queue gets only", [THRESHOLD, N_MODEL]),
    ("every copy ran", [under("las"), {"service.size": ONE}, CANCELLING]),
    ("every copy ran", [{"policy.delay": 0.1, "service.slowdown_duration": EXPONENTIAL}, SLOWED]),
    ("copy of a small job", [{"policy.small": 1, "policy.d": 4}, CANCELLING]),
    ("one copy of each job runs", [{"policy.cancel": "on-start"}, under("ros"), SLOWED]),
    ("exponential copies waste nothing", [{"policy.needed": 2, "policy.d": 3}, INDEPENDENT]),
    ("start together", [{"policy.name": "riq-jsq"}, SLOWED]),
    ("its shortest copy", [under("srpt"), INDEPENDENT]),
    ("no copy is ever cancelled", [RUNS_ON, SLOWED]),
    ("round robin spreads", [{"policy.d": 1, "policy.balancer": "round-robin"}, SLOW_PAIR]),
    ("budget went to the largest", [RUNS_ON, {"policy.delay": 1, "policy.budget": 0.05}]),
    ("least-request took one server", [{"policy.d": 1, "policy.balancer": "least-request", "clients.count": 5}]),
    ("waits at the client", [{"policy": {"name": "laedge"}, "clients.round_trip": 0.5}, SLOW_PAIR, SLOWED]),
    ("waits at the client", [{"policy": {"name": "laedge", "cancel": "never"}, "servers.slots": 2}]),
    ("a queue of its own", [ALONE, PAUSES, ERRORS, under("lifo")]),
    ("a queue of its own", [ALONE, ERRORS, {"servers.slots": 4, "servers.shared_slots": 6}]),
    ("a queue of its own", [N_MODEL, OWN_SIZES, {"policy.name": "random"}]),
    ("no copy is ever cancelled", [N_MODEL, OWN_SIZES, {"policy.cancel": "never"}]),
    ("every copy ran", [RUNS_ON, PAUSES, {"policy.delay": 0.1, "policy.probability": 0.4}]),
    ("has started runs to its end", [{"servers.on_cancel": "drop-waiting"}, SLOWED]),
]
CONJECTURES = [
    ("Conjecture 1", [under("lcfs"), INDEPENDENT]),
    ("Conjecture 4", [under("ros"), N_MODEL]),
    ("Observation 1", [{"policy.name": "riq-jsq"}, SLOWED]),
    ("a balancer loads like servers", [{"policy.d": 1, "policy.balancer": "least-request", "clients.count": 5}]),
]


def grows(scenario, rate):
    scenario = scenario.with_rate(rate).with_run(jobs=200_000 if recursion.covers(scenario) else 50_000)
    return measure(simulation.simulate(scenario, compiled=True), scenario).growing


def margin(scenario):
    return 0.04 if recursion.covers(scenario) else 0.15


@pytest.mark.parametrize(("words", "changes"), CASES, ids=[words for words, _ in CASES])
def test_a_run_is_steady_below_the_sufficient_bound_and_grows_above_the_necessary_one(words, changes):
    scenario = scenario_of(*changes)
    stability = judge(scenario)
    lower, upper = stability.max_rate
    assert words in stability.source
    assert not grows(scenario, lower * (1 - margin(scenario)))
    assert grows(scenario, upper * (1 + margin(scenario)))


@pytest.mark.parametrize(("words", "changes"), CONJECTURES, ids=[words for words, _ in CONJECTURES])
def test_a_run_is_steady_below_a_conjectured_rate_which_is_still_not_called_stable(words, changes):
    scenario = scenario_of(*changes)
    rate = judge(scenario).conjectured * (1 - margin(scenario))
    stability = judge(scenario.with_rate(rate))
    assert words in stability.conjecture
    assert stability.verdict == "unknown"
    assert not grows(scenario, rate)


def test_every_rule_has_a_case():
    assert [
        rule.source for rule in PROVED + CONJECTURED if not any(w in rule.source for w, _ in CASES + CONJECTURES)
    ] == []


def throughput(scenario, jobs=1_000_000):
    return 1 / (1 / recursion.saturated_throughput(scenario, jobs)).mean()


def test_proposition_3_is_a_total_rate_and_nears_the_boundary_only_as_the_scale_grows():
    excess = []
    for scale in (2, 5, 25):
        scenario = scenario_of(BERNOULLI, INDEPENDENT, {"service.size.scale": scale})
        assert judge(scenario).max_rate[0] >= scale * 0.999999
        excess.append(throughput(scenario, 4_000_000) / scale - 1)
    assert excess[0] > 0.3
    assert excess[0] > excess[1] > excess[2] > -0.04
    assert excess[2] < 0.08


@pytest.mark.parametrize(("size", "words"), [(UNIFORM, "no d beats 1"), (HYPER, "favours d = k")])
def test_proposition_7_advises_the_d_that_carries_more(size, words):
    changes = {"service.slowdown": size}
    alone, everywhere = (throughput(scenario_of(changes, {"policy.d": d}), 100_000) for d in (1, 4))
    assert any(words in note for note in judge(scenario_of(changes)).notes)
    assert (alone > everywhere) == (size is UNIFORM)
