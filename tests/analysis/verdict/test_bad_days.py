"""Failures stand beside every latency, incidents stay in the figures, and a verdict names the cause that it sees."""

import pytest

import hedgelab
from analysis.verdict.sentences import describe
from tests.support import EXPONENTIAL, constant

# 20,000 jobs in about 5,000 units, at a load of 0.5.
FLEET = {
    "servers": {"count": 4, "slots": 2},
    "arrivals": {"rate": 4},
    "service": {"size": EXPONENTIAL},
    "run": {"jobs": 20_000},
}
CLASSES = [{"name": "a", "rate": 1, "servers": [1]}, {"name": "b", "rate": 3, "servers": [2, 3, 4]}]


def during(kind, at=0, length=1e9, **keys):
    return {"incidents": [{"kind": kind, "at": at, "length": length, **keys}]}


def said(summary):
    return " ".join([summary.verdict, *summary.warnings])


def test_failed_jobs_are_counted_shown_and_leave_the_interval():
    summary = hedgelab.simulate(FLEET, {"service.error_share": 0.3, "clients.retries": 1, "clients.fan_out": 2})
    measured = summary.measured
    assert measured.failed == measured.lost == 20_000 - measured.jobs and not measured.unfinished
    assert (measured.failed_share, measured.retries_per_job) == pytest.approx((0.09, 0.3), rel=0.1)
    assert measured.copies_per_job == pytest.approx(1 + measured.retries_per_job)
    assert measured.requests.failed == 10_000 - measured.requests.count and measured.mean_interval
    assert f"{measured.requests.failed_share:.2%} fail" in summary.verdict.splitlines()[0]
    assert any(f"{measured.failed_share:.2%}" in row[1] for row in summary.tables()[0].rows)
    assert summary.warnings == []


def test_each_class_has_its_own_failures_and_the_first_line_names_the_server():
    summary = hedgelab.simulate(FLEET, during("down", servers=[1]) | {"arrivals": None, "classes": CLASSES})
    assert [own.failed_share for own in summary.measured.classes.values()] == [1, 0]
    assert [row[-1] for row in summary.tables()[1].rows] == ["100.00%", "0.00%"]
    assert summary.verdict.splitlines()[0].endswith("fail: server 1 is down.")


@pytest.mark.parametrize("at", [0, 30, 600, 2500, 4400])
def test_a_passing_incident_stays_in_the_figures_and_earns_neither_interval_nor_growth(at):
    summary = hedgelab.simulate(FLEET, during("frozen", at, 400))
    measured = summary.measured
    assert measured.warmup <= 4.2 * at and measured.p99 > 300
    assert measured.transient and not measured.growing and measured.mean_interval is measured.p99_interval is None
    assert measured.recovered is {600: True, 2500: True}.get(at)
    assert "too short" not in said(summary) and "OVERLOADED" not in summary.verdict


def test_an_overload_still_shows_through_a_passing_incident():
    assert hedgelab.simulate(FLEET, during("frozen", 500, 50) | {"arrivals.rate": 10}).measured.growing


def test_a_run_that_its_backlog_stops_inside_a_passing_incident_is_not_called_growing():
    summary = hedgelab.simulate(FLEET, during("frozen", 500, 1000) | {"run.max_backlog": 1000})
    assert summary.partial and not summary.measured.growing and summary.stability.verdict == "stable"


def test_a_stated_warmup_that_hides_an_incident_is_warned_of():
    summary = hedgelab.simulate(FLEET, during("frozen", 100, 50) | {"run.warmup": 5000})
    assert summary.measured.mean_interval and "leaves the jobs up to" in said(summary)


@pytest.mark.parametrize("at", [0, 1000])
def test_an_incident_that_outlasts_the_run_gives_its_steady_state(at):
    summary = hedgelab.simulate(FLEET, during("slow", at, factor=1.3) | {"run.jobs": 60_000})
    low, high = summary.measured.mean_interval
    exact = hedgelab.predict(FLEET, {"service.size.mean": 1.3}).theory.mean
    assert abs(summary.measured.mean - exact) < high - low and summary.measured.warmup >= 3.9 * at
    assert ("steady state under it" in said(summary)) == bool(at)


def test_an_incident_that_begins_too_late_to_settle_gives_no_interval():
    measured = hedgelab.simulate(FLEET, during("slow", 4000, factor=1.3)).measured
    assert measured.transient and measured.mean_interval is None


@pytest.mark.parametrize("command", [hedgelab.simulate, hedgelab.predict])
def test_an_incident_that_the_run_never_reaches_is_warned_of(command):
    (warning,) = command(FLEET, during("down", 9000, 10)).warnings
    assert "never reaches the incident (down at 9,000)" in warning


def test_a_run_that_meets_few_pauses_gets_no_interval():
    summary = hedgelab.simulate(FLEET, {"servers.pause": constant(2), "servers.pause_gap": constant(3000)})
    assert summary.measured.mean_interval is None and "too few of the pauses" in said(summary)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"servers.speeds": [1, 1, 0.0001, 1], "arrivals.rate": 0.1}, "server 3 is too slow"),
        (during("slow", factor=5, servers=[2]), "server 2 is too slow"),
        (during("frozen", servers=[1, 4]), "servers 1, 4 are frozen"),
        (during("down", servers="2..4") | {"clients.retries": 3}, "servers 2, 3, 4 are down"),
        (during("surge", factor=3), "the servers cannot keep up with the surge"),
        ({"servers.shared_slots": 3}, "the shared pool is full"),
        ({"servers.shared_slots": 3, "clients.attempt_timeout": 5}, "the shared pool is full"),
        ({"servers.pause": constant(20), "servers.pause_gap": constant(10)}, "the servers cannot keep up in the time"),
        ({"service.error_share": 0.8, "clients.retries": 3}, "the retries after errors"),
        ({"arrivals": None, "classes": [CLASSES[0] | {"rate": 3}]}, "server 1 is sent 1.5 times"),
        ({"arrivals.rate": 10}, "the servers cannot keep up. Lower"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_overload_is_put_down_to_its_cause(settings, cause):
    summary = hedgelab.simulate(FLEET, settings | {"run.jobs": 5000})
    assert summary.verdict.startswith(f"OVERLOADED: {cause}")


def test_a_storm_under_a_budget_is_not_told_to_set_one():
    first = hedgelab.simulate("retry-storm", {"clients.retry_budget": 0.5, "run.duration": "80s"}).verdict.split("\n")[
        0
    ]
    assert "in spite of the budget. Lower clients.retry_budget" in first


def test_where_no_job_completes_the_first_line_says_that_they_time_out():
    summary = hedgelab.simulate(FLEET, {"service.size": constant(1), "clients.timeout": 0.5, "run.jobs": 2000})
    assert summary.verdict.splitlines()[0] == "No job completed. 100.00% of the jobs time out."


@pytest.mark.parametrize(
    "settings",
    [{"run.jobs": 200}, {"clients.attempt_timeout": 1, "clients.retries": 2}, during("slow", 100, 100, factor=2)],
    ids=["too short for an interval", "a storm is possible", "an incident"],
)
def test_the_first_line_gives_the_share_that_timed_out_beside_any_mean(settings):
    summary = hedgelab.simulate(FLEET, {"clients.timeout": 2.5, "run.jobs": 4000} | settings)
    assert f"{summary.measured.timed_out_share:.2%} of the jobs time out." in summary.verdict.splitlines()[0]


def test_a_request_that_never_completes_is_given_no_mean():
    summary = hedgelab.simulate(FLEET, {"service.error_share": 0.9, "clients.fan_out": 20, "run.jobs": 200})
    assert summary.verdict.startswith("No request had all its jobs completed, and 100.00% fail")


def test_the_load_of_a_shared_pool_stands_beside_that_of_the_servers():
    pooled = hedgelab.load(FLEET, {"servers.shared_slots": 5})
    assert describe(pooled).endswith("load 0.5 before redundancy, or 0.8 of the shared slots")
