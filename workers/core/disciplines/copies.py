"""A copy as its server sees it, and a heap of them."""

from heapq import heapify, heappop, heappush
from math import inf, nan


class Copy:
    __slots__ = (
        "allowed", "asked", "cancelled", "due", "left", "number", "order", "rank", "received", "since", "started",
        "ticket", "work",
    )  # fmt: skip

    def __init__(
        self, number: int, work: float, rank: float, received: float, order: int, allowed: bool = True
    ) -> None:
        self.number = number
        self.work = self.left = work
        self.rank = rank  # lower goes first, under lrf, mrf and priority
        self.received, self.order = received, order  # when it came, and as which of its server's copies
        self.started = nan
        self.since = self.due = inf  # while it runs in a slot of its own: from when, and when it will finish
        self.allowed, self.asked = allowed, 0  # whether it may start; if it has asked to, as which of its server's
        self.cancelled: float | None = None  # when, if it runs on regardless
        self.ticket = 0  # of its entry in a heap; 0 while it is in none


class Heap:
    """Copies by key, then by arrival. A removed one's entry stays inside until it comes to the top, or a sweep pays
    for itself."""

    __slots__ = ("_entries", "_tickets", "size")

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, int, Copy]] = []
        self.size = self._tickets = 0

    def least_key(self) -> float:
        return self._entries[0][0]

    def push(self, key: float, copy: Copy) -> None:
        copy.ticket = self._tickets = self._tickets + 1
        heappush(self._entries, (key, copy.order, copy.ticket, copy))
        self.size += 1

    def pop(self) -> Copy:
        self.discard(copy := heappop(self._entries)[3])
        return copy

    def discard(self, copy: Copy) -> None:
        entries = self._entries
        copy.ticket = 0
        self.size -= 1
        if len(entries) == self.size:
            return
        while entries and entries[0][3].ticket != entries[0][2]:
            heappop(entries)
        if len(entries) > 2 * self.size + 16:
            entries[:] = [(key, order, ticket, each) for key, order, ticket, each in entries if each.ticket == ticket]
            heapify(entries)
