"""A user's own policy can do what a built-in one can, and each of its mistakes names its file and line."""

import json
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

import hedgelab
from dispatcher.harness.own_policy import make_policy
from dispatcher.virtual.simulation import simulate
from tests.support import SERVICE, command, constant, sets

HOW_TO = Path(__file__).parents[3] / "docs/how-to/own-policy.md"
ALL = "def choose(self, job, servers): return job.polled\n"
FIRST = "def choose(self, job, servers): return job.polled[:1]\n"


@pytest.fixture
def own(tmp_path):
    """The class's body starts on line 3."""

    def load(body, changes=None):
        (tmp_path / "mine.py").write_text(
            f"import hedgelab\nclass Mine(hedgelab.Policy):\n{textwrap.indent(body, '    ')}"
        )
        named = {"policy": {"name": f"{tmp_path}/mine.py:Mine", "d": 3}, "run.jobs": 1500}
        return hedgelab.load(SERVICE, named | (changes or {}))

    return load


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"servers.slots": 2, "servers.on_cancel": "ignore", "policy.cancel": "never", "arrivals.rate": 9},
        {"clients.timeout": 3, "clients.count": 2, "arrivals.rate": 6},
    ],
)
def test_the_how_tos_laedge_is_the_built_in_one_job_for_job(tmp_path, changes):
    (source,) = [block for block in re.findall(r"```python\n(.*?)```", HOW_TO.read_text(), re.S) if "Laedge" in block]
    (tmp_path / "laedge.py").write_text(source)
    ours, theirs = (
        simulate(hedgelab.load(SERVICE, {"policy": {"name": name}, "run.jobs": 3000} | changes))
        for name in (f"{tmp_path}/laedge.py:Laedge", "laedge")
    )
    np.testing.assert_array_equal(ours.response, theirs.response)
    assert ours.totals["hedges"].sum() > 50 and len(source.splitlines()) <= 35


def test_a_delay_of_its_own_that_is_asked_again_is_a_staggered_hedge(own):
    one_more = "def hedge(self, job, servers): return job.polled[: len(job.tried) + 1]\n"
    ours = simulate(own(ALL + one_more + "def hedge_after(self, job, servers): return 1.5"))
    built_in = {"policy.d": 3, "policy.delay": 1.5, "policy.staggered": True, "run.jobs": 1500}
    np.testing.assert_array_equal(ours.response, simulate(hedgelab.load(SERVICE, built_in)).response)
    assert ours.totals["hedges"].sum() > ours.totals["hedged"].sum() > 0


def test_it_hears_of_each_copys_end_at_the_right_time_and_can_retry_at_the_same_server(own, tmp_path):
    body = f"""{FIRST}
def retry_server(self, job, servers): return job.tried[-1]
def copy_sent(self, copy, servers): self.servers = servers
def left(self, job, server, work): self.left_at = self.servers.now
def copy_ended(self, copy, servers):
    with open({str(tmp_path / "heard")!r}, "a") as file:
        print([servers.now, self.left_at, copy.latency, copy.server, int(copy.outcome == "failed")], file=file)"""
    failing = {"service": {"size": constant(2), "error_share": 1}, "clients.retries": 2, "run.jobs": 1}
    simulate(own(body, failing | {"arrivals": {"gaps": constant(10)}}))
    heard = list(map(json.loads, (tmp_path / "heard").read_text().splitlines()))
    assert heard == [[now, now, 2, heard[0][3], 1] for now in (12, 14, 16)]


def test_its_draws_follow_the_seed_and_are_alike_on_both_clocks(own, tmp_path):
    body = "def choose(self, job, servers): return job.polled[: job.random.randint(1, 3)]"
    loaded = own(body, {"run.jobs": 40, "run.time_unit": "5ms", "run.processes": 1, "run.warmup": 0})
    result = hedgelab.run(loaded, out=tmp_path / "run")
    assert result.measured.copies_per_job == result.twin.copies_per_job and 1.5 < result.twin.copies_per_job < 2.5
    one, other = (simulate(loaded.with_run(seed=seed)).totals["copies"] for seed in (1, 2))
    assert one.tolist() != other.tolist()


def test_a_hedge_method_that_no_delay_calls_is_noted(own):
    body = ALL + "def hedge(self, job, servers): return job.polled"
    assert simulate(own(body)).idle_hedge
    assert not simulate(own(body, {"policy.delay": 1})).idle_hedge and not simulate(own(ALL)).idle_hedge


@pytest.mark.parametrize(
    ("name", "hook"), [("slot_free", "slot_freed"), ("onJobEnd", "job_ended"), ("retry", "retry_server")]
)
def test_a_misspelt_hook_gets_a_warning_and_the_policy_still_runs(own, name, hook):
    with pytest.warns(UserWarning, match=f"`{name}` is never called. Did you mean `{hook}`"):
        assert np.isfinite(simulate(own(ALL + f"def {name}(self, *given): pass")).response).all()


@pytest.mark.filterwarnings("error")
def test_a_helper_with_a_name_like_a_hooks_gets_no_warning(own):
    helpers = "def hedges(self): pass\ndef _slot_free(self): pass\ndef choose_old(self): pass\ndef report(self): pass\n"
    make_policy(own(helpers + "def choose(self, job, servers): return self.hedges()"))


def test_a_command_gives_that_warning_once_however_many_processes_load_the_policy(own, tmp_path):
    own(ALL + "def slot_free(self, server, servers): pass")
    named = sets({"policy.name": f"{tmp_path}/mine.py:Mine", "run.jobs": 300})
    done = command("sweep", "default", *named, "--vary", "policy.d=1,2", "--cores", 2, "--json", cwd=tmp_path)
    assert done.returncode == 0 and done.stderr.count("mine.py:4: PolicyWarning") == 1


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("pass", 2, "no `choose` method"),
        ("def choose(self, job): pass", 3, "positional"),
        ("def choose(self, job, servers): return []", 3, "write `slot_freed`"),
        (ALL + "def __init__(self, needed): pass", 4, "needed"),
        (ALL + "def copy_ended(self, copy, servers):\n    copy.nothing", 5, "AttributeError"),
        (ALL + "def hedge_after(self, job, servers): return -1", 4, "a time from 0 up"),
        (ALL + "def hedge_after(self, job, servers): return float('nan')", 4, "a time from 0 up"),
        (FIRST + "def hedge_after(self, job, servers): return 1e-9", 4, "math.inf"),
        (FIRST + "def retry_server(self, job, servers): return 99", 4, "out of job.polled"),
        (FIRST + "def slot_freed(self, server, servers): return server", 4, "a job, or None"),
        (FIRST + "def slot_freed(self, server, servers): return self.job\n"
                 "def job_ended(self, job, servers): self.job = job\njob = None", 4, "another job"),
    ],
)  # fmt: skip
def test_a_mistake_gets_one_message_with_its_file_and_line(own, body, line, words):
    with pytest.raises((hedgelab.InputError, hedgelab.RunError)) as caught:
        simulate(own(body, {"service.error_share": 0.5, "clients.retries": 1}))
    assert all(part in str(caught.value) for part in ("mine.py:Mine", f"(line {line})", words))


def test_an_error_in_a_generator_is_named_like_any_other(own):
    with pytest.raises(hedgelab.RunError, match=r"ZeroDivisionError.*line \d"):
        simulate(own("def choose(self, job, servers): yield 1 // 0"))


def test_a_policy_that_holds_every_job_is_blamed_and_not_the_servers(own):
    body = "def choose(self, job, servers): return []\ndef slot_freed(self, server, servers): return None"
    verdict = hedgelab.simulate(own(body, {"run.jobs": 3000})).verdict
    assert "your policy holds jobs back" in verdict and "add servers" not in verdict
