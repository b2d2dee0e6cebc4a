"""Simulations stand in for the backends, so that the truth is known."""

import numpy as np
import pytest

from analysis.results.live_fields import Live
from analysis.verdict.live_verdict import summarise_live
from dispatcher.virtual.simulation import simulate
from tests.support import scenario


def served(mean, jobs, rate=0.3, seed=1):
    return scenario(rate=rate, service={"size": {"dist": "exponential", "mean": mean}}, jobs=jobs, seed=seed)


@pytest.fixture(scope="module")
def long():
    return simulate(served(1, 60_000, seed=2))


@pytest.mark.parametrize(
    ("true_mean", "jobs", "holds", "words"),
    [
        (1, 15_000, True, "The model holds"),
        (1.3, 15_000, False, "does NOT hold"),
        (1, 250, None, "cannot tell"),
        (5, 5_000, False, "OVERLOADED"),
    ],
)
def test_the_verdict_tells_a_true_model_from_a_false_one_and_from_chance(long, true_mean, jobs, holds, words):
    summary = summarise_live(served(1, jobs), simulate(served(true_mean, jobs)), Live(), long=long)
    assert summary.live.model_holds is holds and words in summary.verdict


@pytest.mark.parametrize(("stuck", "holds"), [(0, True), (0.1, False)])
def test_a_model_does_not_hold_on_the_strength_of_the_requests_that_did_not_time_out(long, stuck, holds):
    record = simulate(loaded := served(1, 15_000).with_clients(timeout=100.0))
    record.response[np.random.default_rng(0).random(15_000) < stuck] = np.inf
    summary = summarise_live(loaded, record, Live(), long=long)
    assert summary.live.model_holds is holds
    assert ("of the requests timed out" in summary.verdict.splitlines()[0]) is not holds
