import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import hedgelab
from analysis.results.fields import Agreement, Comparison
from analysis.results.summary import Summary
from analysis.statistics.measurement import measure
from hedgelab import reports
from hedgelab.cli import output
from queueing.records import run_folder
from tests.support import COMMAND, call, command, sets

SCRIPT = [str(Path(sys.executable).with_name("hedgelab"))]
STORED = Path(__file__).parent / "stored"


def test_a_run_prints_one_object_and_leaves_a_folder_that_gives_the_same_jobs_again(tmp_path):
    finished = command("run", "independent", "--json", *sets({"run.duration": "2s"}), cwd=tmp_path)
    summary = json.loads(finished.stdout)
    run = tmp_path / summary["folder"]
    assert finished.returncode == 0 and "a unit: about" in finished.stderr
    assert summary == json.loads((run / "summary.json").read_text())
    assert summary["theory"]["basis"]["mean"]["kind"] == "exact" and summary["stability"]["verdict"] == "stable"
    assert summary["timing"]["overhead"] == pytest.approx(summary["measured"]["mean"] / summary["twin"]["mean"] - 1)
    jobs = pd.read_csv(run / "jobs.csv")
    assert jobs.response[jobs.job >= summary["measured"]["warmup"]].mean() == pytest.approx(summary["measured"]["mean"])
    assert hedgelab.simulate(run / "scenario.toml").measured.mean == pytest.approx(summary["twin"]["mean"])


def test_simulate_prints_a_table_and_a_verdict_and_writes_nothing(tmp_path):
    finished = call("simulate", "n-model", "--set", "run.jobs=20000", cwd=tmp_path)
    assert all(words in finished.stdout for words in ("mean response", "theory mean", "exact value of 2.432"))
    assert finished.returncode == 0 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["simulate", "--set", "policy.nmae=riq"], ["policy.nmae", "'name'"]),
        (["predict", "--set", "policy.name=rik"], ["policy.name", "'riq'"]),
        (["run", "--set", "servers.count=1000000000"], ["servers.count", "1,000,000"]),
        (["run", "--set", "servers.count=5000"], ["run.processes"]),
        (["run", "--listen", "nowhere"], ["--listen", "HOST:PORT"]),
        (["simulate", "--set", "policy.d"], ["KEY=VALUE"]),
        (["simulate", "n-modle"], ["no such file", "'n-model'"]),
        (["simulat"], ["'simulate'"]),
    ],
)
def test_bad_input_exits_2_with_one_message(tmp_path, words, expected):
    finished = call(*words, cwd=tmp_path)
    assert (finished.returncode, finished.stdout, finished.stderr.count("\n")) == (2, "", 1)
    assert all(word in finished.stderr for word in expected)


@pytest.mark.parametrize(
    ("kind", "verdict", "code"), [("exact", "contradicts", 3), ("exact", "differs", 0), ("many-servers", "differs", 0)]
)
def test_strict_fails_only_on_a_contradicted_exact_prediction(kind, verdict, code):
    comparison = Comparison(figures={"mean": Agreement(kind=kind, verdict=verdict, gap=1)})
    summary = Summary(name="x", command="simulate", comparison=comparison)
    assert (output.show(summary, True, strict=True), output.show(summary, True)) == (code, 0)


def test_a_warning_can_neither_steer_the_terminal_nor_name_a_password(monkeypatch):
    made = reports.Report(file="", verdict="", warnings=["\x07 at http://me:hunter2@shop"], summaries=[])
    monkeypatch.setattr(reports, "report", lambda *folders, **settings: made)
    assert "warning: \\x07 at http://***@shop\n" in call("report", "run").stderr


@pytest.mark.parametrize("start", [SCRIPT, COMMAND], ids=["script", "module"])
def test_a_users_own_modules_do_not_disturb_the_command(tmp_path, start):
    for name in ("analysis", "workers", "dispatcher", "queueing"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    words = [*start, "run", "independent", "--json", *sets({"run.jobs": 30, "run.time_unit": "10ms"})]
    finished = subprocess.run(
        words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert json.loads(finished.stdout)["measured"]["jobs"] == 30


def test_help_lists_every_command_without_loading_anything_heavy():
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert all(
        f"  {name} " in finished.stdout
        for name in ("run", "capacity", "sweep", "advise", "reproduce", "report", "doctor")
    )
    loaded = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "click" in loaded and not loaded & {"numpy", "scipy", "numba", "aiohttp", "matplotlib", "rich"}


def test_every_public_name_resolves_and_every_example_loads():
    assert all(callable(getattr(hedgelab, name)) for name in hedgelab.__all__)
    assert all(hedgelab.load(name).description for name in hedgelab.examples())


def test_doctor_measures_and_names_a_time_unit(monkeypatch):
    monkeypatch.setattr("hedgelab.checkup._PROBE_S", 0.5)
    checkup = json.loads(call("doctor", "--json").stdout)
    assert checkup["machine"]["completion_lateness_s"] > 0 and checkup["jobs_a_second"] == pytest.approx(
        25 / checkup["time_unit_s"]
    )


def test_the_stored_run_of_format_1_opens_whole(tmp_path):
    """Never regenerate these files: they stand for what users have kept."""
    run = STORED / "run-format-1"
    stored, loaded = json.loads((run / "summary.json").read_text()), hedgelab.load(run)
    measured = measure(run_folder.read_record(run, loaded), loaded, stored["measured"]["warmup"])
    for figure in ("jobs", "mean", "p95", "utilisation", "copies_per_job", "wasted_work"):
        assert getattr(measured, figure) == pytest.approx(stored["measured"][figure])
    assert sum(len(rows) for rows in run_folder.read_copies(run)) == len(pd.read_csv(run / "copies.csv"))
    assert call("report", run, "--out", tmp_path / "report.html").returncode == 0
    for source in (run, STORED / "scenario-format-1.toml"):
        assert hedgelab.simulate(source).measured.mean == pytest.approx(stored["twin"]["mean"])


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_terminal_that_lacks_a_letter_still_gets_the_results(encoding):
    finished = command("predict", "independent", "--set", "name=日本", env=os.environ | {"PYTHONIOENCODING": encoding})
    assert finished.returncode == 0 and "exact mean response" in finished.stdout


@pytest.mark.parametrize("name", ["analysis", "workers", "dispatcher", "queueing"])
def test_a_script_may_have_the_name_of_an_inner_package(tmp_path, name):
    (tmp_path / f"{name}.py").write_text(
        "import hedgelab\nprint(hedgelab.simulate('riq', {'run.jobs': 50}).measured.jobs)"
    )
    finished = subprocess.run([sys.executable, f"{name}.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout == "50\n", finished.stderr


@pytest.mark.parametrize(
    "program",
    [
        "import analysis, hedgelab",
        "import hedgelab; from analysis import mine",
        "import hedgelab, analysis; analysis.mine",
    ],
)
def test_a_program_that_imports_its_own_module_by_such_a_name_is_told_the_file(tmp_path, program):
    (tmp_path / "analysis.py").write_text("mine = 1")
    finished = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert "ImportError" in finished.stderr and str(tmp_path / "analysis.py") in finished.stderr
