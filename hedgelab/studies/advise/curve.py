"""For the report: the best hedge that was found, at other delays, with its limit and without."""

from math import isfinite

import numpy as np

from hedgelab.studies.advise import trials
from hedgelab.studies.advise.advice import Point
from hedgelab.studies.advise.choice import Choice

_DELAYS = np.geomspace(1 / 8, 8, 13)  # as multiples of the best
_LABEL = "trying other delays, for the report"


def curve(choice: Choice) -> tuple[list[Point], float | None]:
    """The points, and the value without copies on the same jobs."""
    search, space, jobs = choice.search, choice.search.space, choice.search.jobs
    delays = {each: each.scenario.policy.delay for each in search.entered if each.jobs}
    hedges = {each: delay for each, delay in delays.items() if isinstance(delay, int | float) and delay}
    if not hedges or not choice.single:
        return [], None
    best = min(hedges, key=lambda each: (each is not choice.copies, bool(each.flaw), -each.jobs, each.value))
    shown = sorted({space.rounded(hedges[best] * factor) for factor in _DELAYS})
    kinds = (True, False) if best.plan != space.at_delay(best.plan, hedges[best], limited=False) else (False,)
    entries = {(kind, at): search.entry(space.at_delay(best.plan, at, limited=kind)) for kind in kinds for at in shown}
    flaws = trials.in_parallel(search.instability, list(entries.values()), search.progress, _LABEL)
    stable = [each for each, flaw in zip(entries.values(), flaws, strict=True) if not flaw]
    search.run([choice.single, *stable], jobs, _LABEL)
    search.run(list(entries.values()), jobs, _LABEL, surge=False)  # the rest are unsafe however they bear one
    single, points = choice.single.outcomes[jobs][0], []
    for (limited, delay), entry in entries.items():
        run, *hopeful = entry.outcomes[jobs]
        safe = entry in stable and not trials.fails_in_a_surge(entry, run.in_a_surge, single.in_a_surge)
        steady = isfinite(run.value) and entry.flaw != "unstable"
        point = Point(
            delay=delay,
            budgeted=limited,
            safe=safe and not (space.gated and search.gate.flaw(entry)),
            value=run.value if steady else None,
            extra_work=run.work / single.work - 1 if steady and single.work else None,
            hoped=next((each.value for each in hopeful if steady and isfinite(each.value)), None),
        )
        points.append(point)
    return points, single.value if isfinite(single.value) else None
