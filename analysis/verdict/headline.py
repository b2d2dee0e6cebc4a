"""The verdict's first line: the answer, for someone who has not read the papers and will read no further."""

from analysis.results.fields import Measured, Theory
from analysis.results.formats import Units, rare_share
from analysis.results.summary import Summary
from analysis.stability.failures import waits_cause_retries
from analysis.verdict.causes import sources_of_errors, why_overloaded
from analysis.verdict.overload import Overload, overload, proved_stable
from queueing.scenario.schema import Scenario


def headline(summary: Summary, scenario: Scenario, until: float | None) -> str:
    """`until` is when the run ended."""
    measured, stability, units = summary.measured, summary.stability, Units(scenario.units)
    stable, burst = proved_stable(stability), stability and stability.burst
    if summary.timing and not summary.timing.valid:
        return "Do not use this run's figures: this machine's own delays distorted them."
    found, retried = overload(stability, measured), waits_cause_retries(scenario)
    if stability and burst == "overloads":
        safe = f"Keep the rate below {units.rate(stability.recovery_rate)}"
        if not retried:
            return f"NOT safe: one burst can overload it for good. {safe}."
        if not (found or (measured and measured.recovered is False)):
            return f"NOT safe: stable only until the first outage, when a retry storm overloads it for good. {safe}."
        found = Overload.GROWING
    if found and not stable and (found is not Overload.PROVED or scenario.trace_times is None):
        return f"OVERLOADED: {why_overloaded(scenario, until)}"
    figures = _figures(measured or summary.theory, units, predicted=measured is None)
    if measured and measured.failed and len(sources := sources_of_errors(scenario, until or 0.0)) == 1:
        figures = f"{figures.removesuffix('.')}: {sources[0]}."
    if measured and measured.timed_out:  # the mean leaves them out
        figures += f" {rare_share(measured.timed_out_share).capitalize()} of the jobs time out."
    if measured and measured.transient:
        figures = f"Over a run with an incident: {figures}{_RECOVERED[measured.recovered]}"
    if burst:
        risk = "One outage may start a retry storm that never ends" if retried else "One burst may overload it for good"
        if retried and measured and measured.recovered is False:
            risk = "This looks like a retry storm"
        return f"{figures} {risk}: check with `hedgelab capacity`."
    if measured is None:
        keeps_up = "The servers keep up" if stable else "Theory cannot say whether the servers keep up"
        return f"{figures} {keeps_up}{', incidents that pass aside' if scenario.incidents else ''}."
    if measured.hedges and measured.hedges.delay_drift and not measured.transient:
        return "It never settles: the hedging delay keeps rising, and responses with it. Set policy.delay_max."
    if measured.mean is None or measured.transient:
        return figures
    if scenario.trace_times is not None:
        return f"On this trace: {figures}"
    if measured.mean_interval is None:
        return f"{figures} The run is too short to tell whether that lasts."
    return figures if measured.timed_out or measured.failed else f"{figures} The servers keep up."


_RECOVERED = {True: " It recovered.", False: " It had NOT recovered when the run ended.", None: ""}


def _figures(found: Measured | Theory, units: Units, predicted: bool) -> str:
    if found.mean is None and predicted:
        return "No formula gives the response time: run `hedgelab simulate`."
    own = found.requests if isinstance(found, Measured) and found.requests else found
    failing = f"{rare_share(own.failed_share)} fail" if own.failed_share else ""
    if own.mean is None:
        none = "No job completed" if found.mean is None else "No request had all its jobs completed"
        return f"{none}, and {failing}." if failing else f"{none}."
    mean = units.time(own.mean) if units.given else f"{units.time(own.mean)} time units"
    if isinstance(found, Theory) and found.basis["mean"].kind == "upper-bound":
        mean = f"at most {mean}"
    what = ("A job" if own is found else "A request") + (" that succeeds" if failing else "")
    tail = f", and 99 in 100 take under {units.time(own.p99)}" if own.p99 is not None else ""
    text = f"{what} {'should take' if predicted else 'takes'} {mean} on average{tail}"
    return f"{text}, but {failing}." if failing else f"{text}."
