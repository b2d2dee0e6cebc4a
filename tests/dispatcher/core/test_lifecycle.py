"""The pure core on a hand-moved clock, with messages that take their time."""

import heapq
import itertools
import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from dispatcher.core.job import draw_jobs
from dispatcher.core.lifecycle import Lifecycle
from dispatcher.core.network import build_of
from dispatcher.harness.own_policy import make_policy
from queueing.records.rows import CANCELLED, COMPLETED, FAILED, LOST, TIMED_OUT
from queueing.scenario.features import features
from queueing.scenario.schema import Service
from tests.strategies import scenarios
from tests.support import constant, scenario
from workers.core.host import Host
from workers.core.messages import CANCEL, DONE, DROPPED

POLICIES = [
    {"name": "redundancy-d", "d": 3},
    {"name": "redundancy-d", "d": 3, "needed": 2},
    {"name": "redundancy-d", "d": 2, "cancel_time": constant(0.3)},
    {"name": "redundancy-d", "d": 3, "cancel": "on-start"},
    {"name": "redundancy-d", "d": 3, "cancel": "on-start", "delay": 0.2},
    {"name": "redundancy-d", "d": 3, "delay": 0.5, "budget": 0.5},
    {"name": "riq", "d": 3, "delay": "p50", "delay_max": 1},
    {"name": "threshold", "d": 4, "n": 1, "small": 1.5},
    {"name": "riq-jsq", "d": 2},
    {"name": "least-work", "d": 2},
]


def delayed_run(loaded, seed, slowest, lose_at=math.inf, jobs=60):
    """Each direction of each connection keeps its order, as a socket does. Server 0 may be lost on the way."""
    loaded = loaded.with_incidents(*(replace(each, length=min(each.length, 200)) for each in loaded.incidents or ()))
    lifecycle = Lifecycle(loaded, make_policy(loaded), record_copies=True)
    host = Host(enumerate(loaded.disciplines), seed, build_of(loaded))
    chance, order, last = random.Random(seed), itertools.count(), defaultdict(float)
    events = [(job.arrival, next(order), "job", job) for job in itertools.islice(draw_jobs(loaded, 64), jobs)]
    heapq.heappush(events, (lose_at, next(order), "lose", None))
    while lifecycle.ledger.arrived < jobs or lifecycle.jobs:
        now = min(events[0][0] if events else math.inf, host.due(), lifecycle.due())
        assert now < 1e5
        if now == host.due():
            host.fire(now)
        elif now == lifecycle.due():
            lifecycle.fire(now)
        else:
            _, _, kind, content = heapq.heappop(events)
            if kind == "job":
                lifecycle.arrive(now, content)
            elif kind == "lose":
                lifecycle.lose(now, [0])
            elif content[1] not in lifecycle.down:
                (host if kind == "order" else lifecycle).receive(now, [content])
        for kind, outbox in (("order", lifecycle.take_orders(now)), ("report", host.outbox)):
            while outbox:
                message = outbox.pop(0)
                last[kind, message[1]] = max(last[kind, message[1]], now + chance.random() * slowest)
                heapq.heappush(events, (last[kind, message[1]], next(order), kind, message))
    return lifecycle, *lifecycle.take_rows()


@settings(max_examples=400)
@given(scenarios(), st.sampled_from([0, 0, 0.01, 2]))
def test_under_every_feature_each_job_ends_once_and_all_work_is_accounted_for(loaded, slowest):
    lifecycle, jobs, copies = delayed_run(loaded, 1, slowest)
    jobs.sort(order="job")
    assert jobs["job"].tolist() == list(range(60)) and set(jobs["outcome"]) <= {COMPLETED, TIMED_OUT, FAILED}
    assert not lifecycle.jobs and not any(lifecycle.sample(0).backlog) and not any(lifecycle.servers.length)
    for client in lifecycle.clients:
        assert not any(client.servers.length) and not (client.copies_out or client.hedges_out or client.retrying)
    assert len({*copies[["job", "attempt"]].tolist()}) == len(copies) == jobs["copies"].sum()
    assert jobs["retries"].max() <= loaded.clients.retries
    if not loaded.clients.retries:
        assert len({*copies[["job", "server"]].tolist()}) == len(copies)
    won = np.bincount(copies["job"], copies["outcome"] == COMPLETED, 60)
    assert ((won == loaded.policy.needed) == (jobs["outcome"] == COMPLETED)).all()
    assert np.bincount(copies["job"], copies["work"], 60) == pytest.approx(jobs["work"])
    assert (jobs["response"][jobs["outcome"] == COMPLETED] >= loaded.clients.round_trip - 1e-9).all()
    whole = features(loaded).isdisjoint({"servers.speeds", "servers.queue_limit", "incidents"})
    if loaded.on_cancel != "stop" and loaded.service == Service(loaded.service.size) and whole:
        ran = copies if loaded.on_cancel == "ignore" else copies[~np.isnan(copies["started"])]
        assert ran["work"] == pytest.approx(jobs["size"][ran["job"]])
    # An offer that is preempted while it waits for its answer is the one idle slot that goes unseen.
    unseen = (
        loaded.policy.cancel == "on-start" and loaded.clients.round_trip and {*loaded.disciplines} - {"fcfs", "ros"}
    )
    if not slowest and not unseen:
        assert lifecycle.sample(0).busy_time == pytest.approx(jobs["work"].sum())


@settings(max_examples=120)
@given(scenarios(), st.floats(0, 25))
def test_under_every_feature_a_lost_server_leaves_each_job_recorded_once(loaded, lose_at):
    lifecycle, jobs, copies = delayed_run(loaded, 1, 0.5, lose_at)
    assert sorted(jobs["job"]) == list(range(60)) and len(copies) == jobs["copies"].sum()
    assert not any(lifecycle.sample(0).backlog) and not any(lifecycle.servers.length)


@pytest.mark.parametrize("policy", POLICIES, ids=str)
@settings(max_examples=40)
@given(
    discipline=st.sampled_from(["fcfs", "ps", "ros", "lcfs", "las", "srpt", "lrf"]),
    seed=st.integers(0, 1000),
    slowest=st.sampled_from([0, 0.01, 2]),
    size=st.sampled_from([constant(1), {"dist": "exponential", "mean": 1}]),
)
def test_every_job_completes_once_leaves_no_copy_and_accounts_for_its_work(policy, discipline, seed, slowest, size):
    on_start = policy.get("cancel") == "on-start"
    discipline = "ros" if on_start and discipline in ("ps", "las", "lcfs") else discipline
    lifecycle, jobs, copies = delayed_run(
        scenario(4, 0.5, discipline, policy, {"size": size}, seed=seed), seed, slowest
    )
    jobs.sort(order="job")
    assert jobs["job"].tolist() == list(range(60)) and (jobs["outcome"] == COMPLETED).all()
    assert not lifecycle.jobs and not any(lifecycle.servers.length) and not any(lifecycle.backlog)
    won = copies[copies["outcome"] == COMPLETED]
    assert Counter(won["job"].tolist()) == dict.fromkeys(range(60), policy.get("needed", 1))
    assert np.bincount(copies["job"]).tolist() == jobs["copies"].tolist()
    assert won["work"] == pytest.approx(jobs["size"][won["job"]])
    assert np.bincount(copies["job"], copies["work"]) == pytest.approx(jobs["work"])
    assert (jobs["response"] >= jobs["size"] - 1e-9).all()
    busy = lifecycle.sample(0).busy_time
    assert jobs["work"].sum() <= busy + 1e-6
    if not slowest:
        assert jobs["work"].sum() == pytest.approx(busy)
    if on_start:
        assert not jobs["wasted"].any() and np.isnan(copies["started"][copies["outcome"] == CANCELLED]).all()


@pytest.mark.parametrize("policy", POLICIES, ids=str)
@settings(max_examples=20)
@given(seed=st.integers(0, 1000), lose_at=st.floats(0, 25))
def test_a_lost_server_takes_only_the_jobs_that_depended_on_it(policy, seed, lose_at):
    lifecycle, jobs, copies = delayed_run(scenario(4, 0.5, policy=policy, seed=seed), seed, 0.5, lose_at)
    assert sorted(jobs["job"]) == list(range(60)) and not lifecycle.jobs and not any(lifecycle.servers.length)
    assert set(jobs["outcome"]) <= {COMPLETED, FAILED, LOST}
    assert set(jobs["job"][jobs["outcome"] == LOST]) <= set(copies["job"][copies["outcome"] == LOST])
    assert (copies["sent"][copies["server"] == 1] <= lose_at).all()
    if policy == POLICIES[0]:
        assert LOST not in jobs["outcome"]


def test_two_copies_that_finish_together_complete_their_job_once():
    loaded = scenario(2, policy={"name": "redundancy-d", "d": 2})
    lifecycle, job = Lifecycle(loaded, make_policy(loaded), record_copies=True), next(draw_jobs(loaded, 1))
    lifecycle.arrive(job.arrival, job)
    lifecycle.receive(job.arrival + 1, [(DONE, job.polled[0], 0, 1, 0, 1)])
    lifecycle.receive(job.arrival + 2, [(DONE, job.polled[1], 1, 1, 0, 1)])
    assert lifecycle.outbox[-1][:3] == (CANCEL, job.polled[1], 1) and sum(lifecycle.servers.length) == 1
    lifecycle.receive(job.arrival + 3, [(DROPPED, job.polled[1], 1, 0, math.nan, 0)])
    (row,) = lifecycle.take_rows()[0]
    assert (row["response"], row["work"], row["wasted"]) == pytest.approx((1, 2, 1))
