"""The report of a sweep."""

from collections.abc import Iterator

from analysis.report import sections
from analysis.report.page import Block, Picture, Text
from hedgelab.studies.sweep.figure import draw_sweep
from hedgelab.studies.sweep.points import Sweep, describe


def of_sweep(sweep: Sweep) -> Iterator[Block]:
    yield Text(sweep.name, "h1")
    length = f"{len(sweep.points):,} points on the {sweep.clock} clock; replications of each: {sweep.replications:,}"
    unit = "" if sweep.units else " Times are in model units."
    yield Text(f"A sweep of {', '.join(sweep.keys)}. {length}.{unit}", "aside")
    yield from sections.verdict(sweep)
    if any(point.state != "pending" for point in sweep.points):
        yield Picture("sweep", draw_sweep(sweep), "A point with no steady state has no response time.")
    for heading, table in zip(("The points", "Paired differences"), sweep.tables(), strict=False):
        yield Text(heading, "h2")
        yield table
    if any(point.difference for point in sweep.points):
        yield Text(
            "A change is the one figure less the other. Its interval comes from comparing the two points job for job, "
            "which takes out the luck that they share. So it can tell two points apart whose own intervals overlap. "
            "Where the runs are too short for that, it spans all that those two intervals allow.",
            "aside",
        )
    predicted = [(describe(point.settings), point.theory, point.stability) for point in sweep.points]
    yield from sections.titled("Theory's sources", sections.sources_by_point(predicted))
