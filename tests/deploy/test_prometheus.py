"""A real Prometheus, with the shipped configuration, scrapes a run, a hedging service, an outage and a live run."""

import contextlib
import io
import json
import math
import re
import time
from urllib.parse import urlencode

import pandas as pd
import pytest
import yaml

from tests.backends import in_thread, live_scenario, saying
from tests.deploy.parts import DEPLOY, HEDGED_SERVICE, ROOT, output, tool
from tests.support import COMMAND, get, sets, started, wait_for

pytestmark = pytest.mark.real_tools
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/hedgelab.json").read_text())
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
}
BUSY = b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
# Every copy is refused, so each job fails after its one retry.
OUTAGE = {"policy.name": "random", "clients.retries": 1, "incidents": [{"at": 0, "length": 1e6, "kind": "down"}]}
OUTAGE |= {"run.time_unit": "50ms", "run.processes": 1}
UNIT_S = 0.05
COUNT = "hedgelab_response_time_seconds_count"


class Prometheus:
    """Queries are asked at the moment `at`, with `window` for Grafana's $__rate_interval."""

    def start(self, keep, folder, config):
        (folder / "config.yml").write_text(yaml.safe_dump(config))
        flags = "--config.file=config.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"
        server = keep(started(tool("prometheus"), *flags, cwd=folder))
        self._address = server.says(r'"Listening on" address=(\S+)')[1]
        server.says("Server is ready")

    def api(self, route, **parameters):
        return json.loads(get(f"http://{self._address}/api/v1/{route}?{urlencode(parameters)}"))["data"]

    def ask(self, query, instance=None):
        query = query.replace("$instance", instance or self.instance).replace("$__rate_interval", self.window)
        return self.api("query", query=query, time=self.at)["result"]

    def panel(self, title, legend, instance=None):
        [series] = self.ask(QUERIES[title, legend], instance)
        return float(series["value"][1])


class Watched(Prometheus):
    """Its window holds several scrapes and some hundreds of jobs."""

    def __init__(self, keep, folder):
        tool("prometheus")
        self.folder = folder / "run"
        settings = sets({"run.duration": "600s", "run.time_unit": f"{UNIT_S}s", "run.processes": 2})
        self.url = keep(started(*COMMAND, "run", "independent", *settings, "--out", self.folder)).url
        self.instance = self.url.removeprefix("http://")
        hedging = "independent", *sets(HEDGED_SERVICE | {"clients.timeout": "8ms"}), "--listen", "127.0.0.1:0"
        self.hedging = keep(started(*COMMAND, "serve", *hedging)).address
        live = live_scenario(folder, keep(in_thread(saying(BUSY))), jobs=10_000, rate=20, max_errors=1)
        (folder / "live.json").write_text(json.dumps(live))
        self.failing = keep(started(*COMMAND, "run", "live.json", "--live", cwd=folder)).address
        outage = "independent", *sets(OUTAGE), "--listen", "127.0.0.1:0"
        self.outage = keep(started(*COMMAND, "serve", *outage)).address
        self.instances = [self.instance, self.hedging, self.failing, self.outage]
        config = yaml.safe_load((DEPLOY / "prometheus/local.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": self.instances}]
        self.start(keep, folder, config)
        scrapes = wait_for(self._enough_scrapes, "Prometheus to scrape the run")
        self.at, self.window = scrapes[-1][0], f"{round((scrapes[-1][0] - scrapes[0][0]) * 1000) + 2}ms"

    def _enough_scrapes(self):
        series = self.api("query", query=f'{COUNT}{{instance="{self.instance}"}}[5m]', time=time.time())["result"]
        scrapes = [(at, int(count)) for each in series for at, count in each["values"] if int(count) > 200]
        return len(scrapes) >= 4 and scrapes[-1][1] > scrapes[0][1] + 400 and scrapes

    def ended(self):
        """The rows of jobs.csv that the window's response times cover. Those are counted as the jobs end."""
        first, last = self._span(COUNT)
        jobs = wait_for(lambda: len(rows := self._rows()) > last + 200 and [rows], "the rows of those jobs")[0]
        return jobs.iloc[(jobs.arrival + jobs.response).argsort()][int(first) : int(last)]

    def recorded(self):
        """The rows that the window's work covers. That is counted as the rows are written."""
        jobs, span = self._rows(), self._span("hedgelab_work_seconds_total")
        first, last = ((jobs.work.cumsum() * UNIT_S - total).abs().argmin() + 1 for total in span)
        return jobs[first:last]

    def _span(self, counter):
        [series] = self.ask(f'{counter}{{instance="$instance"}}[$__rate_interval]')
        return [float(series["values"][end][1]) for end in (0, -1)]

    def _rows(self):
        whole_lines = (self.folder / "jobs.csv").read_text().rpartition("\n")[0]
        return pd.read_csv(io.StringIO(whole_lines))


class Slowed(Prometheus):
    """The same scrapes, loaded as if they had come `scrape_s` apart, and the window that Grafana takes by default."""

    def __init__(self, keep, folder, watched, scrape_s):
        self.instance, self.window, last = watched.instance, "1m", int(watched.at) - 3600
        lines = []
        for series in watched.ask('{__name__=~"hedgelab_.+"}[$__rate_interval]'):
            name = series["metric"].pop("__name__")
            labels = ",".join(f"{key}={json.dumps(value)}" for key, value in series["metric"].items())
            for number, (_, value) in enumerate(series["values"], 1 - len(series["values"])):
                lines.append(f"{name}{{{labels}}} {value} {last + number * scrape_s}\n")
        (folder / "scrapes").write_text("".join(lines) + "# EOF\n")
        output(tool("promtool"), "tsdb", "create-blocks-from", "openmetrics", "scrapes", "data", cwd=folder)
        self.start(keep, folder, {})
        self.at = last + scrape_s - 1


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    with contextlib.ExitStack() as cleanup:
        yield Watched(cleanup.enter_context, tmp_path_factory.mktemp("prometheus"))


@pytest.mark.parametrize("scrape_s", [1, 30, 60])
def test_every_dashboard_query_returns_numbers(watched, scrape_s, tmp_path):
    with contextlib.ExitStack() as cleanup:
        asked = watched if scrape_s == 1 else Slowed(cleanup.enter_context, tmp_path, watched, scrape_s)
        others = {"Delay in force": watched.hedging, "Backend errors a second": watched.failing}
        answers = {
            name: [float(each["value"][1]) for each in asked.ask(query, others.get(name[0]))]
            for name, query in QUERIES.items()
        }
    assert len(answers) > 25
    assert {name: values for name, values in answers.items() if not values or not all(map(math.isfinite, values))} == {}
    assert len(answers["Queue length by server", "{{server}}"]) == 10


def test_the_dashboards_menu_lists_the_dispatcher(watched):
    [menu] = [each["query"] for each in DASHBOARD["templating"]["list"] if each["name"] == "instance"]
    series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", menu).groups()
    assert watched.api(f"label/{label}/values", **{"match[]": series}) == sorted(watched.instances)


def test_the_latency_panels_agree_with_the_runs_records(watched):
    responses_s = watched.ended().response * UNIT_S
    assert watched.panel("Mean response time", "measured") == pytest.approx(responses_s.mean(), rel=0.005)
    bucket = 1.2  # the ratio of neighbouring edges
    low, high = responses_s.quantile([0.945, 0.955])
    assert low / bucket < watched.panel("p95 response time", "measured") < high * bucket


def test_the_cost_panel_agrees_with_the_runs_records(watched):
    jobs = watched.recorded()
    assert watched.panel("Wasted work", "wasted") == pytest.approx(jobs.wasted.sum() / jobs.work.sum(), rel=0.005)
    assert watched.panel("Copies a job", "sent") == pytest.approx(2, rel=0.01)


def test_theory_is_drawn_in_seconds_and_jobs_a_second(watched):
    assert watched.panel("Mean response time", "theory ({{kind}})") == pytest.approx(1.10163 * UNIT_S, rel=1e-4)
    limits = watched.ask(QUERIES["Jobs a second", "theory's limit, {{bound}} bound"])
    assert [float(each["value"][1]) for each in limits] == pytest.approx([10 / UNIT_S] * 2)


def test_a_service_played_slowly_is_drawn_in_its_own_time_with_its_hedges_and_timeouts(watched):
    assert watched.panel("Delay in force", "delay", watched.hedging) == pytest.approx(0.004)
    arrived = watched.ask('rate(hedgelab_jobs_arrived_total{instance="$instance"}[$__rate_interval])', watched.hedging)
    assert watched.panel("Jobs a second", "offered", watched.hedging) == pytest.approx(
        4 * float(arrived[0]["value"][1])
    )
    for legend in ("hedged", "timed out"):
        assert watched.panel("Hedged and timed out", legend, watched.hedging) > 0
        assert watched.panel("Hedged and timed out", legend) == 0


def test_an_outage_shows_in_the_failure_panels_and_raises_its_alerts(watched):
    def panel(title, legend, label):
        found = watched.ask(QUERIES[title, legend], watched.outage)
        return {each["metric"][label] for each in found if float(each["value"][1])}

    assert panel("Incidents", "{{kind}}", "kind") == {"down"}
    assert panel("Copy errors a second", "{{outcome}}", "outcome") == {"refused"}
    assert watched.panel("Effort and goodput", "jobs completed", watched.outage) == 0
    for title, legend in (
        ("Failed and retried", "failed"),
        ("Failed and retried", "retried"),
        ("Retries a second", "sent"),
    ):
        assert watched.panel(title, legend, watched.outage) > 0 == watched.panel(title, legend)

    def raised():
        alerts = [each["labels"] for each in watched.api("alerts")["alerts"]]
        return {each["alertname"].removeprefix("Hedgelab") for each in alerts if each["instance"] == watched.outage}

    wait_for(lambda: raised() >= {"Incident", "JobsFailing", "CopiesRefused"}, "the alerts")
    assert "RetryStorm" not in raised()
    get(f"http://{watched.outage}/incidents/end", b"")
    wait_for(lambda: "Incident" not in raised(), "the incident's alert to clear")


def test_the_alert_rules_evaluate_on_metrics_that_exist(watched):
    def evaluated():
        rules = watched.api("rules")["groups"][0]["rules"]
        return all(rule["health"] == "ok" for rule in rules) and rules

    used = set(re.findall(r"hedgelab_\w+", " ".join(rule["query"] for rule in wait_for(evaluated, "the rules"))))
    assert len(used) > 5
    assert used <= set(watched.api("label/__name__/values"))


def test_promtool_accepts_the_metrics(watched):
    assert output(tool("promtool"), "check", "metrics", input=get(f"{watched.url}/metrics")) == ""


def test_the_manual_lists_every_metric(watched):
    pages = [get(f"http://{instance}/metrics") for instance in watched.instances]
    exported, *others = (re.findall(r"^# TYPE hedgelab_(\w+)", page, re.MULTILINE) for page in pages)
    manual = (ROOT / "docs/reference/http.md").read_text()
    assert len(exported) == len(set(exported)) > 20
    assert [name for name in set(exported).union(*others) if f"`{name}`" not in manual] == []
