import json
import re

import numpy as np
import pandas as pd
import pytest

import hedgelab
from analysis.statistics.through_time import through_time
from hedgelab.studies.drill import answer, recovery
from hedgelab.studies.drill.days import bad_days
from hedgelab.studies.drill.recovery import Level, Windows
from hedgelab.studies.drill.trials import Drills, compare
from tests.support import call, constant

NAMES = ["one-down", "one-refusing", "one-frozen", "one-slow", "all-slow", "surge"]
SERVICE = {
    "name": "plain",
    "servers": {"count": 4, "slots": 4, "on_cancel": "ignore"},
    "arrivals": {"rate": "150/s"},
    "service": {"size": {"dist": "gamma", "mean": "40ms", "scv": 0.5}},
    "policy": {"name": "redundancy-d", "d": 1},
}
BRONSON = {
    "servers": {"count": 1, "slots": 3, "on_cancel": "ignore"},
    "clients": {"attempt_timeout": "1s", "retries": 1},
    "arrivals": {"rate": "280/s"},
    "service": {"size": {"dist": "exponential", "mean": "10ms"}},
    "incidents": [{"at": "20s", "length": "10s", "kind": "frozen"}],
}


def own_day(data, overrides=None, **settings):
    return hedgelab.drill(data, overrides, only="own", **settings).drills[0]


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return hedgelab.drill(
        SERVICE, {"clients.retries": 2, "name": "retrying"}, against=SERVICE, out=tmp_path_factory.mktemp("drill")
    )


def test_a_server_that_is_down_fails_its_share_of_the_jobs_unless_they_are_retried(compared):
    down, refusing, *others = compared.drills
    assert [each.name for each in compared.drills] == NAMES
    for day, share in ((down, 1 / 4), (refusing, 1 / 8)):
        low, high = day.against.failed_share_interval
        assert day.against.failed_share == pytest.approx(share, abs=0.015) and 0 < high - low < 0.06
        assert (day.failed_share, day.outcome, day.against.outcome, day.worse) == (
            0,
            "survives",
            "loses-jobs",
            "against",
        )
        assert day.copies_per_job == pytest.approx(1 + share, abs=0.015) and day.against.copies_per_job == 1
    assert all(each.recovered and each.worse is None and each.against.failed_share == 0 for each in others)


def test_the_first_line_says_which_days_are_survived(compared):
    first = compared.verdict.splitlines()[0]
    assert first.startswith("'retrying' survives all 6 bad days")
    assert "'plain' survives 4 of 6 bad days: one-frozen, one-slow, all-slow and surge." in first


def test_a_frozen_server_recovers_when_it_has_worked_off_its_backlog(compared):
    frozen = compared.drills[2]
    length, spare = frozen.incidents[0].length, 100 - 37.5
    assert frozen.recovery_time == pytest.approx(37.5 * length / spare, rel=0.2)
    assert frozen.p99 == pytest.approx(length, rel=0.05)
    assert compared.drills[0].recovery_time == 0


def test_the_figures_are_those_of_the_jobs_that_arrive_during_the_incidents(tmp_path):
    incidents = [
        {"at": "2s", "length": "3s", "kind": "refusing", "share": 0.3},
        {"at": "9s", "length": "2s", "kind": "surge", "factor": 3},
    ]
    settings = {"incidents": incidents, "clients.retries": 1, "clients.timeout": "400ms", "run.jobs": 6000}
    day = own_day(SERVICE, settings, replications=1)
    hedgelab.simulate(SERVICE, settings, out=tmp_path)
    jobs = pd.read_csv(tmp_path / "jobs.csv").query("2 <= arrival < 5 or 9 <= arrival < 11")
    assert day.jobs == len(jobs) and day.copies_per_job == pytest.approx(jobs.copies.mean())
    assert day.failed_share == (jobs.outcome == "failed").mean() > 0
    assert day.timed_out_share == (jobs.outcome == "timed_out").mean() > 0.01 and day.p99 is None
    assert day.failed_share_interval is None


@pytest.mark.parametrize(
    ("overrides", "last_failure"),
    [
        ({}, None),
        ({"clients.retries": 0}, 165),
        ({"arrivals.rate": "140/s"}, 186),
        ({"arrivals.rate": "250/s"}, None),
        ({"arrivals.rate": "250/s", "clients.retry_budget": 0.1}, 121),
    ],
)
def test_recovery_is_as_in_bronsons_table(overrides, last_failure):
    day = own_day(BRONSON, overrides)
    assert (day.recovered, day.recovered_runs) == ((True, 5) if last_failure else (False, 0))
    if last_failure:  # of one run, which scatters by a tenth; the backlog goes a little after the failures
        assert day.recovery_time == pytest.approx(last_failure - 30, rel=0.3)
    else:
        assert (day.state, day.outcome, day.recovery_time) == ("growing", "no-recovery", None)


def test_a_storm_that_a_queue_limit_keeps_level_is_no_recovery():
    day = own_day(BRONSON, {"servers.queue_limit": 600, "arrivals.rate": "250/s"}, replications=1)
    assert (day.recovered, day.state) == (False, "stuck")


@pytest.mark.parametrize(
    "overrides",
    [
        {"arrivals.rate": "370/s"},
        {"servers.pause": constant("500ms"), "servers.pause_gap": {"dist": "exponential", "mean": "20s"}},
        {"service.size": {"dist": "lognormal", "mean": "40ms", "scv": 20}},
        {"service.error_share": 0.05},
    ],
    ids=["busy", "pauses", "heavy tail", "errors"],
)
def test_noise_is_neither_a_storm_nor_a_loss(overrides):
    harmless = [{"at": "10s", "length": "10s", "kind": "slow", "factor": 1.001}]
    day = own_day(SERVICE, overrides | {"incidents": harmless}, replications=20)
    assert (day.recovered_runs, day.recovery_time, day.outcome) == (20, 0, "survives")


def test_a_scenario_that_is_overloaded_when_calm_survives_nothing():
    found = hedgelab.drill(SERVICE, {"arrivals.rate": "440/s"}, only="one-down", replications=1)
    assert found.drills[0].recovered is False and "even with no incident" in found.verdict.splitlines()[0]


def test_an_incident_that_never_ends_has_figures_and_no_recovery():
    day = own_day(
        SERVICE, {"incidents": [{"at": "0s", "length": "1e9s", "kind": "down", "servers": [2]}]}, replications=1
    )
    assert day.failed_share == pytest.approx(0.25, abs=0.01) and (day.recovered, day.state) == (None, "endless")


def test_a_storm_that_builds_after_the_incident_is_no_recovery():
    backlog = np.append(np.zeros(20), 10 * np.arange(1, 61))
    assert recovery.judge(Windows(np.arange(80.0), backlog, np.zeros(80)), Level(5, 0)) == ("growing", None)


def test_two_policies_are_compared_on_the_same_jobs():
    plain, bronson = hedgelab.load(SERVICE), hedgelab.load(BRONSON)
    down, outage = bad_days(plain)[0], bad_days(bronson)[-1]
    lossy, retrying = (Drills(each).run(down) for each in (plain, plain.with_clients(retries=1)))
    worse = compare(retrying, lossy)
    assert (worse.flaw, worse.more) == ("fails-more", round(lossy.figures.failed_share * worse.jobs))
    assert compare(lossy, retrying).flaw is None and compare(lossy, lossy)[:3] == (None, 0, 0)
    storm, calm = (Drills(each).run(outage) for each in (bronson, bronson.with_clients(retries=0)))
    assert compare(calm, storm).flaw == "no-recovery"


def test_an_incident_outlasts_the_timeouts_or_a_warning_says_that_it_does_not():
    assert bad_days(hedgelab.load(SERVICE, {"clients.timeout": "30s"}))[0].scale == 60
    found = hedgelab.drill(SERVICE, {"clients.timeout": "3000s"}, only="one-down", replications=1)
    assert any("a longer one may do more harm" in warning for warning in found.warnings)


def test_a_rare_failure_is_not_rounded_to_none():
    assert [answer.share(each) for each in (0, 2e-6, 2e-5, 0.002)] == ["0", "under 0.001%", "0.002%", "0.2%"]


def test_a_step_has_its_own_goodput_failures_and_p99():
    arrival = np.arange(2000) / 200
    response = np.select([arrival < 1, arrival < 2, arrival < 3], [np.nan, np.inf, 1.0], 0.001)
    found = through_time(arrival, response, arrival < 1, 10)
    assert found.arrival_rate == [200] * 10 and found.goodput[:5] == [0, 0, 0, 400, 200]
    assert found.unanswered[:4] == [1, 1, 0, 0] and found.p99[:4] == [None, None, 1, 0.001]


def test_the_folder_has_each_day_as_a_scenario_and_a_picture(compared, tmp_path):
    assert hedgelab.load(f"{compared.folder}/surge.toml").incidents == tuple(compared.drills[-1].incidents)
    made = hedgelab.report(compared)
    page = (tmp_path / made.file).read_text()
    assert made.verdict == compared.verdict and all(f'alt="Figure: {name}"' in page for name in NAMES)


def test_the_report_of_a_run_shades_its_incident(tmp_path):
    incidents = [{"at": "4s", "length": "3s", "kind": "down"}]
    panels = (
        hedgelab.simulate(SERVICE, {"incidents": incidents, "run.jobs": 2000}, out=tmp_path).figure("incidents").axes
    )
    assert [(axes.patches[-1].get_x(), axes.patches[-1].get_width()) for axes in panels] == [(4, 3)] * 3
    failed, edges, _ = panels[1].patches[0].get_data()
    assert failed[(edges[:-1] > 4) & (edges[1:] < 7)].min() == 1 and failed[edges[:-1] > 7].max() == 0


def test_real_processes_go_through_the_same_jobs_as_their_twin(tmp_path):
    settings = {
        "arrivals.rate": "1000/s",
        "service.size": constant("2ms"),
        "run.time_unit": "500ms",
        "run.processes": 1,
    }
    found = hedgelab.drill(SERVICE, settings, real=True, only="one-down", out=tmp_path)
    day, jobs = found.drills[0], pd.read_csv(tmp_path / "one-down/jobs.csv")
    during = jobs[(jobs.arrival >= day.incidents[0].at) & (jobs.arrival < day.incidents[0].end)]
    assert day.jobs == day.twin.jobs == len(during) and day.timing_valid is not None
    assert day.failed_share == (during.outcome == "failed").mean() > 0
    assert day.twin.failed_share == pytest.approx(0.25, abs=0.03)


def test_the_command_prints_the_fields_of_the_contract():
    done = call("drill", "service", "--set", "arrivals.rate=300/s", "--replications", 1, "--json")
    drills = json.loads(done.stdout)["drills"]
    fields = {"name", "failed_share", "timed_out_share", "p99", "copies_per_job", "recovered", "recovery_time"}
    assert [each["name"] for each in drills] == NAMES and all(fields <= each.keys() for each in drills)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"only": ["one-dwn"]}, "Did you mean 'one-down'"),
        ({"only": ["own"]}, r"no \[\[incidents\]\]"),
        ({"replications": 0}, "from 1 to 100"),
        ({"replications": 3, "real": True}, "each day once"),
        ({"against": "default"}, "units"),
        (
            {
                "against": BRONSON,
                "overrides": {"incidents": [{"at": "1s", "length": "1s", "kind": "down", "servers": [4]}]},
            },
            "same incidents",
        ),
    ],
)
def test_bad_input_is_refused_before_there_is_a_folder(tmp_path, settings, message):
    with pytest.raises(hedgelab.InputError, match=message):
        hedgelab.drill(SERVICE, out=tmp_path / "new", **settings)
    assert not (tmp_path / "new").exists()


def test_the_table_of_differences_has_no_key_that_both_leave_at_its_default(compared):
    assert compared.differences == {"clients.retries": ["2", "0"]}


def test_the_budget_that_the_example_suggests_ends_its_storm():
    (budget,) = re.findall(r"retry_budget=(\d\.\d+)", call("examples", "retry-storm").stdout)
    found = hedgelab.drill("retry-storm", {"clients.retry_budget": float(budget)}, only="own", replications=1)
    assert found.verdict.startswith("It recovers from its own incidents, but meanwhile")
    assert "standard incident" not in found.verdict


def test_of_two_that_lose_as_many_jobs_the_one_that_recovers_later_is_the_worse():
    frozen = hedgelab.drill(SERVICE, {"servers.slots": 2}, against=SERVICE, only="one-frozen").drills[0]
    assert (frozen.unanswered_share, frozen.against.unanswered_share, frozen.worse) == (0, 0, "scenario")


def test_runs_that_differ_widely_show_their_interval_whole_and_the_worst_is_drawn(tmp_path):
    """A server may freeze while it holds nearly all of the shared pool, or hardly any of it."""
    found = hedgelab.drill("shared-pool", only="one-frozen", out=tmp_path)
    assert found.drills[0].timed_out_share_interval == (0, 1) and "(0 to 100)" in found.tables()[0].rows[1][2]
    lost, _, _ = found.figure().axes[1].patches[0].get_data()
    assert np.nanmax(lost) >= found.drills[0].timed_out_share


def test_the_report_of_a_storm_draws_the_backlog_that_its_verdict_calls_growing(tmp_path):
    storm = hedgelab.simulate(BRONSON, {"run.duration": "80s"}, out=tmp_path)
    jobs, _, _ = storm.figure("load").axes[0].patches[0].get_data()
    assert storm.measured.growing and jobs[-1] == pytest.approx(280 * 10 + (280 - 150) * 50, rel=0.15)
