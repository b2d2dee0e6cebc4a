"""Logs that real proxies write, of three backends on loopback with two slots each."""

import asyncio
import json
import socket
import subprocess
import time

import aiohttp
import numpy as np
import pytest
from aiohttp import web

import hedgelab
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.reading import read_log
from tests.deploy.parts import tool
from tests.envoy import bootstrap
from tests.support import PATIENCE_S, wait_for

pytestmark = pytest.mark.real_tools
REQUESTS, RATE, SLOTS = 300, 90, 2


def nginx(folder, port, backends):
    servers = "".join(f"server 127.0.0.1:{each};" for each in backends)
    temporary = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "conf").write_text(f"""daemon off; master_process off; pid {folder}/pid; events {{}}
        http {{ {temporary} upstream pool {{ {servers} }}
          log_format timed '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
                           '"$http_referer" "$http_user_agent" $request_time $upstream_addr $msec';
          access_log {folder}/log timed;
          server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://pool; }} }} }}""")
    return [tool("nginx"), "-e", "stderr", "-c", folder / "conf"]


def haproxy(folder, port, backends):
    lines = ["global", "nbthread 1", "maxconn 400", "log stdout format short local0", "listen pool", "mode http"]
    lines += ["log global", "option httplog", "option dontlognull", f"bind 127.0.0.1:{port}", "balance roundrobin"]
    lines += [f"timeout {kind} 100s" for kind in ("connect", "client", "server")]
    (folder / "conf").write_text("\n".join(lines + [f"server s{each} 127.0.0.1:{each}" for each in backends]) + "\n")
    return [tool("haproxy"), "-db", "-f", folder / "conf"]


def envoy(folder, port, backends):
    config = bootstrap([f"http://127.0.0.1:{each}" for each in backends], log=folder / "log", port=port)
    (folder / "conf.json").write_text(json.dumps(config))
    flags = ["--concurrency", "1", "--disable-hot-restart", "--file-flush-interval-msec", "100", "-l", "error"]
    return [tool("envoy"), "-c", folder / "conf.json", *flags]


async def backend(seen):
    slots = asyncio.Semaphore(SLOTS)

    async def answer(request):
        async with slots:
            began = time.monotonic()
            await asyncio.sleep(float(request.query["s"]))
            seen.append(time.monotonic() - began)
        return web.Response(text="ok")

    runner = web.ServerRunner(web.Server(answer, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    return runner


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def play(proxy, folder, requests=REQUESTS):
    """The log, how long each request ran at its backend, and how long its client waited."""
    runtimes, random = [], np.random.default_rng(1)
    runners = [await backend(runtimes) for _ in range(3)]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    async def ask(session, after_s, size_s):
        await asyncio.sleep(after_s)
        began = time.monotonic()
        async with session.get(f"http://127.0.0.1:{port}/items?s={size_s:.4f}") as reply:
            assert await reply.text() == "ok"
        return time.monotonic() - began

    try:
        words = proxy(folder, port, [runner.addresses[0][1] for runner in runners])
        with (folder / "log").open("ab") as log, subprocess.Popen(words, stdout=log) as process:
            try:
                wait_for(lambda: listening(port), "the proxy")
                plan = zip(
                    np.cumsum(random.exponential(1 / RATE, requests)), random.gamma(2, 0.025, requests), strict=True
                )
                async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S)) as session:
                    responses = await asyncio.gather(*(ask(session, *each) for each in plan))
                wait_for(lambda: (folder / "log").read_text().count("GET /items") == requests, "the log")
            finally:
                process.kill()
    finally:
        for runner in runners:
            await runner.cleanup()
    return folder / "log", runtimes, responses


@pytest.mark.parametrize("proxy", [nginx, haproxy, envoy])
async def test_a_real_proxys_log_gives_its_requests_and_servers(proxy, tmp_path):
    log, runtimes, responses = await play(proxy, tmp_path)
    fit = hedgelab.fit(log, slots=SLOTS).fit
    assert (fit.format, fit.requests, fit.servers, fit.clock_tick_s) == (proxy.__name__, REQUESTS, 3, 0)
    # The proxy's measure lies between the backend's and the client's, but for its rounding.
    assert np.mean(runtimes) - 0.002 < fit.mean_response_s < np.mean(responses) + 0.002
    assert fit.mean_runtime_s < fit.mean_response_s
    # Lines come in the order of ending, which shows whether the right end of each request was taken for its time.
    read = read_log(log, Hints())
    assert (np.diff(read.start_s + read.duration_s) < -0.005).sum() < (np.diff(read.start_s) < -0.005).sum() / 2
