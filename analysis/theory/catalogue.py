"""Every formula, with when it applies and what it is worth. For each figure the first that gives it wins."""

from collections.abc import Callable
from typing import NamedTuple

from analysis.results.fields import Kind
from analysis.results.formats import listed
from analysis.stability.rule import ANY_DISCIPLINE
from analysis.theory.answer import Answer
from analysis.theory.assumptions import HEDGING, assumed_without
from analysis.theory.formulas import (
    central_queue,
    exponential_copies,
    failures,
    product_form,
    riq,
    services,
    shortest_queue,
    single_queues,
    workload_equation,
)
from analysis.theory.model import LIMITED_ON_START, ON_START, Model
from queueing.scenario.features import covering
from queueing.scenario.policies import (
    JSQ,
    LEAST_WORK,
    OPT_SPLIT,
    RANDOM,
    REDUNDANCY,
    RIQ,
    RIQ_JSQ,
    THRESHOLD,
    PolicyKind,
)

SLOWDOWN_AND_SIZE = "Gardner et al., A Better Model for Job Redundancy"
POWER_OF_D = "Gardner et al., The Power of d Choices for Redundancy"
EXACT_ANALYSIS = "Gardner et al., Reducing Latency via Redundant Requests: Exact Analysis"


class Need(NamedTuple):
    assumption: str
    holds: Callable[[Model], bool]


EXPONENTIAL_COPIES = Need("independent exponential copies", lambda model: model.independent and model.exponential)
PHASES = Need("runtimes that are a mixture of exponentials", lambda model: model.phases is not None)
BLIND_START = Need(
    "a first copy that starts regardless of its runtime",
    lambda model: model.scenario.policy.cancel != "on-start" or "srpt" not in model.disciplines,
)
SLOTS = Need("servers with several slots", lambda model: model.slots > 1)
NEVER_CANCELLED = Need("servers that ignore cancellations", lambda model: model.scenario.on_cancel == "ignore")
EXPONENTIAL_OR_SHARED = Need(
    "exponential runtimes or the PS discipline", lambda model: model.exponential or model.discipline == "ps"
)
KNOWN_WAIT = Need("one slot or exponential runtimes", lambda model: model.exponential or not SLOTS.holds(model))
ALL_COPIES_RUN = Need(
    "that every copy runs to its end",
    lambda model: model.d == 1 or NEVER_CANCELLED.holds(model),
)
QUEUE_LIMIT = Need("a queue limit", lambda model: model.scenario.servers.queue_limit is not None)
EXPONENTIAL_OR_NO_QUEUE = Need(
    "exponential runtimes or servers.queue_limit = 0",
    lambda model: model.exponential or model.scenario.servers.queue_limit == 0,
)
POOL_FILLS_FIRST = Need(
    "a shared pool that any one server can fill (servers.shared_slots at most servers.slots)",
    lambda model: (
        (pool := model.scenario.servers.shared_slots) is not None and (pool <= model.slots or model.servers == 1)
    ),
)
EXPONENTIAL_OR_ONE_SHARED = Need(
    "exponential runtimes or a single shared slot",
    lambda model: model.exponential or model.scenario.servers.shared_slots == 1,
)
ONE_COPY = Need("one copy a job", lambda model: model.d == 1 or not model.policy.replicates)
RANDOM_PAUSES = Need(
    "an exponential servers.pause_gap",
    lambda model: (gap := model.scenario.servers.pause_gap) is not None and gap.is_exponential,
)
POLLS_ALL = Need("jobs that poll all the servers (d = k)", lambda model: model.d == model.servers)
POLLS_FEW = Need("jobs that poll few of the servers (d < k)", lambda model: model.d < model.servers)


class Formula(NamedTuple):
    """It applies to `policies` and `disciplines`, where `needs` hold and `allows` covers `Model.departures`.

    Allowing a round trip says that it only delays the answer: `solve` leaves it out, and it is added afterwards.
    """

    name: str
    source: str
    kind: Kind
    solve: Callable[[Model], Answer]
    policies: tuple[PolicyKind, ...]
    needs: tuple[Need, ...] = ()
    allows: frozenset[str] = frozenset()
    disciplines: tuple[str, ...] = ("fcfs",)
    mixed: bool = False  # whether servers may differ in their discipline
    gives: tuple[str, ...] = ("mean", "tail", "utilisation")
    closed: bool = False  # a closed form has no numerical error to check

    def broken(self, model: Model) -> list[str]:
        """The assumptions that the model breaks, the policy apart."""
        found = assumed_without(model.departures - self.allows)
        found += [need.assumption for need in self.needs if not need.holds(model)]
        if not set(model.disciplines) <= set(self.disciplines):
            found.append(f"the {listed([name.upper() for name in self.disciplines], 'or')} discipline")
        elif model.discipline is None and not self.mixed:
            found.append("one discipline for all servers")
        return found


FORMULAS = (
    Formula(
        "M/G/1 at each server",
        "Pollaczek-Khinchine, and the classical means of the other disciplines",
        "exact",
        single_queues.separate_queues,
        (RANDOM, OPT_SPLIT),
        allows=covering("servers.speeds classes.servers clients.round_trip"),
        mixed=True,
        disciplines=tuple(single_queues.MEANS),
    ),
    Formula(
        "M/M/c at each server",
        "Erlang's C formula, whose mean holds under PS for any runtimes",
        "exact",
        services.separate_pools,
        (RANDOM,),
        needs=(SLOTS, EXPONENTIAL_OR_SHARED),
        allows=covering("servers.slots clients.round_trip"),
        disciplines=("fcfs", "ps", "ros", "lcfs", "las", "lifo"),
        closed=True,
    ),
    Formula(
        "M/M/c/K at each server",
        "the birth-death chain, which with no queue is Erlang's B formula",
        "exact",
        failures.limited_queues,
        (RANDOM,),
        needs=(QUEUE_LIMIT, EXPONENTIAL_OR_NO_QUEUE),
        allows=covering("servers.queue_limit servers.slots clients.round_trip"),
        disciplines=("fcfs", "ros", "lifo"),
        gives=("mean", "tail", "utilisation", "failed_share"),
    ),
    Formula(
        "One queue for the shared pool",
        "Erlang's C formula, or Pollaczek-Khinchine for a single shared slot",
        "exact",
        failures.shared_pool,
        (RANDOM, JSQ, REDUNDANCY),
        needs=(POOL_FILLS_FIRST, ONE_COPY, EXPONENTIAL_OR_ONE_SHARED),
        allows=covering("""
            servers.shared_slots servers.slots clients.count clients.round_trip
            policy.balancer=least-request,round-robin,peak-ewma policy.decay
        """),
        disciplines=("fcfs", "ros"),
    ),
    Formula(
        "M/G/1 with breakdowns at each server",
        "Gaver's completion times",
        "exact",
        failures.breakdowns,
        (RANDOM,),
        needs=(RANDOM_PAUSES,),
        allows=covering("servers.pause servers.pause_gap clients.round_trip"),
        disciplines=("fcfs", "ros", "lifo"),
        gives=("mean", "utilisation"),
        closed=True,
    ),
    Formula(
        "M/G/1 of the shortest copy",
        "with d = k all servers hold the same queue",
        "exact",
        single_queues.queue_of_minima,
        (REDUNDANCY,),
        needs=(POLLS_ALL,),
        disciplines=("fcfs", "ps", "lcfs", "las"),
    ),
    Formula(
        "Redundancy-d with exponential copies",
        f"{POWER_OF_D}, Theorem 1",
        "exact",
        exponential_copies.exact_mean,
        (REDUNDANCY,),
        needs=(EXPONENTIAL_COPIES,),
        gives=("mean", "utilisation"),
        closed=True,
    ),
    Formula(
        "Redundancy-d with exponential copies",
        f"{POWER_OF_D}, Theorem 2",
        "many-servers",
        exponential_copies.many_servers_tail,
        (REDUNDANCY,),
        needs=(EXPONENTIAL_COPIES, POLLS_FEW),
        gives=("tail",),
        closed=True,
    ),
    Formula(
        "The product form for classes",
        f"{EXACT_ANALYSIS}, Theorem 1",
        "exact",
        product_form.by_class,
        (REDUNDANCY,),
        needs=(EXPONENTIAL_COPIES,),
        allows=covering("servers.speeds classes.servers"),
    ),
    Formula(
        "M/H/k",
        f"the matrix-geometric method, as in {SLOWDOWN_AND_SIZE}, Section 9",
        "exact",
        central_queue.exponential_phases,
        (ON_START,),
        needs=(POLLS_ALL, PHASES),
    ),
    Formula(
        "Work conservation",
        "one copy of each job runs",
        "exact",
        single_queues.routed_utilisation,
        (RANDOM, OPT_SPLIT),
        allows=covering("""
            arrivals.gaps service.slowdown_duration servers.speeds classes.servers servers.slots clients.round_trip
            clients.fan_out
        """),
        mixed=True,
        disciplines=ANY_DISCIPLINE,
        gives=("utilisation",),
        closed=True,
    ),
    Formula(
        "Work conservation",
        "one copy of each job runs",
        "exact",
        single_queues.balanced_utilisation,
        (JSQ, LEAST_WORK, ON_START, LIMITED_ON_START),
        needs=(BLIND_START,),
        allows=covering("arrivals.gaps classes.servers policy.small") | HEDGING,
        mixed=True,
        disciplines=ANY_DISCIPLINE,
        gives=("utilisation",),
        closed=True,
    ),
    Formula(
        "Work conservation",
        "a busy server finishes jobs at one rate, however many exponential copies race",
        "exact",
        single_queues.balanced_utilisation,
        (REDUNDANCY, RIQ, RIQ_JSQ, THRESHOLD),
        needs=(EXPONENTIAL_COPIES,),
        disciplines=("fcfs", "ps", "ros"),
        gives=("utilisation",),
        closed=True,
    ),
    Formula(
        "Work conservation",
        "every copy that is sent runs to its end",
        "exact",
        services.utilisation,
        (REDUNDANCY,),
        needs=(ALL_COPIES_RUN,),
        allows=covering("""
            arrivals.gaps policy.needed servers.slots servers.on_cancel=ignore clients.count clients.round_trip
            clients.fan_out policy.balancer=least-request,round-robin,peak-ewma policy.decay
        """),
        mixed=True,
        disciplines=ANY_DISCIPLINE,
        gives=("utilisation",),
        closed=True,
    ),
    Formula(
        "M/G/k without waiting",
        "the limit of a central queue",
        "many-servers",
        central_queue.no_waiting,
        (ON_START,),
        needs=(POLLS_ALL,),
        gives=("mean", "tail"),
    ),
    Formula(
        "The workload equation",
        "the method of Hellemans and Van Houdt",
        "many-servers",
        workload_equation.many_servers,
        (REDUNDANCY, ON_START),
        needs=(POLLS_FEW,),
        allows=covering("policy.small"),
    ),
    Formula(
        "Copies that are never cancelled",
        "independent queues, as in Vulimiri et al., Low Latency via Redundancy",
        "many-servers",
        services.never_cancelled,
        (REDUNDANCY,),
        needs=(NEVER_CANCELLED, KNOWN_WAIT, POLLS_FEW),
        allows=covering("servers.on_cancel=ignore servers.slots clients.round_trip"),
        gives=("mean", "tail"),
    ),
    Formula(
        "The mean field of the shortest queue",
        f"{SLOWDOWN_AND_SIZE}, Section 8.1",
        "many-servers",
        shortest_queue.many_servers,
        (RIQ_JSQ, JSQ),
        needs=(POLLS_FEW,),
        allows=covering("policy.cancel_time"),
        gives=("mean", "utilisation"),
    ),
    Formula(
        "RIQ",
        f"{SLOWDOWN_AND_SIZE}, Sections 5.2 and 8.2",
        "many-servers",
        riq.many_servers,
        (RIQ,),
        needs=(POLLS_FEW,),
        allows=covering("policy.small policy.cancel_time"),
        disciplines=("fcfs", "ros"),
    ),
    Formula(
        "The vacation bound",
        f"{SLOWDOWN_AND_SIZE}, Theorem 1",
        "upper-bound",
        riq.bound,
        (RIQ,),
        allows=covering("policy.small policy.cancel_time"),
        gives=("mean",),
        closed=True,
    ),
    Formula(
        "The setup bound",
        f"{SLOWDOWN_AND_SIZE}, Appendix C, with the whole setup charged to every job",
        "upper-bound",
        riq.bound,
        (THRESHOLD,),
        allows=covering("policy.cancel_time"),
        gives=("mean",),
        closed=True,
    ),
    Formula(
        "The bound on M/G/k",
        "Kingman's bound for servers taken in turn",
        "upper-bound",
        central_queue.bound,
        (ON_START,),
        needs=(POLLS_ALL,),
        gives=("mean",),
        closed=True,
    ),
)
