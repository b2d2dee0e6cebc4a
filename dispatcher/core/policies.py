"""Which of its polled servers a job is sent to. queueing/scenario/policies.py says how each policy is made of these."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Sequence
from random import Random

from dispatcher.core.job import Copy, Job
from queueing.scenario.schema import Scenario


class Servers:
    """What one client knows of the servers: its own copies, as far as messages have told it. Index from 0."""

    def __init__(self, speeds: list[float], slots: int = 1, seed: int = 0) -> None:
        self.now, self._seed = 0.0, seed
        self.speed, self.slots = speeds, slots
        self.length = [0] * len(speeds)  # copies held, counting those in service or being cancelled
        self.busy_offset = [0.0] * len(speeds)  # the ends of its slots' busy periods, less their starts

    @functools.cached_property
    def random(self) -> Random:
        """The client's own generator, for draws that belong to no one job. It follows the run's seed."""
        return Random(self._seed)

    def busy_time(self, server: int) -> float:
        """How long the server has held a copy, summed over its slots."""
        held = self.length[server]
        return self.busy_offset[server] + self.now * (held if held < self.slots else self.slots)

    def total_busy_time(self, now: float) -> float:
        length, slots = self.length, self.slots
        busy = len(length) - length.count(0) if slots == 1 else sum(min(each, slots) for each in length)
        return sum(self.busy_offset) + now * busy

    def enter(self, now: float, server: int) -> None:
        if self.length[server] < self.slots:
            self.busy_offset[server] -= now
        self.length[server] += 1

    def leave(self, now: float, server: int) -> None:
        self.length[server] -= 1
        if self.length[server] < self.slots:
            self.busy_offset[server] += now


class Policy:
    """Subclass this and write `choose`. It must not sleep or read a clock, since it runs on the virtual one too."""

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        """Different servers out of `job.polled`, best first. With none, the job is held for `slot_freed`."""
        raise NotImplementedError(f"{type(self).__name__} has no `choose` method")

    def hedge(self, job: Job, servers: Servers) -> Sequence[int]:
        """The servers wanted once `delay` has passed, perhaps none. Those that have had a copy are skipped."""
        return self.choose(job, servers)

    def hedge_after(self, job: Job, servers: Servers) -> float | None:
        """How long until `hedge` is called, asked after `choose` and after each `hedge`. None leaves it to `delay`."""
        return None

    def retry_server(self, job: Job, servers: Servers) -> int | None:
        """The server of a retry, which may have had the job before. None leaves it to the usual rule."""
        return None

    def slot_freed(self, server: int, servers: Servers) -> Job | None:
        """A copy has left this server. A job that is returned sends a copy there."""
        return None

    def copy_sent(self, copy: Copy, servers: Servers) -> None:
        """It is not yet in `servers.length`."""

    def copy_ended(self, copy: Copy, servers: Servers) -> None:
        """The client has stopped counting it."""

    def job_ended(self, job: Job, servers: Servers) -> None:
        """It has completed, failed or timed out. Its other copies are still out."""

    def left(self, job: Job, server: int, work: float) -> None:
        """As `copy_ended`: a copy has left a server, having kept it busy for `work`."""


HOOKS = tuple(name for name in vars(Policy) if not name.startswith("_"))


def hooks(policy: Policy) -> frozenset[str]:
    """The methods that it defines, or the policy that it wraps does. The others are not worth a call."""
    own = getattr(policy, "__wrapped__", policy)
    return frozenset(name for name in HOOKS if getattr(getattr(own, name), "__func__", None) is not vars(Policy)[name])


class Redundancy(Policy):
    """Redundancy-d (Gardner et al., The Power of d Choices for Redundancy)."""

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return job.polled


class FirstPolled(Policy):
    """Random; also Opt-Split, whose one server is drawn with the optimal probabilities."""

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return job.polled[:1]


class ShortestQueue(Policy):
    """JSQ(d). Ties go to the faster server, then to the first polled, which is a random one."""

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return [min(job.polled, key=lambda server: (servers.length[server], -servers.speed[server]))]


class Threshold(Policy):
    """THRESHOLD-n; RIQ when n is 0; RIQ+JSQ with that fallback (Gardner et al., A Better Model for Job Redundancy)."""

    def __init__(self, n: int, fallback: Policy) -> None:
        self._n, self._fallback = n, fallback

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return self.hedge(job, servers) or self._fallback.choose(job, servers)

    def hedge(self, job: Job, servers: Servers) -> Sequence[int]:
        length, most, chosen = servers.length, self._n + servers.slots - 1, []
        for server in job.polled:  # a comprehension costs a call
            if length[server] <= most:
                chosen.append(server)
        return chosen


class LeastWork(Policy):
    """Least work left, knowing each job's size but only the mean slowdown. Exact where S is constant."""

    def __init__(self, scenario: Scenario) -> None:
        count = scenario.servers.count
        self._slowdown, self._add = scenario.slowdown.moment(1), scenario.service.combine == "add"
        self._in_order = [discipline == "fcfs" and scenario.servers.slots == 1 for discipline in scenario.disciplines]
        self._held: list[dict[int, float]] = [{} for _ in range(count)]  # copy: its expected runtime
        self._expected = [0.0] * count
        self._finished = [0.0] * count  # busy time that belongs to copies which have left

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        return [
            min(job.polled, key=lambda each: (self._work(each, servers), servers.length[each], -servers.speed[each]))
        ]

    def copy_sent(self, copy: Copy, servers: Servers) -> None:
        server, size = copy.server, copy.job.size
        if not servers.length[server]:
            self._held[server], self._expected[server], self._finished[server] = {}, 0.0, servers.busy_time(server)
        runtime = (size + self._slowdown if self._add else size * self._slowdown) / servers.speed[server]
        self._held[server][copy.number] = runtime
        self._expected[server] += runtime

    def copy_ended(self, copy: Copy, servers: Servers) -> None:
        self._expected[copy.server] -= self._held[copy.server].pop(copy.number, 0.0)
        self._finished[copy.server] += copy.work

    def _work(self, server: int, servers: Servers) -> float:
        if not (held := self._held[server]):
            return 0.0
        progress = servers.busy_time(server) - self._finished[server]
        most = next(iter(held.values())) if self._in_order[server] else self._expected[server]
        return self._expected[server] - (most if most < progress else progress)


class Laedge(Policy):
    """LÆDGE (Primorac, Argyraki and Bugnion, When to Hedge in Interactive Services): a copy only takes a free slot."""

    def __init__(self, scenario: Scenario) -> None:
        # The jobs that have had no copy, and those that have had one; by class, since a class has its own servers.
        self._short = [[OrderedDict[int, Job]() for _ in scenario.job_classes] for _ in range(2)]

    def choose(self, job: Job, servers: Servers) -> Sequence[int]:
        free = [server for server in job.polled if servers.length[server] < servers.slots][:2]
        if not free:
            self._short[0][job.job_class][job.number] = job
        return free

    def slot_freed(self, server: int, servers: Servers) -> Job | None:
        if servers.length[server] < servers.slots:
            for lines in self._short:
                firsts = (next((job for job in line.values() if server not in job.tried), None) for line in lines)
                if jobs := [job for job in firsts if job and server in job.polled]:
                    return min(jobs, key=lambda job: job.number)
        return None

    def copy_sent(self, copy: Copy, servers: Servers) -> None:
        self.job_ended(job := copy.job, servers)
        if job.copies == 1 and job.replicate:
            self._short[1][job.job_class][job.number] = job

    def job_ended(self, job: Job, servers: Servers) -> None:
        for lines in self._short:
            lines[job.job_class].pop(job.number, None)


_JOINING: dict[str, Callable[[Scenario], Policy]] = {
    "all": lambda scenario: Redundancy(),
    "first": lambda scenario: FirstPolled(),
    "shortest": lambda scenario: ShortestQueue(),
    "least-work": LeastWork,
    "two-free": Laedge,
}


def built_in(scenario: Scenario) -> Policy:
    joining = _JOINING[scenario.policy.kind.joins](scenario)
    return Threshold(scenario.policy.n or 0, joining) if scenario.policy.kind.threshold else joining
