"""What goes wrong in practice, done to the real command."""

import contextlib
import json
import resource
import signal
import socket
import time

import pandas as pd
import psutil
import pytest

import hedgelab
from dispatcher.harness import resources
from queueing.records import run_folder
from tests.support import alive, background, call, command, sets, spawners, wait_for, workers

SMALL = {"servers.count": 4, "arrivals.rate_per_server": 0.4, "run.time_unit": "20ms"}  # 80 jobs a second


def running(tmp_path, jobs, **more):
    return background(
        tmp_path, "run", "independent", "--json", "--out", "run", *sets(SMALL | {"run.jobs": jobs} | more)
    )


def accounted(tmp_path, measured):
    """Every job that arrived has exactly one row, and the summary counts them alike."""
    jobs = pd.read_csv(tmp_path / "run/jobs.csv")
    assert sorted(jobs.job) == list(range(len(jobs)))
    counts = jobs.outcome.value_counts()
    assert [counts.get(word, 0) for word in ("completed", "lost", "unfinished")] == [
        measured[key] for key in ("jobs", "lost", "unfinished")
    ]
    return jobs


@pytest.mark.parametrize(
    ("number", "to_all"), [(signal.SIGINT, False), (signal.SIGTERM, False), (signal.SIGTERM, True)], ids=str
)
def test_a_signal_stops_the_workers_and_saves_partial_results(tmp_path, number, to_all):
    """A service manager signals every process."""
    with running(tmp_path, 100_000) as run:
        run.says("100,000 jobs on 4 worker processes")
        run.completes(30)
        processes = run.workers()
        for process in [run.process, *processes * to_all]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        code, summary = run.finish()
    assert code == 130 and summary["partial"] and len(processes) == 4 and not alive(processes)
    assert summary["measured"]["lost"] == 0
    assert summary == json.loads((tmp_path / "run/summary.json").read_text())
    accounted(tmp_path, summary["measured"])
    assert summary["measured"]["jobs"] == summary["twin"]["jobs"] >= 30
    assert summary["timing"]["overhead"] == pytest.approx(summary["measured"]["mean"] / summary["twin"]["mean"] - 1)


def test_a_killed_dispatcher_leaves_no_worker_and_a_folder_that_report_reads(tmp_path):
    with running(tmp_path, 100_000) as run:
        run.completes(50)
        completed = run.metric("jobs_completed_total")
        run.completes(50)  # the metric counts a job as it ends, a moment before its row is written
        processes = [*run.workers(), *spawners(psutil.Process(run.process.pid))]
        processes[0].suspend()  # it cannot even see its socket close
        run.process.kill()
        wait_for(lambda: not alive(processes), "the workers to end")
    assert len(pd.read_csv(tmp_path / "run/jobs.csv")) >= completed
    assert call("report", "run", cwd=tmp_path).returncode == 0
    assert "killed" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(("fault", "d"), [("kill", 1), ("terminate", 2), ("suspend", 1), ("suspend", 2)])
def test_a_worker_that_dies_or_hangs_costs_only_the_jobs_that_depended_on_it(tmp_path, fault, d):
    with running(tmp_path, 100_000, **{"policy.d": d}) as run:
        run.completes(20)
        processes = run.workers()
        getattr(processes[0], fault)()
        server, arrived = int(run.says(r"worker (\d) was lost")[1]), run.metric("jobs_arrived_total")
        wait_for(lambda: run.metric("jobs_arrived_total") > arrived + 50, "more jobs")
        summary = run.finish(signal.SIGINT)[1]
    measured, timing, copies = summary["measured"], summary["timing"], pd.read_csv(tmp_path / "run/copies.csv")
    assert not timing["valid"] and f"worker {server} was lost" in timing["reasons"][0] and not alive(processes)
    accounted(tmp_path, measured)
    assert measured["lost"] == (0 if d == 2 else (copies.outcome == "lost").sum())
    assert measured["lost"] > 0 or (fault, d) != ("suspend", 1)
    assert set(copies.server[copies.job >= arrived]) == {1, 2, 3, 4} - {server}
    assert server not in copies.server[copies.outcome == "unfinished"].values


def run_with(fault, victims, overrides, out):
    """The run itself calls for the fault as it begins, so no slowness of ours can make it come too late."""
    struck = []

    def strike(label, done, total):
        if label == "running" and not struck:
            struck.extend(workers(psutil.Process())[:victims])
            for worker in struck:
                getattr(worker, fault)()

    return hedgelab.run("independent", SMALL | overrides, out=out, progress=strike)


def test_a_worker_that_hangs_near_the_end_does_not_pass_for_overload(tmp_path):
    """An overloaded run gets too little time to drain for the pings to find the worker."""
    overloaded = {"policy.d": 1, "arrivals.rate_per_server": 2, "run.jobs": 400}
    result = run_with("suspend", 1, overloaded, tmp_path / "run")
    assert "has not answered" in result.timing.reasons[0] and result.measured.lost > 0 and not result.partial


def test_a_run_outlives_many_workers_and_names_only_a_few(tmp_path):
    overrides = {"servers.count": 12, "arrivals.rate_per_server": 0.1, "run.jobs": 50}
    result = run_with("kill", 8, overrides, tmp_path / "run")
    assert len(accounted(tmp_path, result.to_dict()["measured"])) == 50 and result.measured.unfinished == 0
    assert result.timing.reasons[3] == "8 workers were lost in all"


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        ("choose(self, job, servers): return [99]", r"returned \[99\] for job 0"),
        ("left(self, job, server, work): 1 / 0", r"failed on job \d+: ZeroDivisionError"),
    ],
)
@pytest.mark.parametrize("verb", ["run", "serve"])
def test_a_faulty_policy_ends_a_real_run_and_is_named(tmp_path, verb, method, complaint):
    methods = f"    def choose(self, job, servers): return job.polled\n    def {method}\n"
    (tmp_path / "mine.py").write_text(f"import hedgelab\nclass Mine(hedgelab.Policy):\n{methods}")
    options = {"listen": "127.0.0.1:0"} | ({"out": tmp_path / "run"} if verb == "run" else {})
    with pytest.raises(hedgelab.RunError, match=rf"mine\.py:Mine {complaint}"):
        getattr(hedgelab, verb)("independent", SMALL | {"policy.name": f"{tmp_path}/mine.py:Mine"}, **options)
    assert not spawners(psutil.Process())


def test_a_trace_that_ends_in_a_burst_is_drained(tmp_path):
    (tmp_path / "burst.csv").write_text("t\n" + "".join(f"{row / 100}\n" for row in range(200)))
    trace = {"arrivals.rate_per_server": None, "arrivals.trace": {"file": str(tmp_path / "burst.csv"), "time": "t"}}
    assert hedgelab.run("independent", SMALL | trace, out=tmp_path / "run").measured.jobs == 200


def test_a_policy_that_fails_only_in_the_long_simulation_does_not_cost_the_real_run(tmp_path):
    body = "    def choose(self, job, servers):\n        return job.polled if job.number < 1000 else 1 / 0\n"
    (tmp_path / "late.py").write_text(f"import hedgelab\nclass Late(hedgelab.Policy):\n{body}")
    with pytest.raises(hedgelab.RunError, match=r"real run is whole.*job 1000"):
        hedgelab.run(
            "independent", SMALL | {"policy.name": f"{tmp_path}/late.py:Late", "run.jobs": 260}, out=tmp_path / "run"
        )
    assert json.loads((tmp_path / "run/summary.json").read_text())["measured"]["jobs"] == 260


def test_losing_the_last_worker_breaks_the_run_but_keeps_its_results(tmp_path):
    with running(tmp_path, 100_000, **{"run.processes": 1}) as run:
        run.completes(20)
        run.workers()[0].kill()
        code, summary = run.finish()
        run.says("no worker is left")
    assert code == 1 and summary["partial"]
    accounted(tmp_path, summary["measured"])


FREEZING = """
import os, pathlib, signal, hedgelab

class Freezing(hedgelab.Policy):
    def choose(self, job, servers):
        if job.number == 20 and not pathlib.Path("run/twin").exists():
            os.kill(os.getpid(), signal.SIGSTOP)
        return job.polled
"""


def test_a_frozen_dispatcher_keeps_the_schedule_and_shows_the_delay(tmp_path):
    (tmp_path / "freezing.py").write_text(FREEZING)
    settings = sets(SMALL | {"run.jobs": 200, "run.warmup": 0, "policy.name": "freezing.py:Freezing"})
    with background(tmp_path, "run", "independent", "--json", "--strict", "--out", "run", *settings) as run:
        wait_for(lambda: psutil.Process(run.process.pid).status() == psutil.STATUS_STOPPED, "the freeze")
        time.sleep(1.5)
        code, summary = run.finish(signal.SIGCONT)
    timing = summary["timing"]
    assert code == 3 and "stalled" in timing["reasons"][0] and timing["suggested_time_unit_s"] > 0.02
    real, twin = (pd.read_csv(tmp_path / name).sort_values("job") for name in ("run/jobs.csv", "run/twin/jobs.csv"))
    assert real.arrival.tolist() == twin.arrival.tolist()
    assert summary["measured"]["p99"] > 1 / 0.02 > summary["twin"]["p99"] and summary["measured"]["lost"] == 0


@pytest.mark.parametrize("limit", [{}, {"run.max_backlog": 100}])
def test_overload_ends_says_so_and_counts_its_unfinished_jobs(tmp_path, limit):
    result = hedgelab.run(
        "independent", SMALL | {"arrivals.rate_per_server": 3, "run.jobs": 1000} | limit, out=tmp_path / "run"
    )
    measured = result.measured
    assert (
        measured.growing
        and measured.unfinished > 50
        and measured.mean_interval is None
        and result.partial == bool(limit)
    )
    assert "not a steady state" in result.verdict and any("unfinished" in warning for warning in result.warnings)
    accounted(tmp_path, result.to_dict()["measured"])


def refused(finished, *words):
    assert finished.returncode == 2 and finished.stdout == "" and "Traceback" not in finished.stderr
    assert all(word in finished.stderr.splitlines()[-1] for word in words), finished.stderr


def test_a_port_in_use_is_refused_before_the_run(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused(call("run", "--listen", f"127.0.0.1:{taken.getsockname()[1]}", cwd=tmp_path), "--listen", "in use")
    assert not list(tmp_path.iterdir())


def test_too_few_file_descriptors_are_refused_before_the_run(tmp_path):
    finished = command("run", cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (60, 60)))
    refused(finished, "run.processes", "file descriptors")


def test_too_little_memory_is_refused_before_the_run(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 50 * 2**20)
    with pytest.raises(hedgelab.InputError, match="50 workers need about 150 MB"):
        hedgelab.run()


@pytest.mark.parametrize("verb", ["run", "simulate"])
def test_a_folder_with_files_is_never_overwritten_and_an_unwritable_one_is_refused(tmp_path, verb):
    (tmp_path / "precious").write_text("kept")
    for out, complaint in ((tmp_path, "never overwritten"), (tmp_path / "precious/run", "cannot create")):
        with pytest.raises(hedgelab.InputError, match=complaint):
            getattr(hedgelab, verb)("independent", SMALL, out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_a_disk_with_no_room_is_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(run_folder.shutil, "disk_usage", lambda path: type("Usage", (), {"free": 1000}))
    with pytest.raises(hedgelab.InputError, match="MB free"):
        hedgelab.simulate(out=tmp_path / "run")


def test_a_folder_that_could_not_be_started_is_left_empty_for_the_next_try(tmp_path):
    (tmp_path / "gaps.csv").write_text("t\n" + "".join(f"{row}\n" for row in range(100)))
    trace = {"arrivals.rate_per_server": None, "arrivals.trace.file": "gaps.csv", "arrivals.trace.time": "t"}
    words = "simulate", "independent", "--out", "run", *sets(trace)
    finished = command(*words, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)))
    refused(finished, "cannot write in run")
    assert not list((tmp_path / "run").iterdir())


def test_a_summary_that_cannot_be_written_leaves_no_draft(tmp_path):
    (tmp_path / "summary.json").mkdir()
    with pytest.raises(hedgelab.RunError, match="cannot write"):
        run_folder.write_json(tmp_path / "summary.json", {})
    assert [path.name for path in tmp_path.iterdir()] == ["summary.json"]


@pytest.mark.parametrize("verb", ["run", "simulate"])
def test_a_disk_that_fills_up_ends_the_run_with_its_results_so_far(tmp_path, verb):
    words = verb, "independent", "--json", "--out", "run", *sets(SMALL | {"run.jobs": 20_000})
    finished = command(
        *words, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    )
    summary = json.loads(finished.stdout)
    assert (
        finished.returncode == 1
        and "cannot write" in finished.stderr.splitlines()[-1]
        and "Traceback" not in finished.stderr
    )
    assert summary["partial"] and summary["measured"]["jobs"] > 0
    assert run_folder.read_record(tmp_path / "run", hedgelab.load(tmp_path / "run")).response.size > 0
