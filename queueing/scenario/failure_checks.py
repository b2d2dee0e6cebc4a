"""What the keys of a bad day must satisfy: pauses, the shared pool, retries and incidents."""

from queueing import limits
from queueing.scenario.schema import Scenario
from queueing.scenario.unused import Faults, Unused

RETRY_KEYS = ("backoff", "retry_budget", "shared_retries")  # of [clients]: they mean nothing without retries
_MOST_INCIDENTS = 1000
_INCIDENT_KEYS = {"share": ("refusing",), "factor": ("slow", "surge")}  # and the kinds that need each


def failure_faults(scenario: Scenario) -> Faults:
    for group in (_pauses, _pool, _retries, _incidents):
        yield from group(scenario)


def _pauses(scenario: Scenario) -> Faults:
    pause, gap = scenario.servers.pause, scenario.servers.pause_gap
    if pause and not gap:
        yield "servers.pause_gap", "missing, and servers.pause needs it: how long a server runs between two pauses."
    if gap and not pause:
        yield "servers.pause", "missing, and servers.pause_gap needs it: how long each pause lasts."
    if not (pause and gap):
        return
    if gap.moment(1) < 1 / limits.NUMBER:
        yield "servers.pause_gap", "the mean must be above 0, or the servers would never run."
    if gap.moment(1) + pause.moment(1) < scenario.servers.count / scenario.total_rate / 1000:
        yield "servers.pause_gap", "a server would pause over 1,000 times for each job. Lower servers.speeds instead."


def _pool(scenario: Scenario) -> Faults:
    if scenario.servers.shared_slots is None:
        return
    for other in sorted(set(scenario.disciplines) - {"fcfs", "ros"}):
        yield "servers.shared_slots", f'needs the discipline "fcfs" or "ros", and a server has "{other}".'
    if scenario.policy.cancel == "on-start":
        yield "servers.shared_slots", 'cannot stand beside policy.cancel = "on-start": each decides when a copy starts.'


def _retries(scenario: Scenario) -> Faults:
    clients = scenario.clients
    for key in RETRY_KEYS:
        if not clients.retries and getattr(clients, key) != getattr(type(clients)(), key):
            yield f"clients.{key}", Unused("has no meaning without clients.retries.")
    for number, table in enumerate(scenario.classes or (), 1):
        if (table.retries or 0) > clients.retries:
            yield f"classes.{number}.retries", f"can only lower clients.retries, which is {clients.retries}."
    if clients.shared_retries and scenario.policy.needed > 1:
        yield "clients.shared_retries", "makes a job's copies one chain, which policy.needed rules out."
    if clients.max_retries is not None and not (clients.retries or scenario.may_hedge):
        yield "clients.max_retries", Unused("limits hedges and retries, so it needs clients.retries or a delay.")
    if (attempt := clients.attempt_timeout) is None:
        return
    if attempt <= clients.round_trip:
        yield "clients.attempt_timeout", "is no longer than clients.round_trip, so every copy would time out."
    if clients.timeout is not None and attempt > clients.timeout:
        yield "clients.attempt_timeout", "is longer than clients.timeout, so no copy would ever reach it."


def _incidents(scenario: Scenario) -> Faults:
    if len(incidents := scenario.incidents or ()) > _MOST_INCIDENTS:
        yield "incidents", f"the limit is {_MOST_INCIDENTS:,}. Regular ones are servers.pause."
    for number, incident in enumerate(incidents, 1):
        for key, kinds in _INCIDENT_KEYS.items():
            if getattr(incident, key) is None and incident.kind in kinds:
                yield f"incidents.{number}.{key}", f'missing, and the kind "{incident.kind}" needs it.'
            if getattr(incident, key) is not None and incident.kind not in kinds:
                yield f"incidents.{number}.{key}", Unused(f'has no meaning for the kind "{incident.kind}".')
        if incident.servers is not None and incident.kind == "surge":
            yield (
                f"incidents.{number}.servers",
                Unused("has no meaning for a surge, which raises the rate of all arrivals."),
            )
        if incident.servers is not None and (fault := server_set_fault(scenario, incident.servers)):
            yield f"incidents.{number}.servers", fault


def server_set_fault(scenario: Scenario, given: tuple[int, ...] | str) -> str | None:
    listed, count = scenario.server_set(given), scenario.servers.count
    if not listed or len(listed) > count or min(listed) < 0 or max(listed) >= count:
        return f"needs one or more different servers, from 1 to {count}."
    return "names a server twice." if isinstance(given, tuple) and len(set(given)) < len(given) else None
