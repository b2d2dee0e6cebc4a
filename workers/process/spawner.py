"""A small process that forks the local workers, so that they share its memory, and ends them when its parent goes.

It reads requests from a socket. One that carries a descriptor starts a worker on it and is answered with the process
id; one that carries none names a worker to end.
"""

import contextlib
import gc
import os
import signal
import socket
import struct
import sys

from workers.process import session

NUMBER = struct.Struct("<i")  # a process id, or minus an error number


def main(fd: int) -> None:
    # The dispatcher decides when to stop, also when a signal goes to every process, as it does in a service manager.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.disable()  # servers leave no cycles behind; a pass would copy the shared pages, and stall a large backlog
    children: set[int] = set()
    with socket.socket(fileno=fd) as control:
        try:
            while True:
                request, fds, _, _ = socket.recv_fds(control, NUMBER.size, 1)
                if not request:
                    return
                if fds:
                    answer = _fork(control, fds[0])
                    children |= {answer} if answer > 0 else set()
                    control.sendall(NUMBER.pack(answer))
                else:
                    _end(doomed := children.intersection(NUMBER.unpack(request)))
                    children -= doomed
        except ConnectionError:
            return
        finally:
            _end(children)


def _fork(control: socket.socket, fd: int) -> int:
    try:
        pid = os.fork()
    except OSError as error:
        pid = -(error.errno or 1)
    if pid:
        os.close(fd)
        return pid
    try:
        control.close()
        # It ends a second after SIGTERM: if the dispatcher got one too, that stops first and has lost no worker.
        signal.signal(signal.SIGTERM, lambda *_: signal.alarm(1))
        with contextlib.suppress(OSError):
            session.serve(socket.socket(fileno=fd))
    except Exception:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(0)


def _end(children: set[int]) -> None:
    """A child is waited for only here, so its id cannot be another's by now. SIGKILL ends a stopped one too."""
    for pid in children:
        os.kill(pid, signal.SIGKILL)
    for pid in children:
        os.waitpid(pid, 0)
