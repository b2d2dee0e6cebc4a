import contextlib
import copy
import json
import math
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from queueing import limits
from queueing.errors import InputError
from queueing.scenario.loading import load_data, load_file, parse_value, to_data
from queueing.scenario.schema import Scenario
from queueing.scenario.schema_errors import key_names

TOML = """\
name = "café"
[servers]
count = 3
speeds = [1, 2, 0.5]
[[classes]]
name = "R"
rate = 0.8
servers = [1, 2]
[[classes]]
name = "own"
rate = 0.1
for_each = "2.."
servers = [1]
[service]
size = { dist = "hyperexponential", mean = 0.5, scv = 10 }
slowdown = { dist = "discrete", values = [1, 4], probabilities = [0.75, 0.25] }
[policy]
name = "threshold"
d = 2
n = 1
delay = "p95"
cancel_time = { dist = "scaled-bernoulli", scale = 2, base = { dist = "uniform", low = 0, high = 1 } }
[run]
jobs = 5000
seed = 0
"""
DATA = tomllib.loads(TOML)
DOCS = Path(__file__).parents[3] / "docs/reference"


def refusal(load, *arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_toml_and_json_read_alike_however_they_are_saved(tmp_path, encoding, line_end):
    as_json = json.dumps(DATA, indent=1, ensure_ascii=False)
    for name, content in (("a.toml", TOML), ("a.JSON", as_json), ("a.txt", as_json)):
        (tmp_path / name).write_bytes(content.replace("\n", line_end).encode(encoding))
        scenario = load_file(tmp_path / name)
        assert scenario == load_data(DATA)
        assert (scenario.name, scenario.total_rate, scenario.run.seed) == ("café", pytest.approx(1), 0)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", TOML.encode("cp1252"), "line 1: not UTF-8 text"),
        ("a.toml", TOML.replace("0.8", "0,8").encode(), "not valid TOML.*line 7"),
        ("a.toml", TOML.replace("count = 3", "count = 0").encode(), "servers.count: 0 is not allowed"),
        ("a.toml", b"", "the file is empty"),
        ("a.json", b'{"servers": {"count": 1, "count": 2}}', "'count' is given twice"),
        ("a.json", b'{"servers": {"count": 1}, "name": "\\ud800"}', "not valid JSON.*surrogate"),
        ("a.json", b"[1]", "a scenario is an object"),
        pytest.param("a.json", b"[" * 100_000, "not valid JSON", id="deep"),
    ],
)
def test_a_fault_in_a_file_starts_with_its_name(tmp_path, name, content, message):
    (path := tmp_path / name).write_bytes(content)
    assert re.match(f"{re.escape(str(path))}.*{message}", refusal(load_file, path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[servers]\ncount\xa0= 3\n", "line 2, column 6: U+00A0 (no-break space), as pasted text has. Put a plain"),
        ("[servers]\ncount =\xa03\n", "line 2, column 8: U+00A0"),
        ("[servers]\n\xa0\xa0count = 3\n", "line 2, column 1: U+00A0"),
        ("[servers]\ncount = 3\xa0", "line 2, column 10: U+00A0"),
        ("size = {\u202fmean = 1 }", "line 1, column 9: U+202F (narrow no-break space)"),
        ("[servers\u200b]\n", "line 1, column 9: U+200B (zero width space), as pasted text has. It is invisible."),
        ("name = \u201criq\u201d\n", "line 1, column 8: U+201C"),
        ('{"servers":\n\xa0{}}', "line 2, column 1: U+00A0"),
        ("```toml\n[servers]\n```\n", "line 1: a Markdown fence"),
        ('name = "a\xa0b" c # \xa0\n', "not valid TOML"),
    ],
)
def test_a_character_that_came_with_pasted_text_is_named_where_it_is_the_fault(tmp_path, content, message):
    (path := tmp_path / "a.toml").write_text(content, encoding="utf-8")
    assert message in refusal(load_file, path)


def test_an_oversized_scenario_is_refused(tmp_path):
    (path := tmp_path / "a.toml").touch()
    os.truncate(path, limits.SCENARIO_BYTES + 1)
    assert "larger than the limit of 16 MB" in refusal(load_file, path)


POSITIVE = ["servers.count", "servers.speeds.2", "classes.1.rate", "arrivals.scale", "service.size.mean", "policy.d"]
POSITIVE += ["arrivals.rate", "arrivals.rate_per_server", "service.size.scv", "run.jobs", "run.duration"]
NON_NEGATIVE = ["policy.n", "policy.small", "policy.delay", "policy.budget", "service.slowdown.values.1", "run.seed"]


@pytest.mark.parametrize("key", POSITIVE + NON_NEGATIVE)
def test_a_number_out_of_range_is_refused_by_its_key(key):
    for value in [-1, math.nan, math.inf, -math.inf, True] + [0] * (key in POSITIVE):
        assert refusal(load_data, DATA, {key: value}).startswith(f"{key}: {value} is not allowed. Give a")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"servers.count": 10**9}, "servers.count: 1000000000 is not allowed. Give a whole number from 1 to 1,000,000"),
        ({"servers.count": 2.5}, "servers.count: 2.5 is not allowed"),
        ({"service.size.mean": 1e20}, "service.size.mean: 1e+20 is out of range. Keep between 1e-15 and 1e+15"),
        ({"service.size.mean": 1e-20}, "service.size.mean: 1e-20 is out of range"),
        ({"servers.cuont": 3}, "servers.cuont: unknown key. Did you mean 'count'?"),
        ({"policy.dealy": None}, "policy.dealy: unknown key. Did you mean 'delay'?"),
        ({"a - at `$.b": 1}, "a - at `$: unknown key"),
        ({"servers.discipline": "FCFS"}, "servers.discipline: 'FCFS' is not allowed. Did you mean 'fcfs'?"),
        ({"service.size.dist": "gama"}, "service.size.dist: 'gama' is not a distribution. Did you mean 'gamma'?"),
        ({"service.size.dist": None}, "service.size.dist: missing"),
        ({"service.size.scv": None}, "service.size.scv: missing. Give a number from 1"),
        ({"service.size": 1}, "service.size: 1 is not allowed. Give a distribution"),
        ({"service.slowdown.probabilities": [0.5, 0.4]}, "service.slowdown.probabilities: they sum to 0.9,"),
        ({"service.slowdown.probabilities": [1]}, "service.slowdown.probabilities: 1 given for 2 values"),
        ({"policy.cancel_time.base.low": 1}, "policy.cancel_time.base.high: 1 must be above low"),
        ({"policy.delay": "95%"}, "policy.delay: '95%' is not allowed. Give a number from 0 up or a percentile"),
        ({"policy": {"d": 2}}, "policy.name: missing"),
        ({"policy": {1: 2}}, "policy: every key must be text"),
        ({"format": 2}, "format: 2 is not allowed. Give 1; a later format"),
        ({"classes.3.rate": 1}, "classes.3.rate: the list has no entry '3'"),
        ({"servers.count.x": 1}, "servers.count.x: cannot be set"),
    ],
)
def test_a_message_names_the_key_and_what_is_allowed(overrides, message):
    assert refusal(load_data, DATA, overrides).startswith(message)


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("3", 3),
        ("1e-3", 0.001),
        ("riq", "riq"),
        ("20ms", "20ms"),
        ("null", None),
        ("[1, 2]", [1, 2]),
        ('{ dist = "dolly" }', {"dist": "dolly"}),
        ('{"dist": "dolly"}', {"dist": "dolly"}),
        ("1\nother = 2", "1\nother = 2"),
    ],
)
def test_a_value_on_the_command_line_is_toml_or_json_or_else_text(word, value):
    assert parse_value(word) == value


def test_overrides_reach_lists_by_position_or_name_and_leave_the_data_alone():
    before = copy.deepcopy(DATA)
    overrides = {"classes.own.rate": 0.3, "classes.1.rate": np.float64(0.2), "servers.speeds.3": 4, "run.seed": None}
    scenario = load_data(DATA, overrides)
    assert [each.rate for each in scenario.job_classes] == [0.2, 0.3, 0.3]
    assert (scenario.servers.speeds, scenario.run.seed) == ((1, 2, 4), 1)
    assert before == DATA


def test_another_policy_drops_only_the_keys_it_cannot_use():
    assert to_data(load_data(DATA, {"policy.name": "riq"}).policy).keys() >= {"d", "delay", "cancel_time"}
    policy = load_data(DATA, {"policy.name": "jsq"}).policy
    assert (policy.d, policy.n, policy.delay, policy.cancel_time) == (2, None, None, None)
    assert refusal(load_data, DATA, {"policy.n": 1, "policy.name": "jsq"}).startswith("policy.n: has no meaning")


def test_jobs_and_duration_replace_each_other():
    timed = load_data(DATA, {"run.duration": "3s"})
    counted = load_data(to_data(timed), {"run.jobs": 7})
    assert (timed.run.jobs, timed.run.duration, counted.run.jobs, counted.run.duration) == (None, "3s", 7, None)


def test_paths_are_relative_to_the_scenario_and_in_overrides_to_the_current_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "inner").mkdir()
    (folder / "x.csv").write_text("2\n4\n")
    (tmp_path / "x.csv").write_text("7\n")
    data = {**DATA, "service": {"size": {"dist": "empirical", "file": "x.csv"}}, "policy": {"name": "own.py:Own"}}
    (folder / "a.json").write_text(json.dumps(data))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    scenario = load_file(Path("inner/a.json"))
    assert (scenario.size.moment(1), scenario.policy.name) == (3, f"{folder}/own.py:Own")
    for file in ("x.csv", Path("x.csv"), "~/x.csv"):
        assert load_file(folder / "a.json", {"service.size.file": file}).size.moment(1) == 7


@pytest.mark.parametrize("policy", [DATA["policy"], {"name": "own.py:Own", "options": {"file": "a", "gone": None}}])
def test_a_scenario_written_out_reads_back_equal(policy):
    scenario = load_data(DATA | {"policy": policy})
    assert load_data(tomllib.loads(tomli_w.dumps(to_data(scenario)))) == scenario
    assert load_data(json.loads(json.dumps(to_data(scenario)))) == scenario


def test_the_reference_lists_every_key():
    pages = "".join((DOCS / page).read_text(encoding="utf-8") for page in ("scenario.md", "traces.md"))
    rows = "".join(line for line in pages.splitlines() if line.startswith(("|", "## ")))
    assert {"count", "for_each", "scv", "date_order"} <= key_names(Scenario)
    assert key_names(Scenario) - {"units"} - set(re.findall(r"`\[*(\w+)\]*`", rows)) == set()


def test_the_references_example_loads():
    example = re.search(r"```toml\n(.*?)```", (DOCS / "scenario.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert load_data(tomllib.loads(example)).load == pytest.approx(0.7, abs=0.01)


def dotted_keys(node, prefix=""):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node, 1):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from dotted_keys(value, f"{prefix}{key}.")


NAMES = st.sampled_from([*sorted(key_names(Scenario)), "", "x - at `$.y"])
WORDS = ["", "null", "nan", "3", "1..", "2..\n", "0..9", "p99", "1s", "riq", "a.py:B", "priority", "empirical", "\0"]
VALUES = st.recursive(
    st.sampled_from([*WORDS, "\ud800", None, True, 0, 1, 2, 10**30, 10**400, 5e-324]) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=4,
)
TABLES = st.sampled_from(["", "servers.", "arrivals.", "arrivals.trace.", "classes.1.", "service.", "policy.", "run."])
KEYS = st.sampled_from(list(dotted_keys(to_data(load_data(DATA))))) | st.tuples(TABLES, NAMES).map("".join)


@settings(derandomize=True, database=None, deadline=None, max_examples=600)
@given(st.dictionaries(KEYS, VALUES, min_size=1, max_size=2))
def test_malformed_values_give_a_sound_scenario_or_an_input_error(overrides):
    try:
        scenario = load_data(DATA, overrides)
    except InputError:
        return
    assert 0 < scenario.load < math.inf
    assert to_data(load_data(to_data(scenario))).keys() == to_data(scenario).keys()


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.sampled_from([TOML, json.dumps(DATA)]), st.integers(0, len(TOML)), st.integers(0, 30), st.binary(max_size=3))
def test_a_damaged_file_gives_a_sound_scenario_or_an_input_error(tmp_path_factory, content, at, cut, noise):
    path, data = tmp_path_factory.getbasetemp() / "damaged-scenario", content.encode()
    path.write_bytes(data[:at] + noise + data[at + cut :])
    with contextlib.suppress(InputError):
        assert 0 < load_file(path).load < math.inf
