import json
import shutil
from pathlib import Path

import pytest

import hedgelab
from hedgelab.studies.sweep.figure import draw_sweep
from hedgelab.studies.sweep.grid import expand
from hedgelab.studies.sweep.varied_policies import policy_tables
from queueing.errors import InputError
from queueing.scenario.loading import to_data
from tests.support import call, scenario

OWN = """
from hedgelab import Policy

class First(Policy):
    def __init__(self, copies=1):
        self.copies = copies

    def choose(self, job, servers):
        return job.polled[: self.copies]

class Last(Policy):
    def choose(self, job, servers):
        return job.polled[-1:]

class Hedged(Last):
    def hedge(self, job, servers):
        return job.polled
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)


def tables(base, vary, overrides=None, table="policy"):
    return [each.get(table, {}) for each in expand(base, overrides or {}, vary, 1, False).scenarios]


@pytest.mark.parametrize(
    ("given", "table"),
    [
        ("laedge", {"name": "laedge"}),
        ("redundancy-d, d=2, delay=60ms", {"name": "redundancy-d", "d": 2, "delay": "60ms"}),
        ('{name="riq", d=3}', {"name": "riq", "d": 3}),
        ("{name=riq, d=3, cancel_time={dist=dolly}}", {"name": "riq", "d": 3, "cancel_time": {"dist": "dolly"}}),
        ("own.py:First,options.copies=2", {"name": "own.py:First", "options": {"copies": 2}}),
        ([{"name": "jsq"}], {"name": "jsq"}),
    ],
)
def test_a_policy_is_a_table_or_a_name_with_its_keys(given, table):
    assert list(policy_tables([given])) == [table]


@pytest.mark.parametrize("given", ["", "riq,3", "riq,d=", "riq,d=2,d=3", "riq,d=2,d.x=1", "riq,{", 3])
def test_a_mistyped_policy_is_refused(given):
    with pytest.raises(InputError):
        list(policy_tables([given]))


def test_each_policy_takes_the_place_of_the_scenarios_and_meets_the_same_jobs():
    policies = ["redundancy-d,d=2", "own.py:First,d=2,options.copies=2", {"name": "threshold", "n": 1, "d": 3}]
    base = {"run.jobs": 1000}
    result = hedgelab.sweep("hedging", base, policies=policies, cores=1, figure_format="svg")
    built_in, own, threshold = result.points
    assert own.mean == pytest.approx(built_in.mean) and own.difference.baseline == 0
    assert threshold.mean == pytest.approx(hedgelab.simulate("hedging", base | {"policy": policies[2]}).measured.mean)
    ticks = [tick.get_text() for tick in draw_sweep(result).axes[0].get_xticklabels()]
    assert ticks == ["Redundancy-2", "First, d = 2, copies = 2", "THRESHOLD-1, d = 3"]


def test_the_command_compares_policies_over_a_load():
    words = "sweep hedging --policy random --policy jsq,d=2 --vary arrivals.rate_per_server=0.2,0.5 --set run.jobs=500"
    done = call(*words.split(), "--cores", 1, "--json")
    answer = json.loads(done.stdout)
    assert done.returncode == 0
    assert [point["policy"] for point in answer["points"]] == ["Random", "Random", "JSQ", "JSQ"]
    assert [point["difference"] and point["difference"]["baseline"] for point in answer["points"]] == [None, None, 0, 1]


def test_one_copy_has_no_use_for_a_delay_or_its_budget_and_the_sweep_says_so():
    grid = expand("service", {}, {"policy.d": "1,2"}, 1, False)
    one, two = (each["policy"] for each in grid.scenarios)
    assert {"delay", "budget"} & set(one) == set() and (two["delay"], two["budget"]) == ("60ms", 0.1)
    assert grid.plan.warnings == ["Left out where it has no meaning: policy.delay, policy.budget (at policy.d=1)."]


def test_values_of_a_key_that_has_no_meaning_at_a_point_are_one_point():
    vary = {"clients.retries": "0,1", "clients.backoff": "0,10ms"}
    settings = [list(each.values()) for each in expand("service", {}, vary, 1, False).plan.settings]
    assert settings == [[0, None], [1, 0], [1, "10ms"]]


def test_a_key_that_is_set_reaches_the_policies_that_take_it():
    found = tables("service", {"policy": "riq,jsq"}, {"policy.cancel": "never"})
    assert [each["cancel"] for each in found] == ["never", "on-complete"]
    found = tables("service", {"policy.balancer": "random,peak-ewma"}, {"policy.decay": "2s"})
    assert [each.get("decay") for each in found] == [None, "2s"]


@pytest.mark.parametrize(
    ("base", "overrides", "vary"),
    [
        ("service", {"policy.delay": "5ms"}, {"policy.d": [1]}),
        ("service", {}, {"policy": ["jsq,delay=5ms", "riq,d=2,delay=5ms"]}),
        (to_data(scenario()) | {"policy": {"name": "redundancy-d", "d": 1, "delay": 1}}, {}, {"run.seed": "1,2"}),
    ],
)
def test_a_key_that_acts_at_none_of_its_points_is_still_refused(base, overrides, vary):
    with pytest.raises(InputError, match=r"policy\.delay: "):
        tables(base, vary, overrides)


def test_each_class_gets_the_options_that_it_takes_and_a_misspelt_one_is_refused():
    names = {"policy.name": "own.py:First,own.py:Last,jsq"}
    base = scenario(policy={"name": "own.py:First", "d": 2, "options": {"copies": 2}})
    for found in (tables(base, names), tables(scenario(), names, {"policy.options": {"copies": 2}})):
        assert [each.get("options") or None for each in found] == [{"copies": 2}, None, None]
    found = tables(base, names | {"policy.options.copies": "1,2"})
    assert [each.get("options") or None for each in found] == [{"copies": 1}, {"copies": 2}, None, None]
    for vary in (names | {"policy.options.copis": [1]}, {"policy": ["own.py:First,options.copis=1", "jsq"]}):
        with pytest.raises(InputError, match=r"is no option of First\. Did you mean 'copies'"):
            tables(base, vary)


def test_a_varied_secret_is_in_neither_the_plan_nor_a_message():
    base = {"backends.urls": [f"http://127.0.0.1:{port}" for port in range(1, 5)], "backends.headers.X-Team": "hush3"}
    plan = expand(scenario(), base, {"backends.headers.X-Tenant": "hush1,hush2"}, 1, False).plan
    assert "hush" not in repr(plan) and plan.settings[0] != plan.settings[1]
    with pytest.raises(InputError, match=r"^(?!.*hush)at backends"):
        expand(scenario(), base, {"backends.headers.X-Tenant": "hush1", "policy.d": "9"}, 1, False)


def test_a_sweep_of_the_first_release_opens_and_resumes():
    shutil.copytree(Path(__file__).parents[1] / "stored/sweep-format-1", "old")
    stored = json.loads(Path("old/summary.json").read_text())["points"]
    assert [point.mean for point in hedgelab.report("old").summaries[0].points] == [each["mean"] for each in stored]
    Path("old/points/2-1.json").unlink()
    kept = Path("old/points/1-1.json").stat().st_mtime_ns
    vary = {"policy.name": "redundancy-d,jsq", "policy.delay": "40ms,null"}
    resumed = hedgelab.sweep("service", {"run.jobs": 200, "arrivals.rate": "900/s"}, vary=vary, cores=1, out="old")
    assert [point.mean for point in resumed.points] == [each["mean"] for each in stored]
    assert Path("old/points/1-1.json").stat().st_mtime_ns == kept


@pytest.mark.parametrize(("policy", "warned"), [("own.py:Hedged", True), ("own.py:Hedged,delay=1", False)])
def test_a_hedge_method_that_no_delay_calls_is_warned_of(policy, warned):
    result = hedgelab.sweep(scenario(jobs=50), policies=[policy], cores=1, out="out", figure_format="svg")
    assert any("`hedge` is never called" in warning for warning in result.warnings) == warned
