import base64
import json
import re
import resource
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hedgelab
from analysis.figures import log_tails, style
from analysis.report import sections, several_runs, stored_run
from analysis.report.page import Picture
from analysis.report.stored_run import StoredRun
from analysis.statistics.tallies import Queues, Tail
from dispatcher.virtual import simulation
from hedgelab.reports import MOST_RUNS
from queueing.records.rows import COPY
from tests.support import command, constant

SMALL = {
    "servers": {"count": 4},
    "arrivals": {"rate": 2.0},
    "service": {"size": {"dist": "exponential", "mean": 1}, "copies": "independent"},
    "policy": {"name": "redundancy-d", "d": 2},
    "run": {"jobs": 4000, "warmup": 400},
}
AWKWARD = '<b>R&D</b> $x^ "1"'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.figures, self.text = set(), [], {}, ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        if tag == "img":
            self.figures[attrs["alt"].removeprefix("Figure: ")] = base64.b64decode(attrs["src"].split(",")[1]).decode()

    def handle_data(self, data):
        self.text += data


def simulated(folder, overrides=None):
    hedgelab.simulate(SMALL, overrides, out=folder)
    return folder


def kill(folder, share):
    """What `kill -9` leaves: no summary, and files that end anywhere."""
    (folder / "summary.json").unlink()
    for path in folder.glob("*.csv"):
        header, _, rows = path.read_text().partition("\n")
        path.write_text(f"{header}\n{rows[: int(share * len(rows))]}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("runs") / "plain")


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def test_the_command_writes_one_page_that_opens_with_the_verdict_and_needs_nothing_outside(copy):
    command = [sys.executable, "-m", "hedgelab", "report", str(copy), "--json"]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    page = Page(copy / "report.html")
    assert answer["file"] == str(copy / "report.html")
    assert answer["verdict"] == json.loads((copy / "summary.json").read_text())["verdict"]
    assert page.text.index(answer["verdict"]) < page.text.index("model units")
    assert list(page.figures) == ["tail", "load", "queues", "work", "timeline"]
    assert "theory (many-servers)" in page.figures["tail"]
    assert "Little's law holds" in page.text
    assert "Gardner" in page.text
    assert "script" not in page.tags
    inner = [link for svg in page.figures.values() for link in re.findall(r'href="([^"]*)"', svg)]
    assert all(link.startswith(("data:", "#")) for link in page.links + inner)


def test_the_tallies_agree_with_the_records_however_they_are_cut_into_blocks(folder, monkeypatch):
    for name in ("read_jobs", "read_copies"):
        whole = getattr(stored_run, name)
        monkeypatch.setattr(stored_run, name, lambda at, whole=whole: np.array_split(np.concatenate([*whole(at)]), 7))
    run, jobs, copies = StoredRun(folder), pd.read_csv(folder / "jobs.csv"), pd.read_csv(folder / "copies.csv")
    response = jobs.response[jobs.job >= 400].to_numpy()
    times, shares = run.tail.curve()
    assert shares == pytest.approx([(response > time).mean() for time in times])
    assert (shares[0], shares[-1]) == (1, 0)
    assert run.work.busy[2:].sum() / run.work.busy.sum() == pytest.approx(run.measured.wasted_work)
    held = (copies.ended.clip(upper=run.end) - copies.sent).groupby(copies.server).sum()
    assert run.queues.lengths().mean(axis=1) == pytest.approx(held.to_numpy() / run.end)
    assert run.examples["slowest"].response == pytest.approx(response.max())
    assert run.examples["p95"].response == pytest.approx(run.measured.p95, rel=0.01)
    assert all(example.copies["job"].tolist() == [example.job] * 2 for example in run.examples.values())


def test_a_copy_counts_towards_each_step_of_time_for_as_long_as_it_is_held():
    copies, queues = np.zeros(1, COPY), Queues(2500, end=100.0)
    copies["server"], copies["sent"], copies["ended"] = 2500, 1.75, 3.5
    queues.add(copies)
    assert queues.group == 3
    assert queues.lengths()[-1, :5] == pytest.approx([0, 0.25, 1, 0.5, 0])  # the last row has one server
    assert not queues.lengths()[:-1].any()


def test_the_tail_figure_draws_the_run_and_theory_on_a_log_scale(tmp_path):
    run = StoredRun(simulated(tmp_path / "run", {"policy.d": 4}))
    (axes,) = next(block for block in sections.of_run(run, "") if isinstance(block, Picture)).figure.axes
    measured, theory = axes.get_lines()
    at = np.array([0.2, 0.5, 1])  # with a copy on every server this is one M/M/1 queue, and P(T > t) = exp(-2t)
    assert np.interp(at, *theory.get_data()) == pytest.approx(np.exp(-2 * at), rel=0.01)
    assert np.interp(at, *measured.get_data()) == pytest.approx(np.exp(-2 * at), abs=0.05)
    assert axes.get_yscale() == "log"


def test_every_line_of_the_largest_comparison_has_a_look_of_its_own():
    assert len({str(style.stroke(index)) for index in range(MOST_RUNS)}) == MOST_RUNS


def test_jobs_that_take_no_time_count_in_the_tail():
    tail = Tail()
    tail.add(np.array([0, 0, 0, 2.0, np.nan]))
    assert tail.curve()[1].tolist() == [0.25, 0]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The report of a run with awkward names, with its figures saved too."""
    classes = [{"name": AWKWARD, "rate": 1}, {"name": "_low", "rate": 0.5, "servers": [1]}]
    place = tmp_path_factory.mktemp("awkward")
    folder = simulated(place / "run", {"name": AWKWARD, "arrivals": None, "classes": classes, "run.jobs": 900})
    return place, hedgelab.report(folder, out=place / "paper/one.html", figures="pdf")


def test_figures_are_saved_beside_the_page(awkward):
    place, made = awkward
    saved = sorted((place / "paper/one-figures").iterdir())
    assert sorted(made.figures) == [str(path) for path in saved]
    assert len(saved) == 5
    assert all(path.suffix == ".pdf" and path.read_bytes().startswith(b"%PDF") for path in saved)


def test_names_stay_text(awkward):
    _, made = awkward
    page = Page(made.file)
    assert "b" not in page.tags
    assert page.text.count(AWKWARD) >= 4
    assert "_low" in page.figures["tail"]


def test_a_report_neither_simulates_nor_runs_the_users_policy(tmp_path, monkeypatch):
    policy, mark = tmp_path / "mine.py", tmp_path / "ran"
    policy.write_text(
        f"import hedgelab, pathlib\npathlib.Path({str(mark)!r}).touch()\n"
        "class Mine(hedgelab.Policy):\n    def choose(self, job, servers):\n        return job.polled\n"
    )
    folder = simulated(tmp_path / "run", {"policy.name": f"{policy}:Mine", "run.jobs": 600})
    mark.unlink()
    kill(folder, 0.9)
    monkeypatch.delattr(simulation, "simulate")
    assert "tail" in Page(hedgelab.report(folder).file).figures
    assert not mark.exists()


@pytest.mark.parametrize("share", [0, 0.0004, 0.5])
def test_a_killed_run_is_reported_as_partial_from_whatever_rows_it_left(copy, share):
    kill(copy, share)
    made = hedgelab.report(copy)
    (summary,) = made.summaries
    assert summary.measured.jobs == (copy / "jobs.csv").read_text().count("\n") - 1
    assert summary.partial
    assert summary.command == "simulate"
    assert "was killed" in Page(made.file).text


def test_a_real_run_shows_its_twin_and_its_timing_and_is_known_for_real_even_when_killed(tmp_path):
    summary = hedgelab.run(SMALL, {"run": {"jobs": 120, "time_unit": "10ms"}}, out=tmp_path / "run")
    page, run = Page(hedgelab.report(summary).file), StoredRun(tmp_path / "run")
    assert "twin" in page.figures["tail"]
    assert "twin" in page.figures["load"]
    assert "lateness t (ms)" in page.figures["timing"]
    assert run.twin_tail.count == run.tail.count
    assert np.nanmax(run.lateness["arrivals"].worst) * 0.01 == pytest.approx(summary.timing.arrivals.max_s, rel=0.05)
    kill(tmp_path / "run", 0.8)
    killed = StoredRun(tmp_path / "run")
    assert killed.real
    assert not killed.twin_tail.count
    assert any("timing was never judged" in warning for warning in killed.summary.warnings)


def test_several_runs_are_ranked_without_those_that_are_not_steady(folder, tmp_path):
    random = simulated(tmp_path / "random", {"policy.d": 1})
    # Cut short, the overloaded run has the lowest mean of all.
    overload = simulated(tmp_path / "overload", {"arrivals.rate": 4400, "service.size.mean": 0.001, "run.warmup": 0})
    runs = {"two": StoredRun(folder), "random": StoredRun(random), "overload": StoredRun(overload)}
    assert runs["overload"].measured.mean < runs["two"].measured.mean
    verdict = several_runs.verdict(runs)
    assert verdict.startswith("two has the lowest mean")
    assert "overload is not ranked" in verdict
    assert "differ in their workload or servers (arrivals.rate, service.size)" in verdict


def test_folders_with_one_name_are_told_apart_by_their_parents(folder, tmp_path):
    first, second = (shutil.copytree(folder, tmp_path / parent / "run") for parent in "ab")
    for each in (first, second):
        kill(each, 0)
    made = hedgelab.report(first, second)
    assert made.file == str(first / "report.html")
    assert "a/run is not ranked" in made.verdict


def test_a_sweep_has_its_verdict_its_figure_and_its_points(tmp_path):
    hedgelab.sweep("independent", {"run.jobs": 1000}, vary={"policy.d": [1, 2, 3]}, cores=1, out=tmp_path / "sweep")
    made = hedgelab.report(tmp_path / "sweep")
    page = Page(made.file)
    assert list(page.figures) == ["sweep"]
    assert page.text.index(made.verdict) < page.text.index("Paired differences")
    cited = page.text.partition("Theory's sources")[2]
    assert "policy.d=1mean, p50, p95, p99, p999, utilisationexactM/G/1 at each server" in cited
    assert "policy.d=2; policy.d=3mean, utilisationexactRedundancy-d with exponential copies" in cited
    with pytest.raises(hedgelab.InputError, match="`sweep` has a report of its own"):
        hedgelab.report(tmp_path / "sweep", tmp_path)


def test_a_capacity_has_its_verdict_its_rates_and_their_sources(folder, tmp_path):
    found = hedgelab.capacity("identical", effort=0.01, out=tmp_path / "capacity")
    made = hedgelab.report(found)
    text = Page(made.file).text
    assert made.summaries == [found]
    assert text.index(found.verdict) < text.index("theory: stable below") < text.index(found.stability.source)
    with pytest.raises(hedgelab.InputError, match="`capacity` has a report of its own"):
        hedgelab.report(found, folder)


def test_a_warning_that_several_runs_share_is_given_once(copy, tmp_path):
    kill(copy, 0)
    warnings = several_runs.warnings({"a": StoredRun(copy), "b": StoredRun(copy)})
    assert [each[:24] for each in warnings if "killed" in each] == ["a, b: The run was killed"]


@pytest.mark.parametrize("names", [["a class with a name that goes on and on"], [f"run {n}" for n in range(MOST_RUNS)]])
def test_a_large_legend_covers_neither_the_tails_nor_their_axis(names):
    tail = Tail()
    tail.add(np.arange(1.0, 100))
    figure = log_tails.response_tails(dict.fromkeys(names, tail), {})
    figure.draw_without_rendering()
    (axes,) = figure.axes
    legend = axes.get_legend().get_window_extent()
    assert legend.y0 >= 0 and legend.y1 < axes.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("summary.json", "{", "summary.json: cannot be read"),
        ("summary.json", '{"format": 2, "name": "", "command": "run"}', "needs a later hedgelab"),
        ("jobs.csv", "job\nnonsense\n", "jobs.csv: cannot be read"),
        ("samples.csv", "time\n1,2\n", "samples.csv: cannot be read"),
        ("copies.csv", "job\n0,99,0,0,1,1,completed,0,0\n", "do not fit"),
    ],
)
def test_a_damaged_file_is_named(copy, file, content, message):
    (copy / file).write_text(content)
    with pytest.raises(hedgelab.InputError, match=message):
        hedgelab.report(copy)


def test_bad_arguments_are_refused_before_anything_is_written(copy, tmp_path):
    before = {path: path.read_bytes() for path in copy.iterdir()}
    for folders, settings, message in [
        ([tmp_path / "missing"], {}, "no such folder"),
        ([tmp_path], {}, "not a run folder"),
        ([copy, copy], {}, "named twice"),
        ([copy] * 15, {}, "1 to 14 folders"),
        ([hedgelab.predict(SMALL)], {}, "has no folder"),
        ([copy], {"out": copy / "jobs.csv"}, "ends in .html"),
        ([copy], {"out": copy / "jobs.csv/a.html"}, "cannot create the folder"),
        ([copy], {"figures": "gif"}, "not a figure format"),
    ]:
        with pytest.raises(hedgelab.InputError, match=message):
            hedgelab.report(*folders, **settings)
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_a_page_that_cannot_be_written_whole_leaves_the_old_one(copy):
    kill(copy, 0)  # so that there are no figures to draw
    file = copy / "report.html"
    file.write_text("the old page")
    before = set(copy.iterdir())

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    done = command("report", copy, preexec_fn=small_disk)
    assert done.returncode == 1 and f"cannot write {file}" in done.stderr
    assert file.read_text() == "the old page" and set(copy.iterdir()) == before


def test_a_run_whose_jobs_fail_is_not_ranked_by_the_rest(folder, tmp_path):
    failing = StoredRun(simulated(tmp_path, {"service.error_share": 0.5}))
    said = several_runs.verdict({"sound": StoredRun(folder), "failing": failing})
    assert f"failing is not ranked: {failing.measured.failed_share:.2%} of its jobs failed" in said
    assert failing.measured.failed_share == pytest.approx(0.25, abs=0.04)


def test_a_ranking_says_when_the_servers_had_different_days(folder, tmp_path):
    paused = StoredRun(simulated(tmp_path, {"servers.pause": constant(1), "servers.pause_gap": constant(9)}))
    said = several_runs.verdict({"calm": StoredRun(folder), "paused": paused})
    assert "differ in their workload or servers (servers.pause, servers.pause_gap)" in said
