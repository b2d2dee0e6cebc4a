"""probe, against real servers on loopback. How well it does on each kind is in benchmarks/probing.py."""

import asyncio
import importlib.util
import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web

import hedgelab
from benchmarks.known_servers import servers
from dispatcher.fleet.http.demo import DemoBackend
from tests.backends import handling, in_thread, refusing
from tests.support import COMMAND, command, get, started

LINES = "".join(f"/{number}?ms=100\n" for number in range(24))
TRUTHS = {"stop": "stop", "ignore": "ignore", "gunicorn": "ignore", "uvicorn": "ignore"}


def probe(folder, urls, lines=LINES, **settings):
    (folder / "requests.txt").write_text(lines)
    return hedgelab.probe(urls, **{"requests": folder / "requests.txt", "out": folder / "out.toml"} | settings)


@pytest.mark.real_tools
@pytest.mark.skipif(not all(map(importlib.util.find_spec, ("gunicorn", "uvicorn"))), reason="needs gunicorn, uvicorn")
def test_the_command_finds_the_slots_and_on_cancel_of_real_servers_and_writes_a_scenario_that_runs(tmp_path):
    """Requests are long, so that a loaded machine blurs little, and the servers are probed side by side."""
    (tmp_path / "requests.txt").write_text(LINES)

    def find(kind):
        demo = (DemoBackend(2, kind, 0).serving for _ in range(2))
        with in_thread(*demo) if kind in ("stop", "ignore") else servers(kind, 2, 2, 0) as urls:
            words = "--requests", "requests.txt", "--out", f"{kind}.toml", "--duration", "20s", "--rate", "7/s"
            return command("probe", *urls, *words, "--json", cwd=tmp_path)

    with ThreadPoolExecutor(len(TRUTHS)) as threads:
        for kind, finished in zip(TRUTHS, threads.map(find, TRUTHS), strict=True):
            assert finished.returncode == 0 and finished.stderr.startswith("Probing http"), finished.stderr
            answer, written = json.loads(finished.stdout), hedgelab.load(tmp_path / f"{kind}.toml")
            assert (written.servers.slots, written.servers.on_cancel) == (2, TRUTHS[kind]), answer["verdict"]
            assert written.total_rate == 7 and answer["measured"]["jobs"] > 0
            assert hedgelab.simulate(written, {"run.jobs": 300}).measured.p50 > 0.09


@pytest.mark.parametrize("cache", ["each", "shared"])
def test_a_cache_is_noticed_and_its_hits_are_not_timed(tmp_path, cache):
    def caching(known):
        async def handler(request):
            await asyncio.sleep(0 if request.path in known else 0.08)
            known.add(request.path)
            return web.Response()

        return handling(handler)

    first = set()
    with in_thread(caching(first), caching(first if cache == "shared" else set())) as urls:
        found = probe(tmp_path, urls, "".join(LINES.splitlines(True)[:14]))
    service = hedgelab.load(tmp_path / "out.toml").service
    assert found.probe.cache == cache and found.probe.mean_runtime_s > 0.07 and found.probe.on_cancel == "unknown"
    assert (service.copies == "unknown") == (cache == "shared")


def test_no_backend_holds_more_than_the_concurrency_or_gets_an_unsafe_request_and_no_secret_is_written(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("KEY", "hunter2")
    held, seen = [0, 0], set()

    async def handler(request):
        seen.add((request.method, request.headers["Authorization"], request.headers["X-Key"]))
        held[:] = held[0] + 1, max(held[1], held[0] + 1)
        try:
            await asyncio.sleep(0.02)
        finally:
            held[0] -= 1
        return web.Response()

    with in_thread(handling(handler)) as urls:
        found = probe(
            tmp_path,
            urls,
            duration=4,
            concurrency=3,
            headers={"Authorization": "${KEY}", "X-Key": "hunter3"},
            lines="/a/${KEY}/1\n/b\nPOST /orders\n",
        )
    assert 1 <= held[1] <= 3 and found.probe.slots <= 3 and seen == {("GET", "hunter2", "hunter3")}
    assert "hunter" not in "".join(each.read_text() for each in tmp_path.glob("out.*")) + str(found.to_dict())
    assert found.probe.left_out == {"POST": 1} and "1 POST" in found.verdict
    assert [each.route for each in hedgelab.load(tmp_path / "out.toml").classes] == ["GET /a/*/*", "GET /b"]


@pytest.mark.parametrize(("status", "message"), [(500, "to do no harm"), (401, "answers 401")])
def test_a_probe_that_gets_no_real_answers_stops_soon_and_writes_nothing(tmp_path, status, message):
    seen = []

    async def handler(request):
        seen.append(request)
        return web.Response(status=status)

    with in_thread(handling(handler)) as urls, pytest.raises(hedgelab.RunError, match=message):
        probe(tmp_path, urls)
    assert len(seen) < 50 and not (tmp_path / "out.toml").exists()


def test_a_backend_that_is_down_is_named(tmp_path):
    with in_thread(DemoBackend().serving) as urls, refusing() as dead, pytest.raises(hedgelab.RunError, match=dead):
        probe(tmp_path, [*urls, dead])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"duration": "2h"}, "--duration"),
        ({"concurrency": 10_000}, "--concurrency"),
        ({"rate": "fast"}, "--rate"),
        ({"out": __file__}, "never overwritten"),
        ({"lines": "POST /orders"}, "--safe-method"),
        ({"headers": {"Cookie": "a=1"}}, "looks like a secret"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(tmp_path, settings, message):
    with refusing() as url, pytest.raises(hedgelab.InputError, match=message):
        probe(tmp_path, [url], **settings)


def test_the_demonstration_backends_answer_the_requests_that_they_write(tmp_path):
    with started(*COMMAND, "backends", "--port", 0, "--count", 2, cwd=tmp_path) as running:
        urls = running.says(r"hedgelab probe (.*) --requests demo-requests.txt")[1].split()
        line = (tmp_path / "demo-requests.txt").read_text().split()[0]
        assert len(urls) == 2 and all(get(url + line).endswith("ms\n") for url in urls)
        assert running.finish(signal.SIGINT)[0] == 130
