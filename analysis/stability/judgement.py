"""From the rules that cover a scenario to the tightest bounds, and a verdict."""

from collections.abc import Iterable
from typing import Literal

from analysis.results.fields import Stability
from analysis.stability import bursts, failures
from analysis.stability.catalogue import ADVICE, BACKLOGGED, CONJECTURED, PROVED
from analysis.stability.incidents import long_run
from analysis.stability.rule import Bound, Rule, Setting, setting_of
from queueing.scenario.schema import Scenario
from queueing.scenario.simplest_form import simplest

_SAME = 1e-9  # rates this close differ only by rounding


def judge(scenario: Scenario, until: float | None = None) -> Stability:
    """All rates are total rates, with the classes in the scenario's proportions.

    Timeouts and queue limits are left out: they may cap a backlog, but only by shedding the overload that is asked
    about here. So is an incident that is not in force when the run ends, at `until` or else as it is planned to.
    """
    written, lasting = scenario, long_run(scenario, until)
    timed = simplest(lasting)
    scenario = simplest(failures.without_shedding(lasting)).with_clients(timeout=None)
    setting = setting_of(scenario)
    lower, upper, below, above, notes = None, None, "", "", []
    for source, (sufficient, necessary, note) in _bounds(PROVED, scenario, setting):
        if sufficient is not None and (lower is None or sufficient > lower * (1 + _SAME)):
            lower, below = sufficient, source
        if necessary is not None and (upper is None or necessary < upper * (1 - _SAME)):
            upper, above = necessary, source
        notes += [note] if note else []
        if lower is not None and upper is not None and lower >= upper * (1 - _SAME):
            lower = upper
            break
    if failures.retries_move_work(timed):
        upper, above = None, ""
    cited = [f"{side}: {source}" for side, source in (("Sufficient", below), ("Necessary", above)) if source]
    source = below if below == above else ". ".join(cited)
    result = Stability(
        verdict=_verdict(scenario, lower, upper), max_rate=(lower, upper), source=source or "No result applies"
    )
    result.shed_by, result.max_utilisation = failures.shedding_keys(timed), failures.usable_share(timed)
    if lower is None or lower != upper:
        for conjecture, bound in _bounds(CONJECTURED, scenario, setting):
            result.conjectured, result.conjecture = bound.sufficient, conjecture
            break
    result.notes = notes + [bound.note for _, bound in _bounds(ADVICE, scenario, setting) if bound.note]
    kept = "clients.attempt_timeout" if scenario.clients.attempt_timeout else None
    if left_out := [key for key in result.shed_by if key != kept]:
        result.notes.append(f"The bounds are those without {' or '.join(left_out)}, which can only shed an overload.")
    if lower and not scenario.policy.kind.built_in:
        result.notes.append("The lower bound assumes that your policy holds no job back while its servers are idle.")
    if written.incidents:
        result.notes.append("The bounds count an incident only if it outlasts the run.")
    if not source and (declined := sorted(setting.features - BACKLOGGED)):
        result.source += f": none covers {', '.join(declined)}"
    if bursts.feeds_on_itself(timed) and setting_of(timed).features <= BACKLOGGED:
        result.recovery_rate = max(bursts.recovery_rate(timed), lower or 0.0)
        result.burst = bursts.after_a_burst(timed) if result.verdict == "unknown" else None
    return result


def _bounds(rules: Iterable[Rule], scenario: Scenario, setting: Setting) -> Iterable[tuple[str, Bound]]:
    for rule in rules:
        if rule.covers(setting) and (bound := rule.bound(scenario)) is not None:
            yield rule.source, failures.allow_for(bound, scenario)


def _verdict(scenario: Scenario, lower: float | None, upper: float | None) -> Literal["stable", "unstable", "unknown"]:
    rate = scenario.total_rate
    if lower is not None and rate < lower * (1 - _SAME):
        return "stable"
    # At the bound itself Poisson arrivals have no steady state, but evenly spaced ones may.
    if upper is not None and rate > upper * (1 - _SAME if scenario.poisson else 1 + _SAME):
        return "unstable"
    return "unknown"
