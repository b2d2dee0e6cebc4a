"""The virtual clock. Three engines give the same jobs the same fate, and differ only in what they cover and cost."""

import sys
from enum import Enum

from dispatcher.harness.job_count import count_jobs
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import interpreted, recursion
from queueing.records.rows import Record
from queueing.scenario.features import covering, uncovered
from queueing.scenario.schema import Scenario

_LOADING = 100_000  # copies that the interpreted engine gets through while the compiler loads
_COMPILED = covering(
    "servers.discipline=ps,ros,lcfs,las,srpt,lrf,mrf,priority,lifo servers.speeds servers.priority servers.slots "
    "servers.on_cancel=drop-waiting,ignore,unknown servers.pause servers.pause_gap servers.queue_limit "
    "servers.shared_slots clients.count clients.round_trip clients.timeout clients.fan_out clients.attempt_timeout "
    "clients.retries clients.backoff clients.retry_budget clients.max_retries clients.shared_retries arrivals.rate "
    "arrivals.rate_per_server arrivals.gaps arrivals.trace arrivals.scale classes classes.servers classes.for_each "
    "classes.size classes.replicate classes.delay classes.retries service.size service.slowdown service.error_share "
    "service.slowdown_duration service.copies=independent,unknown service.combine=add "
    "policy.name=redundancy-d,riq,threshold,riq-jsq,jsq,least-work,opt-split,laedge policy.d policy.n policy.small "
    "policy.cancel=on-start,never policy.cancel_time policy.needed policy.delay policy.delay_min policy.delay_max "
    "policy.budget policy.budget_of=in-flight policy.staggered policy.probability policy.decay "
    "policy.balancer=least-request,round-robin,peak-ewma incidents incidents.kind=down,refusing,frozen,slow,surge "
    "incidents.servers incidents.share incidents.factor"
)


class Engine(Enum):
    """Each with the module that holds its code."""

    INTERPRETED = "dispatcher.virtual.interpreted"
    RECURSION = "dispatcher.virtual.kernel"
    EVENTS = "dispatcher.virtual.engine.loop"


def compilable(scenario: Scenario) -> bool:
    return not uncovered(scenario, _COMPILED)


def choose_engine(scenario: Scenario, jobs: int, compiled: bool | None = None) -> Engine:
    """`compiled` asks for a compiled engine where there is one. By default it is used where it repays its start."""
    fastest = Engine.RECURSION if recursion.covers(scenario) else Engine.EVENTS
    if compiled is None:
        compiled = fastest.value in sys.modules or jobs * scenario.d > _LOADING
    return fastest if compiled and compilable(scenario) else Engine.INTERPRETED


def simulate(scenario: Scenario, recorder: Recorder | None = None, *, compiled: bool | None = None) -> Record:
    recorder = recorder or Recorder(scenario, count_jobs(scenario))
    engine = choose_engine(scenario, recorder.jobs, compiled)
    if engine is Engine.INTERPRETED:
        interpreted.simulate(scenario, recorder)
        return recorder.record
    recorder.record.engine = "compiled"
    if engine is Engine.RECURSION:
        recursion.simulate(scenario, recorder)
    else:
        from dispatcher.virtual.engine import driver

        driver.simulate(scenario, recorder)
    return recorder.record
