"""One dispatcher's use of a worker: shake hands, then run its servers on the wall clock until it hangs up."""

import contextlib
import hmac
import os
import select
import socket
import time
from itertools import starmap
from math import inf
from typing import Any

from workers.core.host import Host
from workers.core.server import Build
from workers.process import wire
from workers.process.timer import make_timer

HANDSHAKE_S = 10.0


def serve(connection: socket.socket, token: str = "", patience_s: float | None = None) -> None:
    """Return when the dispatcher leaves. Raise WireError if it misbehaves, OSError after `patience_s` of silence."""
    decoder = wire.Decoder()
    try:
        setup = _greet(connection, decoder, token, patience_s and HANDSHAKE_S)
        host = Host(setup["servers"], setup["seed"], Build(*setup.get("build", ())))
        unit_s = float(setup["time_unit_s"])
    except (wire.WireError, KeyError, TypeError, ValueError) as error:
        reason = str(error) if isinstance(error, wire.WireError) else "the setup is malformed"
        connection.sendall(wire.line(error=reason))
        raise wire.WireError(reason) from None
    connection.settimeout(patience_s)
    connection.sendall(wire.line())
    try:
        _work(connection, decoder, host, unit_s, patience_s)
    except (KeyError, ZeroDivisionError):
        raise wire.WireError("it sent a message that fits no server or copy here") from None


def _greet(connection: socket.socket, decoder: wire.Decoder, token: str, limit_s: float | None) -> dict[str, Any]:
    challenge, end_s = os.urandom(16).hex(), limit_s and time.monotonic() + limit_s

    def ask(question: bytes, most_bytes: int) -> dict[str, Any]:
        connection.sendall(question)
        while True:
            connection.settimeout(end_s and max(end_s - time.monotonic(), 1e-3))
            if not (data := connection.recv(2**16)):
                raise ConnectionResetError("it left during the handshake")
            if answer := decoder.line(data, most_bytes):
                return answer

    proof = ask(wire.line(challenge=challenge), wire.LINE_BYTES).get("proof")
    if not hmac.compare_digest(ascii(proof), ascii(wire.sign(token, challenge))):
        raise wire.WireError("the token is wrong; set HEDGELAB_TOKEN to the same value on every host")
    return ask(wire.line(), wire.SETUP_BYTES)


def _work(
    connection: socket.socket, decoder: wire.Decoder, host: Host, unit_s: float, patience_s: float | None
) -> None:
    pack, outbox, origin_s, armed = wire.FRAME.pack, host.outbox, time.monotonic(), inf
    with contextlib.closing(make_timer()) as timer:
        watched = [connection.fileno(), timer.fd]
        while ready := select.select(watched, (), (), patience_s)[0]:  # some Pythons for macOS have no poll
            data = connection.recv(2**16) if watched[0] in ready else None
            if data == b"":
                return
            now = (time.monotonic() - origin_s) / unit_s
            while host.fire(now) is not None:
                pass
            if data:
                host.receive(now, decoder.frames(data))
            if outbox:
                # Blocking on purpose: while the dispatcher does not read, neither do we, so no buffer can grow.
                connection.sendall(b"".join(starmap(pack, outbox)))
                outbox.clear()
            if (due := host.due()) != armed or timer.fd in ready:
                timer.set(origin_s + (armed := due) * unit_s)
    raise TimeoutError("it fell silent")
