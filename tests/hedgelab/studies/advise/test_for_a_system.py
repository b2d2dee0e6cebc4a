"""The search under --for: what it costs, what the drills let through, and what the answer says."""

import functools
import json

import numpy as np
import pytest
from click.testing import CliRunner

import hedgelab
from hedgelab.cli.commands.advise import advise as command
from hedgelab.progress import quiet
from hedgelab.studies.advise import choice, findings, study, trials
from hedgelab.studies.advise.candidates import Sample
from hedgelab.studies.advise.fresh_seed import Final
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.system_space import SystemSpace
from hedgelab.studies.advise.systems.documents import parse
from hedgelab.studies.advise.systems.envoy import Envoy
from hedgelab.studies.advise.systems.system import Selection
from hedgelab.studies.advise.words import doubts
from hedgelab.studies.advise.words.delay_figure import draw
from hedgelab.studies.advise.words.explanation import Explanation
from tests.envoy import bootstrap, routes_of
from tests.hedgelab.studies.advise.real_systems import RETRIES, SERVICE, hedge, scenario_of, system

GAMMA = {"dist": "gamma", "mean": "30ms", "scv": 0.25}
STRAGGLERS = {
    "servers": {"count": 6, "slots": 4, "on_cancel": "ignore"},
    "arrivals": {"rate": "250/s"},
    "service": {"size": GAMMA, "slowdown": {"dist": "discrete", "values": [1, 12], "probabilities": [0.97, 0.03]}},
}
URLS = [f"http://127.0.0.1:{port}" for port in range(8001, 8007)]
ROOMY = {"lb_policy": "LEAST_REQUEST", "circuit_breakers": {"thresholds": [{"max_retries": 100}]}}
OWN = bootstrap(URLS, RETRIES | {"timeout": "4s"}, ROOMY)


def top(summary):
    return summary.verdict.partition("\n\n")[0]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """With what was on the disk when the answer was announced."""
    folder, early = tmp_path_factory.mktemp("advice"), {}
    (folder / "envoy.json").write_text(json.dumps(OWN, indent=2))

    def on_answer(_):
        early.update({each.name: each.read_text() for each in (folder / "out").iterdir()})

    settings = {"system": "envoy", "current": folder / "envoy.json", "out": folder / "out", "on_answer": on_answer}
    return hedgelab.advise(STRAGGLERS, effort=0.15, **settings), early


@functools.cache
def advised(name):
    return hedgelab.advise(SERVICE, system=name, methods=["a.B/C"] if name == "grpc" else [], effort=0.05)


def test_the_advice_is_cheap_and_no_worse_in_any_drill_and_the_first_lines_say_so(saved):
    summary, advice = saved[0], saved[0].advice
    assert advice.gain_over_current.share > 0.5 and 0.02 < advice.extra_requests <= advice.max_extra == 0.1
    assert advice.extra_requests == pytest.approx(summary.measured.copies_per_job - 1, abs=0.005)
    assert len(advice.drills) == 6
    for drill in advice.drills:
        assert drill.advised.unanswered_share <= drill.current.unanswered_share + 0.002 and drill.advised.recovered
    for said in ("under your config", f"{advice.extra_requests:.1%} more requests", "fails no more requests"):
        assert said in top(summary)
    assert ("More load would buy little" in top(summary)) == (advice.more_load is None)


def test_the_merged_file_the_command_and_the_saved_scenario_all_hold_what_was_measured(saved):
    summary, advice = saved[0], saved[0].advice
    hedged, own = routes_of(advice.merged)
    policy, loaded = hedged["route"]["retry_policy"], hedgelab.load(summary.folder)
    assert [own] == routes_of(OWN) and "+++ " in summary.to_paste and scenario_of(advice.command) == loaded
    assert (policy["per_try_timeout"], policy["num_retries"]) == (f"{loaded.policy.delay:g}s", loaded.clients.retries)
    limit = advice.merged["static_resources"]["clusters"][0]["circuit_breakers"]["thresholds"][-1]
    assert limit == {"priority": "HIGH", "max_retries": loaded.clients.max_retries} and loaded.clients.shared_retries
    run = {"seed": advice.fresh_seed, "jobs": advice.jobs, "warmup": summary.measured.warmup}
    assert hedgelab.simulate(loaded, {"run": run}).measured.p99 == pytest.approx(advice.value)


def test_the_answer_is_saved_and_announced_before_the_curve_whose_baseline_is_of_the_same_jobs(saved):
    summary, early = saved
    advice, stored = summary.advice, json.loads(early["summary.json"])["advice"]
    assert json.loads(early["merged.json"]) == stored["merged"] == advice.merged and not stored["curve"]
    single = next(each for each in advice.finalists if "best without copies" in each.roles)
    searched = next(
        each for each in advice.candidates if (each.policy, each.overrides) == (single.policy, single.overrides)
    )
    assert advice.curve_baseline == searched.value != single.value
    lines = {line.get_label(): line.get_ydata() for line in draw(summary).axes[0].lines}
    assert lines["best without copies"][0] == pytest.approx(1000 * advice.curve_baseline)
    assert hedgelab.report(summary.folder).verdict == summary.verdict


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_run_that_is_cut_in_the_curve_has_printed_its_answer(tmp_path, monkeypatch, flags):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "curve", interrupted)
    words = ["independent", "--set", "servers.count=2", "--effort", "0.01", "--policies", "jsq", "--out", str(tmp_path)]
    done = CliRunner().invoke(command, words + flags)
    assert done.exit_code and json.loads((tmp_path / "summary.json").read_text())["verdict"][:20] in done.stdout


@pytest.mark.parametrize("name", ["envoy", "grpc"])
def test_a_system_gets_only_what_it_can_do_with_bare_times_as_seconds_and_cancellation_unknown(name):
    summary, advice = advised(name), advised(name).advice
    assert parse(summary.to_paste.partition("\n\n")[2]) == [advice.config] and "This config replaces any" in top(
        summary
    )
    assert [end.on_cancel for end in advice.ends] == ["ignore", "stop"] and " ms" in top(summary)
    copying = [each for each in advice.candidates if each.policy.get("d", 1) > 1]
    assert {key for each in copying for key in each.policy} <= {"name", "d", "delay", "balancer", "staggered"}
    assert {each.policy.get("balancer", "random") for each in copying} <= {"least-request", "random", "round-robin"}
    assert {"clients.max_retries" in each.overrides for each in copying} == {name == "envoy"}
    assert all(round(each.policy.get("delay", 0), 3) == each.policy.get("delay", 0) for each in copying)
    assert (
        advice.policy["d"] > 1 and advice.drills[0].advised.failed_share < 0.002 < advice.drills[0].current.failed_share
    )


def test_a_lower_cap_costs_gain_and_the_answer_says_what_more_load_would_buy():
    summary = hedgelab.advise(STRAGGLERS, system="envoy", max_extra=0.02, effort=0.05)
    advice, more = summary.advice, summary.advice.more_load
    assert advice.extra_requests <= 0.02 < more.extra_requests and more.values[0] < 0.8 * advice.value
    assert "--max-extra" in top(summary) and "cost" in {each.dropped for each in advice.candidates}


def search_for(target):
    return Search(SystemSpace(target.scenario, target, 20, 0.1), "p99", 0.05, quiet)


def test_a_hedge_that_went_over_the_cap_on_the_fresh_seed_stays_dropped_when_more_load_is_looked_into():
    made = choice.Choice(search_for(system("envoy", scenario=STRAGGLERS)))
    made.chosen, made.copies.flaw = made.single, "cost"
    assert made.dearer() and made.copies.flaw == "cost"


def test_a_near_tie_goes_to_the_cheaper_and_a_clear_gain_does_not():
    search = search_for(system("envoy", scenario=STRAGGLERS))
    single, *hedges = (search.entry(each) for each in (search.space.current(), *map(hedge, (0.05, 0.06, 0.07, 0.08))))
    for entry, value, copies in zip(
        (single, *hedges), (408, 97, 104, 110, 150), (1, 1.18, 1.09, 1.045, 1.02), strict=True
    ):
        entry.outcomes[search.jobs] = [trials.Outcome(value, 40, 0, 1, copies)]
    assert search.rank(hedges, "", single) == [hedges[each] for each in (2, 1, 3, 0)]


def test_the_drills_drop_a_limit_that_starves_the_retries_and_hedges_that_swamp_slow_servers(tmp_path):
    search = search_for(system("envoy", tmp_path, OWN, STRAGGLERS))
    plans = (hedge(delay, 2, limit)._replace(timeout=4.0) for delay, limit in ((0.2, 3), (0.05, 100), (0.2, 20)))
    starved, swamping, sound = (search.gate.flaw(search.entry(each)) for each in plans)
    assert (starved[0], starved[1].name) == ("fails-more", "one-down") and sound is None
    assert swamping[1].name in ("all-slow", "surge")


def test_the_drills_drop_a_hedge_whose_backlog_runs_away_though_no_timeout_fails_it(tmp_path):
    even = STRAGGLERS | {"arrivals": {"rate": "330/s"}, "service": {"size": GAMMA}}
    search = search_for(system("envoy", tmp_path, bootstrap(URLS, RETRIES | {"timeout": "0s"}, ROOMY), even))

    flaw, drill = search.gate.flaw(search.entry(hedge(0.06, 2, 20)))
    assert (flaw, drill.name, drill.advised.unanswered_share) == ("slower", "all-slow", 0)
    assert drill.advised.p99 > 20 * drill.current.p99


def test_a_balancer_that_feeds_a_dead_server_is_dropped_where_nothing_retries_and_the_answer_says_so(tmp_path):
    (file := tmp_path / "envoy.json").write_text(json.dumps(bootstrap(URLS, {"timeout": "4s"})))
    overrides = {"servers.slots": 1, "arrivals.rate": "90/s"}
    summary = hedgelab.advise(STRAGGLERS, overrides, system="envoy", current=file, max_extra=0, effort=0.05)
    assert summary.advice.merged == json.loads(file.read_text()) and "change nothing" in top(summary)
    assert "by least-request (the less busy of two). Why: in one-down it fails" in summary.verdict


def test_each_route_gets_its_own_delay_or_none_and_the_others_keep_their_retries():
    # Either route's stragglers are over 1% of all requests, so the p99 needs both hedged.
    classes = [
        {"name": "items", "rate": "100/s", "route": "GET /items", "size": GAMMA},
        {"name": "search", "rate": "70/s", "route": "GET /search", "size": GAMMA | {"mean": "60ms"}},
        {"name": "cart", "rate": "2/s", "route": "POST /cart", "size": GAMMA},
    ]
    scenario = STRAGGLERS | {"arrivals": {}, "classes": classes}
    advice = hedgelab.advise(scenario, system="envoy", effort=0.05).advice
    items, search, cart = advice.routes
    assert cart.delay is None and items.delay < search.delay and len(advice.config["routes"]) == 2
    most = max(items, search, key=lambda each: 1 - each.p99 / each.current_p99)
    assert most.route.removeprefix("GET ") in str(advice.config["match"])
    assert scenario_of(advice.command).classes[2].retries == 0 < advice.drills[0].advised.failed_share


def test_a_hedge_that_gains_nothing_at_the_cautious_end_comes_with_what_it_wastes_after_the_models_own_caveat():
    size = {"dist": "hyperexponential", "mean": "40ms", "scv": 6}
    scenario = {"servers": {"count": 4, "slots": 16}, "arrivals": {"rate": "70/s"}, "caveat": "It is off by half."}
    summary = hedgelab.advise(scenario | {"service": {"size": size, "copies": "unknown"}}, system="envoy", effort=0.05)
    assert summary.verdict.startswith("It is off by half.\nHedge") and "It is off by half." in summary.warnings
    assert f"gain nothing, and waste {summary.advice.extra_work:.0%}" in top(summary)


def test_pauses_get_a_promise_of_one_figure_and_a_shared_pool_gets_no_hedge():
    service = {"arrivals": {"rate": "200/s"}, "service": {"size": GAMMA, "copies": "unknown"}}
    pauses = {"pause": {"dist": "constant", "value": "250ms"}, "pause_gap": {"dist": "exponential", "mean": "5s"}}
    paused = hedgelab.advise(service | {"servers": {"count": 4, "slots": 8, **pauses}}, system="envoy", effort=0.05)
    assert f"Expect a p99 of {1000 * paused.advice.value:.3g} ms, against" in top(paused)
    assert paused.advice.redundancy_gain.share > 0.3
    pool = {"servers": {"count": 4, "slots": 8, "shared_slots": 8}}
    pooled = hedgelab.advise(service | pool, system="envoy", effort=0.05)
    assert not pooled.advice.redundancy_helps and "share a pool of 8" in pooled.verdict


def test_a_gain_that_hides_in_the_noise_of_rare_pauses_gets_longer_runs_or_is_called_open(monkeypatch):
    # Under least-request 1% of the requests meet a pause. Over 2 million jobs a hedge takes the p99 from 60 to 45 ms.
    scenario = hedgelab.load("pauses")
    space = SystemSpace(scenario, Envoy(scenario, Selection()), 20, 0.1)
    search = Search(space, "p99", 0.3, quiet)
    settled = choice.Choice(search)
    assert settled.helps and settled.final.jobs > Final(search).jobs
    assert settled.final.runs[settled.chosen, 0].value == pytest.approx(0.045, rel=0.1)

    monkeypatch.setattr(choice, "_LONGER", ())
    found = findings.gather(choice.Choice(search), None)
    verdict = Explanation(found, space, True, True).verdict()
    assert "could not be shown to help" in verdict and "more --effort" in verdict and "no different" not in verdict
    assert any("promised figure is noisy" in each for each in doubts.warnings(found, search))


def test_a_further_system_gets_a_search_of_its_own_abilities_and_declines_what_it_does_not_cover():
    class Third(Envoy):
        name, retry_counts, covers = "third", (3,), Envoy.covers - {"service.error_share"}

    loaded = hedgelab.load(STRAGGLERS)
    space = SystemSpace(loaded, Third(loaded, Selection()), 20, 0.1)
    plans = list(space.with_copies(Sample(np.array([0.1]), np.zeros(1, np.int16)), None))
    assert {(each.retries, each.max_retries is None) for each in plans} == {(3, False)}
    with pytest.raises(hedgelab.InputError, match=r"--for third: it does not cover service\.error_share"):
        Third(loaded.with_service(error_share=0.1), Selection())


def test_fewer_servers_stand_in_with_a_limit_in_step_with_their_requests():
    many = {"servers.count": 600, "arrivals.rate": "25000/s", "clients": {"count": 2, "retries": 1, "max_retries": 60}}
    fewer = trials.stand_in(hedgelab.load(STRAGGLERS, many), 100)
    assert (fewer.servers.count, fewer.clients.count, fewer.clients.max_retries) == (100, 1, 20)
