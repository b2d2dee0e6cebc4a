"""The experiments of a probe, in their order. Each has its share of the time, and leaves what it saves to the last."""

import asyncio
import contextlib
import itertools
import random
import time
from collections.abc import Callable, Coroutine, Iterator
from math import ceil, isfinite, log
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # scipy.stats takes a second to load, and only a rare finding needs it
from scipy import special

from hedgelab.progress import OnProgress
from hedgelab.studies.causes import pauses
from hedgelab.studies.causes.pauses import Pauses
from hedgelab.studies.causes.pausing import Pausing
from hedgelab.studies.causes.timeline import Timeline
from hedgelab.studies.probe import loads
from hedgelab.studies.probe.bursts import FEWEST_TRIALS, Burst, OnCancel, Slots, Trial, find_on_cancel, find_slots
from hedgelab.studies.probe.runtimes import Runtimes, Timed, separate, without_pauses
from hedgelab.studies.probe.sender import Sender
from queueing.errors import RunError

FULL_SHARES = 0.07, 0.15  # the least and the most of the time for which all backends are at their limit
ENOUGH_AT_FULL = 150  # answers, which give the throughput to about a tenth
MOST_RATE = 1000.0  # of a steady load, a second
_STEADY_SHARES = 0.2, 0.6  # of the time. The steady load gets between these, however late it starts.
_REPEATS = 4  # of each request, at different backends where there are that many
_FEWEST, _MOST = 12, 20_000  # answers
_ALONE = 16  # requests that are timed with nothing else in flight
_ENOUGH = 40  # where most answers take much the same time
_FEWEST_FULL = 6  # bursts that found the limit, so that a trimmed mean can drop two
_FULL = 2.2  # a burst whose median takes this many times a lone request's has found the limit
_SHORTEST_S = 0.005  # of a request that can be abandoned part of the way
_SHORT_OF = 0.8  # of the throughput that they have alone: less is more than backends lose to a busy network
_CROWDED = 1.25  # times as slow, likewise
_CACHED = 0.6  # of the first visit's time


class Plan(NamedTuple):
    duration_s: float
    concurrency: int
    rate: float | None = None  # that the user's service has
    pauses: bool = True  # whether to look for them
    capacity: bool = True  # whether to load all backends to their limit
    known_pauses: Pausing | None = None


class Experiments:
    """`run` fills in the findings."""

    runtimes: Runtimes

    def __init__(self, sender: Sender, plan: Plan, progress: OnProgress) -> None:
        self.sender, self.plan, self.timed, self.slots = sender, plan, list[Timed](), Slots()
        self.cache: Literal["each", "shared"] | None = None
        self.crowding = 1.0  # how much slower a backend is while the others work
        self.shares: float | None = None  # the share of their own throughputs that loaded backends reach together
        self.full: loads.Throughput | None = None  # of all backends at their limit, with the file's own mix
        self.loaded, self.loaded_rate = list[Timed](), 0.0  # under the steady load
        self.pauses, self.stalls = Pauses(), Pauses()  # of one backend, and of all together
        self.pausing = plan.known_pauses
        self.sheds_at: int | None = None
        self.on_cancel: tuple[OnCancel, str] = "unknown", "with a cache, no request can be timed twice"
        self.most, self._progress = plan.concurrency, progress
        self._count = len(sender.backends)
        self._order = random.Random(0).sample(range(len(sender.requests)), len(sender.requests))

    async def run(self) -> None:
        self._start_s, count = time.monotonic(), self._count
        await self.sender.reach()
        await self._alone()
        if self.cache:  # only a request's first visit to a cache is real work
            fresh = self._order[len({each.request for each in self.timed}) + 1 :]
            await self._sample(
                [iter(fresh if self.cache == "each" else fresh[each::count]) for each in range(count)], 1
            )
            self._separate()
            return
        await self._together()
        plans = [self._plan(backend) for backend in range(count)]
        await self._sample(plans, 0.22)
        self._separate()
        sizes = self.runtimes.sizes
        wanted_s = min(max(np.quantile([*sizes.values()], 0.85), 0.03), max(self.plan.duration_s / 100, 0.03))
        request = min(sizes, key=lambda each: abs(log(sizes[each] / wanted_s)))
        idle_turn = self.sender.turn
        if await self._one_then_all(request):
            self.sender.turn = asyncio.Lock()
        bursts = await self._bursts(request)
        with self._off_the_clock():
            self.slots = find_slots(bursts, self.runtimes, sizes[request])
        self.on_cancel = await self._abandon(request)
        self.sender.turn = idle_turn
        # Slots that surely exist give more answers in the same time. Lasting slowness is best seen one at a time.
        alone = self.slots.shared is not False or self.runtimes.memory or self.shares
        until = 1 - FULL_SHARES[0] * self.plan.capacity - 0.3 * self.plan.pauses
        await self._sample(plans, until, 1 if alone else min(self.slots.interval[0], 4))
        self._separate()
        if self.plan.capacity or self.shares:
            await self._fill()
        if self.plan.pauses:
            await self._steady()
        self._leave_out_pauses()

    def _going(self, label: str, until: float) -> bool:
        share = (time.monotonic() - self._start_s) / self.plan.duration_s
        self._progress(label, min(share, 1), 1)
        return share < until

    @contextlib.contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        """Reckoning takes a second or so, which must not come out of the next experiment's share."""
        began_s = time.monotonic()
        yield
        self._start_s += time.monotonic() - began_s

    async def _at_each(self, work: Callable[[int], Coroutine[Any, Any, None]], lanes: int = 1) -> None:
        await loads.together(work(backend) for backend in [*range(self._count)] * lanes)

    def _separate(self) -> None:
        if len(self.timed) < (4 if self.cache else _FEWEST):
            raise RunError(f"only {len(self.timed)} good answers came in the time. Raise --duration.")
        with self._off_the_clock():
            self.runtimes = separate(self.timed, self._count, len(self._order))

    async def _time(self, backend: int, request: int) -> Timed:
        async with self.sender.turn:
            return Timed(request, backend, time.monotonic(), await self.sender.ask(backend, request))

    async def _alone(self) -> None:
        """A request that is fast the second and third time has met a cache, and if also elsewhere, a shared one."""
        warming, *fresh = self._order
        for backend in range(self._count):
            await self._time(backend, warming)
        rows = []
        for number, request in enumerate((fresh or [warming])[:_ALONE]):
            if not self._going("looking for a cache", 0.12 if number >= 4 else 0.5):
                break
            row = [await self._time((number + step) % self._count, request) for step in (0, 0, 0, 1)]
            rows += [row] if all(isfinite(each.runtime_s) for each in row) else []
        first, second, third, other = np.array([[each.runtime_s for each in row] for row in rows]).reshape(-1, 4).T
        hits = np.maximum(second, third) < _CACHED * first
        if hits.any() and special.bdtrc(hits.sum() - 1, len(rows), 0.25) < 0.005:  # luck does that to under a quarter
            self.cache = "shared" if np.median((other / first)[hits]) < _CACHED else "each"
        visits = {None: 1, "each": 3, "shared": 4}[self.cache]  # every one; the first to each backend; the first
        self.timed += [each for row in rows for each in row[::visits]]

    async def _together(self) -> None:
        """Backends that slow one another, as on one machine's cores, must be measured one at a time."""
        alone, self.timed = self.timed, []
        requests = [*{each.request for each in alone}]
        if self._count > 1 and requests:
            laps = requests * -(-_ALONE // len(requests))
            await self._sample([iter(laps[each:] + laps[:each]) for each in range(self._count)], 0.22)
        if self.timed:
            usual = {
                r: np.median([each.runtime_s for each in alone + self.timed if each.request == r]) for r in requests
            }
            before, after = ([each.runtime_s / usual[each.request] for each in own] for own in (alone, self.timed))
            ratio = float(np.median(after) / np.median(before))
            with self._off_the_clock():
                if ratio > _CROWDED and scipy.stats.mannwhitneyu(after, before, alternative="greater").pvalue < 0.001:
                    self.crowding, self.sender.turn, self.timed = ratio, asyncio.Lock(), []
        self.timed += alone

    def _plan(self, backend: int) -> Iterator[int]:
        """A request's repeats come a block apart, so that they do not share one moment's luck."""
        block = 2 * max(self._count, _REPEATS)
        for first, repeat in ((first, repeat) for first in itertools.count(0, block) for repeat in range(_REPEATS)):
            for place in range(first, first + block):
                if (place + repeat) % self._count == backend:
                    yield self._order[place % len(self._order)]

    async def _sample(self, plans: list[Iterator[int]], until: float, lanes: int = 1) -> None:
        async def lane(backend: int) -> None:
            while len(self.timed) < _MOST * until and self._going("timing requests on idle backends", until):
                if (request := next(plans[backend], None)) is None:
                    return
                if isfinite((timed := await self._time(backend, request)).runtime_s):
                    self.timed.append(timed)

        await self._at_each(lane, lanes)

    def _speed(self, backend: int, size_s: float, lone_s: float) -> float:
        """Where slowness lasts, the latest lone request shows how fast the backend is just now."""
        return size_s / lone_s if self.runtimes.spell_s else float(self.runtimes.speeds[backend])

    def _enough(self) -> int:
        """Bursts of the largest size, or trials."""
        low, high = np.quantile(self.runtimes.luck(self.runtimes.size.values[-1], (1000, 1)), [0.25, 0.75])
        return _ENOUGH * (1 if high < 1.5 * low else 5)

    async def _bursts(self, request: int) -> list[Burst]:
        """Twice as many at once each time, but no more once they plainly wait, or meet errors."""
        bursts, level, sent, errors = list[Burst](), min(2, self.most), 0, 0

        async def send(backend: int) -> None:
            nonlocal sent, errors
            async with self.sender.turn:
                pair = [(await self.sender.burst(backend, request, count))[0] for count in (1, level)]
            sent, errors = sent + 1 + level, errors + int(np.isnan(np.concatenate(pair)).sum())
            speed = self._speed(backend, self.runtimes.sizes[request], pair[0][0])
            bursts.extend(Burst(backend, np.sort(each) * speed) for each in pair if np.isfinite(each * speed).all())

        # A slow or busy machine gets the time that an answer needs, at the cost of the experiments that follow.
        full = 0
        while self._going("counting the slots", 0.42 if full >= _FEWEST_FULL else 0.8):
            await self._at_each(send)
            lone, latest = ([each.runtimes_s for each in bursts if len(each.runtimes_s) == n] for n in (1, level))
            if errors >= max(3, sent / 10):
                if self.sheds_at or level == 1:
                    raise RunError(f"stopped, to do no harm: {errors} of {sent} requests failed, sent {level} at once.")
                self.sheds_at, self.most, level, sent, errors = level, level // 2, level // 2, 0, 0
                bursts[:] = [each for each in bursts if len(each.runtimes_s) <= level]
            elif lone and len(latest) > 1 and np.median(latest) < _FULL * np.median(lone):
                if level == self.most and len(latest) >= _ENOUGH / 4:
                    break
                if level < self.most:
                    level, sent, errors, full = min(2 * level, self.most), 0, 0, 0
            elif (full := len(latest)) >= self._enough():
                break
        return bursts

    async def _abandon(self, request: int) -> tuple[OnCancel, str]:
        """Fill the slots and the queue, leave, and time the next requests."""
        slots, trials, failed, enough = self.slots, list[Trial](), 0, self._enough()
        following = max(min(slots.number, self.most - 3 * slots.number), slots.number // 4, 1)
        abandoned = min(3 * slots.number, self.most - following)
        if slots.interval[1] is None or abandoned < slots.number:
            return "unknown", "that shows only when the slots are full, and the probe could not fill them for long"
        if slots.size_s < _SHORTEST_S:
            return "unknown", "no request is long enough to abandon part of the way"

        async def send(backend: int, until: float, enough: int) -> None:
            nonlocal failed
            speed = self.runtimes.speeds[backend]
            while failed < 3 and len(trials) < enough and self._going("abandoning requests", until):
                async with self.sender.turn:
                    sent_s = await self.sender.abandon(backend, request, abandoned, slots.size_s / speed / 4)
                    times_s, next_s = await self.sender.burst(backend, request, following)
                    (lone_s,), _ = await self.sender.burst(backend, request, 1)  # what is left ends meanwhile
                speed = self._speed(backend, slots.size_s, lone_s)
                if np.isfinite(times_s * speed).all():
                    trials.append(Trial(backend, (next_s - sent_s) * speed, float(np.median(times_s)) * speed))
                else:
                    failed, speed = failed + 1, self.runtimes.speeds[backend]

        # Where the first trials leave it open, as on a busy machine, more follow.
        for until, wanted in ((0.52, enough), (1, 2 * FEWEST_TRIALS), (1, 4 * FEWEST_TRIALS), (1, 8 * FEWEST_TRIALS)):
            await loads.together(send(backend, until, wanted) for backend in range(self._count))
            if failed >= 3:
                return "unknown", "the trials met errors, and were stopped"
            with self._off_the_clock():
                found = find_on_cancel(trials, abandoned, following, slots, self.runtimes)
            if found[0] != "unknown" and len(trials) >= 2 * FEWEST_TRIALS:
                break
        return found

    async def _one_then_all(self, request: int) -> bool:
        """Load one backend, and then all, with twice as many clients each time. True if they share a limit."""
        size_s, every, speeds = self.runtimes.sizes[request], range(self._count), self.runtimes.speeds

        async def compare(backend: int, clients: int, sizes: int) -> tuple[float, float]:
            """The throughput of all as a share of that of each alone, and the slots that the one kept busy."""
            one, all_ = [
                await loads.throughput(self.sender, backends, clients, lambda: request, max(sizes * size_s, 0.15))
                for backends in ([backend], every)
            ]
            expected = one.rate / speeds[backend] * speeds.sum()
            # Pauses cost throughput too, but only a limit slows the typical request.
            slowed = all_.median_s * np.median(speeds) * _SHORT_OF > one.median_s * speeds[backend]
            share = all_.rate / expected if slowed and expected and not all_.held_back else 1.0
            return float(share), one.rate * size_s / speeds[backend]

        clients = 1
        while self._count > 1 and clients < self.most and self._going("loading one backend, then all", 0.5):
            clients = min(2 * clients, self.most)
            share, busy = await compare(0, clients, 4)
            # A pause or bad luck can spoil one comparison, but hardly the next two at other backends as well.
            for backend in (1, 2):
                if share < _SHORT_OF:
                    share = (await compare(backend % self._count, clients, 8))[0]
            if share < _SHORT_OF:
                self.shares = share
                return True
            if busy < clients / 2 or self.sender.errors.total() > self.sender.sent / 20:  # it is full, or sheds load
                break
        return False

    async def _fill(self) -> None:
        """A burst is over before a collector, a pool or a processor shows its limit. This lasts."""
        self._going("loading all backends", 1)
        clients, requests = min(ceil(1.5 * self.slots.number), self.most), itertools.cycle(self._order)
        duration_s = np.clip(
            1.5 * ENOUGH_AT_FULL / self._idle_capacity(), *np.multiply(FULL_SHARES, self.plan.duration_s)
        )
        self.full = await loads.throughput(self.sender, range(self._count), clients, requests.__next__, duration_s)

    def _idle_capacity(self) -> float:
        """If the backends did under load what they do when idle."""
        mean_s = float(np.mean([each.runtime_s for each in self.timed]))
        return self._count * self.slots.number * (self.shares or 1) / mean_s

    def gentle_rate(self, capacity: float) -> float:
        """The user's own rate, since a collector pauses more under more load; but well within the capacity."""
        return min(float(np.clip(self.plan.rate or capacity / 2, capacity / 5, 0.8 * capacity)), MOST_RATE)

    async def _steady(self) -> None:
        """An idle JVM makes no garbage, so pauses are looked for under load."""
        self.loaded_rate = self.gentle_rate((self.full and self.full.rate) or self._idle_capacity())
        shortest_s, longest_s = np.multiply(_STEADY_SHARES, self.plan.duration_s)
        needed_s = pauses.FEWEST_REQUESTS / self.loaded_rate
        # It runs over its time only where that can bring enough requests to show a pause.
        wanted_s = np.clip(4 * needed_s, shortest_s, longest_s) if needed_s <= longest_s else shortest_s
        least_s = time.monotonic() + wanted_s

        def going() -> bool:
            return self._going("looking for pauses under a steady load", 1) or time.monotonic() < least_s

        self.loaded = await loads.steady(self.sender, self.loaded_rate, self.most, going)
        if len(self.loaded) >= pauses.FEWEST_REQUESTS:
            request, backend, start_s, runtime_s = np.array(self.loaded).T
            line = Timeline(start_s, runtime_s, backend.astype(np.intp))
            slots = None if self.shares or self.slots.shared else self.slots.number  # that surely run side by side
            self.pauses, self.stalls = pauses.find(line, self.sender.route[request.astype(np.intp)], slots)
            if len(self.pauses.server):
                self.pausing = Pausing.of(self.pauses, self._count * float(np.ptp(start_s)))

    def _leave_out_pauses(self) -> None:
        # A collector pauses once in so many requests, and requests are timed back to back.
        busier = max(self._idle_capacity() / (self.loaded_rate or self.plan.rate or np.inf), 1)
        if self.pausing:
            self.timed = without_pauses(self.timed, self.pausing.lengths_s.values, 1 / self.pausing.gap_s, busier)
        if len(self.stalls.server):
            watched_s = self._count * float(np.ptp([each.start_s for each in self.loaded]))
            self.timed = without_pauses(self.timed, self.stalls.lengths_s, len(self.stalls.server) / watched_s, busier)
        if self.pausing or len(self.stalls.server):
            self._separate()
