import contextlib
import csv
import itertools
import json
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import hedgelab
from analysis.statistics.replications import Stretches, paired, pool
from hedgelab.studies.pools import dask_cluster
from hedgelab.studies.sweep.figure import draw_sweep
from hedgelab.studies.sweep.grid import expand
from hedgelab.studies.sweep.points import Point, Sweep
from hedgelab.studies.sweep.stored.reading import read_sweep
from hedgelab.studies.sweep.vary_values import read_values
from queueing.errors import InputError, RunError
from tests.support import COMMAND, alive, call, constant, scenario, wait_for

TWO_COPIES = {"name": "redundancy-d", "d": 2}
OWN_POLICY = """
import os, time
from hedgelab import Policy

class Gated(Policy):
    "Notes each run, and holds those with d above 2 for as long as the file `hold` exists."
    def choose(self, job, servers):
        if job.number == 0:
            print("chatter")
            with open("started", "a") as log:
                log.write(f"{len(job.polled)}\\n")
            while len(job.polled) > 2 and os.path.exists("hold"):
                time.sleep(0.05)
        return job.polled[:1]

class Broken(Policy):
    def choose(self, job, servers):
        return [1 / 0]

class Dying(Policy):
    def choose(self, job, servers):
        os._exit(1)
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_POLICY)


def sweep(base, vary, **options):
    return hedgelab.sweep(base, vary=vary, **{"cores": 1, "figure_format": "svg"} | options)


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1..4", [1, 2, 3, 4]),
        ("1..3, 10,20..40:10", [1, 2, 3, 10, 20, 30, 40]),
        ("0.1..0.3:0.1", [0.1, 0.2, 0.3]),
        ("3..1:-1", [3, 2, 1]),
        ("riq, redundancy-d,null,p95", ["riq", "redundancy-d", None, "p95"]),
        ('{dist="constant",value=1},{dist="dolly"}', [constant(1), {"dist": "dolly"}]),
        ('[1,2],"a,b","2..5",../own.py:Mine', [[1, 2], "a,b", "2..5", "../own.py:Mine"]),
    ],
)
def test_values_are_lists_ranges_or_toml(text, values):
    assert repr(read_values("key", text)) == repr(values)


@pytest.mark.parametrize("text", ["", "1,,2", "5..1", "1..5:0", "0.1..0.9", "1...3", "1..", "1:5", "{a=1", "1..1e99"])
def test_mistyped_values_are_refused_with_their_key(text):
    with pytest.raises(InputError, match="--vary key"):
        read_values("key", text)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"policy.d": "1..5"}, {}, "at policy.d=5: policy.d: 5 is above"),
        ({"policy.dd": [1]}, {}, "policy.dd"),
        ({"policy.name": ["riq", "own.py:Missing"]}, {}, "no subclass"),
        ({"policy.name": "riq,jsq", "policy.n": [1]}, {}, "policy.n: has no meaning"),
        ({"run.seed": itertools.count()}, {}, "at most 10,000 points"),
        ({"run.seed": "1..1000", "run.jobs": "1..1000"}, {}, "1,000,000 points"),
        ({}, {}, "--vary: missing"),
        ({"policy.d": [1]}, {"overrides": {"policy.d": 2}}, "both --set and --vary"),
        ({"policy.d": [1]}, {"replications": 0}, "--replications"),
        ({"policy.d": [1]}, {"figure_format": "gif"}, "not a figure format"),
        ({"policy.d": [1]}, {"real": True, "scheduler": "x"}, "real-clock points run on this machine"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, vary, options, message):
    with pytest.raises(InputError, match=message):
        sweep(scenario(policy=TWO_COPIES), vary, out="out", **options)
    assert not (tmp_path / "out").exists()


def test_points_with_no_stated_length_get_the_same_number_of_jobs():
    grid = expand(scenario(), {}, {"servers.count": [10, 1000]}, 1, real=False)
    assert [each["run"]["jobs"] for each in grid.scenarios] == [500_000, 500_000]


def test_a_point_is_the_run_that_simulate_would_make():
    base = scenario(policy=TWO_COPIES, discipline="ps", rate=0.3, jobs=2000, seed=7)
    result = sweep(base, {"policy.d": np.array([1, 2])}, replications=2, out="out")
    alone = [hedgelab.simulate(base, {"run.seed": seed}).measured.mean for seed in (7, 8)]
    assert result.points[1].mean == pytest.approx(np.mean(alone))
    assert [float(row["mean"]) for row in rows("out/replications.csv")[2:]] == pytest.approx(alone)
    assert float(rows("out/sweep.csv")[0]["theory_mean"]) == pytest.approx(1 / 0.7)
    assert result.to_dict()["format"] == 1 and "policy.d" in result._repr_html_()


def test_one_replication_gives_a_paired_interval_around_the_true_difference():
    base = scenario(count=2, policy=TWO_COPIES, service={"copies": "independent"}, jobs=200_000)
    one, two = sweep(base, {"policy.d": "1,2"}).points
    low, high = two.difference.interval
    assert one.difference is None and high - low < 0.2
    assert abs(two.difference.mean - (1 - 2)) < high - low  # M/M/1 at twice the speed, against M/M/1


def test_a_key_that_suits_only_some_policies_is_left_out_for_the_others():
    vary = {"policy.name": "threshold,riq", "policy.n": [0, 3]}
    points = sweep(scenario(policy=TWO_COPIES, jobs=5000), vary).points
    assert [list(point.settings.values()) for point in points] == [["threshold", 0], ["threshold", 3], ["riq", None]]
    assert (points[2].difference.baseline, points[2].difference.interval) == (0, (0, 0))  # THRESHOLD-0 is RIQ


def test_a_varied_delay_leaves_out_the_bounds_and_the_budget_where_they_mean_nothing():
    policies = [each["policy"] for each in expand("hedging", {}, {"policy.delay": "p95,2,null"}, 1, False).scenarios]
    assert [("delay_min" in each, "budget" in each) for each in policies] == [
        (True, True),
        (False, True),
        (False, False),
    ]
    with pytest.raises(InputError, match=r"policy\.delay_min"):
        expand("hedging", {"policy.delay_min": 1}, {"policy.delay": "1,2"}, 1, False)


@pytest.mark.parametrize(
    ("key", "unit"),
    [("classes.R.rate", "jobs a model unit"), ("service.size.mean", "model units"), ("run.jobs", "jobs")],
)
def test_the_varied_axis_has_its_unit(key, unit):
    points = [Point(settings={key: value}) for value in (1, 2)]
    figure = draw_sweep(Sweep(name="", command="sweep", clock="virtual", keys=[key], replications=1, points=points))
    assert figure.axes[0].get_xlabel() == f"{key} ({unit})"


def test_pairing_takes_out_shared_noise_and_the_warm_up():
    random = np.random.default_rng(0)
    covered = 0
    for _ in range(200):
        shared = 100 * random.exponential(size=3000)
        own = shared + 1 + random.normal(size=3000) + 50 * (np.arange(3000) < 290)
        _, (low, high) = paired(Stretches.of(own, 0), Stretches.of(shared, 0), 300)
        assert high - low < 0.3
        covered += low < 1 < high
    assert covered >= 180


@pytest.mark.parametrize("count", [2, 8])
def test_pooled_intervals_cover_the_truth_nineteen_times_in_twenty(count):
    draws = np.random.default_rng(0).normal(size=(2000, count))
    found = [pool([(value, (value - 1.96, value + 1.96)) for value in row])[1] for row in draws]
    assert np.mean([low < 0 < high for low, high in found]) == pytest.approx(0.95, abs=0.02)


def test_a_point_that_theory_proves_unstable_is_cut_short_and_has_no_mean():
    stable, unstable = sweep(scenario(jobs=40_000), {"arrivals.rate_per_server": [0.5, 1.5]}, out="out").points
    assert (stable.state, stable.jobs) == ("stable", 40_000)
    assert (unstable.state, unstable.cut_short, unstable.mean, unstable.p99) == ("unstable", True, None, None)
    assert unstable.jobs < 6000 and unstable.growth_rate == pytest.approx(2, rel=0.3)
    assert rows("out/sweep.csv")[1]["mean"] == rows("out/replications.csv")[1]["mean"] == ""


def test_a_point_that_theory_cannot_judge_is_cut_short_once_it_clearly_grows():
    base = scenario(count=6, rate=0.9, policy={"name": "redundancy-d", "d": 4}, service={"size": constant(1)})
    result = sweep(base, {"run.jobs": [50_000]})
    (point,) = result.points
    assert (point.stability.verdict, point.state, point.cut_short, point.mean) == ("unknown", "unstable", True, None)
    assert "by experiment alone" in result.warnings[0]


def test_a_stable_point_that_hits_the_backlog_limit_is_not_called_unstable():
    (point,) = sweep(scenario(rate=0.9, jobs=20_000), {"run.max_backlog": [2]}).points
    assert (point.state, point.mean) == ("unsettled", None)


def test_replications_give_no_interval_where_every_run_misses_the_rare_huge_jobs():
    size = {"dist": "discrete", "values": [1, 1000], "probabilities": [0.99999, 0.00001]}
    result = sweep(scenario(service={"size": size}, jobs=1000), {"policy.name": "random,least-work"}, replications=5)
    random, other = result.points
    assert random.mean < random.theory.mean / 2
    assert random.mean_interval is other.difference.interval is None and random.p95_interval
    assert "probably too low" in result.warnings[0] and result.tables()[1].rows[0][-1] == "not tested"


def test_an_interval_across_runs_that_never_fill_up_comes_with_a_warning():
    result = sweep(scenario(count=1, rate=0.99, service={"size": constant(1)}), {"run.jobs": [100]}, replications=5)
    (point,) = result.points
    assert point.mean_interval[1] < point.theory.mean
    assert any("bias of an empty start" in warning for warning in result.warnings)


def test_replications_of_a_trace_say_that_they_share_it(tmp_path):
    (tmp_path / "log.csv").write_text("at\n0\n1\n3\n")
    trace = {"arrivals": {"trace": {"file": "log.csv", "time": "at"}}}
    result = sweep(scenario(service={"size": constant(1)}), {"policy.d": [1]}, overrides=trace, replications=2)
    assert "the same trace" in result.warnings[0] and not result.points[0].short_runs


def test_names_stay_text_in_the_csv_the_figure_and_a_notebook(tmp_path):
    names = ["=1+1", r"$\frac$", "<b>"]
    result = sweep("n-model", {"classes.1.name": names}, overrides={"run.jobs": 500, "name": "$^$"}, out="out")
    assert [row["classes.1.name"] for row in rows("out/sweep.csv")] == ["'=1+1", *names[1:]]
    assert rows("out/classes.csv")[0]["class"] == "'=1+1"
    assert "<b>" not in result._repr_html_() and (tmp_path / "out/sweep.svg").stat().st_size


def test_another_sweep_or_a_foreign_folder_is_never_overwritten(tmp_path):
    base, vary = scenario(policy={"name": "own.py:Gated", "d": 2}, jobs=300), {"policy.d": [1]}
    sweep(base, vary, out="out")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != "own.py"}
    for other in ({"vary": {"policy.d": [2]}}, {"replications": 2}, {"overrides": {"run.seed": 2}}, {"out": "."}):
        with pytest.raises(InputError, match="never overwritten"):
            sweep(base, **{"vary": vary, "out": "out"} | other)
    (tmp_path / "own.py").write_text(OWN_POLICY + "# edited")
    with pytest.raises(InputError, match="another scenario or input file"):
        sweep(base, vary, out="out")
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_leaves_no_process_and_resumes_without_redoing_points(tmp_path, number, code):
    (tmp_path / "analysis.py").write_text("raise SystemExit('the wrong analysis')")
    (tmp_path / "hold").touch()
    words = "sweep identical --vary policy.d=1..4 --set policy.name=own.py:Gated --set run.jobs=500 --out out --json"
    words, started = words.split(), tmp_path / "started"
    with subprocess.Popen([*COMMAND, *words, "--cores", "2"], stdout=subprocess.PIPE) as process:
        try:
            wait_for(lambda: started.exists() and len(started.read_text().split()) == 4, "the last two points")
            wait_for(lambda: len(list(tmp_path.glob("out/points/*.json"))) == 2, "the first two to be saved")
            workers = psutil.Process(process.pid).children()
            with pytest.raises(InputError, match="another sweep is running"):
                sweep(
                    "identical",
                    {"policy.d": "1..4"},
                    overrides={"policy.name": "own.py:Gated", "run.jobs": 500},
                    out="out",
                )
            process.send_signal(number)
            output = process.communicate()[0]
        finally:
            process.kill()
    assert process.returncode == code and len(workers) == 2
    wait_for(lambda: not alive(workers), "the workers to end")
    assert code != 130 or json.loads(output)["interrupted"]
    assert [point.state for point in read_sweep(tmp_path / "out").points] == ["stable"] * 2 + ["pending"] * 2
    (tmp_path / "hold").unlink()
    resumed = json.loads((done := call(*words, "--cores", 1)).stdout)
    assert done.returncode == 0 and not resumed["partial"] and started.read_text().split()[4:] == ["3", "4"]


def test_a_worker_process_loads_no_plotting_library():
    code = "import sys, hedgelab.studies.sweep.running; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_script_needs_no_main_guard(tmp_path):
    script = "import hedgelab; print(hedgelab.sweep('identical', {'servers.discipline': 'ps'}, vary={'run.jobs': [50, 60]}, cores=2).points[1].jobs)"  # noqa: E501
    (tmp_path / "script.py").write_text(script)
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, check=True).stdout == b"60\n"


@pytest.mark.parametrize(("name", "message"), [("Broken", "at policy.d=.*own.py:Broken failed"), ("Dying", "died")])
def test_a_fault_in_a_worker_process_ends_the_sweep_with_one_message(name, message):
    before = psutil.Process().children()
    with pytest.raises(RunError, match=message):
        sweep(scenario(policy={"name": f"own.py:{name}"}, jobs=100), {"policy.d": [1, 2]}, cores=2)
    assert set(alive(psutil.Process().children())) <= set(before)


@pytest.fixture
def dask():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, scheduler_port=0, **local) as started:
        yield started


def test_a_dask_cluster_gives_the_same_results_and_one_that_loses_its_workers_ends_the_sweep(dask, monkeypatch):
    base, vary = scenario(policy=TWO_COPIES, rate=0.3, jobs=2000), {"servers.discipline": "fcfs,ros"}
    remote = sweep(base, vary, replications=2, scheduler=dask.scheduler_address, cores=None)
    assert remote.points == sweep(base, vary, replications=2).points

    with (
        dask_cluster.connect(dask.scheduler_address) as pool,
        pytest.raises(RunError, match="Finished points are kept"),
    ):
        dask.scale(0)
        wait_for(lambda: not dask.scheduler.workers, "the worker to leave")
        monkeypatch.setattr(dask_cluster, "TIMEOUT_S", 0.1)
        monkeypatch.setattr(dask_cluster, "RESTART_S", 0.1)
        list(pool.map(abs, {"key": (-1,)}))


def test_a_scheduler_that_lacks_hedgelab_is_named():
    client = SimpleNamespace(run=lambda function: {"worker": function()}, run_on_scheduler=lambda function: None)
    with pytest.raises(InputError, match="the scheduler cannot import it"):
        dask_cluster._check_installed(client)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "TIMEOUT_S", 0.3)
    with contextlib.closing(socket.socket()) as closed, pytest.raises(InputError, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))
        sweep(scenario(), {"run.seed": [1]}, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}", cores=None)


def test_a_missing_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"hedgelab\[dask\]"):
        sweep(scenario(), {"run.seed": [1]}, scheduler="unused", cores=None)


def test_real_points_face_the_same_jobs_and_keep_their_run_folders(tmp_path):
    base = scenario(count=2, rate=0.3, policy=TWO_COPIES, jobs=60, time_unit="10ms")
    result = sweep(base, {"policy.d": [1, 2]}, real=True, out="out")
    first, second = (sorted(row["size"] for row in rows(f"out/points/{n}-1-run1/jobs.csv")) for n in (1, 2))
    assert first == second and len(first) == 60
    assert result.clock == "real" and all(point.timing_valid is not None for point in result.points)


def test_real_points_of_a_wall_duration_share_one_time_unit(tmp_path, monkeypatch):
    monkeypatch.setattr("hedgelab.real.choose_time_unit", lambda each, machine: each.d / 200)
    sweep(scenario(count=2, rate=0.3, policy=TWO_COPIES, duration="0.4s"), {"policy.d": [1, 2]}, real=True, out="out")
    first, second = (hedgelab.load(tmp_path / f"out/points/{n}-1-run1").run for n in (1, 2))
    assert (first.time_unit, first.jobs) == ("10ms", second.jobs)


@pytest.mark.parametrize("replications", [1, 5])
def test_a_point_of_few_jobs_is_too_short_to_tell_even_above_capacity(tmp_path, replications):
    changes = {"servers.count": 20, "arrivals.rate_per_server": 0.7, "run.jobs": 75}
    found = hedgelab.sweep(
        "default", changes, vary={"policy.d": [11, 12]}, replications=replications, out="out", cores=1
    )
    assert {point.state for point in found.points} <= {"too short to tell", "unstable"}
    assert "too short to tell" in found.verdict and "rare" not in " ".join(found.warnings)
    assert any(each.startswith("Perhaps overloaded") for each in found.warnings)
    assert f"{75 * replications}" in found.tables()[0].rows[0]
