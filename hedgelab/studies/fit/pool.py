"""A limit that all servers share: a request's time follows the total in flight, and not only its own server's."""

import numpy as np

from hedgelab.studies.causes.timeline import SURE, Timeline, correlation, excess, ranks, thinned
from hedgelab.studies.fit import waiting
from queueing.inputs.logs.log import Ints, Mask
from queueing.values import Floats

_FEWEST = 300  # requests
_WEAK = 0.1  # a smaller correlation comes from the balancer alone, which sends more to a server while others are busy
_AS_OWN = 0.4  # of the effect of a request at the same server. It is 1 with only a pool, and 0 with only slots.
_OUT_OF_TURN = 0.02  # the share of waiting requests that may jump the line before single waits are not believed


def find(own: Timeline, start: Floats, duration: Floats, usual: Floats, usable: Mask) -> waiting.Recovery | None:
    """The pool's slots, and the runtimes without waiting for them. `usual` is what requests like each one take."""
    rows = thinned(np.flatnonzero(usable))
    if len(rows) < _FEWEST or not own.server.any():
        return None
    # Counted before a timeline is made of them all, which most logs will not need.
    here, slowness = own.found_before()[rows], ranks(duration[rows] / usual[rows])
    began, ended = np.searchsorted(np.sort(start), start[rows] - 1e-6), np.sort(start + duration)
    everywhere = (began - np.searchsorted(ended, start[rows] + 1e-6)).clip(here)
    # A pool that is seldom full shows only among the requests that found the most.
    crowded = everywhere >= np.quantile(everywhere, 0.8)
    if not any(_follows_total(here[each], everywhere[each], slowness[each]) for each in (slice(None), crowded)):
        return None
    whole = Timeline(start, duration, np.zeros(len(start), np.intp), usual)
    in_line = thinned(np.flatnonzero(usable[whole.order]))
    slots = waiting.slots_by_work(whole, in_line)
    found, free = waiting.in_turn(whole, in_line, slots, "seen"), everywhere < slots
    before, error = excess(slowness, ~free)
    if before < SURE * error or excess(found.runtimes[rows] / usual[rows], ~free)[0] > before / 2:
        return None
    # A database that is slow for a while also fills every server, but then those that found room are slow too.
    if _effect(everywhere[free], slowness[free], 0 * here[free])[0] > max(2 * _WEAK, SURE / free.sum() ** 0.5):
        return found._replace(basis="estimated") if _arrivals_slow(start, slowness, rows, duration) else None
    if found.jumped <= _OUT_OF_TURN or free.sum() < _FEWEST:
        return found
    # The line is not in order of arrival, so each gets the runtime of its rank among those that did not wait.
    rank = np.argsort(np.argsort(found.runtimes / usual)) / len(usual)
    runtimes = np.sort((duration / usual)[rows][free])[(rank * free.sum()).astype(int)] * usual
    return found._replace(basis="estimated", runtimes=runtimes, jumped=0.0)


def _follows_total(here: Ints, everywhere: Ints, slowness: Floats) -> bool:
    strength, of_others = _effect(everywhere - here, slowness, here)
    of_own = _effect(here, slowness, everywhere - here)[1]
    return strength > max(_WEAK, SURE / len(here) ** 0.5) and of_others > _AS_OWN * of_own


def _arrivals_slow(start: Floats, slowness: Floats, rows: Ints, duration: Floats) -> bool:
    """A run of arrivals slows the next where a processor is shared, but not where slowness has a cause of its own."""
    ordered = np.sort(start)
    recent = np.searchsorted(ordered, start[rows]) - np.searchsorted(ordered, start[rows] - 2 * duration.mean())
    return bool(correlation(recent, slowness) > SURE / len(rows) ** 0.5)


def _effect(cause: Ints, slowness: Floats, fixed: Ints) -> tuple[float, float]:
    """The correlation and the slope, among requests that are alike in `fixed`."""
    group = fixed - fixed.min()
    counts = np.bincount(group).clip(1)
    x, y = (each - (np.bincount(group, each) / counts)[group] for each in (cause.astype(float), slowness))
    together, of_x, of_y = float((x * y).sum()), float((x * x).sum()), float((y * y).sum())
    return together / ((of_x * of_y) ** 0.5 or 1), together / (of_x or 1)
