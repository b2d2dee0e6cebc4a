"""A job's further copies: whether and when it is hedged or retried, and at which servers."""

from collections.abc import Sequence
from math import inf

from dispatcher.core.balancers import Balancer
from dispatcher.core.client import Client
from dispatcher.core.copies import Copies
from dispatcher.core.job import Further, Job
from dispatcher.core.ledger import Ledger
from queueing.scenario.schema import Scenario
from workers.core.chance import BACKS_OFF, MAY_HEDGE, Chance
from workers.core.messages import ATTEMPTS


class FurtherCopies:
    """The rules of one scenario. What must outlast a change of them is in the clients and the jobs."""

    def __init__(self, scenario: Scenario, copies: Copies, ledger: Ledger, down: set[int]) -> None:
        self.balancer, self.balancing = Balancer(scenario), scenario.policy.balancer != "random"
        # In a chain only a job's newest copy leads to another, by a delay or an error.
        self.chained = scenario.clients.shared_retries
        self._policy, self._retrying, self._classes = scenario.policy, scenario.clients, scenario.job_classes
        self._copies, self._ledger, self._down, self._chance = copies, ledger, down, Chance(scenario.run.seed)

    def put_off(self, job: Job, client: Client, chosen: Sequence[int]) -> Sequence[int]:
        """Those of an arriving job's servers that get their copy at once. The others wait for its hedge."""
        hedging, delay, probability = client.hedging, self._classes[job.job_class].delay, self._policy.probability
        assert hedging
        hedging.tokens.arrived()
        if delay is None and hedging.delays:
            delay = hedging.delay
        if job.replicate and "hedge_after" in client.hooks:
            delay = delay if (own := client.policy.hedge_after(job, client.servers)) is None else own
        if delay is None:
            return chosen
        chosen = chosen[: self._policy.needed]
        if delay < inf:
            job.delay = delay
            drawn = probability is None or self._chance.uniform(MAY_HEDGE, job.number) < probability
            if job.replicate and drawn and len(job.polled) > len(chosen):
                job.further = Further(job.arrival + delay)
        return chosen

    def hedge(self, now: float, job: Job, client: Client, due: float) -> None:
        """Send the hedge that was, or now is, `due`."""
        further, hedging, staggered = job.further, client.hedging, self._policy.staggered
        further.hedge_due, client.servers.now = inf, now
        if job.granted or not hedging:
            return
        if self.chained and (further.retries or job.copies == len(job.polled)):
            self.plan_retry(now, job, client)
            return
        tried = job.tried
        wanted = [
            each for each in client.policy.hedge(job, client.servers) if not (each in tried or each in self._down)
        ]
        most = self._allowed(job, client, min(len(wanted), 1) if staggered else len(wanted))
        chosen = wanted[: hedging.spend(most, client.copies_out, client.hedges_out)]
        further.refused |= len(wanted) > 0 == len(chosen)
        if self.balancing:
            chosen = self.balancer.place(now, job, len(chosen), client.servers, self._down)
        if chosen:
            _take_place(further, client)
            further.hedges += len(chosen)
            self._copies.send(now, job, chosen, job.copies + len(chosen), hedge=True)
        further.asked += 1
        more = job.copies - further.retries < len(job.polled)
        again = client.policy.hedge_after(job, client.servers) if more and "hedge_after" in client.hooks else None
        if again is not None:
            further.hedge_due = now + again if chosen or now + again > now else inf
        elif chosen and (self.chained or (staggered and more)):
            further.hedge_due = due + job.delay

    def plan_retry(self, now: float, job: Job, client: Client) -> bool:
        """False if the job may have none."""
        further = job.own_further()
        left = further.retries < self._most_retries(job) and not (
            self.chained and further.used >= self._most_retries(job)
        )
        if not (self._allowed(job, client, 1) and left and client.retry_tokens.spend(1)):
            self._ledger.retries_refused += left
            return False
        _take_place(further, client)
        wait = self._chance.uniform(BACKS_OFF, job.number * ATTEMPTS + further.retries) * self._retrying.backoff
        further.retry_due = now + wait * 2.0**further.retries
        return True

    def retry(self, now: float, job: Job, client: Client) -> bool:
        """False if no worker is left for it."""
        further, client.servers.now = job.further, now
        further.retry_due, server = inf, client.policy.retry_server(job, client.servers)
        if server is None or server in self._down:
            server = self.balancer.retry(now, job, client.servers, self._down)
        if server is not None:
            further.retries += 1
            self._ledger.retries += 1
            self._copies.send(now, job, [server], job.copies + 1, spare=job.spares[further.retries - 1])
            if self.chained and further.hedged:
                further.hedge_due = now + job.delay
        return server is not None

    def fill(self, now: float, client: Client, server: int) -> Job | None:
        """Let the client's policy send a job to a server that a copy has left, and return that job."""
        while server not in self._down and (job := client.policy.slot_freed(server, client.servers)):
            if job.takes_copy:
                if hedge := job.copies > 0:
                    job.own_further().hedges += 1
                self._copies.send(now, job, [server], job.copies + 1, hedge)
                return job
        return None

    def _most_retries(self, job: Job) -> int:
        own = self._classes[job.job_class].retries
        return min(self._retrying.retries, len(job.spares), ATTEMPTS if own is None else own)

    def _allowed(self, job: Job, client: Client, wanted: int) -> int:
        """How many of the wanted copies the limits on retries allow.

        In a chain each asking gives the job's place back, and uses up retries even if it is refused, as in Envoy.
        """
        further, most = job.further, self._retrying.max_retries
        if self.chained:
            client.retrying -= further.holds_place
            wanted, further.holds_place = max(min(wanted, self._most_retries(job) - further.used), 0), False
            further.used += wanted
        return wanted if further.holds_place or most is None or client.retrying < most else 0


def _take_place(further: Further, client: Client) -> None:
    client.retrying += not further.holds_place
    further.holds_place = True
