"""What pauses, a shared pool, errors and retries do to a bound that counts work."""

import numpy as np

from analysis.copy_runtimes import exponential_runtime, identical_copies
from analysis.stability.copies import TWO_PICKS, costliest, overhead
from analysis.stability.rule import Bound
from analysis.stability.topology import even_rate
from queueing.scenario.one_class import mean_runtimes
from queueing.scenario.policies import RANDOM, REDUNDANCY
from queueing.scenario.schema import Scenario


def running_share(scenario: Scenario) -> float:
    """Of a server's time: what its pauses leave."""
    pause, gap = scenario.servers.pause, scenario.servers.pause_gap
    return gap.moment(1) / (gap.moment(1) + pause.moment(1)) if pause and gap else 1.0


def pooled_share(scenario: Scenario) -> float:
    """Of all slots: those that the shared pool lets work at once."""
    return min((scenario.servers.shared_slots or np.inf) / scenario.total_slots, 1.0)


def usable_share(scenario: Scenario) -> float:
    """The highest utilisation that the servers can reach."""
    return min(running_share(scenario), pooled_share(scenario))


def waits_cause_retries(scenario: Scenario) -> bool:
    clients = scenario.clients
    allowed = clients.retries > 0 and clients.retry_budget != 0 and clients.max_retries != 0
    return allowed and (clients.attempt_timeout or np.inf) < (clients.timeout or np.inf)


def retries_after_errors(scenario: Scenario) -> float:
    """For each job that has one copy at a time, if nothing but their number limits them."""
    return sum(scenario.service.error_share**attempt for attempt in range(1, scenario.clients.retries + 1))


def retries_as_hedges(scenario: Scenario) -> int:
    """A chain that has no server left to hedge to goes on with its retries, a delay apart."""
    chained = scenario.clients.shared_retries and scenario.may_hedge
    least = min(each.d for each in scenario.job_classes) - scenario.policy.needed
    return max(scenario.clients.retries - least, 0) if chained else 0


def retries_differ(scenario: Scenario) -> bool:
    """Whether some class has fewer than clients.retries, so that a count of them is only an upper bound."""
    return any(each.retries is not None for each in scenario.job_classes)


def shedding_keys(scenario: Scenario) -> list[str]:
    """Those that can cap a backlog by turning jobs away."""
    keys = {
        "clients.timeout": scenario.clients.timeout,
        "clients.attempt_timeout": scenario.clients.attempt_timeout,
        "servers.queue_limit": scenario.servers.queue_limit,
    }
    return [key for key, value in keys.items() if value is not None]


def without_shedding(scenario: Scenario) -> Scenario:
    """Less the queue limit and an attempt timeout that brings no retry, and then the retries that nothing can cause."""
    if not waits_cause_retries(scenario):
        scenario = scenario.with_clients(attempt_timeout=None)
    clients, errs = scenario.clients, scenario.service.error_share or scenario.incidents
    if not (errs or clients.attempt_timeout or clients.shared_retries):
        limit = clients.max_retries if scenario.may_hedge else None
        scenario = scenario.with_clients(retries=0, backoff=0.0, retry_budget=None, max_retries=limit)
    if scenario.policy.cancel == "never":
        scenario = scenario.with_clients(timeout=None)
    return scenario.with_servers(queue_limit=None)


def retries_move_work(scenario: Scenario) -> bool:
    """Whether a retry can take a job from a full server to an idle one, or from a slow copy to a faster one.

    The system may then carry more than any count of its first copies says.
    """
    dropped = waits_cause_retries(scenario) and scenario.on_cancel != "ignore"
    if scenario.clients.retries and (dropped or scenario.servers.queue_limit is not None) and not scenario.symmetric:
        return True
    no_luckier = identical_copies(scenario) or exponential_runtime(scenario)
    return dropped and scenario.on_cancel == "stop" and not no_luckier


def allow_for(bound: Bound, scenario: Scenario) -> Bound:
    """From a bound for servers that never pause, share nothing and get no retries."""
    sufficient, necessary, note = bound
    share = usable_share(scenario) if scenario.symmetric else running_share(scenario)
    errs = scenario.service.error_share or scenario.clients.attempt_timeout
    if sufficient and scenario.clients.retries and (errs or retries_as_hedges(scenario)):
        sufficient = None if overhead(scenario) else 1 / (1 / sufficient + _filled_by_retries(scenario))
    if pool_is_uneven(scenario):
        sufficient = None
    if scenario.policy.needed > 1 and scenario.service.error_share:  # one error may end the job early
        necessary = None
    return Bound(sufficient and sufficient * share, necessary and necessary * share / _fewest_attempts(scenario), note)


def pool_is_uneven(scenario: Scenario) -> bool:
    """A paused copy keeps its shared slot, and so does a slow one. Nobody has counted what that leaves the others."""
    return pooled_share(scenario) < 1 and not (scenario.symmetric and running_share(scenario) == 1)


def _blind(scenario: Scenario) -> bool:
    return scenario.policy.kind in (RANDOM, REDUNDANCY) and scenario.policy.balancer == "random"


def _fewest_attempts(scenario: Scenario) -> float:
    policy, clients = scenario.policy, scenario.clients
    single = policy.kind.built_in and (scenario.d == 1 or not policy.kind.replicates)
    if not single or not (scenario.symmetric or _blind(scenario)) or clients.max_retries is not None:
        return 1.0
    return 1 + retries_after_errors(scenario) if clients.retry_budget is None and not retries_differ(scenario) else 1.0


def _filled_by_retries(scenario: Scenario) -> float:
    """The most load that retries put on one server, for each unit of the total rate."""
    clients, budget = scenario.clients, scenario.clients.retry_budget
    by_chance = not clients.attempt_timeout and scenario.policy.needed == 1
    each = retries_after_errors(scenario) if by_chance else clients.retries
    if late := retries_as_hedges(scenario):
        each, by_chance = min(each + late, clients.retries), False
    load = (1 if _blind(scenario) else _crowding(scenario)) / even_rate(scenario, each * mean_runtimes(scenario))
    if budget is None or budget >= each or not scenario.symmetric:
        return load
    # Errors strike jobs of every size alike, and so do timeouts once the only queue is long.
    if by_chance or (scenario.servers.count == 1 and scenario.discipline == "fcfs"):
        return load * budget / each
    if any(job_class.size for job_class in scenario.job_classes):
        return load
    return min(
        load, _crowding(scenario) * costliest(scenario, budget, clients.retries) / float(scenario.capacities.sum())
    )


def _crowding(scenario: Scenario) -> float:
    """How many times its even share of the retries one server can get."""
    policy, pools = scenario.policy, {len(each.servers) for each in scenario.job_classes}
    if not policy.kind.built_in or policy.balancer == "round-robin":
        return max(pools)
    picks = 2 if policy.balancer in TWO_PICKS else 1
    return max(pool * min(picks / max(pool - scenario.most_copies + 1, 1), 1) for pool in pools)
