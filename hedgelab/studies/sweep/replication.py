"""One replication of one point, on either clock."""

import itertools
from pathlib import Path

import numpy as np

import hedgelab
from analysis.results.fields import Measured, Stability
from analysis.results.summary import Summary
from analysis.stability import judge
from analysis.statistics.growth import growth_rate
from analysis.statistics.measurement import PERCENTILES, measure
from analysis.statistics.rare_jobs import heavy_tailed, too_few_jobs
from analysis.statistics.replications import Stretches
from analysis.theory import predict
from analysis.verdict import cautions
from analysis.verdict.doubts import Caution, Doubt
from analysis.verdict.overload import overload, proved_stable
from dispatcher.harness.job_count import REAL_DURATION, count_jobs, unstated
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import simulation
from hedgelab.progress import OnProgress
from hedgelab.scenarios import load
from hedgelab.studies.sweep.combinations import Data
from hedgelab.studies.sweep.points import TAILS
from hedgelab.studies.sweep.runs import Outcome, Plan
from queueing.errors import RunError
from queueing.records.rows import Record
from queueing.records.run_folder import read_record
from queueing.scenario.schema import Scenario
from queueing.values import wall_time

WORTH_COMPILING = 20_000  # copies in a run, of which a sweep makes dozens
_SHORT = 8  # a point that theory proves unstable runs one job in this many: enough to measure its growth
_IDLE_HEDGE = str(Caution(Doubt.IDLE_HEDGE))


def simulate_point(data: Data, replication: int) -> Outcome:
    scenario = replicate(data, replication)
    jobs, stability = count_jobs(scenario), judge(scenario)
    overloaded, hopeless = _overloaded(scenario, stability), _hopeless_backlog(scenario, stability)
    seen = 0

    def give_up(arrived: int) -> bool:
        nonlocal seen
        samples = recorder.record.samples
        fresh, seen = len(samples) > seen, len(samples)
        if arrived == jobs or not fresh:
            return False
        if overloaded or sum(samples[-1].backlog) < hopeless:
            return overloaded and arrived * _SHORT >= jobs
        times, backlog = np.array([(sample.time, sum(sample.backlog)) for sample in samples]).T
        return growth_rate(times, backlog) is not None

    recorder = Recorder(scenario, jobs, progress=give_up)
    # Left to itself, the choice of engine would depend on what this process ran before.
    record = simulation.simulate(scenario, recorder, compiled=jobs * scenario.d > WORTH_COMPILING)
    outcome = _outcome(scenario, stability, record, measure(record, scenario))
    outcome.theory = None if replication else predict(scenario)
    return outcome


def run_point(data: Data, replication: int, plan: Plan, stem: Path, progress: OnProgress) -> Outcome:
    scenario = _planned(replicate(data, replication), plan)
    if unstated(scenario):
        scenario = scenario.with_run(duration=plan.duration or REAL_DURATION)
    stability = judge(scenario)
    overloaded, hopeless = _overloaded(scenario, stability), _hopeless_backlog(scenario, stability)
    scenario = scenario.with_run(max_backlog=int(min(hopeless, scenario.max_backlog)))
    if overloaded:
        jobs = max(count_jobs(scenario, real=True) // _SHORT, 1)
        scenario = scenario.with_run(jobs=jobs, duration=None, warmup="auto")
    folder, summary = attempt(scenario, stem, progress, plan.live)
    assert summary.measured
    if summary.partial and not summary.measured.growing:
        raise broke_off(summary)
    outcome = _outcome(scenario, stability, read_record(folder, scenario), summary.measured)
    outcome.cut_short, outcome.theory, outcome.timing = summary.partial or overloaded, summary.theory, summary.timing
    outcome.twin = summary.twin
    if _IDLE_HEDGE in summary.warnings:  # the stored rows do not show it
        outcome.warnings.append(_IDLE_HEDGE)
    if not plan.keeps_rows:
        for file in list(folder.rglob("*.csv")):
            file.unlink()
    if summary.live:
        outcome.warnings += summary.warnings
        if summary.live.errors:
            outcome.warnings.append(f"The backends gave errors: {', '.join(summary.live.errors)}.")
        if summary.live.model_holds is False:
            outcome.warnings.append("The model does not hold on the backends.")
    return outcome


def attempt(scenario: Scenario, stem: Path, progress: OnProgress, live: bool = False) -> tuple[Path, Summary]:
    """A real run. Its folder is `stem` and the number of the attempt, since one that was broken off is kept."""
    folder = next(path for n in itertools.count(1) if not (path := Path(f"{stem}-run{n}")).exists())
    summary = hedgelab.run(scenario, out=folder, progress=progress, live=live)
    if summary.interrupted:
        raise KeyboardInterrupt
    return folder, summary


def broke_off(summary: Summary) -> RunError:
    return RunError(f"the run in {summary.folder} broke off. {' '.join(summary.warnings[:1])}")


def share_length(plan: Plan, scenarios: list[Data]) -> None:
    """Points whose length is a wall time need one unit and one duration, or they would face different jobs."""
    from dispatcher.real.length import plan_length
    from hedgelab.real import automatic_time_unit

    loaded = [load(data) for data in scenarios]
    if timed := [scenario for scenario in loaded if _timed(scenario)]:
        plan.time_unit = automatic_time_unit(timed)
    lengths = [plan_length(_planned(each, plan)) for each in loaded if unstated(each) and not plan.live]
    if lengths:
        plan.duration = wall_time(max(length.duration_s for length in lengths))
        plan.warnings += [f"At some points {length.warning}" for length in lengths if length.warning][:1]


def _planned(scenario: Scenario, plan: Plan) -> Scenario:
    return scenario.with_run(time_unit=plan.time_unit) if plan.time_unit and _timed(scenario) else scenario


def _timed(scenario: Scenario) -> bool:
    run = scenario.run
    return run.time_unit == "auto" and (unstated(scenario) or isinstance(run.duration, str))


def replicate(data: Data, replication: int) -> Scenario:
    scenario = load(data)
    return scenario.with_run(seed=(scenario.run.seed + replication) % 2**63)


def _overloaded(scenario: Scenario, stability: Stability | None) -> bool:
    return overload(stability, scenario=scenario) is not None


def _hopeless_backlog(scenario: Scenario, stability: Stability | None) -> float:
    """What separate M/G/1 queues would hold at a load of 98%. Below that, growth may be a stable system filling up."""
    if scenario.trace_times is not None or scenario.incidents or proved_stable(stability):
        return np.inf
    spread = scenario.runtime_moment(2) / scenario.runtime_moment(1) ** 2
    return max(25 * scenario.servers.count * spread + scenario.total_slots - scenario.servers.count, 2000)


def _outcome(scenario: Scenario, stability: Stability | None, record: Record, measured: Measured) -> Outcome:
    warnings = [str(each) for each in cautions.of_scenario(scenario)]
    if record.idle_hedge:
        warnings.append(_IDLE_HEDGE)
    if heavy_tailed(scenario):
        warnings.append("Runtimes are so heavy-tailed that the percentiles deserve more trust than the mean.")
    first = 0 if scenario.run.warmup == "auto" else measured.warmup
    outcome = Outcome(
        seed=scenario.run.seed,
        measured=measured,
        stability=stability,
        overloaded=_overloaded(scenario, stability),
        cut_short=record.stopped is not None,
        short=measured.mean_interval is None and scenario.trace_times is None,
        misses_rare_jobs=too_few_jobs(scenario, len(record.response) - measured.warmup),
        stretches=None,
        n=scenario.policy.n,
        warnings=warnings,
    )
    if not measured.transient:  # the stretches of such a run are not alike, so only replications can pair it
        outcome.stretches = Stretches.of_mean(record.response, first, measured.warmup)
        for name in TAILS:
            outcome.tails[name] = Stretches.of_percentile(record.response, first, measured.warmup, PERCENTILES[name])
    return outcome
