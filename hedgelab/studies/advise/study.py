"""From a scenario to advice."""

import math
import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import get_args

from analysis.verdict.summarising import summarise
from dispatcher.harness.own_policy import make_policy
from hedgelab.progress import OnProgress, quiet
from hedgelab.scenarios import Source, gives, load
from hedgelab.studies.advise import findings
from hedgelab.studies.advise.advice import Advice, AdviceSummary, Objective
from hedgelab.studies.advise.candidates import Space
from hedgelab.studies.advise.choice import Choice
from hedgelab.studies.advise.curve import curve
from hedgelab.studies.advise.search import Search
from hedgelab.studies.advise.system_space import SystemSpace
from hedgelab.studies.advise.systems import SYSTEMS, patching
from hedgelab.studies.advise.systems.routes import Route
from hedgelab.studies.advise.systems.system import Selection, Setup, System
from hedgelab.studies.advise.words import doubts
from hedgelab.studies.advise.words.explanation import Explanation
from hedgelab.studies.advise.words.run_command import run_command
from hedgelab.studies.capacity.boundary import check_effort
from queueing.errors import InputError, choices
from queueing.files import replacing
from queueing.records.run_folder import create_folder, write_json, write_scenario
from queueing.scenario.loading import Overrides
from queueing.scenario.policies import POLICIES, REDUNDANCY
from queueing.scenario.schema import Scenario

_MOST_D = 200
_USUAL_EXTRA = 0.1  # under --for. It leaves room to hedge at about the p90, and few gain by an earlier hedge.
_ASIDE = 0.25  # the share of the effort that a search under another assumption gets


def advise(
    scenario: Source = None,
    overrides: Overrides | None = None,
    *,
    objective: Objective = "p99",
    effort: float = 1.0,
    max_d: int = 20,
    policies: Collection[str] = POLICIES,
    system: str | None = None,
    methods: Sequence[str] = (),
    current: os.PathLike[str] | str | None = None,
    cluster: str | None = None,
    route: str | None = None,
    max_extra: float | None = None,
    out: Path | str | None = None,
    progress: OnProgress = quiet,
    on_answer: Callable[[AdviceSummary], None] | None = None,
) -> AdviceSummary:
    """The safe policy with the lowest `objective`. An `effort` of 1 takes up to about a minute.

    `system` is the command's `--for`: "envoy", "istio" or "grpc". `current` is the config that it runs today, in which
    `cluster` and `route` choose; `methods` are the gRPC methods that may be hedged. `max_extra` is the most further
    requests, as a share: 0.1 for a system, and else unlimited. `on_answer` is called once the answer is known and
    saved, before the work that is only for the report.
    """
    selection = Selection(None if current is None else Path(current), cluster, route, methods)
    _check(objective, effort, max_d, policies, max_extra)
    _check_system(system, policies, selection)
    loaded, stated = load(scenario, overrides), gives(scenario, overrides, "servers", "on_cancel")
    if system and not stated:
        if loaded.policy.cancel == "on-start":  # which has no meaning if losers run on
            raise InputError(f"policy.cancel: {system} cannot cancel on start. Leave it out, or drop --for.")
        loaded = loaded.with_servers(on_cancel="unknown")
        overrides = {**(overrides or {}), "servers.on_cancel": "unknown"}
    make_policy(loaded)  # a user's own that cannot be loaded is refused before the search
    target = SYSTEMS[system](loaded, selection) if system else None
    most = max_extra if max_extra is not None else _USUAL_EXTRA if target else math.inf

    def space_of(case: Scenario) -> Space:
        case = case.with_incidents(*loaded.incidents or ())
        if target:
            return SystemSpace(case, target, max_d, most)
        return Space(case, max(max_d, case.policy.needed), policies, most)

    def choose_for(case: Scenario) -> Choice:
        def shown(label: str, done: float, total: float) -> None:
            progress("searching again, under another assumption", done, total)

        return Choice(Search(space_of(case), objective, _ASIDE * effort, shown))

    space = space_of(loaded)
    folder = create_folder(out, f"advise-{loaded.name}") if out is not None else None
    choice = Choice(Search(space, objective, effort, progress))
    found = findings.gather(choice, choose_for)
    advice, chosen, units = found.advice, choice.chosen, loaded.units or system is not None
    setup = _by_gain(chosen.plan, advice) if chosen and isinstance(chosen.plan, Setup) else None
    entry = chosen or choice.search.entry(space.single("random"))
    known = summarise("advise", entry.scenario, both_ends=True)
    summary = AdviceSummary(
        name=loaded.name,
        command="advise",
        verdict=Explanation(found, space, units, stated).verdict(target.replaces(setup) if target and setup else None),
        units=units,
        measured=choice.final.runs[chosen, 0].measured if chosen else None,
        theory=known.theory,
        stability=entry.theory,
        warnings=[*known.warnings, *doubts.warnings(found, choice.search)],
        advice=advice,
        folder=str(folder) if folder else None,
    )
    if advice.policy:
        advice.command = run_command(scenario, overrides or {}, loaded, advice.policy, advice.overrides)
        summary.to_paste = f"{advice.toml()}\nConfirm it on real processes:\n\n  {advice.command}"
    if target and setup:
        _hand_over(summary, target, setup, folder)
    if folder:
        write_scenario(folder / "scenario.toml", chosen.scenario.with_incidents(*space.incidents) if chosen else loaded)
        write_json(folder / "summary.json", summary)
    if on_answer:
        on_answer(summary)
    if folder and chosen:
        advice.curve, advice.curve_baseline = curve(choice)
        write_json(folder / "summary.json", summary)
    return summary


def _by_gain(setup: Setup, advice: Advice) -> Setup:
    """The route that gains most comes first."""
    gains = {
        Route.of(each.route): 1 - after / each.current_p99
        for each in advice.routes
        if (after := each.hopeful_p99 or each.p99) and each.current_p99
    }
    if len(setup.delays) < 2:
        return setup
    return setup._replace(delays=dict(sorted(setup.delays.items(), key=lambda pair: -gains.get(pair[0], 0.0))))


def _hand_over(summary: AdviceSummary, system: System, setup: Setup, folder: Path | None) -> None:
    summary.advice.config = system.config(setup)
    summary.warnings += system.cautions(setup)
    if not (file := system.file):
        summary.to_paste = system.directions(setup)
        return
    documents = system.merged(setup)
    text, given = patching.patched(file, documents), [each for each in documents if each is not None]
    summary.advice.merged = given[0] if len(given) == 1 else given
    # Only YAML can hold several documents.
    is_json = file.text.lstrip().startswith(("{", "[")) and len(documents) == 1 and file.path.suffix != ".yaml"
    name = "merged.json" if is_json else "merged.yaml"
    changes = patching.diff(file, text, str(folder / name) if folder else name)
    where = f"The whole file is saved as {folder / name}." if folder else "--out saves the whole file."
    summary.to_paste = f"Make these changes. {where}\n\n{changes}" if changes else f"Keep {file.path} as it is."
    if folder:
        with replacing(folder / name) as draft:
            draft.write_text(text, encoding="utf-8", newline=file.newline)
            if file.path.is_file():  # it may hold secrets, so it is no more open than the user's own
                draft.chmod(draft.stat().st_mode & (file.path.stat().st_mode | 0o600))


def _check(objective: str, effort: float, max_d: int, policies: Collection[str], max_extra: float | None) -> None:
    if objective not in get_args(Objective):
        raise InputError(f"--objective: '{objective}' is not an objective. {choices(objective, get_args(Objective))}")
    check_effort(effort)
    if not 1 <= max_d <= _MOST_D:
        raise InputError(f"--max-d: {max_d} is not allowed. Give 1 to {_MOST_D}.")
    if max_extra is not None and not max_extra >= 0:
        raise InputError(f"--max-extra: {max_extra} is not allowed. Give a share of 0 or above, such as 0.1 for 10%.")
    for name in policies:
        if name not in POLICIES:
            raise InputError(f"--policies: '{name}' is not a policy. {choices(name, POLICIES)}")


def _check_system(system: str | None, policies: Collection[str], selection: Selection) -> None:
    if system is not None and system not in SYSTEMS:
        raise InputError(f"--for: '{system}' is not known. {choices(system, SYSTEMS)}")
    if system and REDUNDANCY.name not in policies:
        raise InputError(f"--policies: leaves out {REDUNDANCY.name}, which is all that {system} can do. Drop the flag.")
    for flag, value in selection._asdict().items():
        takers = [name for name, each in SYSTEMS.items() if flag == "current" or flag in each.flags]
        if value and system not in takers:
            raise InputError(f"--{flag}: is part of a system's config, so it needs --for {' or '.join(takers)}.")
