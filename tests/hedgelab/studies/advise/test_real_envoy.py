"""What Envoy really does, and what the advised config does about it. Where it can, a test shows the fault first."""

import contextlib
import http.client
import time

import pytest

from tests.envoy import bootstrap, cluster_of, envoy, routes_of, running
from tests.hedgelab.studies.advise.real_systems import (
    NEVER_S,
    RETRIES,
    Backends,
    hedge,
    merged,
    needs_envoy,
    said,
    system,
    with_routes,
)
from tests.support import get, wait_for

pytestmark = [needs_envoy, pytest.mark.real_tools]


@pytest.fixture
def served():
    backends = Backends()
    with backends.serving() as urls:
        yield backends, urls


def limit(**threshold):
    return {"circuit_breakers": {"thresholds": [threshold]}}


def hedges_in_a_backlog(backends, config, requests=40, gap_s=0.01):
    """Hedges sent while no request is answered, and the time that this took."""
    with running(config) as (url, counter):

        def decided():
            return counter("upstream_rq_retry") + counter("upstream_rq_retry_overflow") >= requests

        start_s, targets = time.monotonic(), [f"/{time.monotonic()}/{each}" for each in range(requests)]
        backends.send(url, [("GET", each) for each in targets], gap_s=gap_s, until=decided)
        return counter("upstream_rq_retry"), time.monotonic() - start_s


def test_a_slow_safe_request_is_hedged_on_another_server_after_the_delay_and_no_other_is(served):
    backends, urls = served
    with envoy(system("envoy").config(hedge()), urls) as (url, _):
        for target in (f"/{name}?do=wait,200" for name in range(3)):
            start_s = time.monotonic()
            assert get(url + target) == "ok"
            (first, _), (second, sent_s) = backends.of(target)
            assert first != second and sent_s - start_s > 0.045
        wait_for(lambda: len(backends.cancelled) == 3, "the losers to be cancelled")
        safe = ("GET", "HEAD", "OPTIONS")
        requests = [(method, f"/{method}") for method in ("POST", "PUT", "PATCH", "DELETE", *safe)]
        assert set(backends.send(url, requests, until=lambda: len(backends.copies) >= 16, hold_s=0.2)) == {200}
    assert [len(backends.of(target)) for _, target in requests] == [1, 1, 1, 1, 2, 2, 2]


def test_without_the_users_file_a_failed_safe_request_is_retried_and_the_top_says_what_is_replaced(served):
    (backends, urls), target, setup = served, system("envoy"), hedge(NEVER_S, retries=2)
    with envoy(target.config(setup), urls) as (url, _):
        requests = [("GET", "/a?do=503,500,200"), ("GET", "/b?do=503"), ("POST", "/c?do=503,200")]
        assert backends.send(url, requests) == [200, 503, 503]
    assert len(backends.of("/b?do=503")) == 3
    assert "replaces any retry_policy" in target.replaces(setup)


def test_a_hedge_that_fails_does_not_beat_an_original_that_may_still_succeed(served, tmp_path):
    backends, urls = served
    own = bootstrap(urls, {"retry_policy": {"retry_on": "connect-failure"}})
    advised, narrow = (merged(system("envoy", tmp_path, own), hedge()) for _ in range(2))
    routes_of(narrow)[0]["route"]["retry_policy"]["retry_on"] = "connect-failure"
    for config, status in ((narrow, 503), (advised, 200)):
        with running(config) as (url, counter):
            target = f"/{status}?do=wait,503"

            def refused(counter=counter):
                return counter("upstream_rq_retry_limit_exceeded") or counter("upstream_rq_retry_success")

            assert backends.send(url, [("GET", target)], until=refused) == [status]


def test_hedges_and_retries_share_num_retries_and_the_users_are_kept(served, tmp_path):
    backends, urls = served
    config = merged(system("envoy", tmp_path, bootstrap(urls, RETRIES)), hedge(retries=1))
    with running(config) as (url, counter):
        assert backends.send(url, [("POST", "/a?do=503,503,200")]) == [200]
        ran_out = counter("upstream_rq_retry_limit_exceeded")
        requests = [("GET", "/b?do=wait,503,503,200")]
        assert backends.send(url, requests, until=lambda: counter("upstream_rq_retry_limit_exceeded") > ran_out) == [
            200
        ]
    assert len(backends.of(requests[0][1])) == 3


@pytest.mark.parametrize(
    "own", [{"max_retries": 100}, {"retry_budget": {"budget_percent": {"value": 50}, "min_retry_concurrency": 30}}]
)
def test_a_low_limit_on_hedges_takes_no_retry_from_other_requests(served, tmp_path, own):
    backends, urls = served
    target, setup = system("envoy", tmp_path, bootstrap(urls, RETRIES, limit(**own))), hedge(0.1, 2, limit=2)
    advised, shared = merged(target, setup), bootstrap(urls, RETRIES, limit(max_retries=2))
    for config, failures in ((shared, 18), (advised, 0)):
        with running(config) as (url, counter):
            posts = [("POST", f"/{failures}/{each}?do=503,wait") for each in range(20)]

            def decided(counter=counter):
                return counter("upstream_rq_retry") + counter("upstream_rq_retry_overflow") >= 20

            assert backends.send(url, posts, until=decided).count(503) == failures
    sent, took_s = hedges_in_a_backlog(backends, advised)
    assert sent <= 2 * (took_s / 0.09 + 1) and "priority HIGH" in said(target, setup)


def test_in_a_backlog_max_retries_limits_the_hedges_in_each_delay_and_a_retry_budget_does_not(served, tmp_path):
    backends, urls = served
    own = bootstrap(urls, cluster=limit(retry_budget={"budget_percent": {"value": 20}}))
    config = merged(system("envoy", tmp_path, own), hedge(0.1, limit=2))
    assert cluster_of(config)["circuit_breakers"] == {"thresholds": [{"max_retries": 2}]}
    limited, took_s = hedges_in_a_backlog(backends, config, 100)
    assert 2 < limited <= 2 * (took_s / 0.09 + 1)
    cluster_of(config)["circuit_breakers"] = cluster_of(own)["circuit_breakers"]
    # If a hedge counted until it was answered, a fifth of 100 requests and their hedges would allow 25.
    assert hedges_in_a_backlog(backends, config, 100)[0] > 25


def test_the_limit_goes_into_the_first_threshold_since_envoy_ignores_a_second(served, tmp_path):
    backends, urls = served
    own = bootstrap(urls, cluster=limit(max_retries=1000, max_requests=500))
    target, setup = system("envoy", tmp_path, own), hedge(0.2, limit=2)
    advised, appended = merged(target, setup), merged(target, setup)
    cluster_of(appended)["circuit_breakers"]["thresholds"].insert(0, {"max_retries": 1000})
    assert hedges_in_a_backlog(backends, appended, gap_s=0)[0] == 40
    sent, took_s = hedges_in_a_backlog(backends, advised, gap_s=0)
    assert sent <= 2 * (took_s / 0.19 + 1) and "max_requests: hedges count against" in said(target, setup)


def test_the_balancer_is_changed_where_it_is_in_force(served, tmp_path):
    backends, urls = served
    kind = "type.googleapis.com/envoy.extensions.load_balancing_policies.round_robin.v3.RoundRobin"
    extension = {"name": "envoy.load_balancing_policies.round_robin", "typed_config": {"@type": kind}}
    policy = {"lb_policy": "RANDOM", "load_balancing_policy": {"policies": [{"typed_extension_config": extension}]}}
    own = bootstrap(urls, cluster=policy)
    target = system("envoy", tmp_path, own)
    assert target.today.balancer == "round-robin"
    for config, in_turn in ((own, True), (merged(target, target.today._replace(balancer="least-request")), False)):
        with running(config) as (url, _):
            backends.copies.clear()
            for each in range(24):
                get(f"{url}/{each}?do=200")
        servers = [server for _, server, _ in backends.copies]
        assert (servers[:20] == servers[4:]) == in_turn


def test_hedges_eject_no_healthy_server(served, tmp_path):
    backends, urls = served
    outliers = {"outlier_detection": {"consecutive_5xx": 2, "max_ejection_percent": 50}}
    own = bootstrap(urls, RETRIES, outliers)
    target, setup = system("envoy", tmp_path, own), hedge(retries=2, limit=100)
    advised, unsplit = merged(target, setup), merged(target, setup)
    cluster_of(unsplit).update(outliers)
    for config, ejects in ((unsplit, True), (advised, False)):
        with running(config) as (url, counter):
            requests = [("GET", f"/{ejects}/{each}") for each in range(12)]
            backends.send(url, requests, until=lambda counter=counter: counter("upstream_rq_retry") >= 24)
            assert bool(counter("outlier_detection.ejections_enforced_total")) == ejects
    assert "no longer for timeouts" in said(target, setup)
    assert "split_external_local_origin_errors: true" in said(system("envoy"), setup)


def test_a_slow_body_is_never_hedged_and_the_answer_says_so(served):
    (backends, urls), target, setup = served, system("envoy"), hedge(0.5)
    with envoy(target.config(setup), urls) as (url, counter):
        for attempt in range(5):  # on a stalled machine the headers themselves may be late
            hedged = counter("upstream_rq_retry")
            backends.send(url, [("GET", f"/{attempt}?do=body")], hold_s=0.7)
            if unhedged := counter("upstream_rq_retry") == hedged:
                break
    assert unhedged and "slow body" in said(target, setup)


def test_each_thread_has_its_own_turn_so_round_robin_is_kept_with_a_warning_and_never_advised(served, tmp_path):
    backends, urls = served
    own = bootstrap(urls)
    own["static_resources"]["listeners"][0]["connection_balance_config"] = {"exact_balance": {}}
    with running(own, threads=2) as (url, _), contextlib.ExitStack() as stack:
        address = url.removeprefix("http://")
        clients = [stack.enter_context(contextlib.closing(http.client.HTTPConnection(address))) for _ in range(2)]
        for each in range(16):
            clients[each % 2].request("GET", f"/{each}?do=200")
            clients[each % 2].getresponse().read()
    servers = [server for _, server, _ in backends.copies]
    # One turn for both would give each connection two of the four servers.
    assert len(set(servers[::2])) == len(set(servers[1::2])) == 4
    target = system("envoy", tmp_path, own)
    assert "round-robin" not in target.balancers and "its own turn" in said(target, target.today)


@pytest.mark.parametrize("with_file", [False, True])
def test_only_the_modelled_routes_are_hedged_each_after_its_own_delay(served, tmp_path, with_file):
    backends, urls = served
    scenario = with_routes("GET /items", "GET /items/*/report", "/v1.0/search", "GET /late", "POST /cart")
    target = system("envoy", tmp_path, bootstrap(urls) if with_file else None, scenario)
    assert "POST /cart" not in map(str, target.routes)
    setup = hedge(routes=["GET /items", "/v1.0/search"])
    setup = setup._replace(delays={**setup.delays, **hedge(NEVER_S, routes=["GET /late"]).delays})
    hedged = [("GET", "/items"), ("GET", "/items?page=2"), ("GET", "/items/7"), ("HEAD", "/v1.0/search")]
    others = [("GET", each) for each in ("/", "/itemsx", "/items/7/report?x", "/v1x0/search", "/late", "/x/items")]
    others += [("POST", "/items/8"), ("HEAD", "/items/9"), ("POST", "/cart")]
    with running(merged(target, setup)) if with_file else envoy(target.config(setup), urls) as (url, counter):
        backends.send(url, hedged + others, until=lambda: len(backends.copies) >= 17, hold_s=0.2)
        assert counter("upstream_rq_retry") == 4
    assert [len(backends.of(each)) for _, each in hedged] == [2] * 4


def test_a_path_is_hedged_only_if_envoy_can_compile_its_pattern(served):
    longest, too_long = (f"GET /a/*/{'b' * letters}*" for letters in (79, 100))
    target = system("envoy", scenario=with_routes(longest, too_long.replace("/a/", "/c/")))
    assert list(map(str, target.routes)) == [longest] and "too long for Envoy" in said(target, hedge())
    with envoy(target.config(hedge(routes=[longest])), served[1]) as (url, _):
        assert get(f"{url}/?do=200") == "ok"
