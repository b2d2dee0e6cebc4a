"""Load a user's own policy, and hold it to the interface: its faults are reported by its name."""

import ast
import copy
import difflib
import functools
import inspect
import operator
import runpy
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from pathlib import Path
from types import GeneratorType
from typing import Any, NoReturn

from dispatcher.core.job import Copy, Job
from dispatcher.core.policies import HOOKS, Policy, Servers, built_in, hooks
from queueing.errors import InputError, RunError, choices
from queueing.scenario.schema import Scenario

_MOST_ASKS = 100_000  # about one job or one slot: a policy that gets there would go on for ever


class PolicyWarning(UserWarning):
    """A user's policy runs, but probably not as it was meant to."""


def make_policy(scenario: Scenario) -> Policy:
    return built_in(scenario) if scenario.policy.kind.built_in else OwnPolicy(scenario)


def options_taken(policy_name: str) -> frozenset[str] | None:
    """The names that the user's class takes as options. None if it takes any."""
    parameters = inspect.signature(_load(policy_name)).parameters.values()
    return (
        None
        if any(each.kind == each.VAR_KEYWORD for each in parameters)
        else frozenset(each.name for each in parameters)
    )


class OwnPolicy(Policy):
    def __init__(self, scenario: Scenario) -> None:
        self._file, _, name = scenario.policy.name.rpartition(":")
        self._name, self._class = f"{Path(self._file).name}:{name}", _load(scenario.policy.name)
        self._options, self._needed = scenario.policy.options or {}, scenario.policy.needed
        self.__wrapped__ = self._make()
        self._may_hold = self._needed == 1 and not hooks(self).isdisjoint({"slot_freed", "hedge_after"})
        self._warn_of_misspelt_hooks()

    def __deepcopy__(self, memo: object) -> "OwnPolicy":
        """For another client: a new instance of the user's class, which may hold what cannot be copied."""
        other = copy.copy(self)
        other.__wrapped__ = self._make()
        return other

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return self._servers("choose", job, servers, 0 if self._may_hold else self._needed)

    def hedge(self, job: Job, servers: Servers) -> Sequence[int]:
        return self._servers("hedge", job, servers, 0)

    def hedge_after(self, job: Job, servers: Servers) -> float | None:
        delay = self._call("hedge_after", job, job, servers)
        if not (delay is None or (isinstance(delay, Real) and float(delay) >= 0)):
            self._refuse("hedge_after", delay, job, "a time from 0 up, or None")
        if job.further.asked >= _MOST_ASKS:
            self._refuse("hedge_after", delay, job, f"math.inf at last, but has been asked {_MOST_ASKS:,} times")
        return None if delay is None else float(delay)

    def retry_server(self, job: Job, servers: Servers) -> int | None:
        server = self._call("retry_server", job, job, servers)
        if not (server is None or (hasattr(server, "__index__") and operator.index(server) in job.polled + job.tried)):
            self._refuse(
                "retry_server", server, job, f"None, or a server out of job.polled, which is {job.polled!r:.80}"
            )
        return None if server is None else operator.index(server)

    def slot_freed(self, server: int, servers: Servers) -> Job | None:
        job: Job | None = self._call("slot_freed", None, server, servers)
        if job is not None and not isinstance(job, Job):
            self._refuse("slot_freed", job, None, "a job, or None")
        if job and job.takes_copy and (server in job.tried or server not in job.polled):
            self._refuse("slot_freed", job, None, f"a job that has polled server {server}, and not yet tried it")
        if job and not job.takes_copy:  # it is passed over, and the policy is asked again
            job.own_further().asked += 1
            if job.further.asked >= _MOST_ASKS:
                self._refuse("slot_freed", job, None, "another job, or None, once this one can take no more copies")
        return job

    def copy_sent(self, copy: Copy, servers: Servers) -> None:
        self._call("copy_sent", copy.job, copy, servers)

    def copy_ended(self, copy: Copy, servers: Servers) -> None:
        self._call("copy_ended", copy.job, copy, servers)

    def job_ended(self, job: Job, servers: Servers) -> None:
        self._call("job_ended", job, job, servers)

    def left(self, job: Job, server: int, work: float) -> None:
        self._call("left", job, job, server, work)

    def _make(self) -> Policy:
        try:
            return self._class(**copy.deepcopy(self._options))
        except (Exception, SystemExit) as error:
            reason = _describe(error, self._file, self._line("__init__"))
            raise InputError(f"policy.name: {self._name} could not be loaded: {reason}") from error

    def _warn_of_misspelt_hooks(self) -> None:
        """A public method that nothing in its file calls, with a name like that of a hook that the class lacks."""
        called = {node.attr for node in self._nodes() if isinstance(node, ast.Attribute)}
        for name, method in inspect.getmembers_static(self._class, inspect.isfunction):
            if name.startswith("_") or name in called or method.__code__.co_filename != self._file:
                continue
            for hook in {*difflib.get_close_matches(name.lower(), HOOKS, n=1, cutoff=0.5)} - hooks(self):
                _warn_once(self._file, self._line(name), f"`{name}` is never called. Did you mean `{hook}`?")

    def _call(self, method: str, job: Job | None, *arguments: Any) -> Any:
        if job:  # sorting its list in place is natural, and must not part the servers from their draws
            polled, job.polled = job.polled, job.polled.copy()
        try:
            answer = getattr(self.__wrapped__, method)(*arguments)
            return [*answer] if type(answer) is GeneratorType else answer  # whose body runs only now
        except (Exception, SystemExit) as error:
            where, reason = f" on job {job.number}" if job else "", _describe(error, self._file, self._line(method))
            raise RunError(f"the policy {self._name} failed{where}: {reason}") from error
        finally:
            if job:
                job.polled = polled

    def _servers(self, method: str, job: Job, servers: Servers, least: int) -> list[int]:
        answer = self._call(method, job, job, servers)
        try:
            chosen = list(map(operator.index, answer))
        except Exception:
            chosen = None
        if chosen is None or len(chosen) < least or len(set(chosen).intersection(job.polled)) < len(chosen):
            wanted = f"a list of {least} or more different servers out of job.polled, which is {job.polled!r:.80}"
            self._refuse(
                method, answer, job, wanted + (". To hold a job, write `slot_freed` too" if chosen == [] else "")
            )
        return chosen

    def _refuse(self, method: str, answer: Any, job: Job | None, wanted: str) -> NoReturn:
        whom = f" for job {job.number}" if job else ""
        raise RunError(
            f"the policy {self._name} returned {answer!r:.80}{whom}, from `{method}` (line {self._line(method)}). "
            f"It must return {wanted}."
        )

    def _line(self, method: str) -> int:
        """Where the user's file defines that method, or else the class."""
        code = getattr(getattr(self._class, method), "__code__", None)
        if code and code.co_filename == self._file:
            return int(code.co_firstlineno)
        classes = (node for node in self._nodes() if isinstance(node, ast.ClassDef))
        return next((node.lineno for node in classes if node.name == self._class.__name__), 1)

    def _nodes(self) -> Iterator[ast.AST]:
        return ast.walk(ast.parse(Path(self._file).read_bytes()))


def _load(policy_name: str) -> Callable[..., Policy]:
    file, _, name = policy_name.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"policy.name: there is no file {file}.")
    try:
        found = runpy.run_path(file).items()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"policy.name: {Path(file).name}:{name} could not be loaded: {_describe(error, file)}"
        ) from error
    classes = {
        key: each for key, each in found if isinstance(each, type) and issubclass(each, Policy) and each is not Policy
    }
    if name not in classes:
        hint = choices(name, classes) if classes else "It has none."
        raise InputError(f"policy.name: {file} has no subclass of hedgelab.Policy named '{name}'. {hint}")
    return classes[name]


@functools.cache
def _warn_once(file: str, line: int, words: str) -> None:
    warnings.warn_explicit(words, PolicyWarning, file, line)


def _describe(error: BaseException, file: str, line: int | None = None) -> str:
    """With the last line of the user's file that it passed through, or else `line`."""
    lines = [line, *(frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file)]
    return f"{type(error).__name__}: {error}" + (f" (line {lines[-1]})" if lines[-1] else "")
