"""The disciplines that give each copy a whole slot or nothing."""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Callable
from math import inf, isnan, nan

from workers.core.chance import GOLDEN, scramble
from workers.core.disciplines.copies import Copy, Heap
from workers.core.messages import ATTEMPTS

Key = Callable[[Copy, float], float]  # of a copy and the work that it has left
RESUMING = -(2.0**62)


class InOrder:
    """Serves the copies with the least keys, and preempts for them. Equal keys go by arrival."""

    __slots__ = ("_asks", "_holding", "_key", "_preempts", "_slots", "_waiting", "asking")

    def __init__(self, key: Key, *, preempts: bool = True) -> None:
        self.asking: list[Copy] = []
        self._key, self._preempts, self._slots, self._asks = key, preempts, 0, 0
        self._waiting = Heap()
        self._holding: list[tuple[float, int, Copy]] = []  # those that have a slot, by `due` and `order`

    def add(self, now: float, copy: Copy) -> bool:
        if len(self._holding) < self._slots:  # so nobody waits
            self._hold(now, copy)
            return True
        key = self._key(copy, copy.left)
        preempted = self._preempts and self._preempt(now, above=key)
        self._waiting.push(key, copy)
        return preempted or not self._holding

    def allow(self, now: float, copy: Copy) -> None:
        copy.allowed = True
        if self._release(copy):
            self._hold(now, copy)

    def remove(self, now: float, copy: Copy) -> bool:
        if not ((copy.since < inf or copy.asked) and self._release(copy)):
            self._withdraw(copy)
            return False
        # One whose turn came this very instant has not started, unless it found a slot free.
        if copy.since == now == copy.received:
            return True
        running = now > copy.since
        _stop(now, copy)
        return running

    def serve(self, now: float, slots: int) -> float:
        holding, self._slots = self._holding, slots
        if free := slots - len(holding):
            while free > 0 and (copy := self._next()):
                self._hold(now, copy)
                free -= 1
            while free < 0:
                free += self._preempt(now, above=-inf)
        return holding[0][0] if holding else inf

    def fire(self, now: float) -> Copy | None:
        return self._holding.pop(0)[2]

    def _next(self) -> Copy | None:
        return self._waiting.pop() if self._waiting.size else None

    def _withdraw(self, copy: Copy) -> None:
        self._waiting.discard(copy)

    def _hold(self, now: float, copy: Copy) -> None:
        if copy.allowed:
            copy.since, copy.due = now, now + copy.left
            if copy.left == copy.work:
                copy.started = now
        elif not copy.asked:
            copy.asked = self._asks = self._asks + 1
            self.asking.append(copy)
        if self._holding:
            insort(self._holding, (copy.due, copy.order, copy))
        else:
            self._holding.append((copy.due, copy.order, copy))

    def _release(self, copy: Copy) -> bool:
        """False if it has no slot."""
        holding = self._holding
        place = bisect_left(holding, (copy.due, copy.order)) if len(holding) > 1 else 0
        if held := place < len(holding) and holding[place][2] is copy:
            del holding[place]
        return held

    def _preempt(self, now: float, above: float) -> bool:
        """Send back the copy that least deserves its slot, if its key is that high."""
        worst: tuple[float, float, Copy | None] = above, inf, None
        for due, order, each in self._holding:
            if (entry := (self._key(each, each.left if due == inf else due - now), order, each)) > worst:
                worst = entry
        key, _, copy = worst
        if copy:
            self._release(copy)
            _stop(now, copy)
            self._waiting.push(key, copy)
        return copy is not None


def _stop(now: float, copy: Copy) -> None:
    if now > copy.since:
        copy.left = copy.due - now
    elif copy.left == copy.work:
        copy.started = nan
    copy.since = copy.due = inf


def newest_first(copy: Copy, left: float) -> float:
    """LIFO's key. A copy that lost its slot to a pause or a cancellation time goes before all that never had one."""
    return -copy.order if isnan(copy.started) and not copy.asked else RESUMING


class FirstCome(InOrder):
    """Only a copy that has lost its slot waits in the heap. The others stand in a line, which is cheaper."""

    __slots__ = ("_line",)

    def __init__(self) -> None:
        super().__init__(lambda copy, left: 0.0)
        self._line = OrderedDict[int, Copy]()

    def add(self, now: float, copy: Copy) -> bool:
        if len(self._holding) < self._slots:
            self._hold(now, copy)
            return True
        self._line[copy.number] = copy
        return not self._holding

    def _next(self) -> Copy | None:
        if self._waiting.size:
            return self._waiting.pop()
        return self._line.popitem(False)[1] if self._line else None

    def _withdraw(self, copy: Copy) -> None:
        if not self._line.pop(copy.number, None):
            self._waiting.discard(copy)


class RandomOrder(InOrder):
    """Draws among the waiting copies at every start. One that lost its slot to a cancellation time goes first.

    The generator restarts from the newest copy's job number, so a real run and its twin draw alike again soon after
    a delay has parted them.
    """

    __slots__ = ("_places", "_seed", "_state", "_urn")

    def __init__(self, seed: int) -> None:
        # Shared slots go in order of asking, so a cancellation time takes an idle copy's slot before a running one's.
        super().__init__(lambda copy, left: copy.asked)
        self._seed = self._state = scramble(seed)
        self._urn: list[Copy] = []
        self._places: dict[int, int] = {}

    def add(self, now: float, copy: Copy) -> bool:
        if len(self._holding) < self._slots:
            self._hold(now, copy)
            return True
        self._places[copy.number] = len(self._urn)
        self._urn.append(copy)
        self._state = self._seed + copy.number // ATTEMPTS * GOLDEN
        return not self._holding

    def _next(self) -> Copy | None:
        if self._waiting.size or not (urn := self._urn):
            return self._waiting.pop() if self._waiting.size else None
        copy = urn[0]
        if len(urn) > 1:
            self._state = scramble(self._state + 1)
            copy = urn[self._state * len(urn) >> 64]
        self._withdraw(copy)
        return copy

    def _withdraw(self, copy: Copy) -> None:
        if copy.ticket:
            self._waiting.discard(copy)
            return
        place, last = self._places.pop(copy.number), self._urn.pop()
        if last is not copy:
            self._urn[place] = last
            self._places[last.number] = place
