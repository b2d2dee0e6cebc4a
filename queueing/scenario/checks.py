"""What a scenario must satisfy beyond the type of each key. A combination with no meaning is refused."""

from collections import Counter

from queueing import limits
from queueing.distributions import Empirical, ScaledBernoulli
from queueing.errors import InputError, choices
from queueing.inputs.csv_columns import Trace
from queueing.scenario.backend_checks import backend_faults
from queueing.scenario.failure_checks import failure_faults, server_set_fault
from queueing.scenario.other_words import MEANT_POLICIES
from queueing.scenario.policies import POLICIES, REPLICATION_KEYS, PolicyKind, foreign_keys
from queueing.scenario.schema import PolicyTable, Scenario
from queueing.scenario.unused import Faults, Unused, fault
from queueing.values import seconds

_LEAST = 1 / limits.NUMBER  # a smaller mean makes a rate overflow


def check(scenario: Scenario) -> None:
    """Raise the first fault. Each group of checks may rely on the ones before it."""
    groups = (
        _servers,
        _clients,
        _files,
        _arrivals,
        _classes,
        _priorities,
        _service,
        _policy,
        _cancellation,
        _hedging,
        failure_faults,
        _run,
        backend_faults,
    )
    for group in groups:
        for key, reason in group(scenario):
            raise fault(key, reason)


def _servers(scenario: Scenario) -> Faults:
    servers = scenario.servers
    for key, listed in (("speeds", servers.speeds), ("discipline", servers.discipline)):
        if isinstance(listed, tuple) and len(listed) != servers.count:
            yield f"servers.{key}", f"{len(listed)} given for {servers.count} servers. Give one a server."


def _clients(scenario: Scenario) -> Faults:
    clients, trace = scenario.clients, scenario.arrivals.trace
    if clients.count * max(scenario.servers.count, len(scenario.classes or ())) > limits.CLIENT_SERVERS:
        yield "clients.count", f"the limit on clients times servers is {limits.CLIENT_SERVERS:,}."
    if clients.timeout is not None and clients.timeout <= clients.round_trip:
        yield "clients.timeout", "is no longer than clients.round_trip, so every job would time out."
    if clients.fan_out > 1 and trace and trace.time:
        yield "clients.fan_out", "makes jobs arrive together, but a trace gives each job its own time. Keep one."


def _files(scenario: Scenario) -> Faults:
    """Read every file now, so that a fault in one comes with its key and before any work."""
    service = scenario.service
    sources = {
        "arrivals.trace": scenario.arrivals.trace,
        "arrivals.gaps": scenario.arrivals.gaps,
        "service.size": service.size,
        "service.slowdown": service.slowdown,
        "service.slowdown_duration": service.slowdown_duration,
        "policy.cancel_time": scenario.policy.cancel_time,
        "servers.pause": scenario.servers.pause,
        "servers.pause_gap": scenario.servers.pause_gap,
    } | {f"classes.{number}.size": table.size for number, table in enumerate(scenario.classes or (), 1)}
    for key, source in sources.items():
        while isinstance(source, ScaledBernoulli):
            key, source = f"{key}.base", source.base
        try:
            if isinstance(source, Trace):
                _ = source.columns
            elif isinstance(source, Empirical):
                source.atoms()
        except InputError as error:
            yield key, str(error)


def _arrivals(scenario: Scenario) -> Faults:
    arrivals, trace = scenario.arrivals, scenario.arrivals.trace
    if trace and not (trace.time or trace.size):
        yield "arrivals.trace", "name a `time` column, a `size` column or both."
    for key, column in (("size_scale", "size"), ("time_unit", "time"), ("date_order", "time")):
        if trace and not getattr(trace, column) and getattr(trace, key) != getattr(Trace(file=""), key):
            yield f"arrivals.trace.{key}", f"has no meaning without a `{column}` column."
    sources = {
        "arrivals.rate_per_server": arrivals.rate_per_server,
        "arrivals.rate": arrivals.rate,
        "arrivals.gaps": arrivals.gaps,
        "arrivals.trace.time": trace and trace.time,
        "classes": scenario.classes,
    }
    given = [key for key, value in sources.items() if value]
    if not given:
        yield "arrivals", f"missing. Give one of {', '.join(sources)}."
    if len(given) > 1:
        yield given[1], f"cannot stand beside {given[0]}. Keep one (--set {given[0]}=null removes that one)."
    if arrivals.gaps and arrivals.gaps.moment(1) < _LEAST:
        yield "arrivals.gaps", "the mean gap must be above 0."
    if (times := scenario.trace_times) is not None and times[-1] < _LEAST:
        yield "arrivals.trace.time", "the trace needs at least two different times."


def _classes(scenario: Scenario) -> Faults:
    count, classes, places = scenario.servers.count, 0, 0
    for number, table in enumerate(scenario.classes or (), 1):
        for key, given in (("servers", table.servers), ("for_each", table.for_each)):
            if given is not None and (wrong := server_set_fault(scenario, given)):
                yield f"classes.{number}.{key}", wrong
        repeats, shared = len(scenario.server_set(table.for_each or ())), len(scenario.server_set(table.servers or ()))
        classes += repeats or 1
        places += repeats * (shared + 1) if repeats else shared or count
        if classes > limits.CLASSES or places > limits.CLASS_SERVERS:
            yield "classes", f"the limit is {limits.CLASSES:,} classes, with {limits.CLASS_SERVERS:,} servers in all."
    name, uses = Counter(job_class.name for job_class in scenario.job_classes).most_common(1)[0]
    if uses > 1:
        yield "classes", f"the name '{name}' is used {uses} times."
    for route, uses in Counter(table.route for table in scenario.classes or () if table.route).items():
        if uses > 1:
            yield "classes", f"{uses} classes have the route '{route:.60}', so no config could tell them apart."


def _priorities(scenario: Scenario) -> Faults:
    given, count = scenario.servers.priority, scenario.servers.count
    if "priority" in scenario.disciplines and not (given and scenario.classes):
        yield "servers.priority", "the priority discipline needs [[classes]], and their names here, highest first."
    if not given:
        return
    if "priority" not in scenario.disciplines:
        yield "servers.priority", Unused('no server has the discipline "priority".')
    lists = sum(isinstance(entry, tuple) for entry in given)
    if lists and not lists == len(given) == count:
        yield "servers.priority", f"give one list of class names, or {count} lists, one a server."
    names = dict.fromkeys(job_class.name for job_class in scenario.job_classes)
    for server in range(lists or 1):
        for name, uses in Counter(scenario.priority_of(server)).items():
            if uses > 1:
                yield "servers.priority", f"'{name}' is listed {uses} times for one server."
            if name not in names:
                yield "servers.priority", f"'{name}' is not a class. {choices(name, names)}"


def _service(scenario: Scenario) -> Faults:
    service, traced = scenario.service, scenario.trace_sizes is not None
    for number, table in enumerate(scenario.classes or (), 1):
        if table.size and traced:
            yield f"classes.{number}.size", "cannot stand beside arrivals.trace.size. Keep one."
        if table.size and table.size.moment(1) < _LEAST:
            yield f"classes.{number}.size", "the mean must be above 0."
    if service.size is None and not traced and not all(each.size for each in scenario.job_classes):
        yield "service.size", 'missing. Give a distribution, such as { dist = "exponential", mean = 1 }.'
    if service.size is not None and traced:
        yield "service.size", "cannot stand beside arrivals.trace.size. Keep one."
    if traced and service.copies == "independent":
        yield "service.copies", 'a trace gives each job one size, so copies are "same-size".'
    if service.slowdown is None and (service.combine == "add" or service.slowdown_duration):
        yield "service.slowdown", "missing, though `combine` or `slowdown_duration` speaks of it."
    if scenario.runtime_moment(1) < _LEAST:
        size_key = "arrivals.trace.size" if traced else "service.size"
        yield size_key if scenario.size.moment(1) < _LEAST else "service.slowdown", "the mean must be above 0."
    gap = scenario.servers.count / scenario.total_rate
    if service.slowdown_duration and service.slowdown_duration.moment(1) < gap / 1000:
        yield "service.slowdown_duration", "too short for two jobs ever to share a slowdown. Leave it out."


def _policy(scenario: Scenario) -> Faults:
    policy = scenario.policy
    if policy.name not in POLICIES and ".py:" not in policy.name:
        if meant := MEANT_POLICIES.get(policy.name.lower().replace("_", "-")):
            yield "policy.name", f"'{policy.name}' is not a policy. {meant}"
        yield "policy.name", f"'{policy.name}' is not a policy. {choices(policy.name, [*POLICIES, 'FILE.py:CLASS'])}"
    for key in foreign_keys(policy.name):
        if getattr(policy, key) != getattr(PolicyTable(), key):
            yield f"policy.{key}", Unused(f"has no meaning for {policy.name}, which {_why_foreign(policy.kind, key)}.")
    if policy.decay is not None and policy.balancer != "peak-ewma":
        yield "policy.decay", Unused('has no meaning without balancer = "peak-ewma".')
    if policy.decay is None and policy.balancer == "peak-ewma" and not scenario.units:
        yield "policy.decay", "missing. Where times have no units, peak-ewma has no default for how long it remembers."
    if "n" in policy.kind.keys and policy.n is None:
        yield "policy.n", "missing. THRESHOLD-n joins the polled servers that hold at most n copies."
    if (policy.d or 0) > scenario.servers.count:
        yield "policy.d", f"{policy.d} is above the number of servers. Allowed: 1 to {scenario.servers.count}."
    if policy.needed > (fewest := min(job_class.d for job_class in scenario.job_classes)):
        yield "policy.needed", f"{policy.needed} copies cannot finish where a job polls only {fewest} servers."
    if policy.small is not None and scenario.service.copies == "independent":
        yield "policy.small", "needs one size a job, but independent copies each have their own."
    if policy.small is not None and policy.needed > 1:
        yield "policy.small", "a large job gets one copy, so it could never reach policy.needed."


def _why_foreign(kind: PolicyKind, key: str) -> str:
    if key == "balancer":
        return 'picks its own servers. Use name = "redundancy-d", with d = 1 for one copy'
    if key in REPLICATION_KEYS and not kind.replicates:
        return "sends one copy a job"
    return "may send a single copy" if key == "needed" else "does not use this key"


def _cancellation(scenario: Scenario) -> Faults:
    policy, clients = scenario.policy, scenario.clients
    if policy.cancel == "never" and policy.cancel_time and not (clients.timeout or clients.attempt_timeout):
        yield "policy.cancel_time", Unused('is paid for a cancelled copy, and with cancel = "never" there is none.')
    if policy.cancel != "on-start":
        return
    if policy.kind.holds and policy.kind.built_in:
        yield "policy.cancel", f"{policy.name} sends a copy only to a free slot, so each starts as it arrives."
    if scenario.on_cancel == "ignore":
        yield (
            "policy.cancel",
            f'needs servers that drop a waiting copy, and on_cancel is "{scenario.servers.on_cancel}".',
        )
    if policy.needed > 1:
        yield "policy.needed", "cancel-on-start runs exactly one copy."
    if policy.cancel_time and policy.cancel_time.moment(1) > 0:
        yield "policy.cancel_time", Unused("is paid for a running copy, and cancel-on-start never cancels one.")
    for eager in sorted({"ps", "las", "lcfs"}.intersection(scenario.disciplines)):
        yield "policy.cancel", f"under {eager} every copy starts as it arrives, so there is no first one to start."


def _hedging(scenario: Scenario) -> Faults:
    policy = scenario.policy
    for number, table in enumerate(scenario.classes or (), 1):
        if table.delay is not None and not table.replicate:
            yield f"classes.{number}.delay", Unused("has no meaning with replicate = false, which sends one copy.")
        if table.delay is not None and "delay" not in policy.kind.keys:
            yield f"classes.{number}.delay", Unused(f"has no meaning for {policy.name}, which takes no delay.")
        if table.delay is not None and scenario.d <= policy.needed:
            yield (
                f"classes.{number}.delay",
                Unused(f"with d = {scenario.d} there is no further copy to delay. Raise policy.d."),
            )
        if not table.replicate and policy.needed > 1:
            yield f"classes.{number}.replicate", "its jobs get one copy, so they could never reach policy.needed."
    if policy.budget is not None and not scenario.may_hedge:
        yield "policy.budget", Unused("limits delayed copies, so it needs policy.delay.")
    if policy.staggered and not scenario.may_hedge:
        yield "policy.staggered", Unused("sends further copies a delay apart, so it needs policy.delay.")
    if policy.probability is not None and not scenario.may_hedge:
        yield "policy.probability", Unused("is the share of jobs that may be hedged, so it needs policy.delay.")
    if policy.budget_of != "arrivals" and policy.budget is None:
        yield "policy.budget_of", Unused("says what policy.budget is a share of, so it needs one.")
    for key in ("delay_min", "delay_max"):
        if getattr(policy, key) is not None and not isinstance(policy.delay, str):
            yield f"policy.{key}", Unused('bounds a running percentile, so it needs a delay such as "p95".')
    if policy.delay_max is not None and policy.delay_max < (policy.delay_min or 0):
        yield "policy.delay_max", "is below policy.delay_min."
    if policy.delay is not None and scenario.d <= policy.needed:
        yield "policy.delay", Unused(f"with d = {scenario.d} there is no further copy to delay. Raise policy.d.")


def _run(scenario: Scenario) -> Faults:
    run = scenario.run
    if run.jobs and run.duration:
        yield "run.duration", "cannot stand beside run.jobs. Keep one."
    if run.jobs and isinstance(run.warmup, int) and run.warmup >= run.jobs:
        yield "run.warmup", f"{run.warmup:,} leaves none of the {run.jobs:,} jobs to measure. Raise run.jobs."
    if isinstance(run.duration, str) and seconds(run.duration) is None:
        yield "run.duration", f"'{run.duration}' is not allowed. Give a wall time such as \"30s\", or model units."
    if run.time_unit != "auto" and seconds(run.time_unit) is None:
        yield "run.time_unit", f'\'{run.time_unit}\' is not allowed. Give "auto" or a wall time such as "20ms".'
    if (run.processes or 0) > scenario.servers.count:
        yield "run.processes", f"{run.processes} is above the number of servers, {scenario.servers.count}."
    if run.processes and run.workers:
        yield "run.processes", "cannot stand beside run.workers, whose processes are already running."
    if run.workers is not None and not 0 < len(run.workers) <= limits.PROCESSES:
        yield "run.workers", f"give 1 to {limits.PROCESSES:,} addresses, each HOST:PORT."
