"""A dispatcher and workers, each on a host of its own."""

import json
import os
import signal
import socket
from urllib.error import HTTPError

import pandas as pd
import pytest
import yaml

from tests.deploy.parts import DEPLOY, PATH, ROOT, output
from tests.support import COMMAND, get, metric, sets, wait_for

pytestmark = pytest.mark.real_tools
WITH_TOKEN = os.environ | {"HEDGELAB_TOKEN": "only for these tests"}
URL = "http://127.0.0.1:9464"  # every host has a loopback of its own, so no port is ever taken


@pytest.fixture
def add_workers(network, start):
    def add(count):
        hosts = [network.add_host() for _ in range(count)]
        listen = [host.command(*COMMAND, "worker", "--listen", f"{host.address}:9465") for host in hosts]
        for worker in [start(*command, env=WITH_TOKEN) for command in listen]:
            worker.says("listening")
        return hosts

    return add


def play(host, verb, workers, *more):
    settings = sets({"arrivals.rate_per_server": 0.4, "run.workers": workers, "run.time_unit": "20ms"})
    return host.command(*COMMAND, verb, "independent", *settings, "--listen", "127.0.0.1:9464", *more)


def reading(host, name):
    return metric(host.call(get, f"{URL}/metrics"), name)


def completes_more_jobs(host):
    before = reading(host, "jobs_completed_total")
    wait_for(lambda: reading(host, "jobs_completed_total") > before + 50, "more jobs to complete")


def test_a_run_uses_every_worker_that_is_listed_by_address(network, add_workers, tmp_path):
    dispatcher, workers = network.add_host(), [f"{host.address}:9465" for host in add_workers(2)]
    summary = json.loads(
        output(
            *play(dispatcher, "run", workers, "--json", "--out", tmp_path, *sets({"run.jobs": 300, "run.warmup": 0})),
            env=WITH_TOKEN,
        )
    )
    assert (summary["measured"]["jobs"], summary["measured"]["unfinished"]) == (300, 0)
    assert summary["measured"]["mean"] >= summary["twin"]["mean"]  # under FCFS, lateness helps no job
    assert pd.read_csv(tmp_path / "copies.csv").query("outcome == 'completed'").server.nunique() == 10


def test_a_cut_link_makes_a_runs_timing_invalid_and_names_the_worker(network, add_workers, start, tmp_path):
    dispatcher, hosts = network.add_host(), add_workers(2)
    workers = [f"{host.address}:9465" for host in hosts]
    run = start(*play(dispatcher, "run", workers, "--out", tmp_path, "--set=run.duration=600s"), env=WITH_TOKEN)
    run.says("Live at")
    completes_more_jobs(dispatcher)
    network.cut(hosts[1])
    run.says(f"worker 2 at {workers[1]} was lost")
    completes_more_jobs(dispatcher)
    assert run.finish(signal.SIGTERM)[0] == 130
    timing = json.loads((tmp_path / "summary.json").read_text())["timing"]
    assert not timing["valid"]
    assert f"worker 2 at {workers[1]} was lost" in timing["reasons"][0]


def test_under_serve_a_cut_worker_rejoins_and_a_replaced_one_is_found_by_name(network, add_workers, start):
    dispatcher, (first, second, spare) = network.add_host(), add_workers(3)
    network.resolve(dispatcher, "workers", [first, second])
    serve = start(*play(dispatcher, "serve", "workers:9465"), env=WITH_TOKEN)
    serve.says("with 2 worker processes")

    network.cut(second)
    serve.says(f"worker 2 at {second.address}:9465 was lost")
    assert (reading(dispatcher, "workers_up"), reading(dispatcher, "timing_valid")) == (1, 0)
    completes_more_jobs(dispatcher)
    network.mend(second)
    serve.says(f"worker 2 at {second.address}:9465 is back")

    network.resolve(dispatcher, "workers", [second, spare])
    network.cut(first)
    serve.says(f"worker 1 at {spare.address}:9465 is back")
    wait_for(lambda: reading(dispatcher, "worker_rejoins_total") >= 2, "the rejoins to be counted")
    assert reading(dispatcher, "workers_up") == 2
    completes_more_jobs(dispatcher)
    assert serve.finish(signal.SIGTERM)[0] == 130


def test_the_commands_in_the_compose_file_bring_up_a_system_that_needs_the_token(network, start, tmp_path):
    """Without Docker: a namespace stands for each container, and a folder for each volume."""
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    filled = {
        "$$": "$",
        "/data/": f"{tmp_path}/",
        "/scenarios/${SCENARIO:-default.toml}": f"{ROOT}/examples/default.toml",
    }
    environment = os.environ | {"PATH": PATH}

    def command(name):
        words = services[name]["entrypoint"] + services[name]["command"]
        for written, meant in filled.items():
            words = [word.replace(written, meant) for word in words]
        return words

    output(*command("token"), env=environment)
    token = (tmp_path / "token").read_text().strip()
    output(*command("token"), env=environment)  # a second `up` must keep it

    client, dispatcher, *workers = (network.add_host() for _ in range(4))
    network.resolve(dispatcher, "worker", workers)
    # A fixed unit, because a busy machine would be given a very long one.
    serve = start(*dispatcher.command(*command("dispatcher"), "--set=run.time_unit=100ms"), env=environment)
    serve.says("waiting for the workers")
    running = [start(*host.command(*command("worker")), env=environment) for host in workers]
    serve.says("with 2 worker processes")
    client.call(socket.create_connection, (workers[0].address, 9465)).close()  # as a Kubernetes probe does

    jobs = f"http://{dispatcher.address}:9464/jobs"
    with pytest.raises(HTTPError, match="401"):
        client.call(get, jobs, b"")
    assert len(token) == 64
    assert json.loads(client.call(get, jobs, b"", {"Authorization": f"Bearer {token}"}))["copies"] == 2
    assert running[0].log.read_text().splitlines() == ["worker listening on 0.0.0.0:9465"]
