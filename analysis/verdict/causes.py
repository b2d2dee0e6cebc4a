"""What the scenario shows of why its servers are overloaded, and of why jobs fail."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from analysis.results.formats import first_few, short
from analysis.stability import failures
from analysis.stability.incidents import long_run, outlasting, struck
from analysis.stability.topology import spread
from queueing.scenario.one_class import mean_runtimes
from queueing.scenario.schema import Scenario

_NAMED = 5  # servers, in one sentence
_STALLED = 100  # times slower than the fastest server: no choice of hardware, but a fault


class Cause(Enum):
    """Each value says what it is and what helps."""

    FROZEN = "{servers} frozen, and still sent jobs. Restart the frozen servers, or take them out of rotation."
    SLOW = (
        "{servers} too slow for an even share of the jobs, which is {load} times what the slowest can do. "
        "Mend the slow servers, or take them out of rotation."
    )
    CROWDED = "{servers} sent {load} times the work that fits, while others have room. Open more servers to those jobs."
    DOWN = "{servers} down, and the rest cannot carry the load. Lower the rate or add servers."
    POOL = "the shared pool is full, so more servers would not help. Raise servers.shared_slots, or send less."
    PAUSES = "the servers cannot keep up in the time that their pauses leave. Shorten the pauses or add servers."
    SURGE = "the servers cannot keep up with the surge. Add servers, or shed load with servers.queue_limit."
    STORM = (
        "a retry storm. Copies time out in the backlog, and their retries add to it. Set a tight "
        "clients.retry_budget, or lower clients.retries."
    )
    LOOSE_BUDGET = "a retry storm, in spite of the budget. Lower clients.retry_budget to what the servers can spare."
    RETRIES = "the retries after errors take more than the servers have left. Set clients.retry_budget or add servers."
    POLICY = "one copy of each job would fit, so your policy holds jobs back, crowds some servers or sends too many."
    RATE = "the servers cannot keep up. Lower the rate, send fewer copies or add servers."


class Finding(NamedTuple):
    cause: Cause
    servers: tuple[int, ...] = ()  # from 0
    load: float = 0.0

    def __str__(self) -> str:
        return self.cause.value.format(servers=servers_are(self.servers), load=short(self.load))


def why_overloaded(written: Scenario, until: float | None = None) -> Finding:
    """Of the system as the run leaves it."""
    scenario, lasting = long_run(written, until), outlasting(written, until)
    frozen, down, slow = (
        tuple(sorted({server for each in lasting if each.kind == kind for server in struck(written, each)}))
        for kind in ("frozen", "down", "slow")
    )
    load, usable, pooled = scenario.load, failures.usable_share(scenario), failures.pooled_share(scenario)
    if frozen:
        return Finding(Cause.FROZEN, frozen)
    loads = scenario.total_rate * spread(scenario, mean_runtimes(scenario)) / scenario.capacities
    full = np.flatnonzero(loads >= failures.running_share(scenario))
    # A copy that is stopped costs a slow server little, so there the copies are the likelier cause.
    races = scenario.policy.kind.replicates and scenario.d > 1 and scenario.on_cancel != "ignore"
    if len(full) and ((load < usable and not races) or (set(full) <= set(slow) and written.load < usable)):
        slower = slow or scenario.speeds[full].min() < scenario.speeds.max()
        return Finding(Cause.SLOW if slower else Cause.CROWDED, tuple(full.tolist()), float(loads.max()))
    if down and load < usable <= load / max(
        1 - scenario.capacities[list(down)].sum() / scenario.capacities.sum(), 1e-9
    ):
        return Finding(Cause.DOWN, down)
    if load < usable and failures.waits_cause_retries(scenario):
        return Finding(Cause.STORM if scenario.clients.retry_budget is None else Cause.LOOSE_BUDGET)
    if pooled == usable < 1 and (scenario.symmetric or load >= usable):
        return Finding(Cause.POOL)
    if written.load < usable <= load and any(each.kind == "surge" for each in lasting):
        return Finding(Cause.SURGE)
    if load < usable <= load * (1 + failures.retries_after_errors(scenario)):
        return Finding(Cause.RETRIES)
    if load < usable and not scenario.policy.kind.built_in:
        return Finding(Cause.POLICY)
    return Finding(Cause.PAUSES if usable <= load < 1 else Cause.RATE)


def stalled_servers(scenario: Scenario) -> tuple[int, ...]:
    return tuple(np.flatnonzero(scenario.speeds * _STALLED <= scenario.speeds.max()).tolist())


def sources_of_errors(scenario: Scenario, until: float) -> list[str]:
    """A clause for each that the run met. The records do not say which of them ended a job."""
    incidents, found = [each for each in scenario.incidents or () if each.at < until], []
    for kind, state in (("down", "down"), ("refusing", "refusing copies"), ("frozen", "frozen")):
        own = [each for each in incidents if each.kind == kind]
        if own and (kind != "frozen" or scenario.clients.attempt_timeout):
            servers = tuple(sorted({server for each in own for server in struck(scenario, each)}))
            found.append(
                f"{servers_are(servers)} {state}{'' if all(each.end > until for each in own) else ' for a time'}"
            )
    if scenario.servers.queue_limit is not None:
        found.append("a full queue refuses copies")
    if scenario.clients.attempt_timeout:
        found.append("copies time out at clients.attempt_timeout")
    if scenario.service.error_share:
        found.append(f"{short(100 * scenario.service.error_share)}% of copies end in an error")
    return found


def servers_are(servers: tuple[int, ...]) -> str:
    names = first_few([str(server + 1) for server in servers], _NAMED)
    return f"server {names} is" if len(servers) == 1 else f"servers {names} are"
