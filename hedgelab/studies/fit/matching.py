"""Slots and runtimes where single waits cannot be seen: those for which a simulation gives the log's durations."""

import contextlib
import functools
import tempfile
from pathlib import Path

import numpy as np

from dispatcher.harness.recorder import Recorder
from dispatcher.virtual.simulation import simulate
from hedgelab.studies.causes.timeline import SURE, ranks
from hedgelab.studies.fit.model import SHARES, Model, steps
from queueing.draws import Draws
from queueing.inputs.logs.log import Ints
from queueing.records.run_folder import FolderWriter, read_copies
from queueing.values import Floats

_SEARCH_JOBS, _FINAL_JOBS = 30_000, 80_000
_MOST_LOAD = 0.97
_MOST_SERVERS = 8  # more behave alike, and would each get too few of the simulated jobs


def responses(model: Model, jobs: int, compiled: bool | None = None) -> tuple[Floats, Floats]:
    """The response times and sizes of a run's jobs, after its first tenth."""
    scenario = model.scenario(jobs)
    response = simulate(scenario, compiled=compiled).response
    size = Draws(scenario).take(len(response)).size
    done = np.isfinite(response) & (np.arange(len(response)) >= len(response) // 10)
    return response[done], size[done]


def _smaller(model: Model) -> Model:
    servers = min(model.servers, _MOST_SERVERS)
    return model._replace(servers=servers, rate=model.rate * servers / model.servers)


def match_sizes(
    model: Model, logged: Floats, jobs: int = _SEARCH_JOBS, rounds: int = 6, compiled: bool | None = None
) -> Model:
    """Divide each step of the logged durations by what waiting multiplies it by, until the two agree."""
    small = _smaller(model)
    for attempt in range(rounds):
        small = _within(small, _MOST_LOAD if attempt else 0.85)
        response, size = responses(small, jobs, compiled)
        stretch = np.maximum(steps(response), 1e-9) / np.maximum(steps(size), 1e-9)
        aim = np.sort(np.maximum(logged / stretch.clip(1), small.sizes.clip(1e-3 * logged) / 3))
        aim = np.minimum(aim, logged)
        if np.allclose(small.sizes * stretch, logged, rtol=0.01):
            break
        # Near capacity a little more work means much more waiting, so the mean takes a shorter stride.
        waiting = 1 - size.sum() / response.sum() if response.any() else 0.0
        stride = 1 / (1 + waiting / (1 - small.rate / small.capacity))
        mean = small.mean_size * float(logged @ SHARES / (small.sizes * stretch @ SHARES)) ** stride
        shape = np.sqrt(aim * small.sizes)
        small = small._replace(sizes=np.minimum(shape * mean / (shape @ SHARES), logged))
    return model._replace(sizes=_within(small, _MOST_LOAD).sizes)


def _within(model: Model, load: float) -> Model:
    return model._replace(sizes=model.sizes * min(1, load * model.capacity / model.rate))


def match_slots(model: Model, duration: Floats, server: Ints | None) -> Model | None:
    """Requests that queue together are slow together. None if they are not. `duration` is in the order of ending."""
    lags = 4 if server is not None else 4 * min(model.servers, 64)
    if len(duration) < 100 * lags:
        return None
    logged = _clustering(duration, server, lags)
    if logged < SURE / (len(duration) * lags) ** 0.5:
        return None
    small = _smaller(model)

    @functools.cache
    def tried(slots: int) -> tuple[Model, float]:
        # A search repays the compiled engine's start.
        matched = match_sizes(small._replace(slots=slots), model.sizes, rounds=3, compiled=True)
        own, servers = _simulated_log(matched)
        if server is not None:
            return matched, _clustering(own, servers, lags)
        return matched, _clustering(own, None, 4 * small.servers) * small.servers / model.servers

    in_flight = model.rate * model.mean_size / model.servers
    low, high = max(int(in_flight / 4), 1), int(in_flight + 3 * in_flight**0.5) + 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tried(middle)[1] > logged else (low, middle)
    # Each further slot divides the clustering by about as much, so nearness is a ratio.
    slots = low if tried(low)[1] * max(tried(high)[1], 0.0) < logged**2 and tried(low)[1] < 4 * logged else high
    return match_sizes(model._replace(slots=slots, sizes=tried(slots)[0].sizes), model.sizes, _FINAL_JOBS, 4)


def _simulated_log(model: Model) -> tuple[Floats, Ints]:
    scenario = model.scenario(jobs := _SEARCH_JOBS)
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(FolderWriter(folder, scenario, jobs)) as writer:
            simulate(scenario, Recorder(scenario, jobs, writer))
        copies = np.concatenate(list(read_copies(Path(folder))))
    copies = copies[np.argsort(copies["ended"], kind="stable")][jobs // 10 :]
    return copies["ended"] - copies["sent"], copies["server"].astype(np.intp)


def _clustering(duration: Floats, server: Ints | None, lags: int) -> float:
    """The correlation of neighbours at a server, less that of far requests, which only a drift would give."""
    ranked = ranks(np.round(duration[:200_000], 6))
    if server is not None:
        ranked = ranked[np.argsort(server[:200_000], kind="stable")]
    spectrum = np.abs(np.fft.rfft(ranked, 2 * len(ranked))) ** 2
    correlations = np.fft.irfft(spectrum)[: 50 * lags] / len(ranked)
    return float(correlations[1 : lags + 1].mean() - correlations[25 * lags :].mean())
