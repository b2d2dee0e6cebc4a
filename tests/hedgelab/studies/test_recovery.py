import numpy as np
import pytest

import hedgelab
from hedgelab.studies.capacity import max_stable_rate, recovery
from tests.support import SERVICE

ALONE = 8 * 8 / 1.45
HEDGED = {"servers.slots": 8, "servers.on_cancel": "ignore", "policy.delay": 4, "arrivals.rate": 0.57 * ALONE}


@pytest.mark.parametrize(("load", "budget", "recovers"), [(0.57, None, False), (0.42, None, True), (0.57, 0.1, True)])
def test_recovery_foretells_what_one_burst_does(tmp_path, load, budget, recovers):
    settings = HEDGED | {"arrivals.rate": load * ALONE, "policy.budget": budget}
    assert recovery(hedgelab.load(SERVICE, settings)).recovers == recovers
    gaps = np.random.default_rng(0).exponential(1 / (load * ALONE), 30_000)
    gaps[3000:4000] /= 100
    np.savetxt(tmp_path / "burst.csv", np.cumsum(gaps), header="time", comments="", fmt="%.6f")
    trace = {"arrivals.rate": None, "arrivals.trace": {"file": tmp_path / "burst.csv", "time": "time"}}
    assert hedgelab.simulate(SERVICE, settings | trace).measured.growing != recovers


def test_a_calm_run_of_a_system_with_two_states_opens_with_the_danger():
    summary = hedgelab.simulate(SERVICE, HEDGED | {"run.jobs": 20_000})
    assert not summary.measured.growing and summary.verdict.startswith("NOT safe")
    assert "no lasting growth" not in summary.verdict


def test_capacity_gives_the_safe_rate_and_names_the_other():
    summary = hedgelab.capacity(SERVICE, HEDGED | {"clients.timeout": 30}, effort=0.03)
    found = summary.capacity
    assert 0.47 * ALONE < found.max_rate == found.recovery_rate <= ALONE / 2 * (1 + 1e-9)
    assert found.from_empty_rate > 0.57 * ALONE and "two states" in summary.verdict
    assert any("without clients.timeout" in warning for warning in summary.warnings)


def test_a_timeout_and_scaling_down_leave_the_capacity_of_all_slots():
    settings = {"servers.count": 4000, "servers.slots": 2, "policy.d": 1, "clients.timeout": 3}
    found = max_stable_rate(hedgelab.load(SERVICE, settings | {"servers.discipline": "ps"}), 0.03)
    assert found.experiment == pytest.approx(8000 / 1.45, rel=0.1)
    assert any("scaled up" in warning for warning in found.warnings)
