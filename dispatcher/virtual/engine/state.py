"""The engine's whole state, as tables of records. A reference is an index into a table, and NONE is no row."""

from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np

from queueing.scenario.policies import BALANCERS
from queueing.scenario.schema import Discipline

Row: TypeAlias = Any  # a record, whose fields only the compiler can check
Rows: TypeAlias = Any
NONE = -1


def _record(floats: str = "", integers: str = "", flags: str = "", **nested: np.dtype[np.void]) -> np.dtype[np.void]:
    kinds = {floats: "f8", integers: "i8", flags: "?"}
    fields: list[Any] = [*nested.items(), *((name, kind) for names, kind in kinds.items() for name in names.split())]
    return np.dtype(fields, align=True)


FCFS, PS, ROS, LCFS, LAS, SRPT, LRF, MRF, PRIORITY, LIFO = range(len(get_args(Discipline)))
ALL_POLLED, FIRST_POLLED, SHORTEST, LEAST_WORK, TWO_FREE = range(5)  # whom a job joins, if none is within its threshold
RANDOM, LEAST_REQUEST, ROUND_ROBIN, PEAK_EWMA = range(len(BALANCERS))
STOP, DROP_WAITING, IGNORE = range(3)
ABSENT, WAITING, HOLDING, IN_URN, ALONE = range(5)  # a copy, as its server or the shared pool sees it

# The containers. A bag is a stretch of `entries`; a chain runs through a table of links, one for each copy.
BAG, ENTRY = _record(integers="start room size"), _record("key", "order item")
GROUP = _record("level", "first size")  # an entry, as LAS reads it
CHAIN, LINK = _record(integers="oldest newest"), _record(integers="older newer")
MAIL, MESSAGE = _record(integers="head tail"), _record("due", "next")  # a copy has a row for each kind of message
DEADLINE = _record("due", "server")

RUN = _record(
    "now one_way timeout small threshold mean_slowdown share delay_min delay_max budget most_credit job_time_offset "
    "attempt_timeout backoff retry_budget most_retry_credit probability decay error_share change_due next_changes",
    "d stride needed slots room servers classes policy balancer on_cancel rank_stride leaves max_backlog max_retries "
    "arrived in_system occupied free_job jobs_used entries_used job_rows copy_rows spell change changes pool_free "
    "freed",
    "on_start cancels runs_on hedging delays staggered of_in_flight chained timed add lasting late_spells shared "
    "crashes record_copies reporting",
    orders=MAIL,
    reports=MAIL,
    grants=MAIL,
    line=CHAIN,
    timers=BAG,
)
CLASS = _record("delay", "pool_start pool_size backlog lingering retries", "replicate")
CLIENT = _record("delay credit retry_credit", "copies_out hedges_out responses retrying", lower=BAG, upper=BAG)
RESPONSE = _record(integers="place", flags="upper")  # one of a client's recent ones
VIEW = _record("busy_offset expected finished estimate updated", "length", held=CHAIN)  # one client's, of one server
JOB_STATE = _record(
    "arrival size response work wasted delay hedge_due retry_due timer hedge_wasted",
    "id number job_class client polled outcome finished copies unsettled hedges retries used place line pins next_free",
    "replicate granted hedged hedge_won hedge_refused holds_place recorded",
)
OPTION = _record("runtime cancel_time pick other_pick", "server position", "tried")  # one of a job's polled servers
COPY_STATE = _record(
    "work left rank cancel_time expected sent received started since due asked busy",
    "id job number attempt server order place state fate result where pooled turn refusal",
    "hedge allowed working abandoned crossed",
)
SERVER = _record(
    "speed slowdown due busy_offset level since stretch target finishing catching refusing factor paused paused_at",
    "id discipline order asks refusals held working slots seed chance alone oldest_alone pace mode",
    waiting=BAG,
    holding=BAG,
    urn=BAG,
    groups=BAG,
    cancelling=BAG,
    to_cancel=BAG,
    by_age=CHAIN,
    present=CHAIN,
    mail=MAIL,
)
CHANGE = _record("time refusing factor", "server mode")
SPELL, NUMBER = _record("start slowdown", "server"), _record(integers="value")


class World(NamedTuple):
    """Job j owns the rows of `options` and `copies` from j·stride on."""

    run: Row
    jobs: Rows
    options: Rows
    copies: Rows
    messages: Rows
    server_links: Rows
    client_links: Rows
    present_links: Rows
    pool_links: Rows
    job_links: Rows
    lines: Rows  # LÆDGE's, two for each client and class
    changes: Rows
    keys: Rows  # of the draws that need no generator
    servers: Rows
    deadlines: Rows
    classes: Rows
    pools: Rows
    ranks: Rows
    clients: Rows
    views: Rows
    turns: Rows
    responses: Rows
    spells: Rows
    chosen: Rows  # the options that a policy has just picked
    taken: Rows  # the positions that a balancer may not pick
    freed: Rows  # the views that a copy has just left
    entries: Rows
    groups: Rows
    job_rows: Rows
    copy_rows: Rows
