"""Every warning about a measured capacity, and its words."""

from enum import Enum


class Doubt(Enum):
    LEFT_OUT = "The capacity is that without {keys}, which would hide an overload by shedding jobs."
    PASSING_INCIDENTS = "The capacity leaves out the incidents that pass, and counts those that outlast the run."
    REFUTED = "The experiment gave {rate:.4g}, which is outside the proved bounds, so max_rate is the nearer bound."
    CALM_ABOVE = (
        "From an empty start the backlog showed no clear growth at a total rate of {rate:.4g}. The "
        "boundary is put lower, where a long backlog would stop growing."
    )
    BOTTLENECK = (
        "One class or kind of server may be growing already at a total rate of {rate:.4g}. The runs were "
        "too short to tell, so the interval reaches below that."
    )
    SHORT_OUTAGE = "The runs had no room for an outage that outlasts every retry, so the rate may be too high."
    BY_LUCK = (
        "These servers drop copies that have timed out, so a storm ends by luck and there is no sharp limit. This rate "
        "recovered promptly in every try. A higher one may too, but later, and the interval does not allow for that."
    )
    SCALED = "The experiment ran on {servers:,} of the servers and was scaled up. A higher effort uses more."
    FEW_JOBS = "The runs gave a {holder} only {jobs:.3g} jobs in all, which may be too few to settle: raise the effort."
    WIDE = "The interval is wide. A higher effort narrows it."
    HEAVY_TAIL = "Runtimes have no finite variance, so a run misses rare huge jobs and the interval may lie too high."
    TRACE = "The trace was replayed again and again. Its bursts can build long queues well below this rate."
