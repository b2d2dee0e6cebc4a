"""The disciplines that give each copy a whole slot or nothing."""

from math import inf, isnan, nan

import numpy as np

from dispatcher.virtual.compiler import called, compiled
from dispatcher.virtual.engine.chance import GOLDEN, scramble
from dispatcher.virtual.engine.containers import append, pop, push, take_out, top
from dispatcher.virtual.engine.mail import post
from dispatcher.virtual.engine.servers import pool
from dispatcher.virtual.engine.state import FCFS, HOLDING, IN_URN, LCFS, LIFO, ROS, SRPT, WAITING, Row, World
from workers.core.disciplines.serial import RESUMING
from workers.core.messages import ASK


@compiled
def add(world: World, server: Row, copy: Row) -> None:
    if server.discipline == ROS:
        copy.where, copy.place = IN_URN, server.urn.size
        append(world, server.urn, 0.0, copy.order, copy.id)
        server.chance = np.int64(np.uint64(server.seed) + np.uint64(copy.number) * GOLDEN)
    elif server.holding.size < server.slots:
        _hold(world, server, copy)
    else:
        key = _key(server, copy, copy.left)
        if server.discipline != FCFS and server.discipline != LIFO and server.holding.size:
            _preempt(world, server, key)
        _wait(world, server, copy, key)


@compiled
def allow(world: World, server: Row, copy: Row) -> None:
    copy.allowed = True
    if copy.where == HOLDING:
        take_out(world, server.holding, world.copies, copy.place)
        _hold(world, server, copy)


@compiled
def remove(world: World, server: Row, copy: Row) -> bool:
    now = world.run.now
    if copy.where == IN_URN:
        _withdraw(world, server, copy)
        return False
    take_out(world, server.holding if copy.where == HOLDING else server.waiting, world.copies, copy.place)
    if copy.where == WAITING or copy.since == now == copy.received:
        return bool(copy.where == HOLDING)
    running: bool = now > copy.since
    _stop(now, copy)
    return running


@compiled
def serve(world: World, server: Row) -> float:
    while server.holding.size > server.slots:
        _preempt(world, server, -inf)
    while server.holding.size < server.slots and (server.waiting.size or server.urn.size):
        _hold(world, server, pop(world, server.waiting, world.copies) if server.waiting.size else _draw(world, server))
    return float(top(world, server.holding).key) if server.holding.size else inf


@compiled
def fire(world: World, server: Row) -> int:
    return int(pop(world, server.holding, world.copies).id)


@compiled
def _key(server: Row, copy: Row, left: float) -> float:
    """Under FCFS every rank is 0."""
    if server.discipline == ROS:
        return float(copy.turn)
    if server.discipline == LIFO:
        return float(-copy.order) if isnan(copy.started) and not copy.turn else RESUMING
    return left if server.discipline == SRPT else float(-copy.received if server.discipline == LCFS else copy.rank)


@compiled
def _hold(world: World, server: Row, copy: Row) -> None:
    now = world.run.now
    if copy.allowed:
        copy.since, copy.due = now, now + copy.left
        if copy.left == copy.work:
            copy.started = now
    elif not copy.turn:
        copy.turn = server.asks = server.asks + 1
        if world.run.shared:
            pool.ask(world, copy)
        else:
            copy.asked = now - server.paused
            post(world, world.run.reports, ASK, copy)
    copy.where = HOLDING
    push(world, server.holding, world.copies, copy.due, copy.order, copy.id)


@compiled
def _wait(world: World, server: Row, copy: Row, key: float) -> None:
    copy.where = WAITING
    push(world, server.waiting, world.copies, key, copy.order, copy.id)


@called
def _preempt(world: World, server: Row, above: float) -> None:
    now, worst, highest = world.run.now, world.copies[top(world, server.holding).item], -inf
    for place in range(server.holding.size):
        copy = world.copies[world.entries[server.holding.start + place].item]
        key = _key(server, copy, copy.left if copy.due == inf else copy.due - now)
        if key > highest or (key == highest and copy.order > worst.order):
            worst, highest = copy, key
    if highest > above:
        take_out(world, server.holding, world.copies, worst.place)
        _stop(now, worst)
        _wait(world, server, worst, highest)


@compiled
def _stop(now: float, copy: Row) -> None:
    if now > copy.since:
        copy.left = copy.due - now
    elif copy.left == copy.work:
        copy.started = nan
    copy.since = copy.due = inf


@compiled
def _draw(world: World, server: Row) -> Row:
    size, place = np.uint64(server.urn.size), np.uint64(0)
    if size > 1:
        state = scramble(np.uint64(server.chance + 1))
        server.chance, half = np.int64(state), np.uint64(32)
        place = (state >> half) * size + ((state << half >> half) * size >> half) >> half  # the top of 128 bits
    copy = world.copies[world.entries[server.urn.start + np.int64(place)].item]
    _withdraw(world, server, copy)
    return copy


@compiled
def _withdraw(world: World, server: Row, copy: Row) -> None:
    server.urn.size -= 1
    last = world.entries[server.urn.start + server.urn.size].item
    world.entries[server.urn.start + copy.place].item, world.copies[last].place = last, copy.place
