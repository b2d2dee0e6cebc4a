import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import hedgelab
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import recursion
from dispatcher.virtual.simulation import simulate
from queueing.records.rows import Record
from queueing.records.run_folder import FolderWriter
from tests.strategies import WHOLE
from tests.support import EXPONENTIAL, constant, scenario


@st.composite
def scenarios(draw):
    def one(*options):
        return draw(st.sampled_from(options))

    count = draw(st.integers(2, 7))
    name = one("redundancy-d", "redundancy-d", "riq", "threshold", "riq-jsq", "random", "jsq", "opt-split")
    policy = {"name": name, "d": draw(st.integers(1, count)), "n": one(0, 1, 3) if name == "threshold" else None}
    if name not in ("random", "jsq", "opt-split"):
        extras = [{}, {"small": 1.5}, {"cancel": "on-start"}, {"cancel_time": one(constant(1), EXPONENTIAL)}]
        policy |= one(*extras, *[{"needed": 2}, {"needed": 2, "cancel_time": constant(1)}] * (name == "redundancy-d"))
    classes = [{"name": "a", "rate": 0.3 * count}, {"name": "b", "rate": 0.4, "servers": [1, 2]}]
    service = {"size": one(EXPONENTIAL, WHOLE), "copies": one("same-size", "independent")}
    service |= one(
        {},
        {"slowdown": WHOLE},
        {"slowdown": WHOLE, "combine": "add"},
        {"slowdown": WHOLE, "slowdown_duration": constant(9)},
    )
    data = {
        "servers": {"count": count, "speeds": one(None, [2.0 ** (server % 3) for server in range(count)])},
        "service": service,
        "policy": policy,
        "run": {"jobs": 400, "seed": draw(st.integers(0, 100))},
    } | one(
        {"arrivals": {"rate_per_server": one(0.2, 0.8)}},
        {"arrivals": {"gaps": {"dist": "geometric", "mean": 1.5}}},
        {"classes": classes},
    )
    try:
        return hedgelab.load(data)
    except hedgelab.InputError:
        return assume(False)


def in_stretches(loaded, compiled):
    """Of 1, 2, 3 jobs and so on. The kernel takes one at a time, and gives no row to a job that ends within it."""
    recorder = Recorder(loaded, loaded.run.jobs)
    marks = np.arange(recorder.jobs).cumsum()
    recorder.record = Record.with_marks(recorder.jobs, marks[marks < recorder.jobs])
    return simulate(loaded, recorder, compiled=compiled)


@settings(max_examples=250)
@given(scenarios())
def test_the_compiled_engine_equals_the_general_one_job_for_job(loaded):
    general, compiled = in_stretches(loaded, compiled=False), in_stretches(loaded, compiled=True)
    assert (general.engine, compiled.engine) == ("general", "compiled")
    np.testing.assert_allclose(compiled.response, general.response, atol=1e-9)
    for name, totals in general.totals.items():
        np.testing.assert_allclose(compiled.totals[name], totals, atol=1e-9)
    flat = [[(*sample[:-1], *sample.backlog) for sample in record.samples] for record in (compiled, general)]
    np.testing.assert_allclose(*flat, atol=1e-6)


def test_both_engines_write_the_same_records(tmp_path):
    loaded = hedgelab.load("riq", {"policy.cancel_time": constant(0.2), "run.jobs": 3000})
    for compiled in (False, True):
        folder = FolderWriter(tmp_path / str(compiled), loaded, 3000)
        simulate(loaded, Recorder(loaded, 3000, folder), compiled=compiled)
        folder.close()
    for name, keys in (("jobs", ["job"]), ("copies", ["job", "server"])):
        tables = [
            pd.read_csv(tmp_path / f"{each}/{name}.csv").sort_values(keys, ignore_index=True) for each in (False, True)
        ]
        pd.testing.assert_frame_equal(*tables, atol=1e-9)


@pytest.mark.parametrize("compiled", [False, True])
def test_overload_is_cut_short_with_every_job_accounted_for(compiled):
    record = simulate(scenario(2, 2.0, policy={"name": "jsq"}, jobs=1_000_000, max_backlog=2000), compiled=compiled)
    assert record.stopped == "backlog" and len(record.response) < 10_000
    assert np.isnan(record.response).sum() == sum(record.samples[-1].backlog) > 2000


def test_an_endless_backlog_of_identical_copies_on_all_but_one_server_keeps_two_jobs_in_service():
    rates = recursion.saturated_throughput(scenario(4, policy={"name": "redundancy-d", "d": 3}), 400_000)
    assert abs(rates.mean() - 2) < 4 * rates.std() / len(rates) ** 0.5 < 0.03


def test_an_endless_backlog_moves_at_the_pace_of_its_slowest_server():
    unequal = hedgelab.load(scenario(2, policy={"name": "random"}), {"servers.speeds": [1, 3]})
    assert recursion.saturated_throughput(unequal, 400_000).mean() == pytest.approx(2, rel=0.02)
