"""Real processes, driven in this process. Only order, counts and generous bounds are asserted, never speed."""

import asyncio
import contextlib
import gc
import os
import signal
import socket
import time
import types

import numpy as np
import pandas as pd
import psutil
import pytest
import uvloop

import hedgelab
from dispatcher.fleet.link import BUFFER_BYTES, Link
from dispatcher.harness import resources
from dispatcher.harness.recorder import Recorder
from dispatcher.real import driver
from dispatcher.real.driver import Dispatcher
from dispatcher.real.event_loop import on_uvloop
from dispatcher.real.fixed_run import play
from dispatcher.virtual import interpreted
from dispatcher.virtual.simulation import simulate
from queueing.draws import Draws
from queueing.scenario.schema import Incident
from tests.strategies import DISCIPLINES
from tests.support import PATIENCE_S, alive, constant, scenario, spawners
from workers.process import timer, wire


async def real_record(loaded, progress=None):
    dispatcher, recorder = Dispatcher(loaded), Recorder(loaded, loaded.run.jobs, progress=progress)
    async with dispatcher.fleet.running():
        (spawner,) = spawners(psutil.Process())
        workers = spawner.children()
        timing = await play(dispatcher, recorder)
    assert len(workers) == (loaded.run.processes or loaded.servers.count)
    assert not alive([spawner, *workers])
    assert recorder.record.error is None and not dispatcher.fleet.losses
    return recorder.record, timing


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "ros"])
@pytest.mark.parametrize("policy", [{"name": "redundancy-d"}, {"name": "riq"}, {"name": "threshold", "n": 1}], ids=str)
async def test_each_policy_and_discipline_runs_on_real_processes_and_leaves_none(policy, discipline):
    loaded = scenario(4, 0.3, discipline, policy | {"d": 2}, jobs=80, time_unit="10ms")
    record, timing = await real_record(loaded)
    assert not np.isnan(record.response).any() and timing.completions.count == 80
    assert record.totals["work"].sum() - record.totals["wasted"].sum() == pytest.approx(sizes(loaded).sum())
    assert (record.response >= sizes(loaded)).all()


def sizes(loaded):
    return Draws(loaded).take(loaded.run.jobs).size


@pytest.mark.parametrize(
    ("discipline", "policy"),
    [
        ("las", {"name": "redundancy-d", "d": 3, "needed": 2}),
        ("srpt", {"name": "riq-jsq", "d": 2, "cancel_time": constant(0.2)}),
        ("lcfs", {"name": "redundancy-d", "d": 2, "delay": "p50", "delay_max": 1, "budget": 0.3}),
        ("lrf", {"name": "redundancy-d", "d": 2, "small": 1}),
        ("fcfs", {"name": "least-work", "d": 2}),
        ("fcfs", {"name": "opt-split"}),
    ],
    ids=str,
)
async def test_the_rest_of_the_model_runs_with_several_servers_to_a_process(discipline, policy):
    record, _ = await real_record(scenario(5, 0.2, discipline, policy, jobs=60, time_unit="10ms", processes=2))
    assert not np.isnan(record.response).any()


@pytest.mark.parametrize("kind", ["timerfd", "portable"])
async def test_one_server_is_never_ahead_of_its_twin(kind, monkeypatch):
    """With one copy a job under FCFS, lateness can only add to each response time."""
    monkeypatch.setenv("HEDGELAB_TIMER", kind)
    loaded = scenario(1, 0.6, jobs=100, time_unit="5ms")
    record, _ = await real_record(loaded)
    assert (record.response > simulate(loaded, compiled=False).response).all()


async def test_no_pass_of_the_garbage_collector_goes_over_a_whole_backlog():
    loaded = scenario(2, 1e5, service={"size": constant(50)}, jobs=20_000, time_unit="1s", max_backlog=20_000)
    passes, thresholds, arrived = [], gc.get_threshold(), []

    def note(phase, about):
        if phase == "start" and gc.get_freeze_count():
            passes.append(about["generation"])

    def stop_when_all_are_in(jobs):
        arrived.append(gc.get_threshold()[0])
        return jobs == 20_000

    gc.callbacks.append(note)
    try:
        await real_record(loaded, stop_when_all_are_in)
    finally:
        gc.callbacks.remove(note)
    assert set(passes) == {0} and set(arrived) == {0} and gc.get_threshold() == thresholds


@pytest.mark.parametrize("discipline", [each for each in DISCIPLINES if each != "priority"])  # built as lrf is
def test_servers_leave_no_garbage_that_needs_the_collector_which_workers_turn_off(discipline):
    loaded = scenario(3, 1.3, discipline, {"name": "redundancy-d", "d": 2, "cancel_time": constant(0.1)})
    loaded = loaded.with_servers(slots=2, queue_limit=5).with_incidents(
        Incident(20, 5, "down"), Incident(40, 5, "frozen")
    )
    gc.collect(1)
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        interpreted.simulate(loaded, Recorder(loaded, 400))
        gc.collect(1)
        left = [each for each in gc.garbage if type(each).__module__.startswith("workers.")]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not left


async def test_a_backlog_that_a_stall_left_is_not_taken_for_overload():
    stalls = [0.7]

    def stall_near_the_end(arrived):
        if arrived > 30 and stalls:
            time.sleep(stalls.pop())

    record, _ = await real_record(scenario(4, 0.3, jobs=100, time_unit="10ms"), stall_near_the_end)
    assert not stalls and not np.isnan(record.response).any()


def test_cancel_on_start_runs_exactly_one_copy_where_servers_free_up_together(tmp_path):
    policy = {"name": "redundancy-d", "d": 4, "cancel": "on-start"}
    loaded = scenario(4, 0.9, "fcfs", policy, {"size": constant(1)}, jobs=200, time_unit="5ms")
    bursts = {
        "arrivals.rate_per_server": None,
        "arrivals.gaps": {"dist": "scaled-bernoulli", "scale": 12, "base": constant(0.4)},
    }
    result = hedgelab.run(loaded, bursts, out=tmp_path / "run")
    copies = pd.read_csv(tmp_path / "run/copies.csv")
    assert result.measured.jobs == 200 and result.measured.wasted_work == 0
    assert copies.groupby("job").started.count().tolist() == [1] * 200


async def test_run_works_inside_a_running_event_loop_as_in_a_notebook(tmp_path):
    result = hedgelab.run(scenario(jobs=30, time_unit="5ms"), out=tmp_path / "run")
    assert result.measured.jobs == 30 and "<table>" in result._repr_html_()


def test_a_machine_without_timerfd_affinity_or_control_groups_is_measured(monkeypatch, tmp_path):
    monkeypatch.setattr(timer, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(resources, "_PROCESS", tmp_path / "absent")
    monkeypatch.setattr("hedgelab.checkup._PROBE_S", 0.2)
    checkup = hedgelab.doctor(scenario())
    assert (checkup.machine.timer, checkup.machine.cores) == ("portable", os.cpu_count()) and checkup.most_processes


async def test_an_unforeseen_error_at_an_arrival_ends_the_run(monkeypatch):
    monkeypatch.setattr(driver.Lifecycle, "arrive", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        await real_record(scenario(jobs=10, time_unit="5ms"))


async def test_a_fault_of_ours_at_a_report_is_not_blamed_on_the_worker(monkeypatch):
    monkeypatch.setattr("dispatcher.core.ledger.Ledger.record_copy", lambda *arguments: {}["ours"])
    with pytest.raises(KeyError, match="ours"):
        await real_record(scenario(jobs=10, time_unit="5ms"))


async def test_errors_and_retries_befall_the_same_jobs_on_real_processes_as_in_their_twin():
    loaded = scenario(4, 0.3, service={"error_share": 0.4}, jobs=150, time_unit="5ms").with_clients(
        retries=1, backoff=1
    )
    (record, _), twin = await real_record(loaded), simulate(loaded, compiled=False)
    assert sorted(record.failed) == sorted(twin.failed) != []
    assert record.totals["retries"].sum() == twin.totals["retries"].sum()


async def test_real_workers_freeze_go_down_and_share_a_pool():
    frozen, down = Incident(0, 40, "frozen", (1,)), Incident(0, 1e6, "down", (2,))
    loaded = scenario(3, 0.3, jobs=30, time_unit="10ms").with_incidents(frozen, down).with_servers(shared_slots=1)
    (record, _), drawn = await real_record(loaded), Draws(loaded).take(30)
    ends, server = drawn.arrival + record.response, drawn.polled[0]
    assert sorted(record.failed) == np.flatnonzero(server == 1).tolist() != []
    assert ends[server == 0].min() > frozen.end
    assert ends[server == 0].max() >= frozen.end + drawn.size[server == 0].sum()


def test_a_loss_keeps_the_timing_invalid_while_the_recent_figures_cover_it(monkeypatch):
    monkeypatch.setattr(driver, "time", clock := types.SimpleNamespace(monotonic=lambda: 100.0))
    dispatcher = Dispatcher(scenario(time_unit="5ms"))
    dispatcher._lose(range(1))
    assert dispatcher.faults() == ["a worker was lost in the last 5 s"]
    clock.monotonic = lambda: 105.1
    assert dispatcher.faults() == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_comes_while_a_message_is_handled_still_interrupts(number):
    class Signalled(asyncio.Protocol):
        def data_received(self, data):
            signal.raise_signal(number)

    async def wait():
        ours, theirs = socket.socketpair()
        with theirs:
            transport, _ = await asyncio.get_running_loop().create_unix_connection(Signalled, sock=ours)
            with contextlib.closing(transport):
                theirs.send(b"!")
                await asyncio.sleep(PATIENCE_S)

    before = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            on_uvloop(wait())
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)


def test_a_peer_that_does_not_read_is_dropped_before_the_buffer_grows():
    async def flood():
        lost = asyncio.Future()
        link = Link("", {}, lambda messages: None, lost.set_result)
        ours, theirs = socket.socketpair()
        with theirs, contextlib.closing(link):
            await asyncio.get_running_loop().create_unix_connection(lambda: link, sock=ours)
            for _ in range(3):
                link.data_received(wire.line())
            for _ in range(BUFFER_BYTES // 2**20 + 8):
                link.pending.append(bytes(2**20))
                link.flush()
                await asyncio.sleep(0)
            return lost.result()

    assert uvloop.run(flood()) == "it reads too slowly"
