"""A change of delay or budget while jobs are in the system, on a hand-moved clock."""

from dispatcher.core.job import Job
from dispatcher.core.lifecycle import Lifecycle
from dispatcher.harness.own_policy import make_policy
from tests.support import scenario
from workers.core.messages import ATTEMPTS, DONE, DROPPED


def table(**policy):
    return scenario(policy={"name": "redundancy-d", "d": 2, **policy})


def start(**policy):
    return Lifecycle(table(**policy), make_policy(table(**policy)), record_copies=True)


def play(lifecycle, lasting, finish=True):
    """One job. Returns its number of copies."""
    job = Job(lifecycle.ledger.arrived, now := 1000.0 * lifecycle.ledger.arrived, 0, 1.0, [0, 1], [1.0, 1.0], None)
    lifecycle.arrive(now, job)
    while lifecycle.due() < now + lasting:
        lifecycle.fire(lifecycle.due())
    if finish:
        end(lifecycle, job, now + lasting)
    return job.copies


def end(lifecycle, job, now):
    first = job.number * ATTEMPTS
    lifecycle.receive(now, [(DONE, 0, first, 1.0, 0.0, 0.0), (DROPPED, 1, first + 1, 0.0, 0.0, 0.0)][: job.copies])


def test_the_next_job_follows_a_new_delay_and_a_new_budget():
    lifecycle = start(delay=1)
    assert play(lifecycle, 2) == 2
    lifecycle.adopt(0.0, table(delay=3))
    assert (play(lifecycle, 2), play(lifecycle, 4)) == (1, 2)
    lifecycle.adopt(0.0, table(delay=3, budget=0.25))
    assert sum(play(lifecycle, 4) - 1 for _ in range(20)) == 5
    lifecycle.adopt(0.0, table())
    assert (play(lifecycle, 0.1), lifecycle.delay_in_force()) == (2, None)


def test_another_percentile_is_read_at_once_from_the_same_response_times():
    lifecycle = start(delay="p95")
    for lasting in range(1, 101):
        play(lifecycle, lasting)
    assert lifecycle.delay_in_force() == 95
    lifecycle.adopt(0.0, table(delay="p50"))
    assert lifecycle.delay_in_force() == 50


def test_a_delay_that_comes_back_counts_the_copies_that_are_still_out():
    lifecycle = start(delay=1)
    play(lifecycle, 2, finish=False)
    lifecycle.adopt(0.0, table())
    play(lifecycle, 2, finish=False)
    lifecycle.adopt(0.0, table(delay=1, budget=0.1, budget_of="in-flight"))
    (client,) = lifecycle.clients
    assert (client.copies_out, client.hedges_out) == (4, 1)
    for job in list(lifecycle.jobs.values()):
        end(lifecycle, job, 3000.0)
    assert (client.copies_out, client.hedges_out) == (0, 0)
