"""Errors, retries and dead servers."""

import numpy as np

from hedgelab.studies.fit.model import Faults
from queueing.inputs.logs.log import Ints, Log

_DEAD = 0.95  # the share of a server's attempts that fail. A few get through while it dies or comes back.
_IN_USE = 0.01  # of all attempts. With fewer, the balancer has plainly ejected it, and the p99 is not touched.
_HUNG = 10  # times the median runtime. An attempt that takes so long to fail has met a timeout.
_MOST_ERRORS, _MOST_RETRIES = 0.9, 10  # so that the scenario still answers some requests, and soon


def dead_servers(log: Log) -> Ints:
    if log.server is None:
        return np.empty(0, np.intp)
    named, count = log.failures.server[log.failures.server >= 0], len(log.servers)
    good = np.bincount(log.server[~log.error], minlength=count)
    bad = np.bincount(np.append(log.server[log.error], named), minlength=count)
    # More failures in a row than the other servers' share of errors would give once in a hundred logs.
    elsewhere = (bad.sum() - bad + 0.1) / (bad.sum() - bad + good.sum() - good + 1)
    dead = (bad >= _DEAD * (good + bad)) & (elsewhere**bad < 0.01 / count) & (bad > 1)
    return np.flatnonzero(dead & good[~dead].any())


def find(log: Log, dead: Ints, span_s: float) -> Faults:
    failures, server = log.failures, log.server_or_one
    at_dead, failed_at_dead = np.isin(server, dead), np.isin(failures.server, dead)
    retried = failures.request[failures.request >= 0]
    failed = ((failures.server >= 0) | (failures.request >= 0)) & ~failed_at_dead & log.chosen.all()
    errors, attempts = (log.error & log.chosen & ~at_dead).sum(), (log.chosen & ~at_dead).sum()
    faults = Faults(
        error_share=min(float((errors + failed.sum()) / (attempts + failed.sum() or 1)), _MOST_ERRORS),
        retries=min(int(np.bincount(retried).max()), _MOST_RETRIES) if len(retried) else 0,
    )
    lost_s = np.append(log.duration_s[at_dead], failures.lost_s[failed_at_dead])
    if not span_s or len(lost_s) < _IN_USE * len(server):
        return faults
    typical_s = float(np.median(np.nan_to_num(lost_s)))
    hung = typical_s > _HUNG * np.median(log.duration_s[~at_dead])
    return faults._replace(dead=len(dead), timeout_s=typical_s if hung else None, length_s=span_s)
