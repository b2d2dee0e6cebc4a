"""Feeds the compiled loop with jobs, and the recorder with what comes out."""

import contextlib
import itertools
from math import inf

import numpy as np

from dispatcher.core.conditions import Conditions
from dispatcher.harness.job_count import drain_until
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual.blocks import drawn_ahead
from dispatcher.virtual.engine import building, loop
from dispatcher.virtual.engine.state import CHANGE, SPELL, Rows
from queueing.draws import Block, Draws
from queueing.records.rows import Sample
from queueing.scenario.schema import Scenario
from workers.core.messages import PAUSED

_MOST_CHANGES = 4096  # in hand at a time. A short run needs few, so their number doubles up to this.
_FEW_ROWS = 1024


def simulate(scenario: Scenario, recorder: Recorder) -> None:
    engine, record = _Engine(scenario, recorder), recorder.record
    marks, run = set(record.marks.tolist()), engine.run
    with contextlib.closing(drawn_ahead(scenario, record.marks, recorder.jobs)) as blocks:
        for block in blocks:
            if run["arrived"] in marks:
                engine.sample(float(block.arrival[0]))
            engine.advance(block, -inf)
            if recorder.must_stop(int(run["arrived"]), int(run["in_system"]) * engine.over_backlog):
                break
    engine.sample(float(run["now"]))
    engine.advance(engine.nothing, run["now"] if record.stopped else drain_until(scenario, run["now"]), closing=True)
    record.close(int(run["arrived"]))


class _Engine:
    def __init__(self, scenario: Scenario, recorder: Recorder) -> None:
        self._world = building.build(scenario, recorder.max_backlog, recorder.folder is not None)
        self._recorder, self._spells = recorder, Draws(scenario).spells()
        self.run, self.over_backlog = self._world.run, False
        self._conditions, self._kept = Conditions(scenario), (bytearray(), bytearray())
        self.run["spell"], self.run["change_due"] = loop.SPELLS, self._conditions.due
        self.nothing = Block._make(np.zeros((0,) * each.ndim, each.dtype) for each in Draws(scenario).take(1))

    def advance(self, block: Block, until: float, closing: bool = False) -> None:
        run, first = self.run, int(self.run["arrived"])
        world = building.with_room_for_jobs(self._world, int(run["occupied"]) + len(block.arrival))
        while (need := loop.advance(world, block, first, float(until), closing)) != loop.DONE:
            if need == loop.NEEDS_ENTRIES:
                world = building.with_room_for_entries(world, loop.SPARE)
            elif need == loop.NEEDS_SPELLS:
                spells = [
                    (start, slowdown, server) for start, server, slowdown in itertools.islice(self._spells, loop.SPELLS)
                ]
                world, run["spell"] = world._replace(spells=np.array(spells, SPELL)), 0
            elif need == loop.NEEDS_CHANGES:
                world = world._replace(changes=self._next_changes())
            else:
                self.over_backlog = True
                break
        self._world = world
        self._pass_on(world.job_rows[: run["job_rows"]], world.copy_rows[: run["copy_rows"]], at_once=closing)
        run["job_rows"], run["copy_rows"] = 0, 0

    def _pass_on(self, jobs: Rows, copies: Rows, at_once: bool) -> None:
        """The recorder takes as long over a few rows as over a thousand, so a few wait for more."""
        kept_jobs, kept_copies = self._kept
        if kept_jobs or kept_copies or len(jobs) < _FEW_ROWS:
            kept_jobs += jobs.tobytes()
            kept_copies += copies.tobytes()
            jobs, copies = np.frombuffer(kept_jobs, jobs.dtype), np.frombuffer(kept_copies, copies.dtype)
        if at_once or len(jobs) >= _FEW_ROWS:
            self._recorder.add(jobs, copies)
            self._kept = bytearray(), bytearray()

    def _next_changes(self) -> Rows:
        run, conditions, changes = self.run, self._conditions, list[tuple[float, float, float, int, int]]()
        for _ in range(min(2 * int(run["changes"]) + 16, _MOST_CHANGES)):
            if (time := conditions.due) < inf:
                changes += [(time, share, factor, server, mode) for server, (mode, share, factor) in conditions.take()]
        run["change"], run["changes"], run["next_changes"] = 0, len(changes), conditions.due
        run["change_due"] = changes[0][0] if changes else conditions.due
        return np.array(changes, CHANGE)

    def sample(self, now: float) -> None:
        self.advance(self.nothing, now)
        run, servers, classes = self.run, self._world.servers, self._world.classes
        busy = servers["working"].clip(max=run["slots"])
        paused = servers["paused"] + np.where(servers["mode"] == PAUSED, now - servers["paused_at"], 0.0)
        busy_time = sum(servers["busy_offset"].tolist()) + now * int(busy.sum()) - float(paused @ busy)
        job_time = float(run["job_time_offset"]) + now * int(classes["backlog"].sum())
        held = (classes["backlog"] + classes["lingering"]).tolist()
        self._recorder.sample(Sample(now, int(run["arrived"]), busy_time, job_time, tuple(held)))
