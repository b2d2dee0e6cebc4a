"""The life of a job: time and events in; messages and records out. Both clocks drive this same class."""

import copy as copying
import random
from collections.abc import Callable, Collection, Sequence
from math import inf

from dispatcher.core.client import Client
from dispatcher.core.copies import Copies
from dispatcher.core.further import FurtherCopies
from dispatcher.core.job import Copy, Job
from dispatcher.core.ledger import Ledger
from dispatcher.core.network import Network
from dispatcher.core.policies import Policy
from dispatcher.core.states import ABANDONED, GONE, LIVE, NEXT, OUTRUNS, StrayReport
from dispatcher.core.timers import Timers
from queueing.records.rows import (
    CANCELLED,
    COMPLETED,
    FAILED,
    LOST,
    TIMED_OUT,
    TURNED_AWAY,
    UNFINISHED,
    UNUSED,
    Rows,
    Sample,
)
from queueing.scenario.schema import Scenario
from workers.core.messages import ASK, DONE, DROPPED, ERROR, PING, Message


class Lifecycle:
    """After any call, the driver sends what `take_orders` gives, and calls `fire` when `due` has come.

    An `endless` one can change as it runs. Its jobs are drawn with `late_spells`, so that the servers' slow spells go
    on across a change, and it always has a network, to take incidents.
    """

    def __init__(self, scenario: Scenario, policy: Policy, *, record_copies: bool, endless: bool = False) -> None:
        speeds, self._freed = scenario.speeds.tolist(), list[tuple[Client, int]]()
        self.clients = [Client(scenario, number, speeds, self._freed) for number in range(scenario.clients.count)]
        self.down: set[int] = set()  # servers whose worker is lost
        self.network = Network(scenario, self.down) if endless or Network.matters(scenario) else None
        self.servers = self.network.servers if self.network else self.clients[0].servers  # as they really are
        self.ledger = Ledger(scenario, record_copies)
        self.on_end: Callable[[Job], None] | None = None
        self._copies, self._timers = Copies(scenario, self.clients, self.ledger, endless), Timers(self.ledger.jobs)
        self.outbox, self.jobs, self.backlog = self._copies.outbox, self.ledger.jobs, self.ledger.backlog
        self.timed = self.network or self._timers.heap  # while this is false, nothing is `due`
        self.adopt(0.0, scenario, policy)

    def adopt(self, now: float, scenario: Scenario, policy: Policy | None = None) -> None:
        """Follow this scenario's [policy] and retries from now on. Jobs that are in the system keep their copies."""
        table, self._classes = scenario.policy, scenario.job_classes
        self._replicates = [each.replicate for each in self._classes]
        self._small, self._needed = inf if table.small is None else table.small, table.needed
        self._cancels, self._budgeted = table.cancel != "never", scenario.clients.retry_budget is not None
        self._runs_on = scenario.on_cancel != "stop" or not self._cancels
        self._further = FurtherCopies(scenario, self._copies, self.ledger, self.down)
        self._copies.follow(scenario)
        self._timers.follow(scenario.clients)
        estimates = self._further.balancer.estimates
        for number, client in enumerate(self.clients):
            own = client.policy if not policy else copying.deepcopy(policy) if number else policy
            client.follow(scenario, own, estimates[number] if estimates else None)
        for job in self.jobs.values():
            if policy and not (job.copies or job.ended):  # the last policy held it
                job.polled = [server for server in job.polled if server not in self.down] or job.polled
                client = self.clients[job.client]
                client.servers.now = now
                chosen = [server for server in client.policy.choose(job, client.servers) if server not in self.down]
                self._copies.send(now, job, chosen[:1], 1)
            self._timers.set(now, job)

    def arrive(self, now: float, job: Job) -> None:
        client, further, ledger = self.clients[job.client], self._further, self.ledger
        client.servers.now, job.late = now, now - job.arrival
        self.jobs[job.number] = job
        self.backlog[job.job_class] += 1
        ledger.arrived += 1
        ledger.job_time_offset -= job.arrival
        if self._budgeted:
            client.retry_tokens.arrived()
        if self.down and not self._avoid_down_servers(job):
            self._end(now, job, LOST)
            return
        chosen: Sequence[int]
        if job.size > self._small:
            job.replicate, chosen = False, job.polled[:1]
        elif job.replicate and self._replicates[job.job_class]:
            chosen = client.policy.choose(job, client.servers)
        else:
            job.replicate = False
            chosen = client.policy.choose(job, client.servers)[:1]
        planned = len(chosen)
        if client.hedging:
            chosen = further.put_off(job, client, chosen)
        if further.balancing:
            chosen = further.balancer.place(now, job, len(chosen), client.servers, self.down)
        self._copies.send(now, job, chosen, planned)
        if client.hedging or self._timers.timing_out:
            self._timers.set(now, job)

    def receive(self, now: float, messages: Collection[Message]) -> None:
        """What the servers have just sent."""
        copies = self._copies
        for kind, _, number, work, waited, held in (
            self.network.pass_reports(now, messages) if self.network else messages
        ):
            try:
                copy = copies.out[number]
                before, copy.state = copy.state, NEXT[copy.state][kind]
            except KeyError:
                if kind == PING:
                    continue
                raise StrayReport from None
            job = copy.job
            if copy.state != GONE:
                if kind != ASK:  # it crossed its cancellation, and is settled by the answer to that
                    copy.work, copy.waited = work, waited
                elif before == LIVE and not job.granted:
                    copies.grant(now, copy)
            elif kind == DROPPED:
                copy.work += work
                waited = waited if copy.waited is None else copy.waited
                copies.settle(now, copy, before != ABANDONED, waited, now - copy.cancelled - held)
                if not job.unsettled and job.outcome != UNFINISHED:
                    self.ledger.record(job)
            elif kind == DONE:
                copy.work, copy.fate = work, COMPLETED if before == LIVE else UNUSED
                copies.settle(now, copy, True, waited, now - copy.sent - held)
                job.finished += 1
                if job.finished == self._needed and before == LIVE:
                    job.response = now - job.arrival
                    self._end(now, job, COMPLETED)
                else:
                    self._go_on(now, job)
            else:
                copy.work, copy.fate = work, FAILED if kind == ERROR else TURNED_AWAY
                copies.settle(now, copy, True, waited, now - copy.sent - held)
                self._after_error(now, copy)
            if self._freed:
                self._fill_slots(now)

    def take_orders(self, now: float) -> list[Message]:
        """The messages that reach the servers now. The driver empties the list."""
        return self.network.pass_orders(now, self.outbox) if self.network else self.outbox

    def due(self) -> float:
        """When the next timer, message in transit or change in a server's condition is."""
        return min(self._timers.due(), self.network.due()) if self.network else self._timers.due()

    def fire(self, now: float) -> None:
        """Act on what `due` gave. The network goes first where times are equal, and then timeouts."""
        timers = self._timers
        if self.network and self.network.due() <= timers.due():
            self.receive(now, ())
            return
        due, job = timers.pop()
        client, further = self.clients[job.client], job.further
        if timers.out_of_time(due, job):
            self._end(now, job, TIMED_OUT)
        elif copy := timers.overdue(due, job):
            self._copies.cancel(now, copy, TIMED_OUT)
            self._after_error(now, copy)
        elif further.hedge_due <= further.retry_due:
            self._further.hedge(now, job, client, further.hedge_due)
            self._go_on(now, job)
        elif self._further.retry(now, job, client):
            self._retry_or_fail(now, job)
        else:
            self._end(now, job, LOST)
        self._fill_slots(now)

    def abandon(self, now: float, number: int) -> None:
        """The job's outside client has left."""
        if (job := self.jobs.get(number)) and not job.ended:
            self._end(now, job, CANCELLED)
            self._fill_slots(now)

    def lose(self, now: float, servers: Collection[int]) -> None:
        """These servers are gone, with the copies on them, and get no more until they leave `down`."""
        self.down.update(servers)
        if self.network:
            self.network.lose(now)
        lost = [copy for copy in self._copies.out.values() if copy.server in self.down]
        for copy in lost:
            copy.fate = LOST
            self._copies.write_off(now, copy, LOST)
        for job in dict.fromkeys(copy.job for copy in lost):
            if not job.ended and self._short(job) and job.further.retry_due == inf:
                self._end(now, job, LOST)
            else:
                self._go_on(now, job)
        self._fill_slots(now)

    def close(self, now: float) -> None:
        """Record the jobs that are still here. The policy is not told, since it may be what broke the run."""
        for client in self.clients:
            client.listens = False
        for copy in list(self._copies.out.values()):
            self._copies.write_off(now, copy, UNFINISHED)
        for job in list(self.jobs.values()):
            self.ledger.record(job)

    def delay_in_force(self) -> float | None:
        """The mean over the clients that hedge. One that is still learning its percentile may not."""
        delays = [each.hedging.delay for each in self.clients if each.hedging and each.hedging.delay < inf]
        return sum(delays) / len(delays) if delays else None

    def take_rows(self) -> tuple[Rows, Rows]:
        return self.ledger.take_rows()

    def sample(self, now: float) -> Sample:
        return self.ledger.sample(now, self.servers.total_busy_time(now))

    def _after_error(self, now: float, copy: Copy) -> None:
        """An error never wins. If too few copies are left, a hedge that is still to come goes at once."""
        job = copy.job
        self.ledger.errors[copy.server, copy.fate] += 1
        if job.ended or self._timers.out_of_time(now, job):
            self._go_on(now, job)
            return
        job.granted, client, further = False, self.clients[job.client], job.own_further()
        if not self._further.chained:
            if further.hedge_due < inf and self._short(job):
                self._further.hedge(now, job, client, now)
        elif copy is job.attempts[-1] and further.retry_due == inf:
            further.hedge_due = inf
            self._further.plan_retry(now, job, client)
        self._retry_or_fail(now, job)

    def _retry_or_fail(self, now: float, job: Job) -> None:
        stuck = self._short(job) and job.further.retry_due == inf
        if stuck and (self._further.chained or not self._further.plan_retry(now, job, self.clients[job.client])):
            self._end(now, job, FAILED)
        else:
            self._timers.set(now, job)

    def _short(self, job: Job) -> bool:
        return job.finished + len(job.live) < self._needed

    def _go_on(self, now: float, job: Job) -> None:
        if job.ended and not job.unsettled:
            self.ledger.record(job)
        else:
            self._timers.set(now, job)

    def _end(self, now: float, job: Job, outcome: int) -> None:
        job.outcome, client = outcome, self.clients[job.client]
        self.backlog[job.job_class] -= 1
        self.ledger.job_time_offset += now
        if self._runs_on:
            job.lingers = True
            self.ledger.lingering[job.job_class] += 1
        if job.further.holds_place:
            client.retrying -= 1
        if client.hedging and outcome in (COMPLETED, TIMED_OUT):
            client.hedging.completed(job.response if outcome == COMPLETED else self._timers.timeout)
        if client.listens and "job_ended" in client.hooks:
            client.servers.now = now
            client.policy.job_ended(job, client.servers)
        if self.on_end:
            self.on_end(job)
        if not job.unsettled:
            self.ledger.record(job)
            return
        for copy in job.attempts:
            if copy.state == LIVE and (self._cancels or outcome != COMPLETED):
                self._copies.cancel(now, copy, CANCELLED)
            elif copy.state == LIVE:
                copy.state = NEXT[LIVE][OUTRUNS]
        if self._cancels:  # no copy is left that could time out
            job.timer = inf
        elif job.timer < inf:
            self._timers.set(now, job)

    def _fill_slots(self, now: float) -> None:
        for client, server in self._freed:  # it may grow meanwhile
            if job := self._further.fill(now, client, server):
                self._timers.set(now, job)
        self._freed.clear()

    def _avoid_down_servers(self, job: Job) -> bool:
        """Poll others in their place, as far as there are any. False if too few are left."""
        if missing := len(self.down.intersection(job.polled)):
            taken = self.down.union(job.polled)
            spare = [server for server in self._classes[job.job_class].servers if server not in taken]
            others = random.Random(job.number).sample(spare, min(missing, len(spare)))
            job.polled = [server for server in job.polled if server not in self.down] + others
        return len(job.polled) >= self._needed
