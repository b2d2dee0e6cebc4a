"""Hold each choice in a real run's records against its policy, given what its client knew at that moment."""

import copy
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dispatcher.core.balancers import Balancer
from dispatcher.core.client import Client
from dispatcher.core.copies import Slowdowns
from dispatcher.core.job import Copy, Job, draw_jobs
from dispatcher.harness.own_policy import make_policy
from queueing.records.rows import CANCELLED, COMPLETED, COPY, JOB, TIMED_OUT, UNFINISHED, Rows
from queueing.records.run_folder import read_copies, read_jobs
from queueing.scenario.schema import Scenario
from workers.core.messages import ATTEMPTS

_LEAVES, _ARRIVES, _HEDGES = range(3)  # in their order within one wake-up


class Audit(NamedTuple):
    """Each job's `polled` and `runtimes` are now those of the copies that it sent, in order."""

    jobs: list[Job]
    copies: Rows
    choices: int
    deviations: int


def audit(scenario: Scenario, folder: Path, count: int) -> Audit:
    """Of the first `count` jobs. A later job cannot have changed what was known when these arrived."""
    rows = np.concatenate([np.zeros(0, JOB), *(each[each["job"] < count] for each in read_jobs(folder))])
    copies = np.concatenate([np.zeros(0, COPY), *(each[each["job"] < count] for each in read_copies(folder))])
    rows = rows[rows["job"].argsort()]
    jobs = list(itertools.islice(draw_jobs(scenario, min(count, 2**14)), count))
    policy, speeds = make_policy(scenario), scenario.speeds.tolist()
    clients = [Client(scenario, number, speeds, []) for number in range(scenario.clients.count)]
    for number, client in enumerate(clients):
        client.follow(scenario, copy.deepcopy(policy) if number else policy, None)
    balancer = Balancer(scenario) if scenario.policy.balancer != "random" else None
    slowdowns = Slowdowns(scenario) if balancer and scenario.service.slowdown_duration else None
    small, horizon = scenario.policy.small, float(copies["sent"][copies["hedge"] == 0].max())
    choices = deviations = 0
    for (now, kind, number), group in itertools.groupby(_events(scenario, rows, copies), lambda event: event[:3]):
        job, works = jobs[number], {server: work for _, _, _, server, work in group}
        client = clients[job.client]
        view, own, client.servers.now = client.servers, client.policy, now
        if kind == _LEAVES:
            for each in job.attempts:
                if each.server in works:
                    each.work = works[each.server]
                    client.count_out(now, each)
            continue
        if balancer:
            wanted = balancer.place(now, job, len(works), view, ())
        elif kind == _HEDGES:  # the budget may have cut them short
            wanted = [server for server in own.hedge(job, view) if server not in job.tried][: len(works)]
        else:
            wanted = [*own.choose(job, view)] if small is None or job.size <= small else job.polled[:1]
            wanted = wanted if scenario.policy.delay is None else wanted[: scenario.policy.needed]
        followed = set(wanted) == works.keys()
        if now <= horizon:
            choices, deviations = choices + 1, deviations + (not followed)
        for server in wanted if followed else works:
            if slowdowns:
                job.runtimes[job.copies] = slowdowns.runtime(now, server, job.runtimes[job.copies])
            job.attempts.append(Copy(job, number * ATTEMPTS + job.copies, server, now, 0.0, kind == _HEDGES))
            job.copies += 1
            client.count_in(now, job.attempts[-1])
    for job, delay in zip(jobs, rows["delay"].tolist(), strict=True):
        servers, job.attempts = job.tried, []
        places = [job.polled.index(server) if server in job.polled else 0 for server in servers]
        job.cancel_times = job.cancel_times and [job.cancel_times[place] for place in places]
        job.polled, job.runtimes, job.copies, job.delay = servers, [job.runtimes[place] for place in places], 0, delay
    return Audit(jobs, copies, choices, deviations)


def _events(scenario: Scenario, jobs: Rows, copies: Rows) -> list[tuple[float, int, int, int, float]]:
    """Time, kind, job, server and work, in order."""
    left, work = copies["ended"], copies["work"]
    if scenario.on_cancel != "stop":  # its client stopped counting a cancelled copy when the job ended
        ends = np.where(jobs["outcome"] == TIMED_OUT, jobs["arrival"] + (scenario.clients.timeout or 0), 0.0)
        won, cancelled = copies["outcome"] == COMPLETED, copies["outcome"] == CANCELLED
        np.maximum.at(ends, copies["job"][won], left[won])
        left, work = np.where(cancelled, ends[copies["job"]], left), np.where(cancelled, 0.0, work)
    gone, job, server = copies["outcome"] != UNFINISHED, copies["job"], copies["server"] - 1
    sends = copies["sent"], np.where(copies["hedge"], _HEDGES, _ARRIVES), job, server, work
    leaves = left[gone], np.full(gone.sum(), _LEAVES), job[gone], server[gone], work[gone]
    columns = [np.concatenate(pair) for pair in zip(sends, leaves, strict=True)]
    order = np.lexsort(columns[2::-1])
    return list(zip(*(column[order].tolist() for column in columns), strict=True))
