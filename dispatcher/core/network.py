"""What lies between the clients and the servers: the time that messages take, and all that no client can see.

That is a count at the servers' end, their pauses and incidents, and the pool that they share. Workers share no clock
and no memory, so they are told of each change and each grant by a message that takes no model time.
"""

from collections import deque
from collections.abc import Collection, Iterable
from math import inf

from dispatcher.core.conditions import CALM, Conditions
from dispatcher.core.policies import Servers
from dispatcher.core.pool import SharedPool
from queueing.scenario.schema import Scenario
from workers.core.messages import (
    ASK,
    CANCEL,
    CONDITION,
    DROPPED,
    ENQUEUE,
    KIND,
    OFFER,
    PAUSED,
    PING,
    SERVER,
    START,
    Message,
)
from workers.core.server import Build


def build_of(scenario: Scenario) -> Build:
    return Build(scenario.servers.slots, scenario.on_cancel, scenario.servers.queue_limit, scenario.service.error_share)


def has_conditions(scenario: Scenario) -> bool:
    return bool(scenario.servers.pause or any(each.kind != "surge" for each in scenario.incidents or ()))


class Occupancy(Servers):
    """What the servers really hold. Each counts its busy time on a clock that stands still while it is paused.

    A copy in line for the shared pool adds to `length`, but it does not `work`.
    """

    def __init__(self, speeds: list[float], slots: int) -> None:
        super().__init__(speeds, slots)
        self._working = [0] * len(speeds)
        self._paused: dict[int, float] = {}  # by server, once it has paused: for how long, before its present pause
        self._since: dict[int, float] = {}

    def clock(self, now: float, server: int) -> float:
        return self._since.get(server, now) - self._paused.get(server, 0.0)

    def pause(self, now: float, server: int, pauses: bool) -> None:
        if pauses:
            self._since.setdefault(server, now)
            self._paused.setdefault(server, 0.0)
        elif server in self._since:
            self._paused[server] += now - self._since.pop(server)

    def work(self, now: float, server: int) -> None:
        """One more copy keeps a slot busy, as soon as there is one for it."""
        if self._working[server] < self.slots:
            self.busy_offset[server] -= self.clock(now, server) if self._paused else now
        self._working[server] += 1

    def rest(self, now: float, server: int) -> None:
        self._working[server] -= 1
        if self._working[server] < self.slots:
            self.busy_offset[server] += self.clock(now, server) if self._paused else now

    def busy_time(self, server: int) -> float:
        return self.busy_offset[server] + self.clock(self.now, server) * min(self._working[server], self.slots)

    def total_busy_time(self, now: float) -> float:
        busy = [each if each < self.slots else self.slots for each in self._working]
        idle = ((now - self.clock(now, server)) * busy[server] for server in self._paused)
        return sum(self.busy_offset) + now * sum(busy) - sum(idle)


class Network:
    """Every message between a client and a server takes half of the round trip. Nothing goes to one that is `lost`."""

    def __init__(self, scenario: Scenario, lost: Collection[int] = ()) -> None:
        self.servers = Occupancy(scenario.speeds.tolist(), scenario.servers.slots)
        self.conditions = Conditions(scenario)
        self._pool = SharedPool(shared) if (shared := scenario.servers.shared_slots) else None
        self._one_way, self._lost = scenario.clients.round_trip / 2, lost
        self._orders: deque[tuple[float, Message]] = deque()
        self._reports: deque[tuple[float, Message]] = deque()
        self._held: dict[tuple[int, int], bool] = {}  # by server and copy: whether it has been cancelled
        self._asked: dict[int, float] = {}  # of each offer on start: since when its slot has stood idle, if it has
        self._ungranted: set[int] = set()  # the copies that have yet to get a shared slot

    @staticmethod
    def matters(scenario: Scenario) -> bool:
        """False where the one client's own count is the truth."""
        apart = scenario.clients.round_trip > 0 or scenario.clients.count > 1 or scenario.on_cancel != "stop"
        return apart or bool(scenario.incidents or scenario.servers.pause or scenario.servers.shared_slots)

    def due(self) -> float:
        due, orders, reports = self.conditions.due, self._orders, self._reports
        if orders and orders[0][0] < due:
            due = orders[0][0]
        return reports[0][0] if reports and reports[0][0] < due else due

    def pass_orders(self, now: float, sent: list[Message]) -> list[Message]:
        """Empty `sent`, and return what reaches the servers now: changes of condition, then grants, then orders."""
        servers, changes = self.servers, self._changes(now) if self.conditions.due <= now else None
        arriving = self._carry(now, self._orders, sent)
        sent.clear()
        if pool := self._pool:
            offers = [(OFFER, *order[1:]) if order[KIND] == ENQUEUE else order for order in arriving]
            arriving = [grant for grant in pool.grants if grant[SERVER] not in self._lost] + offers
            pool.grants.clear()
        for kind, server, copy, _, _, _ in arriving:
            if copy in self._asked:
                self._end_idling(now, server, copy)
            if kind == START:
                if copy in self._ungranted:
                    self._ungranted.remove(copy)
                    servers.work(now, server)
                continue
            if (server, copy) not in self._held:  # a new copy, or a late CANCEL, which may cost a Z
                servers.length[server] += 1
                if kind == OFFER and pool:
                    self._ungranted.add(copy)
                else:
                    servers.work(now, server)
                    if kind == OFFER:
                        self._asked[copy] = inf
            self._held[server, copy] = kind == CANCEL
        return changes + arriving if changes else arriving

    def pass_reports(self, now: float, sent: Collection[Message] = ()) -> list[Message]:
        """Take what the servers have just sent, and return the reports that reach their clients now."""
        pool = self._pool
        for kind, server, copy, _, _, _ in sent:
            if kind == ASK:
                if copy in self._asked:
                    self._asked[copy] = self.servers.clock(now, server)
                if pool:
                    pool.ask(server, copy)
            elif kind != PING:
                if self._held.get((server, copy)) == (kind == DROPPED):
                    self._leave(now, server, copy)
                if pool:
                    pool.leave(copy)
        return self._carry(now, self._reports, [each for each in sent if each[KIND] != ASK] if pool else sent)

    def lose(self, now: float) -> None:
        """More servers are lost."""
        self._orders, self._reports = (
            deque((due, message) for due, message in queue if message[SERVER] not in self._lost)
            for queue in (self._orders, self._reports)
        )
        for server, copy in [(server, copy) for server, copy in self._held if server in self._lost]:
            self._leave(now, server, copy)
            if self._pool:
                self._pool.leave(copy)

    def reminders(self, servers: Iterable[int]) -> list[Message]:
        """What a new worker for these servers must be told."""
        return [(CONDITION, server, 0, *now) for server in servers if (now := self.conditions.of(server)) != CALM]

    def _changes(self, now: float) -> list[Message]:
        changes: list[Message] = []
        while self.conditions.due <= now:
            for server, condition in self.conditions.take():
                self.servers.pause(now, server, condition.mode == PAUSED)
                if server not in self._lost:
                    changes.append((CONDITION, server, 0, *condition))
        return changes

    def _leave(self, now: float, server: int, copy: int) -> None:
        del self._held[server, copy]
        self.servers.length[server] -= 1
        if copy in self._asked:
            self._end_idling(now, server, copy)
        if copy in self._ungranted:
            self._ungranted.remove(copy)
        else:
            self.servers.rest(now, server)

    def _end_idling(self, now: float, server: int, copy: int) -> None:
        self.servers.busy_offset[server] -= max(self.servers.clock(now, server) - self._asked.pop(copy), 0.0)

    def _carry(self, now: float, queue: deque[tuple[float, Message]], sent: Iterable[Message]) -> list[Message]:
        if not self._one_way:
            return [*sent]
        queue.extend((now + self._one_way, message) for message in sent)
        arriving = []
        while queue and queue[0][0] <= now:
            _, message = queue.popleft()
            arriving.append(message)
        return arriving
