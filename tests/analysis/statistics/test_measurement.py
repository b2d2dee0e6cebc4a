from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import hedgelab
from analysis.results.fields import Basis, Measured, Theory
from analysis.statistics import intervals
from analysis.statistics.comparison import compare
from analysis.statistics.lateness import Meter
from analysis.statistics.measurement import check_little, find_warmup, measure
from analysis.statistics.percentiles import Percentiles
from analysis.verdict.summarising import summarise
from dispatcher.virtual.simulation import simulate
from queueing.records.rows import Record
from tests.support import constant, one_queue, scenario


def correlated(seed, memory, length):
    return 10 + signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=length))


@pytest.mark.parametrize("length", [16, 31, 32, 1001])
def test_batches_are_consecutive_and_differ_by_one_value_at_most(length):
    values = correlated(0, 0, length)
    assert intervals.batch_means(values) == pytest.approx([batch.mean() for batch in np.array_split(values, 16)])


def test_the_interval_allows_for_correlation():
    """An interval that took these values as independent would cover the mean about a third of the time."""
    found = [intervals.of_mean(correlated(seed, 0.9, 20_000)) for seed in range(300)]
    assert 0.92 <= np.mean([low <= 10 <= high for low, high in found]) <= 0.995


def test_the_calm_runs_that_barely_earn_an_interval_still_cover():
    """M/M/1 at a load of 0.9 has a mean of 10. Without an allowance for their luck, about four in five would."""
    random = np.random.default_rng(0)
    runs = (one_queue(random.exponential(1 / 0.9, 15_000), random.exponential(1, 15_000)) for _ in range(1000))
    given = [interval for run in runs if (interval := intervals.of_mean(run))]
    assert 100 < len(given) < 500 and np.mean([low <= 10 <= high for low, high in given]) >= 0.9


def test_a_percentile_needs_independent_values_and_not_only_many():
    worth_100 = correlated(0, 0.99, 20_000)
    assert intervals.allow_for_few((0, 2), 1, correlated(0, 0, 2000), 0.99)
    assert intervals.allow_for_few((0, 2), 1, worth_100, 0.99) is None


def test_the_runs_that_barely_earn_an_interval_for_the_p99_still_cover():
    """M/M/1 at a load of 0.8 has a p99 of 5 ln 100."""
    random, plain, widened = np.random.default_rng(0), [], []
    for _ in range(1000):
        run = one_queue(random.exponential(1 / 0.8, 15_000), random.exponential(1, 15_000))
        percentile = Percentiles(run)
        if intervals.long_enough(run) and (within := intervals.of_percentile(run, percentile, 0.99)):
            within = intervals.allow_for_calm(within, percentile(0.99), run)
            if wider := intervals.allow_for_few(within, percentile(0.99), run, 0.99):
                plain.append(within[0] <= 5 * np.log(100) <= within[1])
                widened.append(wider[0] <= 5 * np.log(100) <= wider[1])
    assert len(plain) > 100 and np.mean(plain) < 0.9 <= np.mean(widened)


def test_a_series_shorter_than_its_correlation_gets_no_interval():
    assert not any(intervals.of_mean(correlated(seed, 0.999, 5000)) for seed in range(20))


def test_a_short_run_is_said_to_be_too_short():
    result = hedgelab.simulate(scenario(1, 0.95, jobs=300))
    assert result.measured.mean_interval is None and any("too short" in warning for warning in result.warnings)


def test_many_servers_over_a_few_response_times_get_no_interval():
    assert hedgelab.simulate(scenario(2000, 0.5, jobs=10_000)).measured.mean_interval is None


def test_percentiles_are_those_of_the_raw_samples():
    record = simulate(loaded := scenario(jobs=5000, warmup=777))
    measured = measure(record, loaded)
    assert [measured.p50, measured.p95, measured.p99, measured.p999] == pytest.approx(
        np.percentile(record.response[777:], [50, 95, 99, 99.9])
    )
    assert (measured.jobs, measured.warmup) == (5000, 777)


def test_the_warm_up_removes_a_low_start_but_not_an_early_excursion():
    ramp, excursion = Record.for_jobs(10_000), Record.for_jobs(10_000)
    ramp.response = correlated(0, 0, 10_000) * np.minimum(np.arange(10_000) / 1000, 1)
    excursion.response = correlated(0, 0, 10_000) + 50 * (np.arange(10_000) < 1000)
    assert 1000 <= find_warmup(ramp, scenario()) <= 3500 and find_warmup(excursion, scenario()) == 0


def test_a_run_with_no_randomness_has_exact_figures():
    fixed = {"arrivals.rate_per_server": None, "arrivals.gaps": constant(2)}
    measured = hedgelab.simulate(scenario(1, service={"size": constant(1)}, jobs=2000), fixed).measured
    assert (measured.mean, measured.mean_interval, measured.utilisation, measured.growing) == (1, (1, 1), 0.5, False)


@pytest.mark.parametrize(("load", "growing"), [(0.9, False), (1.1, True)])
def test_growth_is_told_from_wandering_and_its_rate_is_the_excess(load, growing):
    runs = [
        measure(simulate(loaded := scenario(1, load, jobs=50_000, seed=seed), compiled=True), loaded)
        for seed in range(20)
    ]
    assert [run.growing for run in runs] == [growing] * 20
    if growing:
        assert np.mean([run.growth_rate for run in runs]) == pytest.approx(0.1, abs=0.006)


@pytest.mark.parametrize(("load", "holds"), [(0.7, True), (1.5, False)])
def test_littles_law_holds_in_a_steady_run_and_fails_in_a_diverging_one(load, holds):
    record = simulate(loaded := scenario(2, load, jobs=20_000))
    assert check_little(record, measure(record, loaded)).holds == holds


def test_a_control_variate_narrows_the_interval_and_still_covers():
    covered, narrower = [], []
    for seed in range(200):
        twin = correlated(seed, 0.9, 8000)
        real = 1.02 * twin + np.random.default_rng([seed, 1]).normal(size=8000)
        _, (low, high) = intervals.with_control(real, twin, 10.0, 0.0)
        covered.append(low <= 10.2 <= high)
        narrower.append(np.ptp(intervals.around(real.mean(), intervals.batch_means(real))) / (high - low))
    assert np.mean(covered) >= 0.9 and np.median(narrower) > 5


def run_of(mean, half=None):
    return Measured(jobs=1, unfinished=0, mean=mean, mean_interval=half and (mean - half, mean + half))


@pytest.mark.parametrize(
    ("kind", "mean", "half", "verdict"),
    [
        ("exact", 1.05, 0.1, "agrees"),
        ("exact", 1.15, 0.1, "differs"),
        ("exact", 0.7, 0.1, "contradicts"),
        ("exact", 5, None, "unknown"),
        ("many-servers", 1.5, 0.1, "differs"),
        ("upper-bound", 0.2, 0.1, "agrees"),
        ("upper-bound", 1.5, 0.1, "contradicts"),
    ],
)
def test_a_measurement_is_judged_by_the_kind_of_the_prediction(kind, mean, half, verdict):
    assert (
        compare(run_of(mean, half), Theory(mean=1, basis={"mean": Basis(kind, "")})).figures["mean"].verdict == verdict
    )


def test_a_gap_splits_into_timing_sampling_and_approximation():
    theory = Theory(mean=1, basis={"mean": Basis("many-servers", "")})
    found = compare(run_of(1.17, 0.05), theory, twin=run_of(1.15), long=run_of(1.1)).figures["mean"]
    assert (found.gap, found.timing, found.sampling, found.approximation) == pytest.approx((0.17, 0.02, 0.05, 0.1))


def test_a_run_with_invalid_timing_gets_no_verdict():
    theory = Theory(mean=1, basis={"mean": Basis("exact", "")})
    assert compare(run_of(1.3, 0.1), theory, twin=run_of(1), trusted=False).figures["mean"].verdict == "unknown"


@pytest.mark.parametrize(
    ("size", "jobs"),
    [
        ({"dist": "discrete", "values": [1, 10_000], "probabilities": [0.99999, 0.00001]}, 3000),
        ({"dist": "pareto", "mean": 1, "shape": 2.2}, 50_000),
    ],
)
def test_a_run_that_cannot_have_met_the_huge_jobs_gives_no_interval_and_contradicts_nothing(size, jobs):
    result = hedgelab.simulate(scenario(4, 0.3, service={"size": size}, jobs=jobs))
    assert result.measured.mean_interval is None and result.comparison.figures["mean"].verdict == "unknown"
    assert any("huge jobs" in warning for warning in result.warnings)


def test_runtimes_that_rounding_would_swallow_are_refused():
    with pytest.raises(hedgelab.InputError, match="rounding"):
        hedgelab.simulate(scenario(1, 1e-6, service={"size": constant(1e-6)}))


@pytest.mark.parametrize(("slot", "warned"), [(1, False), (0.1, True)])
def test_decimal_slots_come_with_a_warning_about_ties(slot, warned):
    slotted = {"arrivals.rate_per_server": None, "arrivals.gaps": constant(slot)}
    result = hedgelab.simulate(scenario(service={"size": constant(3 * slot)}, jobs=100), slotted)
    assert any("rounding" in warning for warning in result.warnings) == warned


def test_growth_is_not_claimed_either_way_without_evidence():
    assert "too short to tell" in hedgelab.simulate(scenario(1, 10, jobs=30)).verdict
    stopped = hedgelab.simulate(scenario(4, 0.8, jobs=50_000, max_backlog=5))
    assert stopped.partial and not stopped.measured.growing


def test_the_warm_up_spares_the_few_jobs_that_an_overloaded_real_run_completed():
    twin = simulate(loaded := scenario(4, 3, jobs=2000))
    real = replace(twin, response=np.where(np.arange(2000) < 700, twin.response, np.nan))
    summary = summarise("run", loaded, real, twin=twin, timing=Meter(0.02).judge())
    assert summary.measured.mean == summary.twin.mean == pytest.approx(twin.response[:700].mean())


def test_lost_jobs_are_not_blamed_on_the_ends_of_the_run():
    record = simulate(loaded := scenario(jobs=5000))
    record.lost = np.argsort(record.response)[-1000:].tolist()
    record.response[record.lost] = np.nan
    summary = summarise("simulate", loaded, record)
    assert not summary.comparison.little.holds and [text[:20] for text in summary.warnings] == ["1,000 jobs were lost"]
