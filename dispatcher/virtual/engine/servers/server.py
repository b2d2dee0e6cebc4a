"""One server: its orders, its deadline and its reports. It counts its own busy time, as `Network` does."""

from math import inf, isnan

from dispatcher.virtual.compiler import called, compiled
from dispatcher.virtual.engine import mail
from dispatcher.virtual.engine.chance import uniform
from dispatcher.virtual.engine.containers import link, pop, push, set_deadline, top, unlink
from dispatcher.virtual.engine.servers import least_attained, pool, serial, sharing
from dispatcher.virtual.engine.state import ABSENT, DROP_WAITING, LAS, NONE, PS, STOP, Row, World
from queueing.records.rows import COMPLETED, FAILED, TURNED_AWAY
from workers.core.chance import ERRS, REFUSES
from workers.core.messages import ATTEMPTS, CANCEL, DONE, DOWN, DROPPED, ENQUEUE, PAUSED, START
from workers.core.server import REMEMBERED


@called
def receive(world: World, kind: int, copy: Row, received: float) -> None:
    run, server = world.run, world.servers[copy.server]
    if kind in (START, CANCEL):
        _end_idling(world, server, copy)
    if server.mode == PAUSED:
        mail.queue(world, server.mail, kind, copy, received)
        return
    server.order += 1
    if kind == CANCEL:
        _cancel(world, server, copy, received)
    elif kind == START:
        if copy.where != ABSENT:
            _work(world, server, copy)
            serial.allow(world, server, copy)
        mail.unpin(world, world.jobs[copy.job])
    else:
        refused = server.held >= run.room or _happens(world, REFUSES, copy, server.refusing)
        server.held += 1
        if not run.shared:
            _work(world, server, copy)
        if refused:
            copy.result, copy.refusal = TURNED_AWAY, server.refusals
            server.refusals += 1
            _report(world, server, DONE, copy)
        else:
            copy.received, copy.order, copy.allowed = received, server.order, kind == ENQUEUE and not run.shared
            copy.work = copy.left = copy.work * server.factor
            _add(world, server, copy)
    _serve(world, server)


@compiled
def fire(world: World, server: Row) -> None:
    if server.cancelling.size and top(world, server.cancelling).key <= world.run.now:
        _report(world, server, DROPPED, pop(world, server.cancelling, world.copies))
        if server.to_cancel.size:
            _pay(world, server, pop(world, server.to_cancel, world.copies))
    else:
        _finish(world, server)
    _serve(world, server)


@called
def change(world: World, server: Row, condition: Row) -> None:
    now, paused = world.run.now, server.mode == PAUSED
    server.mode, server.refusing, server.factor = condition.mode, condition.refusing, condition.factor
    if server.mode == PAUSED:
        server.paused_at = server.paused_at if paused else now
    elif paused:
        server.paused += now - server.paused_at
        for place in range(server.cancelling.size):
            entry = world.entries[server.cancelling.start + place]
            entry.key = now + (entry.key - server.paused_at)
    if server.mode == DOWN:
        _crash(world, server)
    _serve(world, server)
    while server.mode != PAUSED and server.mail.head != NONE:
        received = mail.due(world, server.mail)
        kind, copy = mail.collect(world, server.mail)
        receive(world, kind, world.copies[copy], received)


@compiled
def _crash(world: World, server: Row) -> None:
    while server.present.oldest != NONE:
        copy = world.copies[server.present.oldest]
        _remove(world, server, copy)
        copy.result = FAILED
        _report(world, server, DROPPED if copy.abandoned else DONE, copy)
    while server.cancelling.size or server.to_cancel.size:
        left = top(world, server.cancelling).key - world.run.now if server.cancelling.size else inf
        copy = pop(world, server.cancelling if server.cancelling.size else server.to_cancel, world.copies)
        copy.cancel_time -= min(left, copy.cancel_time)
        _report(world, server, DROPPED, copy)


@compiled
def _happens(world: World, purpose: int, copy: Row, share: float) -> bool:
    return share > 0 and uniform(world, purpose, copy.number * ATTEMPTS + copy.attempt) < share


@compiled
def _finish(world: World, server: Row) -> None:
    if server.discipline == PS:
        done = sharing.fire(world, server)
    else:
        done = least_attained.fire(world, server) if server.discipline == LAS else serial.fire(world, server)
    if done != NONE:
        copy = world.copies[done]
        _take_away(world, server, copy, copy.work)
        copy.result = FAILED if _happens(world, ERRS, copy, world.run.error_share) else COMPLETED
        _report(world, server, DROPPED if copy.abandoned else DONE, copy)


@called
def _serve(world: World, server: Row) -> None:
    server.slots = 0 if server.mode == PAUSED else world.run.slots - server.cancelling.size
    if server.discipline == PS:
        due = sharing.serve(world, server)
    else:
        due = least_attained.serve(world, server) if server.discipline == LAS else serial.serve(world, server)
    if server.cancelling.size and server.mode != PAUSED:
        due = min(due, top(world, server.cancelling).key)
    if due != server.due:
        server.due = due
        set_deadline(world, server.id, due)


@compiled
def _add(world: World, server: Row, copy: Row) -> None:
    if world.run.crashes:
        link(world.present_links, server.present, copy.id)
    if server.discipline == PS:
        sharing.add(world, server, copy)
    elif server.discipline == LAS:
        least_attained.add(world, server, copy)
    else:
        serial.add(world, server, copy)


@called
def _remove(world: World, server: Row, copy: Row) -> bool:
    if server.discipline == PS:
        running = sharing.remove(world, server, copy)
    elif server.discipline == LAS:
        running = least_attained.remove(world, server, copy)
    else:
        running = serial.remove(world, server, copy)
    _take_away(world, server, copy, copy.work - copy.left)
    return running


@compiled
def _take_away(world: World, server: Row, copy: Row, busy: float) -> None:
    copy.where, copy.busy = ABSENT, busy
    if world.run.crashes:
        unlink(world.present_links, server.present, copy.id)


@compiled
def _cancel(world: World, server: Row, copy: Row, received: float) -> None:
    on_cancel = world.run.on_cancel
    if copy.where == ABSENT:
        refused = copy.result == TURNED_AWAY and server.refusals - copy.refusal <= REMEMBERED
        running = server.mode != DOWN and not refused
        server.held += 1
        _work(world, server, copy)
    elif on_cancel == STOP or (on_cancel == DROP_WAITING and isnan(copy.started)):
        running = _remove(world, server, copy)
        running |= received < world.run.now and not isnan(copy.started)
    else:
        copy.abandoned, copy.cancel_time = True, 0.0
        return
    if running and copy.cancel_time and on_cancel == STOP:
        copy.order = server.order
        _pay(world, server, copy)
    else:
        copy.cancel_time = 0.0
        _report(world, server, DROPPED, copy)


@compiled
def _pay(world: World, server: Row, copy: Row) -> None:
    """A cancellation time takes a slot, or waits for one that another has taken."""
    free = server.cancelling.size < world.run.slots
    end = world.run.now + copy.cancel_time if free else 0.0
    push(world, server.cancelling if free else server.to_cancel, world.copies, end, copy.order, copy.id)


@compiled
def _work(world: World, server: Row, copy: Row) -> None:
    if not copy.working and server.working < world.run.slots:
        server.busy_offset -= world.run.now - server.paused
    server.working += not copy.working
    copy.working = True


@compiled
def _end_idling(world: World, server: Row, copy: Row) -> None:
    """Its slot has stood idle since it asked, if it has."""
    if copy.asked < inf:
        now = server.paused_at if server.mode == PAUSED else world.run.now
        server.busy_offset -= now - server.paused - copy.asked
        copy.asked = inf


@compiled
def _report(world: World, server: Row, kind: int, copy: Row) -> None:
    _end_idling(world, server, copy)
    server.held -= 1
    server.working -= copy.working
    if copy.working and server.working < world.run.slots:
        server.busy_offset += world.run.now - server.paused
    copy.working = False
    if world.run.shared:
        pool.leave(world, copy)
    mail.post(world, world.run.reports, kind, copy)
