"""A real run's own choices on the virtual clock. Its twin makes choices of its own, and so can part ways with it."""

from math import inf, isnan
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from analysis.results.fields import Replay
from dispatcher.core.job import Job
from dispatcher.core.lifecycle import Lifecycle
from dispatcher.core.policies import Redundancy, hooks
from dispatcher.harness.own_policy import make_policy
from dispatcher.virtual import interpreted
from dispatcher.virtual.validation.audit import Audit, audit
from dispatcher.virtual.validation.twin import recording_beside
from queueing.records.rows import COMPLETED, Record
from queueing.scenario.features import covering, uncovered
from queueing.scenario.policies import REDUNDANCY
from queueing.scenario.schema import PolicyTable, Scenario
from workers.core.messages import ATTEMPTS, ENQUEUE, Message

_MOST_COPIES = 120_000  # about three seconds' worth
# The records do not tell what a client knew when it retried, held a job or weighed latencies.
_HOOKS = {"choose", "hedge", "left"}
_COVERED = covering(
    "servers.discipline=ps,ros,lcfs,las,srpt,lrf,mrf,priority,lifo servers.speeds servers.priority servers.slots "
    "servers.on_cancel=drop-waiting,ignore,unknown servers.pause servers.pause_gap clients.count clients.round_trip "
    "clients.timeout clients.fan_out arrivals.rate arrivals.rate_per_server arrivals.gaps arrivals.trace "
    "arrivals.scale classes classes.servers classes.for_each classes.size service.size service.slowdown "
    "service.slowdown_duration service.copies=independent,unknown service.combine=add policy.options policy.d "
    "policy.name=redundancy-d,riq,threshold,riq-jsq,jsq,least-work,opt-split,own policy.n policy.small policy.needed "
    "policy.cancel=on-start policy.cancel_time policy.delay policy.delay_min policy.delay_max policy.budget "
    "policy.budget_of=in-flight policy.staggered policy.probability policy.balancer=least-request,round-robin "
    "incidents incidents.kind=frozen,slow,surge incidents.servers incidents.factor"
)


def replay_choices(scenario: Scenario, real: Record, folder: Path) -> Replay | None:
    """Its records go in the subfolder replay/. None where the records do not tell the choices."""
    policy, each = scenario.policy, real.totals["copies"].sum() / max(len(real.response), 1)
    unrecorded = policy.delay is not None and (policy.cancel == "on-start" or {"lrf", "mrf"} & {*scenario.disciplines})
    if unrecorded or not each or (policy.cancel == "on-start" and scenario.on_cancel != "stop"):
        return None
    if uncovered(scenario, _COVERED) or not (policy.kind.built_in or hooks(make_policy(scenario)) <= _HOOKS):
        return None
    count = min(len(real.response), int(_MOST_COPIES / (each + scenario.d / 10)))
    found = audit(scenario, folder, count)
    with recording_beside(scenario, count, folder / "replay") as recorder:
        # Under ROS a server's draws are choices too.
        disciplines = ["ranked-in-turn" if name == "ros" else name for name in scenario.disciplines]
        interpreted.play(scenario, recorder, _Recorded(scenario, found), found.jobs, disciplines)
    ours, theirs = real.response[:count], recorder.record.response
    known = np.isfinite(ours) & np.isfinite(theirs)
    if count < len(real.response):  # jobs that were not replayed may have held up the last ones
        known &= np.array([job.arrival for job in found.jobs]) + ours <= found.jobs[-1].arrival
    if not theirs[known].any():
        return None
    gaps = ours[known] - theirs[known]
    return Replay(
        jobs=len(gaps),
        mean_gap=float(gaps.mean()),
        median_gap=float(np.median(gaps)),
        p99_gap=float(np.quantile(abs(gaps), 0.99)),
        max_gap=float(abs(gaps).max()),
        overhead=float(gaps.mean() / theirs[known].mean()),
        choices=found.choices,
        deviations=found.deviations,
    )


class _Recorded(Lifecycle):
    """Sends each job where it really went, with the delay that it really had."""

    def __init__(self, scenario: Scenario, found: Audit) -> None:
        given, copies = scenario.policy, found.copies
        delay = None if given.delay is None else inf
        table = PolicyTable(REDUNDANCY.name, given.d, needed=given.needed, delay=delay, staggered=given.staggered)
        super().__init__(replace(scenario, policy=table), Redundancy(), record_copies=False)
        drawn = np.array([name == "ros" for name in scenario.disciplines])[copies["server"] - 1]
        turns = copies[drawn][["job", "server", "started"]].tolist()
        self._turns = {(job, server - 1): inf if isnan(started) else started for job, server, started in turns}
        won = copies[copies["outcome"] == COMPLETED][["job", "server"]].tolist() if given.cancel == "on-start" else []
        self._granted = {job: server - 1 for job, server in won}

    def arrive(self, now: float, job: Job) -> None:
        if (server := self._granted.get(job.number)) is not None:
            job.polled, job.runtimes = [server], [job.runtimes[job.polled.index(server)]]
        if hedging := self.clients[job.client].hedging:
            hedging.delay = inf if isnan(job.delay) else job.delay
        super().arrive(now, job)

    def take_orders(self, now: float) -> list[Message]:
        orders = super().take_orders(now)
        for index, (kind, server, copy, work, rank, _) in enumerate(orders if self._turns else ()):
            if kind == ENQUEUE:
                orders[index] = kind, server, copy, work, self._turns.get((copy // ATTEMPTS, server), rank), 0.0
        return orders
