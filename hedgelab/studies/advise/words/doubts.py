"""Where not to trust the advice."""

from collections.abc import Iterator

from analysis.statistics.rare_jobs import heavy_tailed
from hedgelab.studies.advise import trials
from hedgelab.studies.advise.advice import label
from hedgelab.studies.advise.findings import CURRENT, Findings
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.words.policy_words import today
from hedgelab.studies.capacity.boundary import JOBS_A_SLOT

_LOOSE = 1.25  # a promise whose interval reaches this far above it may be missed by more than a user would forgive


def warnings(found: Findings, search: Search) -> Iterator[str]:
    advice = found.advice
    own = search.entry(search.space.current())
    yours = today(search.space)
    if own.flaw == "burst" or (own.theory.burst and not own.safe):
        yield f"However calm it looks, {yours} could not be shown to recover from a burst."
    elif own.flaw == "surge":
        yield f"There is too little room for a surge under {yours}."
    elif advice.gain_over_current and advice.gain_over_current.interval[1] < 0:
        yield f"On the fresh seed {yours} did better. Keep it if you know that it is safe."
    if advice.policy is None:
        return
    scenario, max_d = search.space.scenario, search.space.max_d
    searched_servers = trials.stand_in(scenario, search.servers).servers.count
    count, rows = scenario.servers.count, scenario.trace_rows
    if scenario.trace_times is not None:
        redrawn = "routing and slowdowns" if scenario.trace_sizes is not None else "sizes, routing and slowdowns"
        yield (
            f"A fresh seed redraws only {redrawn}; the trace stays the same. The intervals speak of this trace, not "
            "of another day's, and its bursts will build long queues well before the mean rate reaches the limit."
        )
    elif rows:
        yield "A fresh seed leaves the trace's sizes as they are. The intervals speak of these sizes alone."
    if advice.jobs < rows:
        yield f"The advice rests on the first {advice.jobs:,} of the trace's {rows:,} rows. Raise --effort for more."
    if searched_servers < count:
        yield (
            f"To save time the search, and any experiment on stability, used {searched_servers:,} servers at the same "
            f"load, not {count:,}. The figures on the fresh seed are from {advice.servers:,}."
        )
    runs = [(label(each.policy), each.measured) for each in advice.finalists if each.measured]
    short = [name for name, run in runs if run.mean_interval is None]
    if scenario.trace_times is None and (short or advice.jobs < JOBS_A_SLOT * advice.servers * scenario.servers.slots):
        under = f" under {'; '.join(short)}" if short else ""
        yield (
            f"{advice.jobs:,} jobs may be too few to reach a steady state{under}, "
            "so a gain may lie outside its interval. Raise --effort."
        )
    advised = next(
        each for each in advice.finalists if (each.policy, each.overrides) == (advice.policy, advice.overrides)
    )
    times = advised.measured and (advised.measured.requests or advised.measured)
    interval = getattr(times, f"{advice.objective}_interval", None)
    if interval and advice.value and (ratio := interval[1] / advice.value) > _LOOSE:
        yield f"The promised figure is noisy: its 95% interval reaches {ratio - 1:.0%} above it. Raise --effort."
    if not any(CURRENT in each.roles for each in advice.finalists):
        yield f"The scenario's own policy was not tried, as it polls {scenario.d:,} servers and --max-d is {max_d}."
    if advice.headroom and advice.headroom.max_rate_interval[0] < 1.1 * scenario.total_rate:
        yield "The load may be within 10% of the limit, where a small rise makes queues much longer."
    if advice.policy.get("d") == max_d < max(len(each.servers) for each in scenario.job_classes):
        yield f"d = {max_d} is the largest tried, and polling is free in the model. Set --max-d to what you can afford."
    if any(run.timed_out for _, run in runs):
        yield "Some requests time out. In a gain they count as taking clients.timeout; the mean shown leaves them out."
    if any(run.failed for _, run in runs):
        yield (
            "Some requests fail even in calm times. They are in no percentile, so read each beside its share of "
            "failures."
        )
    if advice.objective == "mean" and heavy_tailed(scenario):
        yield "Runtimes are so heavy-tailed that a run's mean and its interval are unreliable. Prefer p95 or p99."
