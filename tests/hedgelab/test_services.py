"""The keys of a production service, through every command. On the real clock only counts and floors are asserted."""

import csv

import pytest

import hedgelab
from hedgelab.studies.sweep.figure import draw_sweep
from tests.support import background, call, constant, sets, wait_for

SMALL = {
    "servers": {"count": 3},
    "arrivals": {"rate": "40/s"},
    "service": {"size": constant("20ms")},
    "policy": {"name": "redundancy-d", "d": 2},
    "run": {"jobs": 24, "time_unit": "1s", "warmup": 0, "processes": 1},
}


def run(folder, settings):
    measured = hedgelab.run(SMALL, settings, out=folder / "run").measured
    assert measured.jobs + measured.timed_out == 24
    with (folder / "run/jobs.csv").open() as jobs, (folder / "run/copies.csv").open() as copies:
        return measured, list(csv.DictReader(jobs)), list(csv.DictReader(copies))


def test_real_slots_start_a_whole_request_at_once_and_ignored_losers_run_to_their_end(tmp_path):
    settings = {"servers.slots": 24, "servers.on_cancel": "ignore", "clients.fan_out": 8, "clients.round_trip": "30ms"}
    measured, jobs, copies = run(tmp_path, settings)
    assert measured.requests.count == 3 and min(float(job["response"]) for job in jobs) >= 0.05 - 1e-6
    assert [float(copy["work"]) for copy in copies] == pytest.approx([0.02] * 48)
    assert [float(copy["started"]) - float(copy["sent"]) for copy in copies] == pytest.approx([0.015] * 48, abs=1e-6)


def test_real_servers_that_drop_waiting_copies_run_the_others_whole(tmp_path):
    settings = {"servers.on_cancel": "drop-waiting", "clients.fan_out": 24, "service.size": constant("200ms")}
    measured, _, copies = run(tmp_path, settings | {"clients.timeout": "100ms"})
    assert measured.timed_out == 24 and measured.p50 is None
    assert {round(float(copy["work"]), 6) for copy in copies} == {0, 0.2}


def test_real_round_robin_takes_the_servers_in_turn(tmp_path):
    _, _, copies = run(tmp_path, {"policy.d": 1, "policy.balancer": "round-robin"})
    assert sorted(copy["server"] for copy in copies) == sorted("123" * 8)


def test_real_clients_stagger_their_hedges_under_a_budget_in_flight(tmp_path):
    hedging = {"policy.d": 3, "policy.delay": "50ms", "policy.staggered": True, "policy.balancer": "least-request"}
    budget = {"policy.budget": 0.01, "policy.budget_of": "in-flight", "clients.count": 2, "servers.slots": 24}
    measured, jobs, copies = run(tmp_path, hedging | budget | {"service.size": constant("900ms")})
    assert {job["client"] for job in jobs} == {"1", "2"} and measured.hedges.sent > 0 < measured.hedges.refused
    for job in jobs:
        sent = sorted(float(copy["sent"]) - float(job["arrival"]) for copy in copies if copy["job"] == job["job"])
        assert all(time >= 0.05 * place - 1e-6 for place, time in enumerate(sent))


def test_serve_counts_timeouts_and_says_what_it_assumes(tmp_path):
    settings = {"servers.count": 2, "arrivals.rate": "40/s", "clients.timeout": "15ms", "servers.on_cancel": "unknown"}
    with background(
        tmp_path, "serve", "service", *sets(settings | {"run.time_unit": "1s"}), "--listen", "127.0.0.1:0"
    ) as served:
        served.says("cautious end")
        wait_for(lambda: served.metric("jobs_timed_out_total") > 2, "timeouts")


def test_a_report_is_in_milliseconds_and_counts_timeouts_in_its_tail(tmp_path):
    hedgelab.simulate("service", {"run.jobs": 2000, "run.warmup": 0, "clients.timeout": "50ms"}, out=tmp_path / "run")
    assert call("report", tmp_path / "run").returncode == 0
    page = (tmp_path / "run/report.html").read_text()
    assert "The 2,000 jobs that ended" in page and "timed out" in page and "model units" not in page


def test_a_sweep_in_milliseconds_has_a_numeric_axis_and_is_not_won_by_timing_out(tmp_path):
    settings = {"run.jobs": 3000, "clients.fan_out": 2}
    sweep = hedgelab.sweep("service", settings, vary={"clients.timeout": "70ms,1s"}, cores=1, out=tmp_path / "sweep")
    short, long = sweep.points
    assert short.timed_out > 0 == long.timed_out and short.mean < long.mean < long.requests.mean
    assert "at clients.timeout=1s" in sweep.verdict and {"timed out", "request p99"} < {*sweep.tables()[0].columns}
    axes = draw_sweep(sweep).axes[0]
    assert "(ms)" in axes.get_xlabel() and "(ms)" in axes.get_ylabel() and axes.get_xlim()[1] >= 1000
