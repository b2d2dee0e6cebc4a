import pytest

import hedgelab
from analysis.stability import judge
from analysis.statistics.measurement import measure
from dispatcher.virtual.simulation import simulate
from tests.support import SERVICE

ALONE = 8 / 1.45  # the capacity with one copy a job
IGNORE = {"servers.on_cancel": "ignore"}
HEDGE = IGNORE | {"policy.delay": 4}
EXACT = {
    "slots": ({"policy.d": 1, "servers.slots": 3, "servers.discipline": "las"}, 3 * ALONE),
    "fan-out": ({"policy.d": 1, "clients.fan_out": 5, "clients.round_trip": 1}, ALONE),
    "never cancelled": (IGNORE | {"servers.slots": 2, "clients.count": 3}, ALONE),
    "a slow server": (IGNORE | {"servers.speeds": [1] * 7 + [0.5]}, ALONE / 4),
    "nothing waits under PS": ({"servers.on_cancel": "drop-waiting", "servers.discipline": "ps"}, ALONE / 2),
    "a timeout that servers ignore": (IGNORE | {"policy.d": 1, "clients.timeout": 5}, ALONE),
    "round robin": (IGNORE | {"policy.balancer": "round-robin", "clients.count": 3}, ALONE / 2),
    "least-request": ({"policy.d": 1, "policy.balancer": "least-request"}, ALONE),
    "RIQ": ({"policy.name": "riq", "servers.slots": 2, "policy.cancel": "on-start"}, 2 * ALONE),
}
BOUNDED = {
    "a budget": HEDGE | {"policy.budget": 0.2},
    "a budget, independent copies": HEDGE | {"policy.budget": 0.2, "service.copies": "independent"},
    "least-request, a slow server": {
        "policy.d": 1,
        "policy.balancer": "least-request",
        "clients.count": 50,
        "servers.speeds": [1] * 7 + [0.2],
    },
    "drop-waiting": {"servers.on_cancel": "drop-waiting", "servers.slots": 2},
    "asking over a network": {"policy.cancel": "on-start", "clients.round_trip": 3},
    "RIQ, ignored": IGNORE | {"policy.name": "riq", "clients.count": 4},
}


def grows(scenario, rate):
    scenario = scenario.with_rate(rate).with_run(jobs=25_000)
    return measure(simulate(scenario, compiled=True), scenario).growing


@pytest.mark.parametrize("name", [*EXACT, *BOUNDED])
def test_a_run_is_steady_below_a_services_bounds_and_grows_above_them(name):
    settings, capacity = EXACT.get(name) or (BOUNDED[name], None)
    scenario = hedgelab.load(SERVICE, settings)
    lower, upper = judge(scenario).max_rate
    assert (lower, upper) == pytest.approx((capacity, capacity)) if capacity else lower < upper
    assert not grows(scenario, 0.85 * lower) and grows(scenario, 1.25 * upper)


@pytest.mark.parametrize(
    ("settings", "burst", "copies"),
    [
        ({}, "overloads", 2),
        ({"servers.on_cancel": "unknown", "policy.balancer": "least-request"}, "overloads", 2),
        ({"clients.timeout": 20}, "overloads", 2),
        ({"policy.budget": 0.9}, "overloads", 1.9),
        ({"servers.on_cancel": "drop-waiting"}, "may-overload", 2),
        ({"servers.discipline": "lcfs"}, "may-overload", 2),
        ({"policy.delay": "p95"}, "may-overload", 2),
        ({"policy.budget": 0.5, "policy.budget_of": "in-flight"}, "may-overload", 2),
        ({"policy.budget": 0.2, "policy.budget_of": "in-flight"}, None, 1.25),
        ({"policy.budget": 0.1}, None, 1.1),
        ({"arrivals.rate": 0.45 * ALONE}, None, 2),
    ],
    ids=str,
)
def test_hedging_that_would_not_recover_from_a_burst_is_never_called_stable(settings, burst, copies):
    found = judge(hedgelab.load(SERVICE, HEDGE | {"arrivals.rate": 0.6 * ALONE} | settings))
    assert (found.burst, found.recovery_rate) == (burst, pytest.approx(ALONE / copies))
    assert not (burst and found.verdict == "stable")


def test_servers_that_stop_a_loser_raise_no_alarm():
    assert judge(hedgelab.load(SERVICE, {"policy.delay": 4, "arrivals.rate": 0.6 * ALONE})).recovery_rate is None
