"""The probe's reasoning, on times whose truth is known and which no clock has touched."""

import numpy as np
import pytest

import hedgelab
from hedgelab.progress import quiet
from hedgelab.studies.causes.pausing import Pausing
from hedgelab.studies.causes.scenario_file import mean_of
from hedgelab.studies.probe import service
from hedgelab.studies.probe.bursts import Burst, Slots, Trial, find_on_cancel, find_slots
from hedgelab.studies.probe.experiments import Experiments, Plan
from hedgelab.studies.probe.loads import Throughput
from hedgelab.studies.probe.runtimes import Timed, separate, tail_of, without_luck, without_pauses
from hedgelab.studies.probe.sender import Sender
from queueing.distributions import Mixture
from tests.support import constant
from workers.core.host import Host
from workers.core.messages import CANCEL, DONE, ENQUEUE
from workers.core.server import Build

SIZE_S = 0.03


def rare(random, count):
    return np.where(random.random(count) < 0.05, 10, 1) * random.lognormal(0, 0.03, count)


def none(random, count):
    return random.lognormal(0, 0.03, count)


def smooth(random, count):
    return random.exponential(1, count)


def runtimes(luck=none, large=1, speeds=(1, 1, 1, 1), pause_s=0.0):
    """500 requests, each timed at four backends. One in 25 is `large` times the size of the others."""
    random = np.random.default_rng(1)
    sizes_s = random.gamma(4, 0.005, 500) * np.where(np.arange(500) % 25, 1, large)
    backend, request = np.divmod(np.arange(2000), 500)
    times_s = sizes_s[request] * luck(random, 2000) / np.array(speeds)[backend] + pause_s * (random.random(2000) < 0.05)
    return separate([*map(Timed, request, backend, request * 0.03, times_s)], 4, 500), sizes_s


def test_a_tail_of_luck_is_told_from_a_tail_of_size():
    lucky, sized = tail_of(runtimes(rare)[0]), tail_of(runtimes(large=10)[0])
    assert lucky.luck_share > 0.75 and lucky.p99_of_two < lucky.p99 / 3
    assert sized.luck_share < 0.1 and sized.p99_of_two > 0.9 * sized.p99


def test_luck_that_touches_every_answer_is_not_taken_for_size():
    found, sizes_s = runtimes(smooth)
    # The faster of two exponentials has half their mean.
    pairs = np.minimum.outer(*[found.slowdown.values] * 2) * np.outer(*[found.slowdown.probabilities] * 2)
    assert mean_of(found.size) * pairs.sum() == pytest.approx(sizes_s.mean() / 2, rel=0.1)
    assert not found.added and not found.memory and (found.speeds == 1).all()


def test_a_pause_is_added_and_a_slowdown_multiplies():
    paused = runtimes(pause_s=0.2)[0]
    assert paused.added and mean_of(paused.slowdown) == pytest.approx(0.01, rel=0.25)
    assert not runtimes(rare)[0].added


def test_unequal_speeds_are_found_and_are_not_taken_for_luck():
    found = runtimes(speeds=(1, 1, 1, 0.5))[0]
    assert found.speeds == pytest.approx([1, 1, 1, 0.5], rel=0.03) and found.slowdown.values.max() < 1.3


def test_slowness_that_lasts_is_found_with_its_length_and_its_share_of_the_time():
    random, timed = np.random.default_rng(1), []
    for backend in range(4):
        ends_s, slowdowns, now_s = random.exponential(1, 400).cumsum(), random.choice([1, 1, 1, 4], 400), 0.0
        while now_s < 100:
            timed.append(Timed(len(timed) % 50, backend, now_s, SIZE_S * slowdowns[ends_s.searchsorted(now_s)]))
            now_s += timed[-1].runtime_s
    found = separate(timed, 4, 50)
    assert found.spell_s == pytest.approx(1, rel=0.4) and mean_of(found.slowdown) == pytest.approx(1.75, rel=0.15)


def test_answers_that_a_pause_held_up_are_not_counted_again_as_luck_but_true_luck_stays():
    def left(slow_every, busier=1):
        timed = [
            Timed(n % 7, 0, n, SIZE_S + 0.2 * (n % slow_every == 50)) for n in range(1000 if slow_every > 99 else 9000)
        ]
        return sum(each.runtime_s > 0.1 for each in without_pauses(timed, np.array([0.2]), 0.1, busier))

    assert left(300) == 0 and left(60) == 150 - 30 and left(60, busier=5) == 0


def test_a_logs_runtimes_are_split_into_their_sizes_and_the_luck_that_a_probe_saw():
    random, luck = np.random.default_rng(1), Mixture(np.array([1.0, 10.0]), np.array([0.95, 0.05]))
    logged = (
        np.sort(random.gamma(8, 0.0025, 20_000) * random.choice(luck[0], 20_000, p=luck[1])).reshape(400, -1).mean(1)
    )
    sizes = without_luck(Mixture(logged, np.full(400, 1 / 400)), luck, added=False)
    assert mean_of(sizes) == pytest.approx(0.02, rel=0.05) and sizes.probabilities[sizes.values > 0.08].sum() < 0.003


def experiments(routes, **luck):
    """As if the first 500 of the requests to these routes had been timed. Nothing is sent."""
    urls = [f"http://127.0.0.1:{port}" for port in range(1, 5)]
    done = Experiments(Sender(urls, [None] * len(routes), routes, 5), Plan(60, 64), quiet)
    done.runtimes = runtimes(**luck)[0]
    return done


def test_a_route_that_was_never_timed_gets_a_caveat():
    def caveat(routes):
        done = experiments(routes)
        return service.untimed_routes(done, service.conclude(done, ["GET"]))

    routes = ["GET /items"] * 500 + ["GET /reports"] * 25
    assert caveat(routes).startswith("No request to GET /reports was timed") and caveat(routes[::-1]) is None


@pytest.mark.parametrize("luck", [{"pause_s": 0.2}, {"luck": rare}], ids=["added", "multiplied"])
def test_backends_that_are_slower_at_full_load_get_a_scenario_with_the_capacity_that_they_showed(luck):
    done = experiments(["GET /"] * 500, **luck)
    done.slots, done.full = Slots(1, (1, 1)), Throughput(90, 500, 0.04, False)
    found = service.conclude(done, ["GET"])
    written = hedgelab.load(service.own_data(done, found, rate=45, separable=True))
    assert found.stretch > 1.3 and (found.capacity, written.load) == pytest.approx((90, 0.5), rel=0.005)


def test_a_scenarios_pauses_count_by_their_probabilities_and_none_is_said_to_be_seen():
    lengths = {"dist": "discrete", "values": ["100ms", "2s"], "probabilities": [0.95, 0.05]}
    servers = {"count": 1, "pause": lengths, "pause_gap": {"dist": "gamma", "mean": "5s", "scv": 2}}
    data = {"servers": servers, "arrivals": {"rate": 1}, "service": {"size": constant("10ms")}}
    pausing = Pausing.stated(hedgelab.load(data))
    assert pausing.figures().in_words().endswith("for 195 ms about every 5 s (as the scenario says).")
    assert {"count": 1} | pausing.table() == servers


def serve(discipline, build, *batches):
    """The times at which the core's own server ends its copies. A batch is a time and the messages that come then."""
    host, ends = Host([(0, discipline)], 1, build), []
    for until, messages in (*batches, (1e9, [])):
        while (now := host.fire(until)) is not None:
            ends += [now for message in host.outbox if message[0] == DONE]
            host.outbox.clear()
        host.receive(until, messages)
    return np.array(ends)


def copies(works, first=0):
    return [(ENQUEUE, 0, job, SIZE_S * work, 0.0, 0.0) for job, work in enumerate(works, first)]


def bursts(discipline, slots, top):
    random, levels = np.random.default_rng(2), [2**power for power in range(1, top.bit_length())] * 4 + [top] * 20
    sizes = [size for level in levels for size in (1, level)]
    return [Burst(0, serve(discipline, Build(slots), (0, copies(rare(random, size))))) for size in sizes]


@pytest.mark.parametrize(("discipline", "slots"), [("fcfs", 1), ("fcfs", 3), ("fcfs", 8), ("ps", 1), ("ps", 4)])
def test_bursts_show_the_slots_and_whether_requests_share_them(discipline, slots):
    found = find_slots(bursts(discipline, slots, 16 if slots < 8 else 32), runtimes(rare)[0], SIZE_S)
    assert (found.number, found.shared) == (slots, discipline == "ps")


def test_with_no_limit_in_sight_the_slots_are_a_lower_bound():
    found = find_slots(bursts("fcfs", 100, 16), runtimes(rare)[0], SIZE_S)
    assert 10 <= found.number <= 16 and found.interval[1] is None


@pytest.mark.parametrize(
    ("discipline", "truths", "expected"),
    [
        ("fcfs", ["stop"], "stop"),
        ("fcfs", ["drop-waiting"], "drop-waiting"),
        ("fcfs", ["ignore"], "ignore"),
        ("ps", ["stop"], "stop"),
        ("ps", ["ignore"], "ignore"),
        ("fcfs", ["stop", "stop", "ignore"], "unknown"),
    ],
)
def test_the_next_requests_show_what_became_of_abandoned_ones(discipline, truths, expected):
    random, gap_s, trials = np.random.default_rng(3), SIZE_S / 4, []
    for backend, truth in [*enumerate(truths)] * 20:
        leaving = [(CANCEL, 0, job, 0.0, 0.0, 0.0) for job in reversed(range(6))]
        batches = (0, copies(rare(random, 6))), (gap_s, leaving + copies(rare(random, 2), 6))
        trials.append(Trial(backend, gap_s, np.median(serve(discipline, Build(2, truth), *batches)) - gap_s))
    slots = Slots(2, (2, 2), discipline == "ps", SIZE_S)
    assert find_on_cancel(trials, 6, 2, slots, runtimes(rare)[0])[0] == expected
