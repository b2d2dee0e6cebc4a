"""Each job's time in a scenario, split by cause: the same jobs run again with one cause after another taken away."""

import numpy as np

from dispatcher.virtual.simulation import simulate
from hedgelab.studies.causes.shares import Cause, Parts
from queueing import limits
from queueing.draws import Draws
from queueing.scenario.schema import Scenario
from queueing.values import Floats

JOBS = 12_000  # so that the slowest 1% are over a hundred


def responses(scenario: Scenario, jobs: int = JOBS) -> Floats:
    """0 for a job that failed."""
    return np.nan_to_num(simulate(scenario.with_run(jobs=jobs, duration=None)).response, nan=0, posinf=0)


def split(scenario: Scenario, separable: bool) -> Parts:
    """Unless size and luck are `separable`, both are unknown."""
    # Under any other balancer, taking a cause away would also send the job elsewhere.
    scenario = scenario.with_policy(balancer="random").with_run(jobs=JOBS, duration=None)
    servers, left = scenario.servers, responses(scenario)
    steps: list[tuple[Cause, object, dict[str, object]]] = [
        ("pauses", servers.pause, {"pause": None, "pause_gap": None}),
        ("shared" if servers.shared_slots else "waiting", True, {"shared_slots": None, "slots": limits.SLOTS}),
        ("slow-server", servers.speeds, {"speeds": None}),
    ]
    parts: dict[Cause, Floats] = {}
    for cause, present, without in steps:
        if present:
            scenario = scenario.with_servers(**without)
            after = np.minimum(responses(scenario), left)
            parts[cause], left = left - after, after
    if not separable:
        return parts | {"unknown": left}
    size = np.minimum(Draws(scenario).take(JOBS).size + scenario.clients.round_trip, left)
    return parts | {"size": size, "luck": left - size}
