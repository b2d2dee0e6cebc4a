"""A worker on another host: it waits for dispatchers on a TCP port."""

import contextlib
import gc
import socket
import threading
from collections.abc import Callable

from queueing.errors import InputError
from workers.process import session
from workers.process.addresses import is_loopback, join_address, listen_on
from workers.process.wire import WireError

MOST_SESSIONS = 32
PATIENCE_S = 60.0  # a dispatcher pings every second, so this much silence means that it is gone


def listen(address: str, token: str, announce: Callable[[str], None]) -> None:
    """Never returns. Each connection has a thread and servers of its own, so a stale one blocks nobody."""
    with listen_on(address) as listener:
        host, port = listener.getsockname()[:2]
        if not token and not is_loopback(host):
            raise InputError(
                "--token: a worker that listens beyond loopback needs one. Set HEDGELAB_TOKEN on every host."
            )
        announce(f"worker listening on {join_address(host, port)}")
        room = threading.Semaphore(MOST_SESSIONS)
        gc.disable()  # servers leave no cycles behind, and a pass over a large backlog would stall them

        def attend(connection: socket.socket, peer: str) -> None:
            try:
                with connection, contextlib.suppress(ConnectionError):  # a probe connects and leaves
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    session.serve(connection, token, PATIENCE_S)
            except (WireError, OSError) as error:
                announce(f"dropped {peer}: {error}")
            finally:
                gc.collect(0)
                room.release()

        while room.acquire():
            try:
                connection, peer = listener.accept()
            except ConnectionAbortedError:  # how macOS tells of a probe that has already left
                room.release()
                continue
            threading.Thread(target=attend, args=(connection, peer[0]), daemon=True).start()
