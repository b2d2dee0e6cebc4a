"""The report of one run, section by section."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from analysis.figures import bad_day, copy_fates, load, log_tails
from analysis.report.page import Block, Listing, Picture, Text
from analysis.report.stored_run import StoredRun, read_course
from analysis.results.fields import Stability, Theory
from analysis.results.formats import Table, Units, first_few, number
from analysis.results.summary import Summary
from analysis.theory import survival
from analysis.verdict.sentences import describe
from queueing.records.run_folder import scenario_text
from queueing.values import seconds

_NAMED_POINTS = 30  # of a sweep, beside one source


def verdict(summary: Summary) -> Iterator[Block]:
    yield Text(summary.verdict, "verdict")
    yield from (Text(warning, "warning") for warning in summary.warnings)


def titled(heading: str, blocks: Iterable[Block]) -> Iterator[Block]:
    yield Text(heading, "h2")
    yield from list(blocks) or [Text("The records hold too little to show this.")]


def of_run(run: StoredRun, title: str) -> Iterator[Block]:
    clock = "Real backends" if run.summary.live else "Real processes" if run.real else "Virtual clock"
    yield Text(title, "h1")
    warmup = f"a warm-up of {run.measured.warmup:,}" if run.measured.warmup else "no warm-up"
    length = f"{run.measured.jobs:,} jobs completed, with {warmup}"
    yield Text(f"{describe(run.scenario)}. {clock}, seed {run.scenario.run.seed}; {length}.", "aside")
    yield from verdict(run.summary)
    yield from run.summary.tables()
    if run.scenario.incidents:
        yield from titled("Through the incidents", _incidents(run))
    sections = {
        "The tail of the response time": _tail(run),
        "Backlog and utilisation": _load(run),
        "Queues by server": _queues(run),
        "Where the work went": _work(run),
        "The timing's quality": _timing(run),
        "The gap to theory": _gap(run.summary),
        "Theory's sources": sources(run.summary),
        "A few jobs and their copies": _timeline(run),
    }
    if run.summary.live:  # no client sees a backend's work, and the model is held against it in the tables above
        del sections["Where the work went"], sections["The gap to theory"]
    for heading, blocks in sections.items():
        yield from titled(heading, blocks)
    yield Listing("scenario.toml", scenario_text(run.folder))


def _incidents(run: StoredRun) -> Iterator[Block]:
    folders = {_source(run): run.folder} | ({"twin": run.folder / "twin"} if run.twin_tail.count else {})
    if courses := {name: course for name, folder in folders.items() if (course := read_course(folder, run.end))}:
        yield Picture("incidents", bad_day.bad_day(courses, run.scenario.incidents or (), run.units), bad_day.CAPTION)


def _tail(run: StoredRun) -> Iterator[Block]:
    times = run.tail.curve()[0]
    if not len(times):
        return
    times = np.geomspace(times[0] / 1.3, times[-1] * 1.3, 300)
    found = survival(run.scenario, times) if run.summary.theory.p95 is not None else None
    theory = {f"theory ({found[1].kind})": (times, found[0])} if found else {}
    curves = {_source(run): run.tail} | ({"twin": run.twin_tail} if run.twin_tail.count else {})
    caption = f"The {run.tail.count:,} jobs that ended after the warm-up. The far end rests on a few jobs."
    if run.measured.timed_out:
        caption += " Those that timed out count as slower than any other, so the curve ends at their share."
    if run.measured.failed:
        caption += f" {run.measured.failed:,} jobs of the run failed, and are not in it."
    if missing := run.measured.unfinished + run.measured.lost - run.measured.failed:
        caption += f" {missing:,} jobs have no response time, so the true tail is longer."
    if len(run.classes) < len(run.measured.classes):
        caption += f" {len(run.classes)} of the {len(run.measured.classes):,} classes are drawn."
    caption += "" if theory else " Theory gives no distribution here."
    yield Picture("tail", log_tails.response_tails(curves, theory, run.class_tails, run.units), caption)


def _load(run: StoredRun) -> Iterator[Block]:
    slots, warmup = run.scenario.total_slots, run.measured.warmup
    if len(run.samples) > 1:
        runs = {_source(run): run.samples, "twin": run.twin_samples}
        warm = float(np.interp(warmup, run.samples[:, 1], run.samples[:, 0])) if warmup else None
        figure = load.over_time(
            {key: (own, slots) for key, own in runs.items() if len(own) > 1}, run.classes, warm, run.units
        )
        caption = "Averages over each step. The backlog counts jobs that wait or are in service."
        if run.summary.live:
            caption += " No client sees a backend's utilisation."
        if run.classes:
            caption += " A class's is only sampled, and so is noisier."
        yield Picture("load", figure, caption)


def _queues(run: StoredRun) -> Iterator[Block]:
    if run.queues.lengths().any():
        caption = "Copies that a server held, counting the one in service, averaged over each hundredth of the run."
        if run.summary.live:
            caption = "Copies that a backend had not yet answered. It may also hold cancelled ones, which nobody sees."
        if not (run.folder / "summary.json").exists():
            caption += " Copies still there when the run was killed have no record, so the end looks too empty."
        yield Picture("queues", load.by_server(run.queues, run.units), caption)


def _work(run: StoredRun) -> Iterator[Block]:
    if run.work.copies.any():
        caption = "After the warm-up. A cancelled copy's busy time includes the time taken to cancel it."
        if run.scenario.on_cancel != "stop":
            caption = "After the warm-up. These servers run a cancelled copy on, and all of that is its busy time."
        yield Picture("work", copy_fates.work_done(run.work), caption)


def _timing(run: StoredRun) -> Iterator[Block]:
    timing = run.summary.timing
    if not run.real:
        yield Text("On the virtual clock nothing is late. `hedgelab run` tries the same jobs on real processes.")
        return
    if timing:
        longest = f", the longest {timing.longest_stall_s * 1000:.4g} ms" if timing.stalls else ""
        yield Text(
            f"The timing is {'valid' if timing.valid else 'INVALID'}. "
            f"One {'second of the service' if run.units.given else 'model unit'} took "
            f"{timing.time_unit_s * 1000:.4g} ms. Stalls: {timing.stalls:,}{longest}."
        )
        rows = [
            [kind, f"{own.count:,}", *(number(1000 * s) for s in (own.mean_s, own.p50_s, own.p99_s, own.max_s))]
            for kind in run.lateness
            if (own := getattr(timing, kind))
        ]
        yield Table(["lateness (ms)", "events", "mean", "p50", "p99", "worst"], rows)
    unit_s = timing.time_unit_s if timing else seconds(run.scenario.run.time_unit)
    kinds = {kind: each for kind, each in run.lateness.items() if len(each.tail.curve()[0])}
    if kinds and unit_s:
        caption = "How long after its due time the dispatcher saw each event. In the second panel a stall is a spike."
        yield Picture("timing", log_tails.lateness(kinds, unit_s), caption)


def _gap(summary: Summary) -> Iterator[Block]:
    comparison, rows, units = summary.comparison, [], Units(summary.units)
    if comparison is None:
        return
    named = [(figure, getattr(summary.theory, figure), each) for figure, each in comparison.figures.items()]
    for name, each in list(comparison.classes.items())[:12]:
        named.append((f"mean of class {name}", summary.theory.classes[name].mean, each))
    for label, predicted, each in named:
        parts = (each.gap, each.timing, each.sampling, each.approximation)
        shares = [f"{part / predicted:+.1%}" if predicted and part is not None else "-" for part in parts]
        rows.append(
            [
                label,
                (number if label == "utilisation" else units.time)(predicted),
                each.kind,
                *shares,
                each.verdict.replace("unknown", "not tested"),
            ]
        )
    if rows:
        yield Table(["figure", "theory", "which is", "gap", "timing", "sampling", "approximation", "verdict"], rows)
        words = (
            "The gap is the run minus theory, as a share of theory, and the next three add up to it. Timing is the run "
            "minus its twin. Sampling is the luck of these jobs. Approximation is the formula's distance from the "
            "model; an exact one has none. A figure with no interval is not tested."
        )
        if any(each.bounded for _, _, each in named):
            words += " With no longer simulation to tell them apart, sampling is here the most that luck explains."
        yield Text(words, "aside")
    else:
        yield Text("No figure has both a measurement and a prediction, so there is no gap to explain.")
    if little := comparison.little:
        yield Text(
            f"Little's law {'holds' if little.holds else 'does not hold'} on this run: it had "
            f"{number(little.jobs_in_system)} jobs in the system on average, and the arrival rate times the mean "
            f"response is {number(little.rate_times_mean)}."
        )


def sources(summary: Summary) -> Iterator[Block]:
    if rows := _citations(summary.theory, summary.stability):
        yield Table(["figures", "worth", "source"], [list(row) for row in rows])
    notes = summary.theory.notes + (summary.stability.notes if summary.stability else [])
    yield from (Text(note, "aside") for note in notes)


def sources_by_point(points: Sequence[tuple[str, Theory, Stability | None]]) -> Iterator[Block]:
    """Each source once, with the names of the points that it speaks of."""
    names: dict[tuple[str, str, str], list[str]] = {}
    for name, theory, stability in points:
        for row in _citations(theory, stability):
            names.setdefault(row, []).append(name)
    rows = [
        ["all" if len(own) == len(points) else first_few(own, _NAMED_POINTS, "; "), *row] for row, own in names.items()
    ]
    if rows:
        yield Table(["points", "figures", "worth", "source"], rows)


def _citations(theory: Theory, stability: Stability | None) -> list[tuple[str, str, str]]:
    """The figures, worth and source of each result that was used."""
    figures: dict[tuple[str, str], list[str]] = {}
    for figure, basis in theory.basis.items():
        figures.setdefault((basis.kind, basis.source), []).append(figure)
    rows = [(", ".join(own), *basis) for basis, own in figures.items()]
    if stability:
        rows.append(("stability", "-" if stability.max_rate == (None, None) else "proved bound", stability.source))
    if stability and stability.conjecture:
        rows.append(("stability", "conjectured", stability.conjecture))
    return rows


def _timeline(run: StoredRun) -> Iterator[Block]:
    # In a short run one job may be several of the examples.
    by_job = {example.job: label for label, example in run.examples.items() if len(example.copies)}
    if by_job:
        caption = "The jobs nearest to each percentile, and the slowest. Each panel has its own scale."
        if run.summary.live:
            caption += " A client cannot see when a backend starts a copy, so each bar is its whole time there."
        elif not {"fcfs", "ros"}.issuperset(run.scenario.disciplines):
            caption += (
                " A copy counts as running from its first start, even while it is preempted or shares the server."
            )
        yield Picture(
            "timeline",
            copy_fates.timeline({label: run.examples[label] for label in by_job.values()}, run.units),
            caption,
        )


def _source(run: StoredRun) -> str:
    return "measured" if run.real else "simulated"
