"""Logs whose tails have a known cause, and logs whose tails have none that a log could show."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hedgelab
from hedgelab.studies.causes.shares import of_slowest
from hedgelab.studies.fit.inference import Given, infer
from queueing.inputs.logs.log import Log
from tests.hedgelab.studies.fit.services import haproxy, nginx, pausing, serve, write


def inferred(rows):
    """Without a file, but on a clock of whole milliseconds."""
    start, duration, server, _ = np.array(rows).T
    began, ended, none = np.floor(start * 1000) / 1000, np.floor((start + duration) * 1000) / 1000, np.zeros(len(rows))
    names = [*map(str, range(int(server.max()) + 1))]
    log = Log("test", len(rows), ended - began, none, none == 0, none != 0, began, server.astype(np.intp), names)
    return infer(log, Given())


def first_cause(found):
    return of_slowest(found.parts)[0].cause


@pytest.fixture(scope="module")
def paused(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paused")
    rows = serve(4, 4, 0.3, count=8000, scv=0.1, mean=0.02, pauses=pausing(4, 0.15, 2))
    return hedgelab.fit(write(folder / "access.log", haproxy, rows), out=folder / "fit.toml")


def test_pauses_come_first_and_the_scenario_shows_what_a_hedge_gains(paused):
    fit = paused.fit
    assert fit.causes[0].cause == "pauses" and "pauses" in paused.verdict.split("\n")[0] and fit.model_holds
    assert fit.unknown == ["servers.on_cancel"] and hedgelab.load(fit.file).service.copies == "same-size"
    hedged = hedgelab.simulate(fit.file, {"policy.d": 2, "policy.delay": "35ms", "run.jobs": 4000})
    assert hedged.measured.p99 < fit.logged.p99 / 2


def test_the_capacity_allows_for_pauses_that_grow_with_the_load(paused):
    """Each of 240 requests a second costs 20 ms of one slot in 16, and its share of 7% of all the time."""
    assert paused.fit.capacity == pytest.approx(1 / (0.02 / 16 + 0.07 / 240), rel=0.05)
    assert any("takes pauses to grow with the load" in fact for fact in paused.facts)


@pytest.mark.parametrize(
    ("slots", "load", "scv", "regular"),
    [(4, 0.4, 1, False), (2, 0.3, 0.25, False), (200, 0.001, 0.2, False), (1, 0.3, 0.2, True), (1, 0.2, 0.2, False)],
)
def test_pauses_are_measured_and_are_no_runtime(slots, load, scv, regular):
    rows = serve(4, slots, load, count=12_000, scv=scv, mean=0.01, pauses=pausing(4, 0.15, 2, regular))
    found = inferred(rows)
    assert first_cause(found) == "pauses" and found.model.pausing.mean_s == pytest.approx(0.15, rel=0.1)
    assert found.model.pausing.gap_s == pytest.approx(2, rel=0.4)  # some 35 pauses or more, at random
    assert found.mean_runtime_s == pytest.approx(0.01, rel=0.05)
    assert found.basis == "lower-bound" if slots == 200 else found.model.slots == slots


def test_servers_that_pause_in_step_are_told_from_those_that_pause_on_their_own():
    for pauses, in_step in ((pausing(2, 0.15, 2) * 3, True), (pausing(6, 0.15, 2), False)):
        found = inferred(serve(6, 4, 0.3, count=8000, scv=0.2, mean=0.02, pauses=pauses))
        assert found.pauses.in_step(6, found.model.pausing.share) == in_step


def test_a_silence_of_all_servers_together_is_shared_and_no_pause_that_a_hedge_escapes():
    found = inferred(serve(4, 4, 0.4, count=8000, scv=0.2, mean=0.02, pauses=pausing(1, 0.15, 3) * 4))
    assert first_cause(found) == "shared" and found.model.pausing is None


@pytest.mark.parametrize(("pool", "load", "balancer"), [(8, 0.9, "least-request"), (2, 0.7, "round-robin")])
def test_a_shared_pool_is_told_from_each_servers_slots(pool, load, balancer):
    found = inferred(serve(4, 99, load, balancer, count=8000, scv=0.1, mean=0.03, pool=pool))
    assert first_cause(found) == "shared" and found.model.shared_slots == pool
    assert found.model.capacity == pytest.approx(pool / 0.03, rel=0.05)


@pytest.mark.parametrize("balancer", ["random", "round-robin", "least-request"])
@pytest.mark.parametrize("slots", [1, 2, 32])
def test_large_requests_and_queues_raise_no_false_alarm(slots, balancer):
    for load, scv, large, mean in [
        (0.1, 0.02, 0.02, 0.004),
        (0.5, 0.02, 0.02, 0.04),
        (0.85, 1, 0, 0.004),
        (0.5, 5, 0, 0.04),
    ]:
        found = inferred(serve(4, slots, load, balancer, count=5000, scv=scv, mean=mean, large=large))
        assert (found.model.pausing, found.model.shared_slots, found.model.speeds) == (None, None, None)
        assert {each.cause for each in of_slowest(found.parts)} <= {"unknown", "waiting", "size"}


def test_a_slow_server_comes_first_and_hides_no_slots():
    found = inferred(serve(4, 4, 0.3, count=6000, scv=0.02, speeds=[1, 1, 1, 0.35]))
    assert (first_cause(found), found.model.slots, found.model.pausing) == ("slow-server", 4, None)


def test_one_slot_that_serves_a_little_out_of_order_is_still_one():
    rows = sorted(serve(2, 1, 0.6, count=6000, scv=0.25))
    for server in (0, 1):
        own = [place for place, row in enumerate(rows) if row[2] == server]
        for one, other in zip(own[::5], own[1::5], strict=False):
            (start, taken, _, runtime), (later, later_taken, _, _) = rows[one], rows[other]
            if later < start + taken - runtime:  # both waited, so they may change places
                rows[one] = start, later + later_taken - start, server, 0
                rows[other] = later, start + taken - later, server, 0
    found = inferred(rows)
    assert (found.model.slots, found.model.discipline, first_cause(found)) == (1, "fcfs", "waiting")


@pytest.mark.parametrize(("told", "cause", "copies"), [(True, "size", "same-size"), (False, "unknown", "unknown")])
def test_a_tail_is_size_only_where_the_same_requests_are_slow_each_time(tmp_path, told, cause, copies):
    rows = serve(4, 16, 0.05, count=1500, scv=0.001, large=0.03)
    rows = [(*row, f"/find?q={row[3] * 100:.0f}" if told else f"/find?q={n % 50}") for n, row in enumerate(rows)]
    fit = hedgelab.fit(write(tmp_path / "log", haproxy, rows)).fit
    assert (fit.causes[0].cause, fit.scenario["service"]["copies"]) == (cause, copies)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    def line(number, row):
        if row[3] > 0.1:
            return *row, f"/reports/{number}"
        return (*row, "/orders", 200, "POST") if number % 10 == 0 else (*row, f"/items/{number}")

    rows = serve(4, 4, 0.3, count=2000, scv=0.05, mean=0.02, large=0.05)
    return write(tmp_path_factory.mktemp("mixed") / "log", haproxy, [line(*each) for each in enumerate(rows)])


def test_each_route_is_a_class_with_its_own_size_and_one_that_is_not_safe_is_never_copied(mixed):
    fit = hedgelab.fit(mixed).fit
    classes = {each.route: each for each in hedgelab.load(fit.scenario).job_classes}
    assert {route: each.replicate for route, each in classes.items()} == {
        "GET /items/*": True,
        "POST /orders": False,
        "GET /reports/*": True,
    }
    assert classes["GET /reports/*"].size.moment(1) == pytest.approx(0.24, rel=0.1) and fit.causes[0].cause == "size"
    assert classes["GET /reports/*"].rate == pytest.approx(0.05 * fit.rate, rel=0.25)


@pytest.mark.parametrize(("endpoint", "route"), [("GET /items?key=hunter2", "GET /items"), ("POST", "POST /*")])
def test_one_endpoint_is_a_class_with_its_route(mixed, endpoint, route):
    assert [each["route"] for each in hedgelab.fit(mixed, endpoint=endpoint).fit.scenario["classes"]] == [route]


def test_a_load_tools_label_in_capitals_is_no_method(tmp_path):
    rows = "".join(f"{1750000000000 + 50 * n},20,{'LOGIN' if n % 2 else 'HOME'},200\n" for n in range(40))
    (log := tmp_path / "results.csv").write_text(f"timeStamp,elapsed,label,responseCode\n{rows}")
    (own,) = hedgelab.load(hedgelab.fit(log, endpoint="LOGIN").fit.scenario).classes
    assert (own.name, own.route, own.replicate) == ("LOGIN", None, True)


def test_quick_errors_are_a_share_and_no_runtime_and_a_server_that_gives_only_those_is_dead(tmp_path):
    rows = serve(3, 4, 0.3, count=1500, scv=0.1)
    failed = [(start, 0.001, 3 if n % 7 else n % 3, 0, "/items", 503) for n, (start, *_) in enumerate(rows[::3])]
    result = hedgelab.fit(write(tmp_path / "log", haproxy, rows + failed))
    fit, scenario = result.fit, hedgelab.load(result.fit.scenario)
    assert (fit.dead_servers, fit.error_share, fit.mean_runtime_s) == (["s3"], 0.25, pytest.approx(0.04, rel=0.05))
    takes_ms, runs_ms = map(
        float, re.search(r"takes (\S+) ms on average, and runs for (\S+) ms", result.verdict).groups()
    )
    assert runs_ms < takes_ms == pytest.approx(1000 * np.mean([row[1] for row in rows]), rel=0.01)
    assert scenario.service.error_share == pytest.approx(72 / 1572, rel=0.01)
    assert [(each.kind, [*scenario.server_set(each.servers)]) for each in scenario.incidents] == [("down", [3])]


def test_time_lost_at_a_hung_server_is_no_runtime_and_the_model_loses_it_too(tmp_path):
    def line(start, duration, server, _runtime):
        attempts = f"192.0.2.{server}:80 512 {duration:.3f} 200"
        if hung := server == 2:
            attempts = f"192.0.2.99:80, 192.0.2.{int(start * 1e4) % 2}:80 0, 512 5.000, {duration:.3f} 504, 200"
        opening = nginx(start, duration + 5 * hung, None, 0).rpartition(" ")[0]
        return f"{opening} 90 {duration + 5 * hung:.3f} [shop-web-80] [] {attempts} {'0' * 32}\n"

    fit = hedgelab.fit(write(tmp_path / "log", line, serve(3, 8, 0.02, count=300, scv=0.05))).fit
    assert (fit.causes[0].cause, fit.dead_servers, fit.servers) == ("retries", ["192.0.2.99:80"], 3)
    assert fit.mean_runtime_s == pytest.approx(0.04, rel=0.05) and fit.model.p99 == pytest.approx(5.06, rel=0.02)
    assert hedgelab.simulate(fit.scenario, {"run.jobs": 500}).measured.jobs


def test_a_model_that_misses_its_own_log_says_so_first_and_in_the_scenario(tmp_path):
    rows = serve(2, 1, 0.9, count=1000, scv=0.01)  # a busy stretch, and then a long quiet one
    rows += [(start + 30, *rest) for start, *rest in serve(2, 1, 0.05, count=1000, scv=0.01)]
    result = hedgelab.fit(write(tmp_path / "log", haproxy, rows), out=tmp_path / "fit.toml")
    assert result.fit.model_holds is False and "does NOT reproduce" in result.verdict.split("\n")[0]
    assert hedgelab.load(tmp_path / "fit.toml").caveat == result.verdict.split("\n")[0]


def test_runtimes_are_kept_so_finely_that_neighbouring_percentiles_differ(paused):
    size = paused.fit.scenario["service"]["size"]
    places = np.searchsorted(np.cumsum(size["probabilities"]), [0.5, 0.51, 0.95, 0.955, 0.99, 0.992])
    assert len(set(places)) == len(places)


def test_an_edited_scenario_is_kept_and_an_unedited_one_is_replaced(tmp_path):
    log, out = write(tmp_path / "a\x07.log", haproxy, serve(2, 1, 0.5, count=20)), tmp_path / "fit.toml"
    for rate in (5, 6):
        hedgelab.fit(log, out=out, rate=rate)
    assert sorted(each.name for each in tmp_path.glob("fit*")) == ["fit.evidence.json", "fit.toml"]
    out.write_text(edited := out.read_text().replace("6/s", "7/s"))
    assert "has been edited" in hedgelab.report(out).warnings[-1]
    assert "fit.old.toml" in hedgelab.fit(log, out=out, rate=8).warnings[-1]
    assert (tmp_path / "fit.old.toml").read_text() == edited
    assert tomllib.loads(out.read_text())["arrivals"]["rate"] == "8/s"


def test_the_report_draws_the_causes_the_tail_and_each_server(paused, tmp_path):
    made = hedgelab.report(paused)
    (summary,), html = made.summaries, Path(made.file).read_text()
    drawing = summary.to_dict()["drawing"]
    assert made.file == paused.fit.file.replace(".toml", ".report.html")
    assert summary.verdict == paused.verdict and all(
        f"Figure: {name}" in html for name in ("causes", "tail", "servers")
    )
    assert [*drawing["tails"]] == ["the log", "the model"] and all(row["pauses_s"] for row in drawing["servers"])
    (tmp_path / "own.toml").write_text("")
    with pytest.raises(hedgelab.InputError, match="only if `fit` or `probe` wrote it"):
        hedgelab.report(tmp_path / "own.toml")
