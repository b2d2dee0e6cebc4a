"""Ordinary services on loopback, each with a different cause of its tail."""

import contextlib
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tests.support import get

HERE = Path(__file__).parent
POOL = 8
_START_S = 120


class Service(NamedTuple):
    start: Callable[[contextlib.ExitStack], list[str]]  # gives the replicas' URLs
    requests: list[str]
    rate: float  # a second
    cause: str  # that should come first
    hedging_helps: bool


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _spawn(stack: contextlib.ExitStack, *command: object, **settings: Any) -> None:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = stack.enter_context(subprocess.Popen([*map(str, command)], **quiet, **settings))
    stack.callback(process.terminate)


def _await_port(port: int) -> None:
    for _ in range(10 * _START_S):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise SystemExit(f"nothing listens on port {port}")


def _replicas(stack: contextlib.ExitStack, count: int, command: Sequence[object], **settings: Any) -> list[str]:
    """`{port}` in the command stands for each replica's own."""
    urls = []
    for _ in range(count):
        port = free_port()
        _spawn(stack, *(str(word).format(port=port) for word in command), **settings)
        _await_port(port)
        urls.append(f"http://127.0.0.1:{port}")
    for url in urls:
        get(url)
    return urls


def _gunicorn(stack: contextlib.ExitStack, count: int, app: str, threads: int, **variables: str) -> list[str]:
    flags = f"--bind 127.0.0.1:{{port}} --threads {threads} --keep-alive 600 --graceful-timeout 1 --no-control-socket"
    command = [sys.executable, "-B", "-m", "gunicorn", *flags.split(), f"apps:{app}"]
    return _replicas(stack, count, command, cwd=HERE, env=os.environ | variables)


def _jvm(stack: contextlib.ExitStack) -> list[str]:
    classes = stack.enter_context(tempfile.TemporaryDirectory())
    subprocess.run(["javac", "-d", classes, HERE / "Sessions.java"], check=True)
    heap = "-XX:+UseSerialGC -Xms78m -Xmx78m -Xmn2m -XX:MarkSweepAlwaysCompactCount=1 -XX:TieredStopAtLevel=1"
    return _replicas(stack, 4, ["java", *heap.split(), "-cp", classes, "Sessions", "{port}"])


def _postgres(stack: contextlib.ExitStack) -> list[str]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    programs, port, pooled = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port(), free_port()
    owner: dict[str, Any] = {"cwd": folder}
    if os.getuid() == 0:  # neither program runs as root
        shutil.chown(folder, "postgres")
        owner["user"] = "postgres"
    create = [programs / "initdb", "--no-sync", "-A", "trust", "-U", "postgres", "data"]
    subprocess.run(create, check=True, stdout=subprocess.DEVNULL, **owner)
    table = (
        "CREATE TABLE payments AS SELECT n % 5000 AS account, n % 97 AS amount FROM generate_series(1, 100000) n; "
        "CREATE INDEX ON payments (account); ANALYZE\n"
    )
    single = [programs / "postgres", "--single", "-D", "data", "postgres"]
    subprocess.run(single, input=table, text=True, check=True, stdout=subprocess.DEVNULL, **owner)
    _spawn(stack, programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder, **owner)
    _await_port(port)
    (folder / "users").write_text('"postgres" ""\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\npostgres = host=127.0.0.1 port={port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
        f"listen_port = {pooled}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\n"
        f"default_pool_size = {POOL}\nmax_client_conn = 500\nserver_login_retry = 1\n"
    )
    _spawn(stack, shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", "pgbouncer.ini", **owner)
    _await_port(pooled)
    return _gunicorn(stack, 4, "accounts", 16, DATABASE=f"host=127.0.0.1 port={pooled} user=postgres sslmode=disable")


def _node(stack: contextlib.ExitStack) -> list[str]:
    return _replicas(stack, 2, ["node", HERE / "hashing.js", "{port}"])


def _shop(stack: contextlib.ExitStack) -> list[str]:
    return _gunicorn(stack, 4, "shop", 3)


def _shop_requests() -> Iterator[str]:
    for number in range(1000):
        yield {0: "GET /reports", 1: "POST /orders", 2: "POST /orders"}.get(number % 20, "GET /items") + f"/{number}"


_draw = random.Random(1)
SERVICES = {
    "jvm": Service(_jvm, [f"GET /sessions/{number}" for number in range(1000)], 300, "pauses", True),
    "postgres": Service(_postgres, [f"GET /accounts/{number}" for number in range(1000)], 225, "shared", False),
    "node": Service(
        _node, [f"GET /key?rounds={_draw.gammavariate(4, 3500):.0f}" for _ in range(1000)], 65, "waiting", False
    ),
    "mixed": Service(_shop, [*_shop_requests()], 220, "size", False),
}
