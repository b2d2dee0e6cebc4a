"""probe, against backends on loopback whose tails have a known cause."""

import asyncio
import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web

import hedgelab
from hedgelab.studies.causes.report import of_scenario
from tests.backends import handling, in_thread
from tests.hedgelab.studies.fit.services import haproxy, serve, write
from tests.hedgelab.studies.test_probe import LINES
from tests.support import command


def sleeping(slots, sleep_s, pause_every=0):
    """A backend. It pauses for eight runtimes after so many requests, as a collector does, and so never when idle."""
    served, running = itertools.count(1), asyncio.Event()
    running.set()

    async def handler(request):
        async with slots:
            if pause_every and next(served) % pause_every == 0:
                running.clear()
                asyncio.get_running_loop().call_later(8 * sleep_s, running.set)
            await asyncio.sleep(sleep_s / 2)
            await running.wait()
            await asyncio.sleep(sleep_s / 2)
        return web.Response()

    return handling(handler)


def freezing(after):
    seen = []

    async def handler(request):
        seen.append(request)
        await asyncio.sleep(0.02 if len(seen) < after else 1000)
        return web.Response()

    return handling(handler), seen


def test_a_pool_pauses_and_a_freeze_are_each_found_and_a_fitted_scenario_is_only_settled(tmp_path):
    """Side by side, since they mostly wait."""
    (tmp_path / "requests.txt").write_text(LINES)
    fitted = hedgelab.fit(write(tmp_path / "log", haproxy, serve(5, 2, 0.6, count=900)), out=tmp_path / "fit.toml").fit
    pool, (frozen, seen) = asyncio.Semaphore(4), freezing(after=100)
    cases = {
        "pool": ([sleeping(pool, 0.06) for _ in range(3)], "--rate", 60),
        "pauses": ([sleeping(asyncio.Semaphore(4), 0.04, pause_every=100) for _ in range(3)],),
        "frozen": ([frozen],),
        "settled": ([sleeping(asyncio.Semaphore(2), 0.1)], "--from", "fit.toml"),
    }

    def find(name):
        backends, *flags = cases[name]
        with in_thread(*backends) as urls:
            words = "--requests", "requests.txt", "--out", f"{name}.toml", "--duration", "20s", "--json"
            return command("probe", *urls, *words, *flags, cwd=tmp_path)

    with ThreadPoolExecutor(len(cases)) as threads:
        done = dict(zip(cases, threads.map(find, cases), strict=True))
    for name, cause in (("pool", "shared"), ("pauses", "pauses")):
        answer, servers = json.loads(done[name].stdout), hedgelab.load(tmp_path / f"{name}.toml").servers
        assert answer["probe"]["causes"][0]["cause"] == cause, answer["verdict"]
        written = bool(servers.shared_slots), bool(servers.pause)
        assert written == (name == "pool", name == "pauses"), answer["verdict"]
        assert of_scenario(tmp_path / f"{name}.toml")[0].drawing.servers
    pooled = json.loads(done["pool"].stdout)  # --rate is over 90% of its capacity, where no short run settles
    assert f"That is at {min(60, 0.9 * pooled['probe']['capacity']):.4g} requests a second." in pooled["verdict"]
    assert "That is as in the log." in json.loads(done["settled"].stdout)["verdict"]
    assert done["frozen"].returncode == 1 and "frozen or swamped" in done["frozen"].stderr
    assert len(seen) < 100 + 65 and not (tmp_path / "frozen.toml").exists()
    settled = hedgelab.load(tmp_path / "settled.toml")
    assert (settled.servers.count, settled.servers.on_cancel, settled.service.copies) == (5, "stop", "same-size")
    assert settled.load == pytest.approx(fitted.load, rel=0.01)
