"""Logs of services whose truth is known. The queues here share no code with the product's."""

import bisect
import functools
import heapq
import time

import numpy as np

EPOCH = 1_750_000_000


def serve(
    servers,
    slots,
    load,
    balancer="random",
    count=20_000,
    scv=1.0,
    mean=0.04,
    seed=1,
    speeds=None,
    spells=False,
    pauses=None,
    pool=None,
    large=0.0,
):
    """Each request's start, duration, server and runtime, in the order of ending.

    `pauses` has, for each server, when its pauses begin and end. With a `pool`, the load is that of the pool, and the
    servers have slots to spare. A share `large` of the requests is twelve times the size.
    """
    random, speeds = np.random.default_rng(seed), speeds or [1] * servers
    sigma = np.log1p(scv) ** 0.5
    sizes = random.lognormal(np.log(mean) - sigma**2 / 2, sigma, count)
    starts = np.cumsum(random.exponential(mean * (1 + 11 * large) / (load * (pool or sum(speeds) * slots)), count))
    picks = zip(*random.integers(servers, size=(count, 2)).T.tolist(), strict=True)
    slow = (random.random((servers, int(starts[-1]) + 1)) < 0.05 * spells).tolist()  # for a second at a time
    sizes *= np.where(random.random(count) < large, 12, 1)
    free, held, rows = [[0.0] * (1000 if spells else slots) for _ in speeds], [[] for _ in speeds], []
    free = [[0.0] * pool] * servers if pool else free
    for number, (start, size, (server, other)) in enumerate(zip(starts.tolist(), sizes.tolist(), picks, strict=True)):
        if balancer == "round-robin":
            server = number % servers
        elif balancer == "least-request":
            for ends in held[server], held[other]:
                while ends and ends[0] <= start:
                    heapq.heappop(ends)
            server = other if len(held[other]) < len(held[server]) else server
        runtime = size / speeds[server] * (5 if slow[server][int(start)] else 1)
        began = max(start, free[server][0])
        end = _end(pauses[server], began, runtime) if pauses else began + runtime
        heapq.heapreplace(free[server], end)
        heapq.heappush(held[server], end)
        rows.append((start, end - start, server, runtime))
    return sorted(rows, key=lambda row: row[0] + row[1])


def _end(pauses, began, runtime):
    end = began + runtime
    for place in range(max(bisect.bisect(pauses, (began,)) - 1, 0), len(pauses)):
        stops, resumes = pauses[place]
        if stops >= end:
            break
        end += max(resumes - max(stops, began), 0)
    return end


def pausing(servers, length, gap, regular=False, seed=1):
    """For `serve`."""
    random = np.random.default_rng(seed)
    gaps = random.gamma(*((50, gap / 50) if regular else (1, gap)), (servers, int(2000 / gap)))
    begins = np.cumsum(gaps + length, axis=1) - gap * random.random((servers, 1))
    return [[(begin, begin + length) for begin in own] for own in begins.tolist()]


@functools.cache
def _date(seconds):
    return time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(EPOCH + seconds))


def haproxy(start, duration, server, _runtime, path="/items", status=200, method="GET"):
    taken = int((start + duration) * 1000) - int(start * 1000)
    return (
        f"192.0.2.1:50001 [{_date(int(start))}.{int(start * 1000) % 1000:03}] web pool/s{server} 0/0/0/{taken}/{taken} "
        f'{status} 512 - - ---- 1/1/0/0/0 0/0 "{method} {path} HTTP/1.1"\n'
    )


def nginx(start, duration, server, _runtime, path="/items"):
    upstream = "" if server is None else f" 10.0.0.{server + 1}:8080"
    return (
        f'192.0.2.1 - - [{_date(int(start + duration))} +0000] "GET {path} HTTP/1.1" 200 512 "-" "curl/8.5.0" '
        f"{duration:.3f}{upstream}\n"
    )


def traefik(start, duration, server, _runtime):
    return (
        f'192.0.2.1 - - [{_date(int(start))} +0000] "GET /items HTTP/1.1" 200 512 "-" "-" 1 "shop@file" '
        f'"http://10.0.0.{server + 1}:8080" {duration * 1000:.0f}ms\n'
    )


def write(path, line, rows):
    with path.open("w") as file:
        file.writelines(line(*row) for row in rows)
    return path
