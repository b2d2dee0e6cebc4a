"""1,000 real commands with random faults: two in five on workers, and the rest on live backends, the proxy and files.

In a run, every job must be accounted for exactly once.

python -m benchmarks.faults [RUNS [FIRST_SEED [AT_ONCE]]]      about 30 minutes
"""

import asyncio
import contextlib
import json
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from benchmarks.common import words
from benchmarks.file_faults import on_files
from benchmarks.proxy_faults import on_proxy
from dispatcher.fleet.http.demo import DemoBackend, demo_requests
from tests.backends import in_thread

PLACES = ("workers", "backends", "workers", "the proxy", "files")
OF_WORKERS = ("kill a worker", "hang a worker", "pause a worker", "freeze the dispatcher")
OF_BACKENDS = ("die", "hang", "reset", "error", "freeze the dispatcher")
SIGNALS = {"interrupt": signal.SIGINT, "terminate": signal.SIGTERM}
FIELDS = {"completed": "jobs", "failed": "lost"}  # of `measured`, where an outcome is not counted under its own name
POLICIES = (
    {"name": "random"},
    {"name": "riq", "d": 3},
    {"name": "redundancy-d", "d": 2, "cancel_time": {"dist": "constant", "value": 0.1}},
    {"name": "redundancy-d", "d": 3, "cancel": "on-start"},
    {"name": "redundancy-d", "d": 3, "needed": 2},
    {"name": "threshold", "d": 3, "n": 1, "delay": 0.5, "budget": 0.3},
    {"name": "least-work", "d": 2},
    {"name": "laedge"},
    {"name": "redundancy-d", "d": 2, "cancel": "never", "balancer": "peak-ewma", "decay": 5},
)
BAD_DAYS = (
    {},
    {},
    {"service.error_share": 0.1, "clients": {"retries": 2, "backoff": 0.5, "attempt_timeout": 4}},
    {"incidents": [{"at": 20, "length": 30, "kind": "down", "servers": [1]}], "clients": {"retries": 1}},
    {"servers.pause": {"dist": "constant", "value": 3}, "servers.pause_gap": {"dist": "exponential", "mean": 30}},
)


class Mortal(DemoBackend):
    """`die` resets its connections and refuses new ones. It keeps its port, so that no other server can take it."""

    die: Callable[[], object]

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        loop, dying = asyncio.get_running_loop(), asyncio.Event()
        self.die = lambda: loop.call_soon_threadsafe(dying.set)

        async def live() -> None:
            address = listener.getsockname()
            async with DemoBackend.serving(self, listener):
                await dying.wait()
            held.bind(address)

        with socket.socket() as held:
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            life = asyncio.create_task(live())
            yield
            dying.set()
            await life


def inflict(fault: str, dispatcher: psutil.Process, victim: Any) -> None:
    if fault in SIGNALS:
        dispatcher.send_signal(SIGNALS[fault])
    elif fault == "kill a worker":
        victim.kill()
    elif fault == "die":
        victim.die()
    elif fault in ("hang", "reset", "error"):
        victim.fault = fault
    else:
        (target := dispatcher if fault == "freeze the dispatcher" else victim).suspend()
        if fault != "hang a worker":
            time.sleep(0.3)
            target.resume()


def on_workers(chance: random.Random) -> dict[str, Any]:
    servers = {"count": 5, "discipline": chance.choice(["fcfs", "ros", "srpt"]), "slots": chance.choice([1, 1, 2])}
    policy = chance.choice(POLICIES)
    servers["on_cancel"] = "stop" if "cancel" in policy else chance.choice(["stop", "drop-waiting", "ignore"])
    calm = {"servers": servers, "policy": policy, "arrivals.rate_per_server": 0.3, "run.time_unit": "15ms"}
    return calm | chance.choice(BAD_DAYS)


def on_backends(chance: random.Random, urls: list[str], requests: Path) -> dict[str, Any]:
    requests.write_text(demo_requests())
    policy = chance.choice(
        [each for each in POLICIES if each.get("cancel") != "on-start" and "cancel_time" not in each]
    )
    return {
        "servers": {"count": len(urls), "slots": 8, "on_cancel": "ignore"},
        "policy": policy | ({"delay": 0.02} if "delay" in policy else {}),
        "arrivals": {"rate": 100},
        "service.size.mean": 0.02,
        "clients": chance.choice([{}, {"count": 2, "timeout": 0.3}, {"retries": 2, "attempt_timeout": 0.3}]),
        "backends": {"urls": urls, "requests": str(requests), "timeout": "0.5s", "max_errors": chance.choice([0.2, 1])},
    }


def trial(seed: int) -> Counter[str]:
    place, counts = PLACES[seed % len(PLACES)], Counter[str]()
    try:
        if place in ("workers", "backends"):
            wrong, counts = on_a_run(seed, live=place == "backends")
        else:
            wrong = (on_proxy if place == "the proxy" else on_files)(seed)
    except Exception:  # such as a command that never ends, which must not cost the other trials
        wrong = [traceback.format_exc()]
    for what in wrong:
        print(f"seed {seed} FAILED: {what}", flush=True)
    return counts + Counter(["FAILED runs" if wrong else f"sound runs on {place}"])


def on_a_run(seed: int, *, live: bool) -> tuple[list[str], Counter[str]]:
    chance = random.Random(seed)
    faults = sorted(chance.choices(OF_BACKENDS if live else OF_WORKERS, k=chance.randint(1, 2)))
    faults += chance.choice([[], [], *([name] for name in SIGNALS)])
    backends = [Mortal(seed=seed + number) for number in range(4 * live)]
    with tempfile.TemporaryDirectory() as scratch, in_thread(*(each.serving for each in backends)) as urls:
        folder = Path(scratch, "run")
        overrides = on_backends(chance, urls, Path(scratch, "requests.txt")) if live else on_workers(chance)
        overrides |= {"run.jobs": 250, "run.seed": seed}
        command = [*words("run", overrides), "--json", "--out", str(folder), *["--live"] * live]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr
            next(line for line in process.stderr if line.startswith("running"))
            dispatcher = psutil.Process(process.pid)
            children = dispatcher.children(recursive=True)
            for fault in faults:
                time.sleep(chance.uniform(0.05, 0.5))
                with contextlib.suppress(psutil.NoSuchProcess):
                    inflict(fault, dispatcher, chance.choice(backends or children[1:]))
            output, errors = process.communicate(timeout=120)
        if not output:
            return [
                f"{faults} and {overrides} gave no answer, and exit code {process.returncode}:\n{errors}"
            ], Counter()
        summary = json.loads(output)
        jobs, copies, samples = (pd.read_csv(folder / f"{name}.csv") for name in ("jobs", "copies", "samples"))
    counts = Counter(FIELDS.get(outcome, outcome) for outcome in jobs.outcome)
    won = copies[copies.outcome == "completed"].groupby("job").size()
    # A live run may stop to spare its backends, and a signal may meet a process that is already on its way out.
    codes = [0, 130, *[1] * (live and summary["partial"]), *(-SIGNALS[each] for each in faults if each in SIGNALS)]
    sound = (
        sorted(jobs.job) == list(range(samples.arrived.iloc[-1]))
        and counts == Counter({key: summary["measured"][key] for key in ("jobs", "lost", "unfinished", "timed_out")})
        and len(copies) == jobs.copies.sum() == len(copies.drop_duplicates(["job", "attempt"]))
        and set(won.index[won == overrides["policy"].get("needed", 1)]) == set(jobs.job[jobs.outcome == "completed"])
        and process.returncode in codes
        and "Traceback" not in errors
        and not any(child.is_running() for child in children)
    )
    wrong = [] if sound else [f"{faults} and {overrides}, with exit code {process.returncode}:\n{errors}"]
    return wrong, counts + Counter(summary["live"]["errors"] if live else {})


if __name__ == "__main__":
    runs, first, at_once = map(int, [*sys.argv[1:], *("1000", "0", "6")[len(sys.argv) - 1 :]])
    with ThreadPoolExecutor(at_once) as pool:
        total = sum(pool.map(trial, range(first, first + runs)), Counter[str]())
    print(dict(total))
    sys.exit("FAILED runs" in total)
