"""Small scenarios, and the command as a user runs it. Deadlines are long, as they only end a test that has failed."""

import compileall
import contextlib
import io
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil

import hedgelab
from hedgelab import cli

EXPONENTIAL = {"dist": "exponential", "mean": 1.0}
SERVICE = {
    "servers": {"count": 8},
    "arrivals": {"rate": 2.0},
    "service": {
        "size": {"dist": "gamma", "mean": 1.0, "scv": 0.5},
        "slowdown": {"dist": "discrete", "values": [1, 10], "probabilities": [0.95, 0.05]},
    },
    "policy": {"name": "redundancy-d", "d": 2},
}
COMMAND = [sys.executable, "-m", "hedgelab"]
PATIENCE_S = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# As installing does. Where Python is told to keep no bytecode, every command would else compile the source anew.
for _package in ("hedgelab", "dispatcher", "analysis", "workers", "queueing"):
    compileall.compile_dir(Path(__file__).parents[1] / _package, quiet=2)


def constant(value):
    return {"dist": "constant", "value": value}


def scenario(count=4, rate=0.5, discipline="fcfs", policy=None, service=None, **run):
    return hedgelab.load(
        {
            "servers": {"count": count, "discipline": discipline},
            "arrivals": {"rate_per_server": rate},
            "service": {"size": EXPONENTIAL} | (service or {}),
            "policy": policy or {"name": "random"},
            "run": run,
        }
    )


def one_queue(gaps, sizes):
    """The response times under FCFS, by Lindley's recursion."""
    walk = np.append(0, np.cumsum(sizes[:-1] - gaps[1:]))
    return walk - np.minimum.accumulate(walk) + sizes


def sets(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def command(*words, **options):
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **options)


def call(*words, cwd="."):
    """As `command`, but in this process: for a test that needs no signal, limit or interpreter of its own."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with contextlib.chdir(cwd), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.execute([*map(str, words)])
    return subprocess.CompletedProcess(words, code, *(each.buffer.getvalue().decode() for each in (out, err)))


def wait_for(condition, what, every_s=0.05):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < give_up_s, f"gave up waiting for {what}"
        time.sleep(every_s)
    return found


def alive(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def spawners(parent):
    return [child for child in alive(parent.children()) if "workers.process.spawner" in " ".join(child.cmdline())]


def workers(parent):
    return [worker for spawner in spawners(parent) for worker in alive(spawner.children())]


def get(url, body=None, headers=None):
    """A POST if there is a body."""
    request = urllib.request.Request(url, body, headers or {})
    with _DIRECT.open(request, timeout=PATIENCE_S) as answer:
        return answer.read().decode()


def metric(text, name):
    return sum(map(float, re.findall(rf"^hedgelab_{name}(?:{{.*}})? (\S+)$", text, re.MULTILINE)))


class Running:
    """A program in the background. `log` is the file that takes its standard error."""

    def __init__(self, process, log, output):
        self.process, self.log, self._output = process, log, output

    def says(self, pattern):
        def found():
            ended, text = self.process.poll() is not None, self.log.read_text()
            match = re.search(pattern, text)
            assert match or not ended, f"it ended without saying {pattern!r}"
            return match

        return wait_for(found, repr(pattern))

    @property
    def address(self):
        return self.says(r"(?:http://|listening on )(\S+:\d+)[/\n]")[1]

    @property
    def url(self):
        return f"http://{self.address}"

    def workers(self):
        return workers(psutil.Process(self.process.pid))

    def metric(self, name):
        return metric(get(f"{self.url}/metrics"), name)

    def completes(self, more):
        target = self.metric("jobs_completed_total") + more
        wait_for(lambda: self.metric("jobs_completed_total") >= target, f"{more} more jobs")

    def finish(self, signal=None):
        """The exit code, and what it printed if that is JSON."""
        if signal:
            self.process.send_signal(signal)
        code, output = self.process.wait(PATIENCE_S), self._output.read_text()
        assert "Traceback" not in self.log.read_text()
        return code, json.loads(output) if output.startswith("{") else None


@contextlib.contextmanager
def started(*words, **options):
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder, "log"), Path(folder, "output")
        with log.open("w") as stderr, output.open("w") as stdout:
            words = [*map(str, words)]
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, **options)
        try:
            yield Running(process, log, output)
        finally:
            process.kill()
            process.wait()
            print(words, log.read_text())  # pytest shows it after a failure


@contextlib.contextmanager
def background(folder, *words, **options):
    """The command, once it has said where it listens."""
    with started(*COMMAND, *words, cwd=folder, **options) as running:
        assert running.address
        yield running
