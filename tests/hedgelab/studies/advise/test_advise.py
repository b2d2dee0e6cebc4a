import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter

import hedgelab
from analysis.results.formats import Units
from analysis.stability import judge
from hedgelab.progress import quiet
from hedgelab.studies.advise import candidates, safety, trials
from hedgelab.studies.advise.findings import policy_of
from hedgelab.studies.advise.fresh_seed import is_harm, paired_gain
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.trials import Entry
from hedgelab.studies.advise.words.policy_words import described
from hedgelab.studies.advise.words.run_command import run_command
from hedgelab.studies.capacity import recovery
from hedgelab.studies.capacity.first_look import lesser_efforts
from tests.hedgelab.studies.advise.real_systems import scenario_of

BASE = {
    "servers": {"count": 4},
    "arrivals": {"rate": 2.0},
    "service": {"size": {"dist": "exponential", "mean": 1}},
}
INDEPENDENT = {"service.copies": "independent"}


def advise(overrides=None, scenario=BASE, **settings):
    return hedgelab.advise(scenario, overrides, **{"effort": 0.03} | settings)


def test_independent_exponential_copies_go_to_every_server_for_the_gain_that_theory_gives():
    summary = advise(INDEPENDENT, objective="mean", effort=0.1, max_d=4, policies=["redundancy-d", "riq", "jsq"])
    advice = summary.advice
    assert advice.policy == {"name": "redundancy-d", "d": 4}
    # One M/M/1 queue four times as fast, against four slow ones.
    assert advice.value == summary.measured.mean == pytest.approx(0.5, rel=0.05)
    assert summary.theory.mean == pytest.approx(0.5)
    assert advice.gain.share == pytest.approx(0.75, abs=0.015)
    assert advice.redundancy_helps
    assert 0 < advice.redundancy_gain.interval[0] < advice.redundancy_gain.share < advice.gain.share
    assert advice.extra_work == pytest.approx(0, abs=0.03)
    assert (advice.headroom.max_rate, advice.headroom.rise) == pytest.approx((4, 1))
    assert not any("--max-d" in warning for warning in summary.warnings)  # there is no larger d to try


def test_identical_copies_do_not_help_though_they_beat_random_routing(quick_headroom):
    summary = advise({"arrivals.rate": 3})
    by_role = {role: each.measured for each in summary.advice.finalists for role in each.roles}
    assert by_role["best with copies"].p99 < by_role["random routing"].p99
    assert summary.advice.policy["name"] == "least-work"
    assert not summary.advice.redundancy_helps
    assert "Redundancy does not help" in summary.verdict


def test_the_figures_come_from_a_fresh_seed_and_the_whole_answer_repeats():
    settings = {"overrides": {"run.seed": 0}, "policies": ["riq", "jsq"]}
    first = advise(**settings)
    advice = first.advice
    assert (advice.search_seed, advice.fresh_seed) == (0, 1)
    run = {"seed": 1, "jobs": advice.jobs, "warmup": first.measured.warmup}
    assert hedgelab.simulate(BASE, {"policy": advice.policy, "run": run}).measured.p99 == pytest.approx(advice.value)
    assert advise(**settings).to_dict() == first.to_dict()


def test_nothing_is_advised_when_nothing_is_stable():
    summary = advise({"arrivals.rate": 4.4})
    assert summary.advice.policy is summary.advice.command is summary.measured is None
    assert {each.stability for each in summary.advice.candidates} == {"unstable"}
    assert "No stable policy" in summary.verdict and "no other" not in summary.verdict
    assert "stable below a total rate of 4." in summary.verdict


def test_copies_are_advised_where_they_alone_carry_the_load():
    size = {"dist": "hyperexponential", "mean": 1, "scv": 10}
    summary = advise(INDEPENDENT | {"arrivals.rate": 4.4, "service.size": size}, policies=["redundancy-d", "jsq"])
    assert summary.advice.redundancy_helps
    assert summary.advice.gain is None
    assert summary.advice.headroom.max_rate > 4.4


def test_a_policy_that_theory_leaves_open_must_pass_an_experiment_on_its_capacity():
    # With these slowdowns two copies carry a rate of 0.85 a server, and four do not.
    loaded = [hedgelab.load("default", {"policy.d": d, "arrivals.rate_per_server": 0.85}) for d in (4, 2)]
    four, two = (Entry(each, judge(each), each.policy) for each in loaded)
    assert four.theory.verdict == two.theory.verdict == "unknown"
    assert list(Search(candidates.Space(loaded[0], 4), "p99", 0.2, quiet).safe([four, two])) == [two]
    assert safety.headroom(four, 100, 0.2).rise < 0 < safety.headroom(two, 100, 0.2).rise


@pytest.mark.parametrize(("rate", "passes", "experiments"), [(2.1, True, 1), (2.5, True, 2), (2.87, False, 3)])
def test_only_a_rate_near_the_capacity_takes_the_whole_experiment(monkeypatch, rate, passes, experiments):
    # Two identical copies on four servers carry 2.86. With a delay, however slight, theory does not know that.
    policy = {"name": "redundancy-d", "d": 2, "delay": 1e-6}
    scenario, efforts = hedgelab.load(BASE, {"arrivals.rate": rate, "policy": policy}), []
    monkeypatch.setattr(safety, "recovery", lambda case, effort: efforts.append(effort) or recovery(case, effort))
    assert judge(scenario).verdict == "unknown"
    assert (safety.has_capacity(scenario, 100, 0.25), len(efforts)) == (passes, experiments)


@pytest.mark.parametrize(
    "changes",
    [
        {"service.size": {"dist": "scaled-bernoulli", "scale": 1000}},
        {"arrivals.rate": None, "classes": [{"name": "A", "rate": 1}, {"name": "B", "rate": 0.001, "servers": [1, 2]}]},
        {"servers.count": 100, "servers.speeds": [0.5] + [1] * 99},
        {"servers.slots": 200},
        {"policy.delay": 1000},
        {"clients": {"retries": 1, "attempt_timeout": 5}},
    ],
    ids=["rare huge jobs", "a rare class", "one slow server", "many slots", "a long delay", "a retry storm"],
)
def test_no_short_experiment_is_trusted_with_what_it_could_miss(changes):
    hedged = hedgelab.load(BASE, {"policy": {"name": "redundancy-d", "d": 2, "delay": 1}})
    assert lesser_efforts(hedged, 0.25) and not lesser_efforts(hedgelab.load(hedged, changes), 0.25)


def test_a_delay_wins_where_copies_are_dear_and_stragglers_rare(quick_headroom):
    service = {
        "size": {"dist": "constant", "value": 1},
        "slowdown": {"dist": "discrete", "values": [1, 30], "probabilities": [0.97, 0.03]},
    }
    cancel_time = {"dist": "constant", "value": 0.5}
    overrides = {"servers.count": 10, "arrivals.rate": 4.2, "service": service}
    overrides["policy"] = {"name": "riq", "d": 2, "cancel_time": cancel_time}
    advice = advise(overrides, effort=0.1, max_d=4, policies=["redundancy-d", "riq-jsq"]).advice
    assert advice.policy["delay"] > 0
    assert advice.policy["cancel_time"] == cancel_time
    assert advice.gain_over_current.interval[0] > 0
    assert tomllib.loads(advice.toml()) == {"policy": advice.policy}


def test_every_candidate_waits_for_as_many_copies_as_are_needed():
    advice = advise(INDEPENDENT | {"arrivals.rate": 0.8, "policy": {"name": "redundancy-d", "needed": 2}}).advice
    assert {each.policy["needed"] for each in advice.candidates} == {2}
    assert advice.finalists[0].policy == {"name": "redundancy-d", "d": 2, "needed": 2}
    assert advice.policy["d"] > 2


@pytest.mark.parametrize("name", ["priority", "scaled-w-model", "hedging"])
def test_every_candidate_is_a_table_that_loads(name):
    loaded = hedgelab.load(name)
    space = candidates.Space(loaded, 6)
    sample = candidates.Sample(np.array([1.5]), np.zeros(1, np.int16))
    found = list(filter(space.allows, [*space.without_copies(), *space.with_copies(sample, None)]))
    assert {"jsq", "least-work", "redundancy-d", "riq", "riq-jsq", "threshold"} <= {each.name for each in found}
    assert all(hedgelab.load(name, {"policy": each}).policy == each for each in found)


def test_a_budget_that_can_be_set_is_kept_and_any_other_is_rounded_down():
    exact = [steps / 200 for steps in range(1, 200)]
    assert candidates.budgets(exact) == exact and 0.15 in exact
    assert candidates.budgets([0.1549, 0.004, None, 1.0]) == [0.15, None]


def test_the_newer_policies_are_tried_and_each_is_put_into_words():
    loaded = hedgelab.load(BASE, {"servers.on_cancel": "ignore"})
    space = candidates.Space(loaded, 4)
    sample = candidates.Sample(np.array([1.5]), np.zeros(1, np.int16))
    hedge = next(space.hedges([2], [1.5], "least-request"))
    tables = filter(space.allows, [*space.without_copies(), *space.with_copies(sample, None), *space.nearby(hedge)])
    policies = (policy_of(Entry(space.scenario_of(each), None)) for each in tables)
    words = "\n".join(described(each, {}, Units(), space) for each in policies)
    for said in ("by peak-EWMA", "only into a spare one (laedge)", "50% of the late requests", "let the losers finish"):
        assert said in words


def test_classes_under_processor_sharing_get_advice_with_figures_for_each():
    summary = advise({"servers.discipline": "ps"}, "w-model", objective="p95")
    assert summary.advice.headroom.rise > 0
    assert set(summary.measured.classes) == {"A", "B", "R"}


def test_many_alike_servers_are_searched_on_fewer_and_the_answer_says_so():
    summary = advise({"servers.count": 50_000, "arrivals.rate": 25_000}, policies=["jsq"], max_d=2)
    assert summary.measured.utilisation == pytest.approx(0.5, abs=0.02)
    assert summary.advice.headroom.max_rate == pytest.approx(50_000)
    assert any("not 50,000" in warning for warning in summary.warnings)


def test_a_trace_is_played_whole_and_the_answer_says_what_the_seed_leaves_alone(tmp_path):
    gaps, sizes = np.random.default_rng(0).exponential(size=(2, 1500))
    np.savetxt(tmp_path / "a.csv", np.c_[gaps.cumsum(), sizes], "%.4f", ",", header="time,size", comments="")
    trace = {"file": tmp_path / "a.csv", "time": "time", "size": "size"}
    scenario = hedgelab.load({"servers": {"count": 4}, "arrivals": {"trace": trace}})
    summary = advise(scenario=scenario, policies=["riq"], max_d=2)
    assert summary.advice.jobs % 1500 == 0
    assert any("redraws only routing and slowdowns" in warning for warning in summary.warnings)
    assert trials.length(scenario, 1500 * 35.5) == 1500 * 32


@pytest.mark.parametrize("objective", ["mean", "p99"])
def test_the_interval_of_a_gain_covers_the_truth_for_correlated_jobs(objective):
    generator, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(100):
        shared, *own = lfilter([0.3], [1, -0.9], generator.normal(size=(3, 8000)))
        low, high = paired_gain(0.8 * np.exp(shared + own[0]), np.exp(shared + own[1]), objective).interval
        covered += low < 0.2 < high
        widths.append(high - low)
    assert covered >= 88
    assert np.median(widths) < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_a_slight_loss_is_told_from_harm_though_the_runtimes_are_coarser_than_either(seed):
    generator = np.random.default_rng(seed)
    times = 1.03 ** np.round(np.log(generator.lognormal(size=200_000)) / np.log(1.03))
    # A few of the jobs wait a little longer, which costs 0.2% on average, or 2%.
    delayed = generator.random(len(times)) < 0.1
    assert [is_harm(times * (1 + loss * delayed), times, "p99") for loss in (0, 0.02, 0.2)] == [False, False, True]


def test_the_command_carries_over_the_overrides_and_replaces_the_policy_whole(tmp_path):
    file, policy = tmp_path / "it's a file.json", {"name": "riq", "d": 3, "delay": "p95"}
    file.write_text(json.dumps(BASE | {"policy": {"name": "threshold", "n": 2}}))
    overrides = {"name": "7", "description": "$HOME `a` 'b'", "arrivals.rate": None, "policy.n": 1}
    overrides |= {"arrivals.rate_per_server": np.float32(0.25), "servers.speeds": np.ones(4)}
    loaded = hedgelab.load(file, overrides)
    for source in (file, BASE, loaded):
        assert scenario_of(run_command(source, overrides, loaded, policy, {})) == hedgelab.load(
            loaded, {"policy": policy}
        )


def test_the_command_line_prints_one_object_whose_command_runs_the_advised_policy():
    flags = ["independent", "--set", "servers.count=3", "--effort", "0.02", "--policies", "riq, jsq", "--json"]
    done = subprocess.run([sys.executable, "-m", "hedgelab", "advise", *flags], capture_output=True, check=True)
    advice = json.loads(done.stdout)["advice"]
    assert {each["policy"]["name"] for each in advice["candidates"]} == {"random", "riq", "jsq"}
    expected = hedgelab.load("independent", {"servers.count": 3, "policy": advice["policy"]})
    assert scenario_of(advice["command"]) == expected


@pytest.mark.parametrize(
    ("settings", "flag"),
    [
        ({"objective": "p50"}, "--objective"),
        ({"effort": 0}, "--effort"),
        ({"effort": float("nan")}, "--effort"),
        ({"max_d": 0}, "--max-d"),
        ({"system": "nginx"}, "--for"),
        ({"system": "envoy", "policies": ["jsq"]}, "--policies"),
        ({"methods": ["a.B/C"]}, "--methods.*--for grpc"),
        ({"system": "grpc", "methods": ["Get"]}, "--methods.*in full"),
        ({"current": "envoy.yaml"}, "--current.*--for envoy or istio or grpc"),
        ({"system": "envoy", "current": "no such file"}, "--current: cannot read"),
        ({"system": "envoy", "cluster": "a"}, "--cluster.*--current"),
        ({"system": "grpc", "route": "a"}, "--route.*--for envoy or istio"),
        ({"max_extra": float("nan")}, "--max-extra"),
        ({"policies": ["rig"]}, "--policies.*Did you mean 'riq'"),
    ],
)
def test_a_bad_setting_is_named(settings, flag):
    with pytest.raises(hedgelab.InputError, match=flag):
        advise(**settings)
