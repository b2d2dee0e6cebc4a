"""The orders that send, start and cancel copies."""

from math import inf, nan

from dispatcher.core.states import ABANDONED, LIVE, STOPPING
from dispatcher.virtual.compiler import called, compiled
from dispatcher.virtual.engine.clients.client import count_in, count_out
from dispatcher.virtual.engine.clients.policies import option, view
from dispatcher.virtual.engine.mail import post, post_start
from dispatcher.virtual.engine.state import LRF, MRF, NONE, PRIORITY, STOP, Row, World
from queueing.records.rows import CANCELLED
from workers.core.messages import CANCEL, ENQUEUE, OFFER


@called
def send(world: World, job: Row, count: int, planned: int, hedge: bool) -> None:
    """To the first `count` of the `chosen` options. Those from d on are the retries'."""
    run, idle = world.run, NONE
    kind = OFFER if run.on_start and (job.hedged or job.copies + count > 1) else ENQUEUE
    for index in range(count):
        copy = _new_copy(world, job, world.chosen[index].value, planned)
        if kind == OFFER and idle == NONE and view(world, job, copy.server).length < run.slots:
            idle = copy.id
        copy.hedge = hedge
        count_in(world, job, copy)
        post(world, run.orders, kind, copy)
    if idle != NONE:
        grant(world, job, world.copies[idle])


@compiled
def _new_copy(world: World, job: Row, place: int, planned: int) -> Row:
    run, chosen = world.run, option(world, job, place)
    index, server, runtime = job.id * run.stride + job.copies, world.servers[chosen.server], chosen.runtime
    if run.lasting and (run.late_spells or place >= run.d):
        runtime = runtime + server.slowdown if run.add else runtime * server.slowdown
    copy, chosen.tried = world.copies[index], True
    copy.id, copy.job, copy.number, copy.attempt, copy.server = index, job.id, job.number, job.copies, server.id
    copy.work, copy.sent, copy.cancel_time = runtime / server.speed, run.now, chosen.cancel_time
    copy.started, copy.busy = nan, 0.0
    copy.since = copy.due = copy.asked = inf
    copy.state, copy.abandoned, copy.crossed, copy.working, copy.turn = LIVE, False, False, False, 0
    if server.discipline == PRIORITY:
        copy.rank = world.ranks[server.id * run.rank_stride + job.job_class].value
    else:
        copy.rank = planned if server.discipline == LRF else -planned if server.discipline == MRF else 0
    job.copies += 1
    job.unsettled += 1
    return copy


@called
def grant(world: World, job: Row, copy: Row) -> None:
    job.granted = True
    post_start(world, world.run.orders, copy, world.run.one_way)
    for index in range(job.id * world.run.stride, job.id * world.run.stride + job.copies):
        if world.copies[index].state == LIVE and index != copy.id:
            cancel(world, job, world.copies[index], CANCELLED)


@compiled
def cancel(world: World, job: Row, copy: Row, fate: int) -> None:
    copy.state, copy.fate = STOPPING if world.run.on_cancel == STOP else ABANDONED, fate
    post(world, world.run.orders, CANCEL, copy)
    if copy.state == ABANDONED:
        count_out(world, job, copy, 0.0)
