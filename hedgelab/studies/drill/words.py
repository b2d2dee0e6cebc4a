"""A drill's findings in sentences."""

from collections.abc import Iterator, Sequence

from analysis.results.formats import Units, listed, short
from hedgelab.studies.drill.answer import DrillSummary, Estimated, share
from hedgelab.studies.drill.days import OWN, Day, time_to_fill
from hedgelab.studies.drill.estimates import TOLERATED
from hedgelab.studies.drill.recovery import WINDOWS
from queueing.scenario.schema import Incident, Scenario


def verdict(summary: DrillSummary, scale: float) -> str:
    """Its first line says which days are survived."""
    own, other = summary.labels
    days: dict[str, Estimated] = {each.name: each for each in summary.drills}
    if summary.against is None:
        lines = [_survival("It", days, summary.calm)]
    else:
        assert summary.calm.against
        against = {each.name: each.against for each in summary.drills if each.against}
        first, second = (
            _survival(f"'{own}'", days, summary.calm),
            _survival(f"'{other}'", against, summary.calm.against),
        )
        lines = [f"{first} {second}", _comparison(summary)]
    return "\n".join([*lines, *_worth(summary, scale)])


def describe(incident: Incident, units: Units) -> str:
    given = incident.servers
    named = given if isinstance(given, str) else ", ".join(map(str, given or ()))
    who = "every server" if given is None else f"server {named}" if named.isdigit() else f"each of servers {named}"
    what = {
        "down": f"{who} is down",
        "refusing": f"{who} refuses {incident.share or 0:.0%} of new copies",
        "frozen": f"{who} is frozen",
        "slow": f"{who} takes {incident.factor or 1:g} times as long",
        "surge": f"jobs arrive {incident.factor or 1:g} times as fast",
    }
    return f"From {units.time(incident.at, short)} to {units.time(incident.end, short)}, {what[incident.kind]}."


def doubts(scenario: Scenario, days: Sequence[Day]) -> Iterator[str]:
    """Of how the days suit this scenario."""
    units, needed, scale = Units(scenario.units), time_to_fill(scenario), days[0].scale
    if needed > 1.02 * scale:  # beyond the rounding of the length
        yield (
            f"To keep the runs small, an incident lasts {units.time(scale, short)}. It would take "
            f"{units.time(needed, short)} for every queue to fill and every timeout to act, so a longer one may do "
            "more harm. Give it as [[incidents]] to try it."
        )
    if any(not day.ends for day in days):
        yield "An incident is too long to follow to its end. The figures are of its beginning, with no recovery."


def _survival(subject: str, days: dict[str, Estimated], calm: Estimated) -> str:
    if any(day.state == "overloaded" for day in days.values()):
        return f"{subject} survives no bad day: its backlog grows even with no incident."
    days = {_spoken(name): day for name, day in days.items()}
    text = f"{subject} {_one_day(*days.popitem()) if len(days) == 1 else _several_days(days)}"
    if calm.unanswered_share > TOLERATED:
        text += f" Even on a calm day, {share(calm.unanswered_share)} of its jobs fail or time out."
    return text


def _one_day(name: str, day: Estimated) -> str:
    losses = f"{share(day.unanswered_share)} of the jobs fail or time out"
    return {
        "survives": f"survives {name}.",
        "no-recovery": f"does not recover from {name}.",
        "loses-jobs": f"recovers from {name}, but meanwhile {losses}."
        if day.recovered
        else f"does not survive {name}: {losses}.",
    }.get(day.outcome or "", f"may not survive {name}: the runs could not settle it.")


def _several_days(days: dict[str, Estimated]) -> str:
    survived = [name for name, day in days.items() if day.outcome == "survives"]
    if len(survived) == len(days):
        text = f"survives all {len(days)} bad days: {listed(survived)}."
    elif survived:
        text = f"survives {len(survived)} of {len(days)} bad days: {listed(survived)}."
    else:
        text = f"survives none of the {len(days)} bad days."
    if storms := [name for name, day in days.items() if day.outcome == "no-recovery"]:
        text += f" It does not recover from {listed(storms, 'or')}."
    losses = [f"{name} ({share(day.unanswered_share)})" for name, day in days.items() if day.outcome == "loses-jobs"]
    if losses:
        text += f" Jobs fail or time out in {listed(losses)}."
    if unknown := [name for name, day in days.items() if day.outcome == "unknown"]:
        text += f" The runs could not settle {listed(unknown, 'or')}."
    return text


def _comparison(summary: DrillSummary) -> str:
    sentences = []
    for side, label in zip(("scenario", "against"), summary.labels, strict=True):
        if worse := [_spoken(each.name) for each in summary.drills if each.worse == side]:
            sentences.append(f"In failures or recovery, '{label}' is the worse in {listed(worse)}.")
    return " ".join(sentences) or "Neither is worse in failures or recovery on any day, beyond chance."


def _worth(summary: DrillSummary, scale: float) -> Iterator[str]:
    units, runs = Units(summary.units), summary.drills[0].runs
    yield (
        f"A day is survived if the system recovers, and at most {TOLERATED:.1%} more of the incident's jobs fail or "
        "time out than on a calm day. Slow answers do not count against it: see the p99, which leaves out failed jobs."
    )
    if summary.real:
        basis = "one run on real processes, with no interval. The twin is the same jobs on the virtual clock"
    elif runs == 1:
        basis = "one simulated run, with no interval"
    else:
        basis = f"the mean of {runs} simulated runs, ± its 95% interval"
    if any(each.name != OWN for each in summary.drills):
        yield f"A standard incident lasts {units.time(scale, short)}."
    yield (
        f"Each figure is of the jobs that arrive during the incident, and is {basis}. "
        f"Recovery is timed from its end, in steps of {units.time(scale / WINDOWS, short)}, "
        f"until failures and the backlog are as on a calm day{'; the median is shown' if runs > 1 else ''}."
    )


def _spoken(day: str) -> str:
    return "its own incidents" if day == OWN else day
