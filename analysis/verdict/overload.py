"""Whether the servers keep up, and the one wording of why not."""

from enum import Enum

from analysis.results.fields import Measured, Stability
from queueing.scenario.schema import Scenario

FULL = 0.97  # of the utilisation within reach: it leaves the servers no time to work off a backlog
NOTABLE_SHARE = 0.01  # of jobs with no response: enough to reach the p99


class Overload(Enum):
    """What shows it. Each value is a clause for a sentence."""

    GROWING = "the backlog kept growing"
    SHED = "only the timeouts keep the backlog from growing"
    REFUSED = "only the queue limit keeps the backlog from growing"
    PROVED = "theory calls this rate unstable"


def overload(
    stability: Stability | None, run: Measured | None = None, scenario: Scenario | None = None
) -> Overload | None:
    """Given the `scenario`, only an overload that spoils a run of it: a trace ends, and a limited queue settles."""
    if run and run.growing:
        return Overload.GROWING
    stability = stability or Stability(verdict="unknown", max_rate=(None, None), source="")
    unstable, limited = stability.verdict == "unstable", "servers.queue_limit" in stability.shed_by
    shed = (run.timed_out_share + (run.failed_share if stability.shed_by else 0)) if run else 0
    full = run and (run.utilisation or 0) > FULL * stability.max_utilisation and shed > NOTABLE_SHARE
    if not (unstable or (full and stability.verdict == "unknown")):
        return None
    if limited:
        return None if scenario else Overload.REFUSED
    if shed:
        return Overload.SHED
    return Overload.PROVED if scenario is None or scenario.trace_times is None else None


def proved_stable(stability: Stability | None) -> bool:
    return stability is not None and stability.verdict == "stable"
