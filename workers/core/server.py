"""One server: it queues copies under a discipline, treats cancellations its way and reports each copy's fate."""

from bisect import insort
from collections import deque
from heapq import heappush
from math import inf, isnan, nan
from typing import NamedTuple

from workers.core.chance import ERRS, REFUSES, Chance
from workers.core.disciplines import Discipline
from workers.core.disciplines.copies import Copy
from workers.core.messages import (
    ASK,
    CANCEL,
    CONDITION,
    DONE,
    DOWN,
    DROPPED,
    ENQUEUE,
    ERROR,
    OFFER,
    PAUSED,
    REFUSED,
    RUNNING,
    START,
    Message,
)

_GO_ON: Message = START, 0, -1, 0.0, 0.0, 0.0  # it names no copy, so the server only goes on serving
REMEMBERED = 1024  # of a server's latest refusals, for the cancellations that have crossed them


class Deadlines:
    """A heap of times and server numbers, up to the horizon. It may hold times that a server has since moved."""

    __slots__ = ("heap", "horizon")

    def __init__(self) -> None:
        self.heap: list[tuple[float, int]] = []
        self.horizon = inf


class Build(NamedTuple):
    """What all servers of a run share. `on_cancel` is "stop", "drop-waiting" or "ignore"."""

    slots: int = 1
    on_cancel: str = "stop"
    queue_limit: int | None = None
    error_share: float = 0.0


class _Cancelling(NamedTuple):
    """A cancellation time Z. It takes a slot until `end`, or waits for one that another Z has taken."""

    end: float
    order: int
    copy: int
    length: float
    busy: float
    waited: float
    received: float


class Server:
    """`due` is its next deadline. It enters each new one in `deadlines`."""

    __slots__ = (
        "_cancelling", "_chance", "_copies", "_deadlines", "_discipline", "_error_share", "_factor", "_mail", "_mode",
        "_number", "_on_cancel", "_order", "_outbox", "_paused_at", "_refused", "_refusing", "_room", "_slots",
        "_to_cancel", "due",
    )  # fmt: skip

    def __init__(
        self,
        number: int,
        discipline: Discipline,
        build: Build,
        chance: Chance,
        outbox: list[Message],
        deadlines: Deadlines,
    ) -> None:
        self.due = inf
        self._number, self._discipline, self._outbox, self._deadlines = number, discipline, outbox, deadlines
        self._slots, self._on_cancel, queue_limit, self._error_share = build
        self._room, self._chance = None if queue_limit is None else self._slots + queue_limit, chance
        self._copies: dict[int, Copy] = {}
        self._cancelling: list[_Cancelling] = []
        self._to_cancel: deque[_Cancelling] | None = None  # made when first needed, since a deque is large
        self._refused: deque[int] | None = None  # likewise
        self._mail: list[tuple[Message, float]] | None = None  # while it is paused: what has come, and when
        self._mode, self._refusing, self._factor, self._paused_at = RUNNING, 0.0, 1.0, 0.0
        self._order = 0

    def step(self, now: float, message: Message | None, received: float) -> None:
        """Take a message; or, with none, act on the deadline `due`. Then go on serving.

        A deadline is acted on at its own time, however late the call, so lateness does not pile up from copy to copy.
        `received` is before `now` for a message that has waited out a pause.
        """
        discipline = self._discipline
        if message is None:
            self.due = inf
            if self._cancelling and self._cancelling[0].end <= now:
                self._confirm(now, self._cancelling.pop(0))
                if self._to_cancel:
                    self._pay(now, self._to_cancel.popleft())
            elif done := discipline.fire(now):
                fails = self._error_share and self._chance.uniform(ERRS, done.number) < self._error_share
                self._report(now, ERROR if fails else DONE, done, done.work)
        else:
            kind, _, number, duration, rank, factor = message
            self._order += 1
            if self._mail is not None and kind != CONDITION:
                self._mail.append((message, now))
                return
            if kind <= OFFER:  # or ENQUEUE
                if (self._refusing or self._room) and self._refuses(number):
                    self._refuse(now, number, received)
                else:
                    copy = Copy(number, duration * self._factor, rank, received, self._order, kind == ENQUEUE)
                    self._copies[number] = copy
                    if not discipline.add(now, copy):
                        return
            elif kind == CANCEL:
                self._cancel(now, number, duration, received)
            elif kind == CONDITION:
                self._change(now, int(duration), rank, factor)
                return
            elif number in self._copies:  # START, unless the copy has failed meanwhile
                discipline.allow(now, self._copies[number])
        if self._cancelling:
            due = min(discipline.serve(now, self._slots - len(self._cancelling)), self._cancelling[0].end)
        else:
            due = discipline.serve(now, self._slots)
        if due != self.due:
            self.due = due
            if due < self._deadlines.horizon:
                heappush(self._deadlines.heap, (due, self._number))
        while discipline.asking:
            self._outbox.append((ASK, self._number, discipline.asking.pop(0).number, 0.0, 0.0, 0.0))

    def _refuses(self, number: int) -> bool:
        if self._room and len(self._copies) + len(self._cancelling) + len(self._to_cancel or ()) >= self._room:
            return True
        return self._refusing > 0 and self._chance.uniform(REFUSES, number) < self._refusing

    def _refuse(self, now: float, number: int, received: float) -> None:
        self._refused = self._refused or deque(maxlen=REMEMBERED)
        self._refused.append(number)
        self._outbox.append((REFUSED, self._number, number, 0.0, nan, now - received))

    def _report(self, now: float, kind: int, copy: Copy, busy: float) -> None:
        del self._copies[copy.number]
        since = copy.received
        if copy.cancelled is not None:
            kind, since = DROPPED, copy.cancelled
        self._outbox.append((kind, self._number, copy.number, busy, copy.started - copy.received, now - since))

    def _cancel(self, now: float, number: int, cancel_time: float, received: float) -> None:
        stops = self._on_cancel == "stop"
        if not (copy := self._copies.get(number)):
            # The cancellation crossed this copy's end. Unless it was never let in, it pays like any running loser.
            refused = cancel_time and self._refused and number in self._refused
            running, busy, waited = self._mode != DOWN and not refused, 0.0, nan
        elif stops or (self._on_cancel == "drop-waiting" and isnan(copy.started)):
            del self._copies[number]
            # If the cancellation has waited out a pause, a copy that was running has only just resumed.
            running = self._discipline.remove(now, copy) or (received < now and not isnan(copy.started))
            busy, waited = copy.work - copy.left, copy.started - copy.received
        else:
            copy.cancelled = received
            return
        if running and cancel_time and stops:
            self._pay(now, _Cancelling(inf, self._order, number, cancel_time, busy, waited, received))
        else:
            self._outbox.append((DROPPED, self._number, number, busy, waited, now - received))

    def _pay(self, now: float, cancelling: _Cancelling) -> None:
        if len(self._cancelling) < self._slots:
            insort(self._cancelling, cancelling._replace(end=now + cancelling.length))
        else:
            self._to_cancel = self._to_cancel or deque()
            self._to_cancel.append(cancelling)

    def _confirm(self, now: float, paid: _Cancelling) -> None:
        busy = paid.busy + (paid.length - min(paid.end - now, paid.length))  # all of Z, unless the server went down
        self._outbox.append((DROPPED, self._number, paid.copy, busy, paid.waited, now - paid.received))

    def _change(self, now: float, mode: int, refusing: float, factor: float) -> None:
        mail, self._mode, self._refusing, self._factor = self._mail, mode, refusing, factor
        if mode == PAUSED:
            if mail is None:
                self._mail, self._paused_at, self.due = [], now, inf
                self._discipline.serve(now, 0)
            return
        if mail is not None:
            paused_at, self._mail = self._paused_at, None
            self._cancelling[:] = sorted(each._replace(end=now + (each.end - paused_at)) for each in self._cancelling)
        if mode == DOWN:
            self._crash(now)
        self.step(now, _GO_ON, now)
        for message, received in mail or ():
            self.step(now, message, received)

    def _crash(self, now: float) -> None:
        for copy in list(self._copies.values()):
            self._discipline.remove(now, copy)
            self._report(now, ERROR, copy, copy.work - copy.left)
        for each in (*self._cancelling, *(self._to_cancel or ())):
            self._confirm(now, each)
        self._cancelling.clear()
        self._to_cancel = None
