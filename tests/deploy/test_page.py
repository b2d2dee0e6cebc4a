"""The live page in headless Chromium."""

import json
import signal

import pytest

from tests.backends import in_thread, live_scenario, saying
from tests.deploy.browser import BACKSPACE, ENTER, ESCAPE, HOLD_ANSWERS, HOME, TAB, Page, chromium, wait_on_page
from tests.deploy.parts import HEDGED_SERVICE
from tests.support import COMMAND, get, sets, started

pytestmark = pytest.mark.real_tools
# With identical copies, d = 6 leaves six servers the capacity of one: a load of 0.17.
SCENARIO = "identical", *sets({"servers.count": 6, "run.time_unit": "20ms", "run.processes": 2})
BALANCED = HEDGED_SERVICE | {"policy.balancer": "least-request", "policy.staggered": True}
AT_FIRST = {"policy": "redundancy-d", "d": 2, "balancer": "least-request", "delay": "4ms", "budget": None, "retries": 0}
AT_FIRST |= {"probability": None, "cancel": "on-complete", "attempt_timeout": None, "load": 0.25}
# Two servers that run every copy, at a load of 0.6. One retry of each job makes that 1.2.
FRAGILE = {
    "servers": {"count": 2, "on_cancel": "ignore"},
    "arrivals": {"rate": "40/s"},
    "service": {"size": {"dist": "constant", "value": "30ms"}},
    "run": {"time_unit": "1s", "processes": 1, "max_backlog": 80},
}
CONTRASTS = """
    const light = (colour) => {
        const [red, green, blue] = colour.match(/\\d+/g).map((part) => ((part / 255 + 0.055) / 1.055) ** 2.4);
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
    };
    const paper = light(getComputedStyle(document.body).backgroundColor);
    const texts = [...document.querySelectorAll("h2, p, span, small")];
    const inks = texts.map((each) => light(getComputedStyle(each).color));
    return [paper, Math.min(...inks.map((ink) => Math.max(ink / paper, paper / ink)))];
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture(scope="module")
def service():
    with started(*COMMAND, "serve", "independent", *sets(BALANCED), "--listen", "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def page(browser, service):
    """Of one service for many tests, with its settings put back."""
    post(service.url, "incidents/end")
    post(service.url, **AT_FIRST)
    yield (page := Page(browser, service.url))
    assert page.script_errors() == []


def post(url, route="settings", **body):
    return json.loads(get(f"{url}/{route}", json.dumps(body).encode()))


def test_raising_d_makes_the_queues_run_away_and_riq_drains_them(browser, serve):
    page = Page(browser, serve(*SCENARIO).url)
    page.shows("stability", "Theory: stable")
    page.shows("mean", r"mean: [\d.,]+ ms")

    page.type("d", "6")
    page.reaches(policy="redundancy-d", d=6)
    wait_on_page(lambda: page.backlog() > 150 and page.dark_queues() > 0.9, "the queues to run away")
    page.shows("stability", "Theory: unstable")

    page.choose("riq")
    page.reaches(policy="riq", d=6)
    wait_on_page(lambda: page.backlog() < 15 and page.dark_queues() < 0.1, "the queues to drain")

    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"}
    paths = "", "live.js", "live.css", "history", "state", "settings"
    assert asked - {"data:,"} == {f"{page.url}/{path}" for path in paths}
    assert browser.get_log("browser") == []  # neither a script's error nor a request that the page's policy blocked


def test_a_service_is_shown_in_its_own_time_with_its_past_and_the_controls_reach_its_hedging(browser, page):
    wait_on_page(lambda: len(json.loads(get(f"{page.url}/history"))) >= 3, "some seconds to pass unwatched")
    page = Page(browser, page.url)
    assert browser.execute_script("return states[0].at") < -1  # before the page was opened
    page.shows("in-force", "force: 4 ms$")
    page.shows("hedged", "100%")
    page.shows("p99", r"p99: [\d.,]+ m?s")

    page.type("budget", "0")
    page.shows("hedged", " 0%")
    page.type("delay", "7")
    page.shows("refusal", "with its unit")
    page.type("delay", "7ms")
    page.shows("in-force", "force: 7 ms$")
    page.type("delay", BACKSPACE)
    page.shows("refusal", "clear the budget first")
    for name in ("budget", "delay"):
        page.type(name, BACKSPACE)
        page.reaches(**{name: None})
    page.shows("in-force", "none")


def test_the_controls_set_n_and_the_load_and_show_a_refusal(page):
    assert not page["n"].is_displayed()
    assert not page["token"].is_displayed()
    page.choose("threshold")
    page.type("n", "3")
    page.reaches(policy="threshold", n=3)

    page.type("d", "11")
    page.shows("refusal", r"policy\.d")
    page.holds("d", "2")

    page["load"].send_keys(HOME)
    page.reaches(load=0, d=2)
    wait_on_page(lambda: page.backlog() == 0 and not page["refusal"].text, "the system to empty")


def test_what_is_not_a_plain_number_gets_a_message_and_changes_nothing(page):
    post(page.url, budget=0.3, retries=1)
    page.holds("budget", "0.3")
    for name, text, complaint in (
        ("budget", "abc", "budget: 'abc' is not allowed"),
        ("budget", "10%", "as a share: 0.1"),
        ("budget", "0,2", "with a point"),
        ("budget", "0x10", "'0x10' is not allowed"),
        ("budget", "1e999", "'1e999' is not allowed"),
        ("retry_budget", "20 %", "as a share: 0.2"),
        ("d", "0,3", "d: '0,3'"),
        ("d", BACKSPACE, "d: '' is not allowed. Give a whole number"),
        ("retries", "1.5", "retries: 1.5 is not allowed"),
        ("attempt_timeout", "1,5s", "attempt_timeout: '1,5s'"),
    ):
        before = page.value(name)
        page.type(name, text)
        page.shows("refusal", f"Not changed.*{complaint}")
        page.holds(name, before)
    page.reaches(budget=0.3, retry_budget=None, d=2, retries=1, attempt_timeout=None)


def test_a_control_that_has_the_focus_follows_a_change_from_elsewhere_or_says_that_it_differs(page):
    for name, value in (("d", 3), ("delay", "9ms"), ("load", 0.1), ("policy", "riq")):
        page.browser.execute_script("arguments[0].focus()", page[name])
        post(page.url, **{name: value})
        page.holds(name, str(value))

    page.type("d", "5", then="")
    post(page.url, d=4)
    wait_on_page(lambda: page.hint("d") == "Running: 4. Enter applies yours.", "the running value")
    assert page.value("d") == "5"
    page["d"].send_keys(ESCAPE)
    page.holds("d", "4")
    page.type("d", "5", then=TAB)
    page.reaches(d=5)


@pytest.mark.parametrize("first", ["budget", "d"])
def test_a_reply_leaves_alone_what_is_being_typed(page, first):
    page.browser.execute_script(HOLD_ANSWERS)
    page.type(first, {"budget": "0.1", "d": "3"}[first])
    page.type("budget", "0.", then="")
    wait_on_page(lambda: page.browser.execute_script("return Boolean(window.release)"), "the answer")
    page.browser.execute_script("release()")
    wait_on_page(
        lambda: page.browser.execute_script("const last = states.at(-1); return last.budget || last.d > 2"), "it"
    )
    page["budget"].send_keys("25", ENTER)
    page.reaches(budget=0.25)


def test_what_a_policy_has_no_use_for_is_shown_as_set_aside_and_comes_back(page):
    page.holds("balancer", "least-request")
    page.shows("policy-note", "copies each job to d servers. Also in force: staggered = true")
    page.choose("laedge")
    page.shows("policy-note", "LÆDGE holds jobs")
    assert all(each in page["set-aside"].text for each in ("balancer = least-request", "delay = 4ms", "d = 2"))
    assert [name for name in ("d", "balancer", "delay", "cancel") if page[name].is_displayed()] == ["cancel"]

    page.choose("redundancy-d")
    page.holds("balancer", "least-request")
    assert "balancer" not in page["set-aside"].text
    page.choose("peak-ewma", "balancer")
    page.holds("decay", "10s")
    page.type("probability", "0.5")
    page.choose("never", "cancel")
    page.reaches(balancer="peak-ewma", delay="4ms", probability=0.5, cancel="never")


def test_a_server_that_is_taken_down_is_hatched_and_its_failures_stand_beside_the_latency(page):
    post(page.url, policy="random")
    page.begin("down", servers="11")
    page.shows("refusal", "servers: .* from 1 to 10")
    page.begin("down", servers="1..5", length="")
    page.shows("incidents", "servers 1, 2, 3, 4, 5 down, until it is ended")
    page.shows("left-out", r"leave out the [\d.]+% of jobs that failed")

    def hatched_rows():
        """A line of the hatching is grey, as no shade of the scales is."""
        column = page.newest_column()
        return {2 * row // len(column) for row, colour in enumerate(column) if max(colour) < 130 and colour[1] > 30}

    wait_on_page(lambda: hatched_rows() == {1}, "the lower half alone to be hatched")
    page["end"].click()
    wait_on_page(lambda: not page["incidents"].text and not hatched_rows(), "the incident to end")
    page.begin("surge", factor="3", length="100s")
    page.shows("incidents", r"traffic \u00d7 3, for \d+ s more")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_fits_a_phone_and_all_its_text_can_be_read(browser, page, scheme):
    page = Page(browser, page.url, width=360, scheme=scheme)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert page["queues"].rect["y"] < page["d"].rect["y"]
    paper, least_contrast = browser.execute_script(CONTRASTS)
    assert (paper < 0.5) == (scheme == "dark")
    assert least_contrast >= 4.5  # WCAG's level AA
    wait_on_page(
        lambda: (max(map(max, page.newest_column())) < 128) == (scheme == "dark"), "a calm heat map like the paper"
    )


def test_a_freeze_begins_a_retry_storm_and_a_budget_ends_it(browser, serve, tmp_path):
    (tmp_path / "fragile.json").write_text(json.dumps(FRAGILE))
    page = Page(browser, serve(tmp_path / "fragile.json").url)
    page.type("retries", "1")
    page.type("attempt_timeout", "300ms")
    page.reaches(retries=1, attempt_timeout="300ms")
    page.begin("frozen", servers="", length="2s")
    page.shows("storm", "Retry storm")
    assert not page["incidents"].text
    wait_on_page(lambda: page.number("completed") == 0, "the goodput to fall to nothing")
    page.shows("sent", r"\([\d.]+ retries\)")
    page.shows("shedding", "turns new jobs away")

    page.type("retry_budget", "0.05")
    wait_on_page(lambda: not page["storm"].text and page.number("completed") > 20, "the storm to end")


def test_a_restart_is_a_new_run_and_the_page_says_so(browser, start, serve):
    first = serve(*SCENARIO, "--no-arrivals")
    page = Page(browser, first.url)
    page.shows("status", "not judged yet")  # no job has run
    page.type("d", "3")
    page.reaches(d=3)
    address, started_first = first.address, browser.execute_script("return states[0].started")
    first.finish(signal.SIGTERM)
    page.shows("status", "not answering.*as it was last seen")
    page.type("d", "4")
    page.shows("refusal", "not answering")

    start(*COMMAND, "serve", *SCENARIO, "--listen", address)
    page.shows("restart", "restarted")
    page.shows("status", "Timing")
    page.holds("d", "2")
    assert not page["refusal"].text
    assert started_first not in browser.execute_script("return states.map((state) => state.started)")


def test_a_proxys_page_offers_neither_load_nor_incidents(browser, start, tmp_path):
    with in_thread(saying(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")) as urls:
        (tmp_path / "live.json").write_text(json.dumps(live_scenario(tmp_path, urls)))
        words = "serve", "live.json", "--live", "--proxy", "127.0.0.1:0", "--listen", "127.0.0.1:0"
        page = Page(browser, start(*COMMAND, *words, cwd=tmp_path).says(r"Live at (\S+)/ ")[1])
        page.shows("about", "real backend")
        assert [name for name in ("load", "begin", "retries") if page[name].is_displayed()] == ["retries"]


def test_a_runs_page_draws_theory_has_no_controls_and_says_when_the_run_is_over(browser, start, tmp_path):
    settings = sets({"run.time_unit": "100ms", "run.processes": 2, "run.duration": "600s"})
    run = start(*COMMAND, "run", "independent", *settings, "--out", tmp_path)
    page = Page(browser, run.url)
    page.shows("mean", r"ms; theory 110 ms \(dashed, exact\)")
    assert "not small against 10 servers" in page["notes"].text
    assert not page["d"].is_enabled()
    run.process.terminate()
    page.shows("status", "not answering")
