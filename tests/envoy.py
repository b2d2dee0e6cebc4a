"""A real Envoy on loopback: a user's bootstrap, or one with the config that `advise` prints merged in as it says."""

import contextlib
import copy
import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.support import get, started, wait_for

ENVOY = shutil.which("envoy", path=str(Path(sys.executable).parent)) or shutil.which("envoy")
_FILTERS = "type.googleapis.com/envoy.extensions.filters"
_FILE_LOG = "type.googleapis.com/envoy.extensions.access_loggers.file.v3.FileAccessLog"


def _address(port):
    return {"address": {"socket_address": {"address": "127.0.0.1", "port_value": port}}}


def bootstrap(urls, route=None, cluster=None, log=None, port=0):
    """One route to one cluster, "service". `route` and `cluster` are further keys of theirs. `log` is a file."""
    routes = [{"match": {"prefix": "/"}, "route": {"cluster": "service", "timeout": "60s"} | (route or {})}]
    manager = {
        "@type": f"{_FILTERS}.network.http_connection_manager.v3.HttpConnectionManager",
        "stat_prefix": "in",
        "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": routes}]},
        "http_filters": [{"name": "router", "typed_config": {"@type": f"{_FILTERS}.http.router.v3.Router"}}],
    }
    if log:
        manager["access_log"] = [{"name": "file", "typed_config": {"@type": _FILE_LOG, "path": str(log)}}]
    listener = _address(port) | {"filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}]}
    resources = {"listeners": [listener], "clusters": [{"name": "service"} | (cluster or {})]}
    return before(urls, {"admin": _address(0), "static_resources": resources})


def before(urls, config):
    """The same bootstrap, in front of other backends."""
    config = copy.deepcopy(config)
    endpoints = [{"endpoint": _address(int(url.rpartition(":")[2]))} for url in urls]
    cluster_of(config)["load_assignment"] = {"cluster_name": "service", "endpoints": [{"lb_endpoints": endpoints}]}
    return config


def routes_of(config):
    manager = config["static_resources"]["listeners"][0]["filter_chains"][0]["filters"][0]["typed_config"]
    return manager["route_config"]["virtual_hosts"][0]["routes"]


def cluster_of(config):
    return config["static_resources"]["clusters"][0]


def envoy(config, urls):
    """With `advice.config` pasted in."""
    pasted = bootstrap(urls, cluster=config["cluster"])
    (plain,) = routes = routes_of(pasted)
    routes[:0] = [{part: plain[part] | each[part] for part in plain} for each in config.get("routes", [config])]
    return running(pasted)


@contextlib.contextmanager
def running(config, threads=1):
    """Yields its URL, and a function that reads one of the first cluster's counters."""
    with tempfile.TemporaryDirectory() as folder:
        file, admin = Path(folder, "envoy.json"), Path(folder, "admin")
        file.write_text(json.dumps(config))
        flags = ["--concurrency", threads, "--disable-hot-restart", "--admin-address-path", admin]
        with started(ENVOY, "-c", file, *flags, "--file-flush-interval-msec", 50) as process:
            process.says("starting main dispatch loop")
            base = f"http://{wait_for(admin.read_text, 'the admin address')}"
            url = f"http://{get(f'{base}/listeners').split('::')[1].strip()}"

            def counter(name):
                stats = dict(line.rsplit(": ", 1) for line in get(f"{base}/stats?filter={name}$").splitlines())
                return int(stats[f"cluster.{cluster_of(config)['name']}.{name}"])

            yield url, counter
