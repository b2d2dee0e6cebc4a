import json
import random
from dataclasses import replace
from math import inf
from pathlib import Path

import pytest

import hedgelab
from analysis.results.marks import Mark
from hedgelab.studies.reproduce import conclude, run_study
from hedgelab.studies.reproduce.claims import BELOW_ONE, STABLE, UNSTABLE, Claim
from hedgelab.studies.reproduce.measuring import Measurements
from hedgelab.studies.reproduce.papers import STUDIES
from hedgelab.studies.reproduce.study import Axis, Line, Panel, Study, Swept
from hedgelab.studies.reproduce.terms import At
from queueing.errors import InputError
from tests.support import call

EVERY = [*STUDIES.values(), *(study.full for study in STUDIES.values() if study.full)]
MARKS = {
    "low": Mark(1, 1.0, (0.9, 1.1)),
    "close": Mark(1, 1.05, (0.95, 1.15)),
    "high": Mark(1, 2.0, (1.8, 2.2), theory=2.5),
    "no interval": Mark(1, 9.0),
    "unstable": Mark(1, unstable=True),
    "not run": Mark(1),
    "noisy": Mark(1, 2.0, (0.1, 4.5), runs=(1.0, 2.0, 3.0)),
    "noisy, a tenth more": Mark(1, 2.2, (0.1, 4.9), runs=(1.1, 2.21, 3.29)),
    "mistimed": Mark(1, 5.0, (4.9, 5.1), doubtful=True),
}


@pytest.mark.parametrize(
    ("term", "within", "verdict"),
    [
        (At("low") / At("high"), BELOW_ONE, "holds"),
        (At("high") / At("low"), BELOW_ONE, "fails"),
        (At("noisy") / At("noisy, a tenth more"), BELOW_ONE, "holds"),
        (At("noisy") / At("high"), BELOW_ONE, "inconclusive"),
        (At("low") / At("close"), BELOW_ONE, "inconclusive"),
        (At("low") / At("no interval"), BELOW_ONE, "inconclusive"),
        (At("no interval") / At("low"), BELOW_ONE, "inconclusive"),
        (At("low") / At("unstable"), BELOW_ONE, "holds"),
        (At("unstable") / At("low"), BELOW_ONE, "fails"),
        (At("unstable") / At("unstable"), BELOW_ONE, "inconclusive"),
        (At("low") / At("mistimed"), BELOW_ONE, "inconclusive"),
        (At("high") - At("high").theory, (-0.1, 0.1), "fails"),
        (At("high") - At("low"), (0.5, inf), "holds"),
        (At("low").theory, (0, 9), "inconclusive"),
        (At("no interval"), STABLE, "holds"),
        (At("unstable"), STABLE, "fails"),
        (At("unstable"), UNSTABLE, "holds"),
        (At("no interval"), UNSTABLE, "fails"),
        (At("not run"), UNSTABLE, "inconclusive"),
        (At("not run"), STABLE, "inconclusive"),
        (At(), STABLE, "fails"),
    ],
)
def test_intervals_decide_a_claim(term, within, verdict):
    panels = {"": {label: {1: mark} for label, mark in MARKS.items()}}
    assert Claim("", term, within).judge(panels).verdict == verdict


@pytest.mark.parametrize("study", EVERY, ids=lambda study: study.name)
def test_every_point_is_a_valid_scenario_and_no_claim_holds_without_numbers(study):
    assert list(Measurements(study, 1, None, None, None)._places())
    assert {finding.verdict for finding in conclude(study, 1, {}).claims} == {"inconclusive"}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_runs_at_a_tiny_size(name, tmp_path):
    study = STUDIES[name]
    panel = study.panels[0]
    lines = [replace(line, xs=line.xs[:1]) for line in (panel.lines[0], panel.lines[-1])]
    tiny = replace(study, panels=[replace(panel, lines=lines)], claims=[], replications=1)
    result = run_study(tiny, 0.001, cores=1, out=tmp_path, figure_format="svg")
    marks = [mark for marks in result.panels[0].lines.values() for mark in marks]
    assert marks and all(mark.value is not None or mark.unstable or mark.theory for mark in marks)
    assert Path(result.files[0]).read_text().count("<path") > 10


def test_laedge_is_held_against_a_true_central_queue_and_never_takes_a_busy_slot_for_free():
    places = [each for each in Measurements(STUDIES["laedge"], 1, None, None, None)._places() if each.x == 0.6]
    central, laedge = (
        [hedgelab.predict(each.scenario) for each in places if each.line.label.startswith(label)]
        for label in ("central queue", "LÆDGE")
    )
    assert [each.theory.basis["p99"].source[:5] for each in central] == ["M/H/k"] * 3
    assert [each.stability.verdict for each in laedge] == ["stable"] * 3


def mm1(*claims):
    load = Axis("load", lambda load: {"arrivals.rate_per_server": load})
    panel = Panel("", {"policy.d": 1, "run.jobs": 100_000}, load, [Line("M/M/1", {}, (0.5, 1.5))])
    return Study("mm1", "M/M/1", "folklore", "identical", [panel], claims, replications=2)


def test_a_false_claim_fails_and_a_study_resumes_only_in_its_own_folder(tmp_path):
    study = mm1(
        Claim("true", At(x=0.5), (1.7, 2.3)), Claim("false", At(x=0.5), (1, 1.5)), Claim("true", At(x=1.5), UNSTABLE)
    )
    result = run_study(study, 1, cores=1, out=tmp_path)
    assert [finding.verdict for finding in result.claims] == ["holds", "fails", "holds"]
    assert "that fail: 1" in result._repr_html_()
    page = Path(hedgelab.report(result).file).read_text(encoding="utf-8")
    assert page.index("that fail: 1") < page.index("Figure: mm1") < page.index("<td>fails")
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("virtual/points/*")}
    assert run_study(study, 1, cores=1, out=tmp_path).claims == result.claims
    assert len(written) == 4 and written == {path: path.stat().st_mtime_ns for path in written}
    with pytest.raises(InputError, match="never overwritten"):
        run_study(study, 2, out=tmp_path)


def test_short_runs_and_a_backlog_that_grew_in_one_replication_of_three_are_warned_of(tmp_path):
    study = replace(mm1(), replications=3)
    (warning,) = run_study(study, 0.003, cores=1, out=tmp_path, figure_format="svg").warnings
    assert "At 1 of 2 points the runs are too short" in warning
    outcome = json.loads((path := tmp_path / "virtual/points/1-2.json").read_text())
    outcome["measured"] |= {"growing": True, "growth_rate": 0.1}
    path.write_text(json.dumps(outcome))
    assert "M/M/1 at 0.5" in run_study(study, 0.003, cores=1, out=tmp_path, figure_format="svg").warnings[0]


def test_an_interrupted_study_concludes_nothing_from_what_it_did_not_run(tmp_path):
    def interrupt(label, done, total):
        if done:
            raise KeyboardInterrupt

    result = run_study(mm1(Claim("", At(x=1.5), UNSTABLE)), 1, cores=1, out=tmp_path, progress=interrupt)
    assert result.interrupted and result.claims[0].verdict == "inconclusive"


def test_real_points_are_drawn_beside_their_twin(tmp_path):
    study = mm1()
    lines = [*study.panels[0].lines, Line("p95", {}, (), Swept("p95"))]
    panel = replace(study.panels[0], title="alone", lines=lines, settings={"policy.d": 1, "run.time_unit": "10ms"})
    real = replace(study, panels=[panel.on_real_processes([0.3], servers=2, jobs=30)], keeps_rows=False)
    (drawn,) = run_study(real, 1, out=tmp_path).panels
    (mean,), (p95,) = drawn.lines.values()
    assert mean.value > mean.theory > 0 and p95.value > p95.theory > mean.theory
    assert drawn.title == "alone; real processes, 2 servers, 30 jobs"
    assert {path.name for path in tmp_path.glob("real/points/*/**/*.*")} == {"scenario.toml", "summary.json"}


@pytest.mark.parametrize(("twin_grows", "verdict"), [(True, "holds"), (False, "inconclusive")])
def test_growth_under_invalid_timing_is_evidence_only_if_the_twin_grew_too(tmp_path, twin_grows, verdict):
    study = mm1(Claim("", At(x=1.5), UNSTABLE, real=True))
    panel = replace(study.panels[0], settings={"policy.d": 1, "run.time_unit": "2ms"})
    study = replace(study, panels=[panel.on_real_processes([1.5], servers=2, jobs=240)])
    run_study(study, 1, out=tmp_path)
    outcome = json.loads((path := tmp_path / "real/points/1-1.json").read_text())
    outcome["measured"]["growth_rate"], outcome["timing"]["valid"], outcome["twin"]["growing"] = 1, False, twin_grows
    path.write_text(json.dumps(outcome))
    assert run_study(study, 1, out=tmp_path).claims[0].verdict == verdict


def storm(real):
    """Bronson's database, ten times as slow. Real processes play its 60 s in two."""
    slower = {"arrivals.rate": "28/s", "service.size.mean": "100ms", "run.time_unit": "30ms"}
    study = STUDIES["metastable"]
    panels = [
        replace(panel, settings=slower, lines=[replace(panel.lines[0], xs=(30, 50))])
        for panel in study.panels
        if panel.real == real
    ]
    return replace(study, panels=panels, claims=[], replications=2)


@pytest.mark.parametrize("real", [False, True])
def test_a_course_counts_the_answers_and_the_queries_of_a_retry_storm_and_runs_once_for_both(tmp_path, real):
    result = run_study(storm(real), 1, cores=1, out=tmp_path, figure_format="svg")
    (_, answered), (_, load) = (next(iter(panel.lines.values())) for panel in result.panels)
    assert answered.value == 0 and load.value == pytest.approx(56, rel=0.2) and not load.doubtful
    assert (load.theory == load.value) == real and load.interval[0] < load.value < load.interval[1]
    assert len(list(tmp_path.glob("measured/*.json"))) == (1 if real else 2)
    assert list(result.to_frame().x) == [30, 50] * 2 and len(result.figure().axes) == 2


def test_the_command_lists_the_studies_and_each_is_in_the_docs():
    names = [each["name"] for each in json.loads(call("reproduce", "--json").stdout)["studies"]]
    page = (Path(__file__).parents[3] / "docs/background/papers.md").read_text(encoding="utf-8")
    assert names == list(STUDIES) and all(f"`{name}`" in page for name in names)


def test_a_wrong_name_or_a_study_with_no_real_points_is_refused():
    with pytest.raises(InputError, match="Did you mean 'mendelson'"):
        hedgelab.reproduce("mendelsohn")
    with pytest.raises(InputError, match="--real"):
        hedgelab.reproduce("mendelson", real=True)


def test_a_separate_markov_chain_confirms_that_lcfs_contradicts_the_first_conjecture():
    pools, speeds, load, steps = [{0}, {0, 1}, {1, 2}, {0, 1, 2}], [1, 2, 1], 0.95, 300_000
    rates = [load * rate for rate in (0.5, 1.5, 1.2, 0.8)]
    waiting = [[] for _ in pools]
    for step, event in enumerate(random.Random(1).choices(range(7), rates + speeds, k=steps)):
        if event < 4:
            waiting[event].append(step)
        elif own := [jobs for jobs, pool in zip(waiting, pools, strict=True) if jobs and event - 4 in pool]:
            max(own, key=lambda jobs: jobs[-1]).pop()
    growth = len(waiting[0]) / steps * sum(rates + speeds)
    changes = {"servers.discipline": "lcfs", "arrivals.scale": load, "run.jobs": 60_000}
    measured = hedgelab.simulate(STUDIES["conjecture-1"].scenario, changes).measured
    assert growth > 0.05 and measured.classes["1"].growth_rate == pytest.approx(growth, rel=0.3)
