"""From a study's lines to their marks. Finished work is kept in the study's folder, and not done again."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from analysis.results.fields import Measured
from analysis.results.marks import Mark
from hedgelab.progress import OnProgress
from hedgelab.scenarios import load
from hedgelab.studies.pools.interface import Pool
from hedgelab.studies.reproduce import courses
from hedgelab.studies.reproduce.study import TWIN, Course, Line, Measure, Panel, Study, Swept
from hedgelab.studies.sweep.combinations import Data
from hedgelab.studies.sweep.grid import make_grid
from hedgelab.studies.sweep.points import MEASURED, Point
from hedgelab.studies.sweep.running import carry_out
from hedgelab.studies.sweep.runs import Runs
from hedgelab.studies.sweep.stored.sweep_folder import read_runs
from queueing.records.run_folder import write_json
from queueing.scenario.loading import to_data

Key = tuple[str, str, float]  # panel, line and x


class _Place(NamedTuple):
    panel: Panel
    line: Line
    x: float
    scenario: Data

    @property
    def key(self) -> Key:
        return self.panel.title, self.line.label, self.x


class Measurements:
    def __init__(self, study: Study, size: float, folder: Path, pool: Pool, progress: OnProgress) -> None:
        self._study, self._size = study, size * study.longer
        self._folder, self._pool, self._progress = folder, pool, progress
        self.marks: dict[Key, Mark] = {}
        self.warnings: list[str] = []

    def take(self) -> None:
        places = list(self._places())
        swept = [place for place in places if isinstance(place.line.measure, Swept)]
        followed = [place for place in places if isinstance(place.line.measure, Course)]
        self._sweep([place for place in swept if not place.panel.real], real=False)
        self._compute(places)
        self._follow([place for place in followed if not place.panel.real], real=False)
        self._sweep([place for place in swept if place.panel.real], real=True)
        self._follow([place for place in followed if place.panel.real], real=True)

    def _places(self) -> Iterator[_Place]:
        for panel in self._study.panels:
            for line in panel.lines:
                for x in line.xs:
                    changes = {**panel.settings, **panel.axis.settings(x), **line.settings}
                    scenario = load(self._study.scenario, changes)
                    if scenario.run.jobs and not panel.real:
                        # A fixed quarter: the automatic warm-up cuts too little from many servers that fill slowly.
                        jobs = max(int(scenario.run.jobs * self._size), 100)
                        scenario = scenario.with_run(jobs=jobs, warmup=jobs // 4)
                    yield _Place(panel, line, x, to_data(scenario))

    def _sweep(self, places: list[_Place], real: bool) -> None:
        if not places:
            return
        points = {  # lines that read different figures of one scenario share its runs
            repr(each.scenario): (dict(zip(("panel", "line", "x"), each.key, strict=True)), each.scenario)
            for each in places
        }
        replications = self._study.real_replications if real else self._study.replications
        grid = make_grid(list(points.values()), replications, real)
        grid.plan.keeps_rows = self._study.keeps_rows
        sweep = carry_out(grid, self._pool, self._folder / grid.plan.clock, self._progress)
        runs = read_runs(self._folder / sweep.clock, grid.plan)
        found = dict(zip(points, zip(sweep.points, runs, strict=True), strict=True))
        self.marks |= {place.key: _read(*found[repr(place.scenario)], place) for place in places}
        self.warnings += _doubts(sweep.points)
        if sweep.interrupted:
            raise KeyboardInterrupt

    def _compute(self, places: list[_Place]) -> None:
        groups: dict[Path, tuple[Measure, list[_Place]]] = {}
        for place in places:
            if not isinstance(measure := place.line.measure, Swept | Course):
                path = self._path(place.key[:2], place.line.xs, place.scenario)
                groups.setdefault(path, (measure, []))[1].append(place)

        def keep(path: Path) -> None:
            marks = msgspec.json.decode(path.read_bytes(), type=list[Mark])
            self.marks |= {place.key: mark for place, mark in zip(groups[path][1], marks, strict=True)}

        calls = {}
        for path, (measure, own) in groups.items():
            if path.exists():
                keep(path)
            else:
                path.parent.mkdir(exist_ok=True)
                calls[path] = measure, own[0].scenario, [float(place.x) for place in own], self._size
        for done, (path, marks) in enumerate(self._pool.map(_measure, calls), 1):
            self._progress(f"measuring into {self._folder}", done, len(calls))
            write_json(path, marks)
            keep(path)

    def _follow(self, places: list[_Place], real: bool) -> None:
        """Lines that read different figures of one scenario share its runs."""
        replications = self._study.real_replications if real else round(self._study.replications * max(self._size, 1))
        calls = {
            place.key: [(place.scenario, each, int(max(place.line.xs))) for each in range(replications)]
            for place in places
        }
        files = {self._path(*call): call for own in calls.values() for call in own}
        left = {path: call for path, call in files.items() if not path.exists()}
        for path in left:
            path.parent.mkdir(exist_ok=True)
        in_turn = ((path, courses.run_course(*call, path, self._progress)) for path, call in left.items())
        for done, (path, played) in enumerate(in_turn if real else self._pool.map(courses.simulate_course, left), 1):
            write_json(path, played)
            self._progress(f"measuring into {self._folder}", done, len(left))
        runs = {path: msgspec.json.decode(path.read_bytes(), type=courses.Played) for path in files}
        for place in places:
            assert isinstance(place.line.measure, Course)
            own = [runs[self._path(*call)] for call in calls[place.key]]
            self.marks[place.key] = courses.mark(place.line.measure, own, place.x)
        if invalid := sum(run.timing_valid is False for run in runs.values()):
            self.warnings.append(
                f"The timing was invalid in {invalid} of {len(runs)} real runs. Their points count only where they "
                "match their twins'."
            )

    def _path(self, *what: object) -> Path:
        return self._folder / "measured" / f"{hashlib.sha256(repr(what).encode()).hexdigest()[:16]}.json"


def _doubts(points: list[Point]) -> Iterator[str]:
    if invalid := sum(point.timing_valid is False for point in points):
        yield (
            f"The timing was invalid at {invalid} of {len(points)} real points. They count as no evidence, but for "
            "a growth that their twins share. Try again in a new folder, on a quiet machine."
        )
    if mixed := [point.settings for point in points if point.state in MEASURED and point.growth_rate]:
        named = "; ".join(f"{each['panel']}, {each['line']} at {each['x']:g}" for each in mixed)
        yield f"The backlog grew in a minority of the replications, so these may be no steady state: {named}."
    if short := sum(point.short_runs and point.mean_interval is not None for point in points):
        yield (
            f"At {short} of {len(points)} points the runs are too short for intervals of their own. Those shown come "
            "from the replications' scatter, and leave out any bias from an empty start."
        )


def _measure(measure: Measure, data: Data, xs: list[float], size: float) -> list[Mark]:
    return measure(load(data), xs, size)


def _read(point: Point, runs: Runs, place: _Place) -> Mark:
    assert isinstance(place.line.measure, Swept)
    figure, job_class = place.line.measure
    mark = point.mark(place.x, figure, job_class)

    def value(measured: Measured) -> Any:
        return getattr(measured.classes[job_class] if job_class else measured, figure)

    if mark.value is not None:
        mark = msgspec.structs.replace(mark, runs=tuple(value(run.measured) for run in runs.values()))
    if place.panel.beside == TWIN:
        twin = next((value(run.twin) for run in runs.values() if run.twin and mark.value is not None), None)
        mark = msgspec.structs.replace(mark, theory=twin, twin=None)
    # Theory's word alone is no evidence here, and nor is a mild rise where theory says the system is filling up.
    diverged = point.growth_rate is not None and (point.state == "unstable" or point.cut_short)
    # Lateness changes how fast a backlog grows, but did not cause a growth that every twin has too.
    anyway = diverged and all(run.twin and run.twin.growing for run in runs.values())
    return msgspec.structs.replace(mark, unstable=diverged, doubtful=mark.doubtful and not anyway)
