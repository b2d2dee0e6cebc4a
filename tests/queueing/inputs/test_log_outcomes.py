"""Which lines are requests of the service, which of them failed, and what their retries lost."""

import http.server
import socket
import subprocess
import threading
import urllib.error

import numpy as np
import pytest

import hedgelab
from queueing.errors import InputError
from queueing.inputs.logs.log import Skip
from tests.hedgelab.studies.fit import test_real_proxies as proxies
from tests.queueing.inputs.samples import AWS, COMBINED, ENVOY, ENVOY_TAIL, JMETER, K6, row, text
from tests.support import get, wait_for

ISTIO = ENVOY + 'via_upstream - "-" ' + ENVOY_TAIL
TWO = "10.0.0.9:80, 10.0.0.{n}:80"


@pytest.mark.parametrize(
    "line",
    [
        COMBINED + f" 82 5.250 [shop-80] [] {TWO} 0, 512 5.000, 0.250 504, 200 f00d",
        COMBINED + f' rt=5.250 ua="{TWO}" uct="-, 0.001" urt="5.000, 0.250"',
        COMBINED + f" -, 0.001 5.000, 0.250 5.250 {TWO}",
        row(
            msec="<s>",
            request_time=5.25,
            upstream_addr="10.0.0.9:80, 10.0.0.<n>:80",
            upstream_response_time="5.000, 0.250",
        ),
    ],
)
def test_the_time_that_a_retry_lost_is_no_runtime(read, line):
    log = read(text(line))
    assert (log.duration_s, log.response_s) == (pytest.approx([0.25] * 6), pytest.approx([5.25] * 6))
    assert log.servers == ["10.0.0.0:80", "10.0.0.1:80", "10.0.0.9:80"] and log.server.max() == 1
    failures = log.failures
    assert (failures.request.tolist(), set(failures.server), set(failures.lost_s)) == ([*range(6)], {2}, {5})
    assert failures.start_s + 5 == pytest.approx(log.start_s)


@pytest.mark.parametrize(
    "line",
    [
        COMBINED + f" 5.250 {TWO}",
        row(StartUTC="<iso>", Duration=250_000_000, ServiceAddr="a<n>", RetryAttempts=1),
        row(start_time="<iso>", duration=250, upstream_host="a<n>", upstream_request_attempt_count=2),
        '192.0.2.1:5 [{clf_ms}] web pool/s{n} 0/0/1/248/250 200 512 - - ---- 1/1/0/0/+1 0/0 "GET / HTTP/1.1"',
    ],
)
def test_a_retry_with_no_time_of_its_own_is_warned_of(read, line):
    log = read(text(line))
    assert np.isnan(log.failures.lost_s).tolist() == [True] * 6 and "6 requests were retried" in log.notes[0]


@pytest.mark.parametrize("times", ["0.250 0.249 0.001", "0.001 0.249 0.250", '"0.249" "0.250" "0.001"'])
def test_of_several_bare_times_the_largest_is_the_duration_and_a_warning_says_so(read, times):
    log = read(text(f"{COMBINED} {times}"))
    assert log.duration_s == pytest.approx([0.25] * 6) and "3 times with no name" in log.notes[0]
    assert not read(text(f"{COMBINED} {times}"), duration_field="#11", duration_unit="s").notes


def test_nginx_lines_of_different_shapes_are_all_read(read):
    log = read(text(COMBINED + " 0.250 0.249") + text(COMBINED + ' shop "x" 0.250 0.249', count=3))
    assert log.duration_s == pytest.approx([0.25] * 9) and "2 times with no name" in log.notes[0]


@pytest.mark.parametrize(
    "line",
    [
        COMBINED + ' 17 "ROUTE@file" "http://HOST{n}:80" 250ms',
        row(start_time="<iso>", duration=250, upstream_host="HOST<n>:80", upstream_cluster="httproute/a/ROUTE/rule/0"),
    ],
    ids=["traefik", "envoy gateway"],
)
def test_routes_to_the_same_servers_are_one_service(read, line):
    routes = (("items", "10.0.0.", 11), ("cart", "10.0.0.", 9), ("blog", "10.0.1.", 12))
    lines = "".join(
        text(line.replace("ROUTE", name).replace("HOST", host), count=count) for name, host, count in routes
    )
    assert list(read(lines).services.values()) == [20, 12]
    assert (read(lines).requests, read(lines, backend="cart").requests) == (20, 20)


def test_the_first_line_says_which_of_several_services_was_fitted(tmp_path):
    outbound = [ISTIO.replace("250", "3") + f" outbound|9000||{name}" for name in ("stock", "stock", "mail")]
    (log := tmp_path / "log").write_text(text("\n".join([*outbound, ISTIO.replace("{n}", "7") + " inbound|80||"])))
    assert "holds 3 services, and outbound|9000||stock was fitted" in hedgelab.fit(log).verdict[:120]
    inbound = hedgelab.fit(log, backend="inbound").fit
    assert (inbound.requests, inbound.servers, inbound.mean_response_s) == (6, 1, 0.25)
    with pytest.raises(InputError, match="names of 2 services"):
        hedgelab.fit(log, backend="outbound")


@pytest.mark.parametrize("answer", ["503 UO", "503 URX,UF", "503 URX", "200 UH"])
def test_envoys_own_refusals_are_failures_and_no_runtimes(read, answer):
    served = ENVOY + ENVOY_TAIL
    refused = served.replace("200 -", answer).replace("250", "1").replace("{n}", "9")
    overflowed_hedge, timed_out = served.replace("200 -", "200 UO"), served.replace("200 -", "504 UT")
    log = read(text(overflowed_hedge) + text(refused, count=2) + text(timed_out, count=1))
    assert (log.duration_s.tolist(), log.failed) == ([0.25] * 7, 1)
    assert (log.failures.request.tolist(), log.failures.server.tolist()) == ([-1, -1], [2, 2])
    assert "2 more requests (22.2% of all) failed" in log.notes[0]


def test_the_failures_of_another_service_are_not_the_fitted_ones(read):
    down = ISTIO.replace("200 -", "503 UH") + " outbound|80||mail"
    assert not read(text(f"{ISTIO} outbound|80||shop\n{down}")).failures.server.size


def test_a_client_that_gave_up_on_the_alb_is_a_failure_of_its_server(read):
    log = read(text("h2 " + AWS) + text("h2 " + AWS.replace("0.248 0.001 200 200", "-1 -1 460 -"), count=1))
    assert log.failures.server.tolist() == [0] and "1 failed requests have no duration" in log.notes[0]


@pytest.mark.parametrize(
    ("metric", "status", "failed"),
    [("http", "200", 0), ("http", "429", 6), ("http", "0", 6), ("grpc", "0", 0), ("grpc", "14", 6)],
)
def test_k6s_statuses_are_read_by_their_protocol(read, metric, status, failed):
    name = f"{metric}_req_duration"
    assert read(text(row(metric=name, data=K6 | {"tags": {"status": status}}))).failed == failed
    assert (
        read(text(f"{name},{{whole}},250.0,{status}", "metric_name,timestamp,metric_value,status\n")).failed == failed
    )


def test_jmeters_sub_samples_are_parts_of_their_request(read):
    def sample(label, start="{ms}"):
        return JMETER.replace("/items/7", label).replace("{ms}", start)

    parts = [sample(label).replace(",250,", ",20,") for label in ("Home-0", "Home-0-0", "Home-1")]
    log = read(text("\n".join([sample("Home"), *parts, sample("Home-2", "{end_ms}")])))
    assert (log.routes, log.requests, log.skipped[Skip.PART].lines) == (["Home", "Home-2"], 12, 18)


def test_a_caches_hits_are_not_the_origins_requests(read):
    header = "#Fields: date time x-edge-location x-edge-result-type time-taken\n"
    kinds = {"Hit": "0.001", "OriginShieldHit": "0.009", "Miss": "0.250", "RefreshHit": "0.250"}
    log = read(text("\n".join(f"{{date}}\t{{time}}\tLAX1\t{kind}\t{taken}" for kind, taken in kinds.items()), header))
    assert (log.duration_s.tolist(), log.skipped[Skip.CACHED].lines) == ([0.25] * 12, 12)
    google = [row(timestamp="<iso>", httpRequest={"latency": "0.25s"} | hit) for hit in ({}, {"cacheHit": True})]
    assert read(text("\n".join(google))).requests == 6


def test_each_request_has_its_route_and_its_error(read):
    line = row(time="<iso>", took_ms=250, method="GET", path="/items/<ms>?page=2", status=200)
    log = read(text(line.replace("GET", "POST").replace("200", "503"), count=1) + text(line, count=2) * 2)
    assert (log.routes, log.route.tolist()) == (["GET /items/*", "POST /items/*"], [1, 0, 0, 0, 0])
    assert (log.error.tolist(), len(set(log.target))) == ([True, False, False, False, False], 3)


class Backend(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


def real_log(proxy, folder, other, edit=lambda: None):
    """Eight requests through a real proxy, to a good server and to the port of `other`."""
    good = http.server.HTTPServer(("127.0.0.1", 0), Backend)
    threading.Thread(target=good.serve_forever, args=(0.01,), daemon=True).start()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = proxy(folder, port, [good.server_port, other.getsockname()[1]])
    edit()
    with good, subprocess.Popen(words) as process:
        try:
            wait_for(lambda: proxies.listening(port), "the proxy")
            for _ in range(8):
                try:
                    get(f"http://127.0.0.1:{port}/a")
                except urllib.error.HTTPError as error:
                    error.close()
            wait_for(lambda: (folder / "log").read_text().count("GET /a") == 8, "the log")
        finally:
            process.kill()
            good.shutdown()
    return (folder / "log").read_text(), f"127.0.0.1:{other.getsockname()[1]}"


def test_real_nginx_loses_its_timeout_on_a_server_that_hangs(read, tmp_path):
    def edit():
        conf = (tmp_path / "conf").read_text().replace("$request_time", "$upstream_response_time $request_time")
        (tmp_path / "conf").write_text(conf.replace("proxy_pass", "proxy_read_timeout 1s; proxy_pass"))

    with socket.create_server(("127.0.0.1", 0)) as hung:
        content, address = real_log(proxies.nginx, tmp_path, hung, edit)
    log = read(content)
    assert log.requests == 8 and log.servers[log.failures.server[0]] == address
    assert log.lost_s[log.failures.request[0]] > 0.99 > log.duration_s[log.failures.request[0]]


def test_real_envoy_fails_requests_for_a_server_that_is_down(read, tmp_path):
    with socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        content, address = real_log(proxies.envoy, tmp_path, down)
    log = read(content)
    assert (log.requests, log.failed, log.servers[1], log.failures.server.tolist()) == (4, 0, address, [1] * 4)
