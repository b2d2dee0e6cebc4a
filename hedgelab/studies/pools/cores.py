"""This machine's cores as a pool."""

import contextlib
import math
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe, wait
from queue import SimpleQueue
from typing import Any, NamedTuple

from dispatcher.harness.own_policy import PolicyWarning
from dispatcher.harness.resources import BYTES_A_JOB, free_memory, usable_cores
from dispatcher.virtual.compile_progress import compiling, showing_compilation
from hedgelab.other_process import command_for
from hedgelab.studies.pools.interface import Calls, Key, Result
from queueing.errors import InputError, RunError

_BYTES_A_PROCESS = 300e6


class _Compiling(NamedTuple):
    done: int
    total: int


class Cores:
    """The processes live only while `map` runs, so that none is left beside a real run."""

    def __init__(self, cores: int | None) -> None:
        usable = math.ceil(usable_cores())
        self._cores = min(cores or usable, 4 * usable)
        self._workers: dict[Connection, subprocess.Popen[bytes]] = {}

    def map(self, function: Callable[..., Result], calls: Calls[Key], jobs: int = 0) -> Iterator[tuple[Key, Result]]:
        room = int(free_memory() / (_BYTES_A_PROCESS + BYTES_A_JOB * jobs))
        if (count := min(self._cores, len(calls), room)) <= 1:
            yield from ((key, function(*arguments)) for key, arguments in calls.items())
            return
        waiting, running = iter(calls.items()), dict[Any, Key]()
        idle: list[Any] = [self._start() for _ in range(count)]
        while True:
            try:
                for worker, (key, arguments) in zip(idle, waiting, strict=False):
                    worker.send((function, arguments))
                    running[worker] = key
                if not running:
                    break
                ready: list[Any] = wait(running)
                heard, idle = {worker: worker.recv() for worker in ready}, []
            except (EOFError, ConnectionError):
                raise RunError(
                    "a simulation process died, perhaps for lack of memory. Finished points are kept."
                ) from None
            for worker, answer in heard.items():
                if isinstance(answer, Exception):
                    raise answer
                if isinstance(answer, _Compiling):
                    compiling(answer.done, answer.total)
                else:
                    idle.append(worker)
                    yield running.pop(worker), answer
        self.close()

    def close(self) -> None:
        while self._workers:
            connection, process = self._workers.popitem()
            process.kill()
            process.wait()
            connection.close()

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            self._workers[ours] = subprocess.Popen(
                command_for(serve, theirs.fileno()),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a user's policy prints must stay out of --json
                process_group=0,  # Ctrl-C is for the parent to handle
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
        return ours


def serve(descriptor: int) -> None:
    """A worker's life. A thread keeps reading, so that the parent's death ends it even in the middle of a call."""
    connection, calls = Connection(descriptor), SimpleQueue[Any]()
    warnings.simplefilter("ignore", PolicyWarning)  # the parent has given it

    def listen() -> None:
        try:
            while True:
                calls.put(connection.recv())
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = calls.get()
        try:
            with showing_compilation(lambda _, done, total: connection.send(_Compiling(int(done), int(total)))):
                answer = function(*arguments)
        except (InputError, RunError, MemoryError) as error:
            answer = error
        sys.stdout.flush()
        with contextlib.suppress(ConnectionError):
            connection.send(answer)
