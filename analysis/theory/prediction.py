"""Try the formulas in order, check each numerical one against itself, and gather the best of each figure."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from analysis.results.fields import Basis, ClassTheory, Theory
from analysis.results.formats import Units, listed, short
from analysis.stability import judge
from analysis.theory.answer import Answer, Declined, NoSolution, Unstable, require_not_proved_unstable
from analysis.theory.catalogue import FORMULAS, POLLS_ALL, Formula
from analysis.theory.derived_distributions import Tail
from analysis.theory.model import LIMITED_ON_START, Model
from analysis.theory.tails import quantiles
from queueing.scenario.features import covering
from queueing.scenario.policies import LEAST_WORK
from queueing.scenario.schema import Scenario
from queueing.values import Floats

_ABOVE = {"p50": 0.5, "p95": 0.05, "p99": 0.01, "p999": 0.001}
_FIGURES = {
    "mean": ("mean",),
    "tail": tuple(_ABOVE),
    "utilisation": ("utilisation",),
    "failed_share": ("failed_share",),
}
_SETTLED, _USABLE = 0.002, 0.02  # relative errors: the one at which refining stops, and the largest to be reported
_NEAR = 3  # broken assumptions that are still worth listing
_OF_A_BAD_DAY = covering("servers.queue_limit servers.shared_slots servers.pause")

Values = dict[str, float]


class _Solved(NamedTuple):
    formula: Formula
    answer: Answer
    rows: list[Values]  # all jobs, then each class if they fare differently
    errors: Values

    def basis(self, error: float | None) -> Basis:
        source = f"{self.formula.name}: {self.formula.source}"
        return Basis(self.formula.kind, source, float(f"{error:.2g}") if error else None)


def predict(scenario: Scenario) -> Theory:
    """The best that is known of each figure. `notes` say why a figure is missing."""
    theory, models = Theory(), functools.cache(functools.partial(Model, scenario, memo={}))
    names = [each.name for each in scenario.job_classes] if scenario.classes else []
    classes = {name: ClassTheory() for name in names}
    for solved, parts in _answers(models, set(_FIGURES), theory):
        for figure in _trusted(solved, parts, theory.notes):
            value, error = solved.rows[0][figure], solved.errors.get(figure)
            setattr(theory, figure, value)
            theory.basis[figure] = solved.basis(error)
            for name, row in zip(names, solved.rows[1:] or solved.rows * len(names), strict=False):
                if figure in ClassTheory.__struct_fields__:
                    setattr(classes[name], figure, row[figure] if math.isfinite(row[figure]) else None)
    theory.classes = {name: figures for name, figures in classes.items() if figures != ClassTheory()}
    model = models(1)
    limits = any(basis.kind == "many-servers" for basis in theory.basis.values())
    if limits and 100 * model.d > model.servers > model.d:
        theory.notes.append(
            f"d = {model.d:,} is not small against {model.servers:,} servers. Many-servers figures are limits, "
            "and a system of this size usually responds more slowly than they say."
        )
    if theory.mean is not None and theory.basis["mean"].kind == "many-servers":
        theory.notes += _bounds(model)
    return theory


def _bounds(model: Model) -> Iterator[str]:
    """A bound is looser than the limit that outranks it, but holds for this very number of servers."""
    for formula in _usable(model):
        if formula.kind == "upper-bound" and math.isfinite(most := formula.solve(model).mean or math.inf):
            bound = Units(model.scenario.units).time(most / model.speed, short)
            yield f"{formula.name} holds for any number of servers: the mean is at most {bound}."


def _usable(model: Model) -> list[Formula]:
    return [each for each in FORMULAS if model.policy in each.policies and not each.broken(model)]


def survival(scenario: Scenario, times: Floats) -> tuple[Floats, Basis] | None:
    """P(T > t) over all jobs, if some result gives the distribution."""
    models, times = functools.cache(functools.partial(Model, scenario, memo={})), np.asarray(times, float)
    for solved, parts in _answers(models, {"tail"}, Theory()):
        if solved.answer.tail is not None and (figures := list(_trusted(solved, parts, []))):
            error = max(solved.errors.get(figure, 0.0) for figure in figures)
            scaled = np.clip(times.ravel() * models(1).speed, 0, 1e100)
            tail = np.clip(solved.answer.tail(scaled), 0, 1).reshape(times.shape)
            return np.where(times < 0, 1.0, tail), solved.basis(error)
    return None


def _answers(models: Callable[[int], Model], wanted: set[str], theory: Theory) -> Iterator[tuple[_Solved, list[str]]]:
    """Each formula that is the first to give some of the wanted parts, with those parts."""
    model, tried, notes = models(1), False, theory.notes
    usable = _usable(model)
    try:
        if not any("mean" in formula.gives for formula in usable):
            notes.append(_nearest(model))
            require_not_proved_unstable(model.scenario)
        for formula in usable:
            if wanted.isdisjoint(formula.gives):
                continue
            tried |= "tail" in formula.gives
            try:
                solved = _solve(formula, models, wanted)
            except Declined as reason:
                theory.overloaded |= isinstance(reason, NoSolution)
                notes.append(f"{formula.name} gives no answer here: {reason}.")
                continue
            parts = [part for part in formula.gives if part in wanted and getattr(solved.answer, part) is not None]
            wanted = wanted.difference(parts)
            notes += [solved.answer.note] if solved.answer.note else []
            yield solved, parts
    except Unstable as reason:
        theory.overloaded = True
        if judge(model.scenario).verdict == "unstable":
            notes.append(f"There is no steady state to predict: the system is unstable, because {reason}.")
        else:  # a formula's own limit is no proof about the system
            notes.append(f"No formula applies at this rate: {reason}.")
        return
    if "tail" in wanted and "mean" not in wanted and not (tried and notes):
        why = "those that give them assume FCFS" if tried else "what is known here concerns the mean alone"
        notes.append(f"No formula applies to the percentiles: {why}.")


def _solve(formula: Formula, models: Callable[[int], Model], wanted: set[str]) -> _Solved:
    """A numerical method's error is how far its figures move when every grid is made twice as fine."""
    solved = None
    for fineness in (1,) if formula.closed else (1, 2, 4):
        try:
            answer = formula.solve(model := models(fineness)).delayed(model.scenario.clients.round_trip * model.speed)
        except Declined:
            if solved is None or not solved.errors:
                raise
            break
        rows = _rows(answer, models(fineness), "tail" in wanted)
        errors: Values = {}
        if solved is not None:
            pairs = list(zip(solved.rows, rows, strict=True))
            errors = {name: max(_moved(a[name], b[name]) for a, b in pairs if name in b) for name in rows[0]}
        solved = _Solved(formula, answer, rows, errors)
        if errors and max(errors.values()) <= _SETTLED:
            break
    assert solved is not None
    return solved


def _rows(answer: Answer, model: Model, percentiles: bool) -> list[Values]:
    @functools.cache  # classes that fare alike share a tail
    def read(tail: Tail) -> Values:
        found = quantiles(tail, np.array(list(_ABOVE.values())), model.runtime.mean) / model.speed
        return {name: float(f"{value:.10g}") for name, value in zip(_ABOVE, found, strict=True)}

    rows = []
    for each in (answer, *answer.classes):
        row = dict(read(each.tail)) if each.tail and answer.tail and percentiles else {}
        if each.mean is not None:
            row["mean"] = float(each.mean) / model.speed
        row |= {
            name: float(own) for name in ("utilisation", "failed_share") if (own := getattr(each, name)) is not None
        }
        rows.append(row)
    return rows


def _moved(coarse: float, fine: float) -> float:
    if coarse == fine:
        return 0.0
    return abs(fine - coarse) / max(fine, coarse) if math.isfinite(coarse + fine) else 1.0


def _trusted(solved: _Solved, parts: list[str], notes: list[str]) -> Iterator[str]:
    """Percentiles stand or fall together: where some have not settled, another may keep its value by chance."""
    for part in parts:
        figures = [figure for figure in _FIGURES[part] if math.isfinite(solved.rows[0][figure])]
        error = max((solved.errors.get(figure, 0.0) for figure in figures), default=0.0)
        name = "percentiles" if part == "tail" else part
        if error > _USABLE:
            notes.append(f"The numerical method did not settle (it moved by {error:.0%}), so we leave out the {name}.")
            continue
        if part == "mean" and not figures:
            what = solved.formula.name if solved.formula.kind == "upper-bound" else "The mean response time"
            notes.append(f"{what} is infinite: the time for which a copy holds a server has no finite second moment.")
        elif len(figures) < len(_FIGURES[part]):
            notes.append(f"Some {name} lie beyond the reach of the numerical method.")
        yield from figures


def _nearest(model: Model) -> str:
    candidates = [each for each in FORMULAS if model.policy in each.policies and "mean" in each.gives]
    if not candidates:
        if not model.policy.built_in:
            return "No formula applies: each assumes a built-in policy, and this one is your own."
        if model.policy is LEAST_WORK:
            assumed = "that least-work knows all the work ahead: FCFS, one size a job and no random slowdown"
        elif model.policy is LIMITED_ON_START:
            assumed = "cancel-on-start under plain redundancy-d, with no policy.small or policy.delay"
        else:
            return f"No formula applies: none covers the policy {model.policy.name}."
        return f"No formula applies to the response time. The nearest assumes {assumed}."
    # A formula for a feature that the scenario has is nearer than any that must do without it.
    special = model.departures & _OF_A_BAD_DAY
    candidates = [each for each in candidates if each.allows & _OF_A_BAD_DAY <= special] or candidates
    nearest = min(
        candidates, key=lambda each: (-len(each.allows & special), len(each.broken(model)), POLLS_ALL in each.needs)
    )
    if len(nearest.broken(model)) > _NEAR:
        text = "No formula comes near the response time of this system, so only a run can tell it."
        if unheard_of := model.departures.difference(*(each.allows for each in candidates)):
            keys = sorted(each for each in unheard_of if not each.startswith("incidents."))
            text += f" None for this policy covers {listed(keys, 'or')}."
        return text
    name, assumed = nearest.name.replace("The ", "the ").replace("One ", "one "), listed(nearest.broken(model))
    return f"No formula applies to the response time. The nearest, {name}, assumes {assumed}."
