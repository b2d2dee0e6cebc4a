"""Do `fit` and `probe` find why real services are slow, and does advice from them hold behind a real Envoy?

python -m benchmarks.causes [--longer FACTOR] [--keep FOLDER] [SERVICE ...]    about 100 s a service

Needs Debian's default-jdk-headless, postgresql, pgbouncer and nodejs.
"""

import argparse
import asyncio
import contextlib
import io
import json
import multiprocessing
import os
import random
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import uvloop

import hedgelab
from benchmarks import open_loop
from benchmarks.common import header, row
from benchmarks.services import SERVICES, Service
from queueing.values import Floats
from tests.envoy import bootstrap, running
from tests.support import wait_for

LOG_S, PROBE_S, MEASURE_S, CAPACITY_S = 25, 30, 15, 4
CLIENTS = 48  # that keep every slot of each service busy


def advised(scenario: Path, current: Path) -> dict[str, Any]:
    answer = hedgelab.advise(scenario, system="envoy", current=current, effort=0.5).to_dict()
    scenario.with_suffix(".advice.json").write_text(json.dumps(answer))
    return dict(answer["advice"])


def p99(times_s: Floats) -> float:
    return float(np.quantile(times_s, 0.99, method="inverted_cdf"))


def today(urls: list[str], log: Path) -> dict[str, Any]:
    """What a user might run: least-request, no retries, and the default access log."""
    return dict(bootstrap(urls, {"timeout": "15s"}, {"lb_policy": "LEAST_REQUEST"}, log))


@contextlib.contextmanager
def envoy(config: dict[str, Any]) -> Iterator[str]:
    with contextlib.redirect_stdout(io.StringIO()), running(config) as (url, _):  # Envoy's own log
        yield url


def steady(url: str, service: Service, duration_s: float, seed: int) -> Floats:
    """The response times of Poisson arrivals. That of a failure is infinite."""
    draw, count = random.Random(seed), int(service.rate * duration_s)
    gaps, requests = zip(
        *((draw.expovariate(service.rate), draw.choice(service.requests)) for _ in range(count)), strict=True
    )
    times_s, _ = uvloop.run(open_loop.send(url, np.cumsum(gaps), requests=requests))
    return np.nan_to_num(times_s, nan=np.inf)


async def throughput(url: str, service: Service, duration_s: float) -> float:
    """Answers a second, while the clients each ask again at once. The first second is left out."""
    ends_s, draw, start_s = list[float](), random.Random(0), time.monotonic() + 1
    async with open_loop.session() as client:

        async def ask() -> None:
            while time.monotonic() < start_s + duration_s:
                if await open_loop.succeeds(client, url, draw.choice(service.requests)):
                    ends_s.append(time.monotonic() - start_s)

        await asyncio.gather(*(ask() for _ in range(CLIENTS)))
    return sum(0 <= end_s < duration_s for end_s in ends_s) / duration_s


def measure(name: str, service: Service, folder: Path, longer: float) -> None:
    log, current, requests = folder / "access.log", folder / "envoy.json", folder / "requests.txt"
    requests.write_text("\n".join(service.requests))
    with contextlib.ExitStack() as stack:
        urls = service.start(stack)
        plain = today(urls, Path(os.devnull))
        current.write_text(json.dumps(plain))
        with envoy(plain) as url:
            capacity = uvloop.run(throughput(url, service, CAPACITY_S * longer))
        with envoy(today(urls, log)) as url:
            before = steady(url, service, LOG_S * longer, seed=1)
            wait_for(lambda: log.read_text().count("\n") >= len(before), "the whole log")
        found: dict[str, Any] = {"log": hedgelab.fit(log, out=folder / "log.toml").fit}
        try:
            settings: dict[str, Any] = {"requests": requests, "rate": service.rate, "duration": PROBE_S * longer}
            found["probe"] = hedgelab.probe(urls, out=folder / "probe.toml", **settings).probe
        except hedgelab.RunError as error:
            row(name, "probe", f"stopped: {error}")
        scenarios = [folder / f"{source}.toml" for source in found]
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            answers = list(pool.map(advised, scenarios, [current] * len(found)))
        runs: dict[str, Any] = {}
        for (source, own), advice in zip(found.items(), answers, strict=True):
            config = json.dumps(advice["merged"] or plain)
            if config not in runs:
                with envoy(json.loads(config)) as url:
                    runs[config] = steady(url, service, MEASURE_S * longer, seed=2)
            after, hedged = p99(runs[config]), "hedge_policy" in config
            row(
                name,
                source,
                f"{own.causes[0].cause} {own.causes[0].share:.0%} ({service.cause})",
                f"{own.capacity:.0f} ({capacity:.0f}), {own.capacity / capacity - 1:+.0%}",
                f"{'yes' if hedged else 'no'} ({'yes' if service.hedging_helps else 'no'})",
                f"{1000 * p99(before):.0f} ms",
                f"{1000 * advice['value']:.0f} ms",
                f"{1000 * after:.0f} ms, {after / advice['value'] - 1:+.0%}",
                np.isinf(runs[config]).sum(),
                "yes" if hedgelab.load(folder / f"{source}.toml").caveat else "no",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("services", nargs="*", metavar="SERVICE", help=", ".join(SERVICES))
    parser.add_argument("--longer", type=float, default=1.0, help="multiplies every run's length")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs, scenarios and advice")
    asked = parser.parse_args()
    figures = "p99 before", "promised", "measured", "failed", "caveat"
    header("service", "from", "first cause (truth)", "capacity (measured)", "hedged (should be)", *figures)
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in asked.services or SERVICES:
            (own_folder := Path(asked.keep or scratch, chosen)).mkdir(parents=True)
            measure(chosen, SERVICES[chosen], own_folder, asked.longer)
