"""The compiled event engine against the readable core, which is its definition."""

import numpy as np
import pytest
from hypothesis import given, settings

import hedgelab
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import interpreted
from dispatcher.virtual.engine import driver
from dispatcher.virtual.simulation import simulate
from queueing.records.rows import Record
from tests.dispatcher.core.test_lifecycle import delayed_run
from tests.strategies import DISCIPLINES, scenarios
from tests.support import EXPONENTIAL, constant, scenario
from workers.core.server import REMEMBERED


class Keeper(Recorder):
    def __init__(self, loaded):
        super().__init__(loaded, loaded.run.jobs)
        self.record = Record.with_marks(self.jobs, np.arange(0, self.jobs, self.jobs // 7))
        self.folder, self.rows = True, []  # with a folder, copies are recorded too

    def sample(self, sample):
        self.record.samples.append(sample)

    def add(self, jobs, copies):
        self.record.add(jobs)
        self.rows.append((jobs.copy(), copies.copy()))


def assert_same_fates(loaded):
    core, compiled = Keeper(loaded), Keeper(loaded)
    interpreted.simulate(loaded, core)
    driver.simulate(loaded, compiled)
    np.testing.assert_array_equal(compiled.record.response, core.record.response)  # to the last digit
    assert compiled.record.stopped == core.record.stopped
    for index, order in enumerate((["job"], ["job", "attempt"])):
        ours, theirs = (
            np.sort(np.concatenate([rows[index] for rows in each.rows]), order=order) for each in (compiled, core)
        )
        for name in ours.dtype.names:
            if name != "late":
                np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9, err_msg=name)
    flat = [[(*sample[:-1], *sample.backlog) for sample in each.record.samples] for each in (compiled, core)]
    np.testing.assert_allclose(*flat, atol=1e-6)
    return compiled.record


@settings(max_examples=600)
@given(scenarios())
def test_every_job_and_copy_has_the_same_fate_under_every_combination_of_features(loaded):
    assert_same_fates(loaded)


@pytest.mark.parametrize("discipline", DISCIPLINES[:6])
@pytest.mark.parametrize("slots", [1, 3])
def test_an_overload_grows_every_table_and_is_cut_short_at_the_same_job(discipline, slots):
    changes = {"servers.discipline": discipline, "servers.slots": slots, "arrivals.rate_per_server": 2 * slots}
    loaded = hedgelab.load("identical", changes | {"run.jobs": 20_000, "run.max_backlog": 3000})
    assert assert_same_fates(loaded).stopped == "backlog"


def test_a_running_percentile_and_lasting_slowdowns_agree_long_after_their_first_window():
    changes = {"clients.count": 2, "policy.balancer": "least-request", "run.jobs": 8000, "policy.delay": "p95"}
    record = assert_same_fates(
        hedgelab.load("hedging", changes | {"service.slowdown_duration": {"dist": "exponential", "mean": 0.5}})
    )
    assert record.totals["hedges"].sum() > 100


@pytest.mark.parametrize("discipline", ["fcfs", "ros"])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"clients.round_trip": 0.3},
        {"servers.queue_limit": 1, "servers.pause": constant(2), "servers.pause_gap": constant(7)},
    ],
    ids=["alone", "round-trip", "refusals"],
)
def test_cancellation_times_count_as_busy_beside_the_copies_in_line_for_a_shared_pool(discipline, more):
    loaded = scenario(3, 0.5, discipline, {"name": "redundancy-d", "d": 2, "cancel_time": EXPONENTIAL}, jobs=600)
    pooled = {"servers.slots": 3, "servers.shared_slots": 4} | more
    assert_same_fates(loaded := hedgelab.load(loaded, pooled))
    lifecycle, jobs, _ = delayed_run(loaded, 1, 0, jobs=600)
    assert lifecycle.sample(0).busy_time == pytest.approx(jobs["work"].sum())


@pytest.mark.parametrize("compiled", [False, True])
def test_a_copy_that_is_refused_after_a_pause_pays_no_cancellation_time(compiled):
    """Server 2 freezes halfway through the first job. Cancelling that one leaves it no room for the other eight."""
    changes = {"servers.queue_limit": 0, "arrivals": {"gaps": constant(10)}, "service.size": constant(2)}
    changes["incidents"] = [{"kind": "frozen", "at": 11, "length": 84, "servers": [2]}]
    loaded = scenario(2, policy={"name": "redundancy-d", "d": 2, "cancel_time": constant(1)}, jobs=9)
    totals = simulate(hedgelab.load(loaded, changes), compiled=compiled).totals
    assert (totals["work"].sum(), totals["wasted"].sum()) == (20, 2)


def test_both_engines_forget_the_same_refusals():
    changes = {"servers.queue_limit": 0, "clients.timeout": 0.75 * REMEMBERED, "run.max_backlog": 10 * REMEMBERED}
    changes["incidents"] = [{"kind": "frozen", "at": 0, "length": 1.5 * REMEMBERED}]
    loaded = scenario(2, 0.67, policy={"name": "redundancy-d", "d": 2, "cancel_time": constant(1)}, jobs=3 * REMEMBERED)
    assert_same_fates(hedgelab.load(loaded, changes))
