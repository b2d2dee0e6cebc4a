"""How our code is compiled: with numba, once for each version of the source, and with no reference counting."""

import contextlib
import fcntl
import hashlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler, event, registry, types

from dispatcher.virtual.compile_progress import compiling

_F = TypeVar("_F", bound=Callable[..., Any])
# Compiled code allocates nothing, so it can do without numba's runtime, whose counting would cost more than the work.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
_Library: Any = codegen.JITCodeLibrary  # numba's inner classes have no types
_Compiler: Any = compiler.Compiler
_FunctionCache: Any = caching.FunctionCache
_ROOT = Path(__file__).parents[2]
_SOURCES = (  # of compiled code, and of the constants in it
    "dispatcher/virtual/engine/**/*.py",
    "dispatcher/virtual/compiler.py",
    "dispatcher/core/hedging.py",
    "dispatcher/core/states.py",
    "dispatcher/core/timers.py",
    "workers/core/**/*.py",
    "queueing/records/rows.py",
)


def compiled(function: _F) -> _F:
    """For a function that only compiled code calls. It is written out at each call, or calls would take a third of the
    time."""
    return _inner(function, forceinline=True)


def called(function: _F) -> _F:
    """The same for a large function with many callers, which would take too long to compile at each."""
    return _inner(function)


class EntryPoint:
    """A compiled function as Python can call it, kept on disk. `steps` is about how many functions it is made of."""

    def __init__(self, function: Callable[..., Any], steps: int) -> None:
        files = sorted(path for pattern in _SOURCES for path in _ROOT.glob(pattern))
        # numba watches only the file of the function that it keeps, but it does keep each name apart.
        function.__qualname__ += "-" + hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]
        self._jitted, self._steps = numba.njit(**_OPTIONS)(function), steps
        self._cache: _Cache | None = None
        with contextlib.suppress(RuntimeError, OSError):  # nowhere to keep it, as in a read-only container
            self._cache = self._jitted._cache = _Cache(function)

    def __call__(self, *arguments: Any) -> Any:
        if not self._jitted.overloads:
            with self._alone(), event.install_listener("numba:compile", _Counter(self._steps)):
                self._jitted.compile(tuple(map(numba.typeof, arguments)))
        return self._jitted(*arguments)

    @property
    def missing(self) -> bool:
        """Whether it has yet to be compiled, and could then be kept for other processes."""
        return not self._jitted.overloads and self._cache is not None and self._cache.empty

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """If another process is compiling it, wait for that one's result."""
        with contextlib.ExitStack() as stack:
            if self._cache and self.missing:
                compiling(0, self._steps)
                with contextlib.suppress(OSError):
                    fcntl.flock(stack.enter_context(self._cache.lock.open("w")), fcntl.LOCK_EX)
            yield


def _inner(function: _F, **options: Any) -> _F:
    options |= {"pipeline_class": _ForLinking, "no_cpython_wrapper": True}
    jitted: Any = numba.njit(**_OPTIONS | options)(function)
    for_call = jitted.get_call_template  # it would compile the function anew for each constant that it is given
    jitted.get_call_template = lambda given, named: for_call(tuple(map(types.unliteral, given)), named)
    return cast(_F, jitted)


class _Linkable(_Library):  # type: ignore[misc]
    """Code that only ever runs as part of an entry point. numba would optimise each function by itself, with all that
    it calls, and make machine code of it. That is over half of the compiler's time."""

    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _ForLinking(_Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Linkable(target.codegen(), "inner"), *others)


class _Cache(_FunctionCache):  # type: ignore[misc]
    """One that is damaged or cannot be written costs a compilation, and no more."""

    @property
    def empty(self) -> bool:
        """It may hold code that is of no use: from another numba, an older file or another processor."""
        processor = registry.cpu_target.target_context.codegen().magic_tuple()
        try:
            kept = [name for (_, made_for, _), name in self._cache_file._load_index().items() if made_for == processor]
        except Exception:  # it is damaged
            return True
        return not any(Path(self.cache_path, name).exists() for name in kept)

    @property
    def lock(self) -> Path:
        return Path(self._cache_file._index_path).with_suffix(".lock")

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # whatever unpickling makes of the damage
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.PickleError):
            super().save_overload(*arguments)


class _Counter(event.Listener):
    def __init__(self, steps: int) -> None:
        self._done, self._steps = 0, steps

    def on_start(self, started: event.Event) -> None:
        compiling(min(self._done, self._steps - 1), self._steps)

    def on_end(self, ended: event.Event) -> None:
        self._done += 1
