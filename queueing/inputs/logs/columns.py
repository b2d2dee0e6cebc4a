"""The rows of a log's files, gathered into an array for each role."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from queueing.errors import InputError
from queueing.inputs import redaction
from queueing.inputs.csv_cells import Column
from queueing.inputs.logs import cells, endpoints
from queueing.inputs.logs.hints import Hints
from queueing.inputs.logs.log import Ints, Log, Mask, Place, Skip
from queueing.inputs.logs.recognition import Reading
from queueing.inputs.logs.sources import Source
from queueing.values import UNIT_S, Floats

_NAMED = ("server", "backend", "status", "kind", "cache", "flags", "tries", "retries", "attempts")
_SUB_SAMPLE = re.compile(r"(?:-\d+)+")


class Origin(NamedTuple):
    """Who wrote a line."""

    file: str
    replica: str = ""  # where a prefix names it
    service: str = ""


class Rows:
    """Words are kept as codes, and `names` has what each stands for."""

    def __init__(self, arrays: dict[str, Any], names: dict[str, list[str]], origins: list[Origin]) -> None:
        self.arrays, self.names, self.origins = arrays, names, origins

    def __getitem__(self, role: str) -> Any:
        return self.arrays[role]

    def __len__(self) -> int:
        return len(self.arrays["line"])

    def where(self, role: str, pattern: str) -> Mask:
        """The rows whose word matches. None does in a log without that role."""
        marked = np.array([bool(re.search(pattern, name)) for name in self.names.get(role, [])])
        return np.asarray(marked[self[role]]) if marked.any() else np.zeros(len(self), bool)

    def place(self, mask: Mask) -> Place:
        first = int(mask.argmax())
        return Place(int(mask.sum()), int(self["line"][first]), self.origins[self["origin"][first]].file)


class Gatherer:
    def __init__(self, log: Log, first: Source, hints: Hints) -> None:
        self._log, self._hints = log, hints
        self._clock = cells.Clock(Column(first.path, first.reading.fields["time"], [], [], by_flags=True), hints)
        self._routes, self._origins = endpoints.Routes(hints.endpoint), cells.Names()
        self._names = {role: cells.Names({None: 0}) for role in _NAMED}
        self._parts: list[dict[str, Any]] = []
        self._parents: dict[Any, tuple[str, float]] = {}

    def add(self, source: Source) -> None:
        fields, file = source.reading.fields, str(source.path)
        if self._hints.endpoint and "path" not in fields:
            raise InputError("--endpoint: found no field that names one. Give --endpoint-field.")

        def skip(reason: Skip, places: Ints) -> None:
            if len(places):
                self._log.skip(reason, Place(len(places), int(source.line_numbers(places[:1])[0]), file))

        for places, columns, unread in source.picked():
            skip(Skip.UNREAD, np.array(unread))
            own: dict[str, Any] = dict(zip(fields, columns, strict=True))
            for role in ("kind", "thread"):
                if role in own and len(places):
                    reason, kept = self._requests(role, own, source.reading)
                    skip(reason, places[~kept])
                    wanted, places = kept.tolist(), places[kept]
                    own = {name: list(itertools.compress(column, wanted)) for name, column in own.items()}
            if len(places):
                self._parts.append(self._arrays(own, places, source))

    def _requests(self, role: str, own: dict[str, Any], reading: Reading) -> tuple[Skip, Mask]:
        if role == "thread":
            samples = zip(own["thread"], own["path"], own["time"], own["duration"], strict=True)
            return Skip.PART, ~np.array(list(itertools.starmap(self._is_sub_sample, samples)))
        codes = (kinds := cells.Names()).codes(own["kind"])
        wanted = np.array([bool(re.fullmatch(reading.format.kind, str(kind).strip(), re.DOTALL)) for kind in kinds])
        return Skip.NO_SERVER_SPAN if reading.format.layout == "spans" else Skip.OTHER_METRIC, wanted[codes]

    def _is_sub_sample(self, thread: str, label: str, start: str, elapsed: str) -> bool:
        """JMeter follows a sample with its redirects and embedded files, labelled like it with -0, -1 and so on."""
        parent, parent_end = self._parents.get(thread, ("", 0.0))
        timed = start.isdecimal() and elapsed.isdecimal()
        # A sampler that is itself named so starts after the one before has ended, and lasts beyond that.
        inside = not timed or float(start) < parent_end or float(start) + float(elapsed) <= parent_end
        if parent and inside and label.startswith(parent) and _SUB_SAMPLE.fullmatch(label, len(parent)):
            return True
        self._parents[thread] = label, float(start) + float(elapsed) if timed else 0.0
        return False

    def _arrays(self, own: dict[str, Any], places: Ints, source: Source) -> dict[str, Any]:
        lines = source.line_numbers(places)
        self._clock.add(own["time"], lines)
        if "tries" in own:  # only a list of them says more than the duration does
            own["tries"] = [cell if type(cell) is str and "," in cell else None for cell in own["tries"]]
        part: dict[str, Any] = {role: self._names[role].codes(own[role]) for role in _NAMED if role in own}
        part |= {role: np.array(own[role], np.int64) for role in ("span", "parent") if role in own}
        part["line"], part["duration"] = lines, self._durations(own, lines.tolist(), source)
        part["chosen"] = np.ones(len(lines), bool)
        if "path" in own:
            part |= self._routes.read(own.get("method"), own["path"])
        named = [source.replicas[at] for at in places.tolist()] if source.replicas else [()] * len(lines)
        codes = (replicas := cells.Names()).codes(named)
        origins = [self._origins[Origin(str(source.path), *replica)] for replica in replicas]
        return part | {"origin": np.array(origins, np.int32)[codes]}

    def _durations(self, own: dict[str, Any], lines: Sequence[int], source: Source) -> Floats:
        fields, decimal = source.reading.fields, self._hints.decimal

        def column(role: str) -> Column:
            return Column(source.path, fields[role], own[role], lines, by_flags=True)

        unit_s = UNIT_S.get(source.reading.format.unit or "", np.nan)
        if "duration" in own:
            values = cells.durations_s(column("duration"), unit_s, decimal)
        else:
            values = (cells.numbers(column("end"), decimal) - cells.numbers(column("time"), decimal)) * unit_s
        if np.isnan(unit_s) and np.isnan(values).all():
            bare = cells.numbers(column("duration" if "duration" in own else "end"), decimal)
            if (bare > 0).any():
                raise InputError(
                    f"nothing says what {redaction.excerpt(fields.get('duration', 'end'))!r} counts, as "
                    f"in {bare[bare > 0][0]:.10g}. Give --duration-unit: s, ms, us or ns."
                )
        return values

    def rows(self) -> Rows | None:
        if not self._parts:
            return None
        arrays = {"time": self._clock.seconds()}
        sizes = [len(part["line"]) for part in self._parts]
        for role in {role for part in self._parts for role in part}:  # a file may lack a role that another has
            own = zip(self._parts, sizes, strict=True)
            arrays[role] = np.concatenate([part.pop(role, np.zeros(size, np.int32)) for part, size in own])
        known = {role: names for role, names in self._names.items() if role in arrays}
        names = {role: ["" if name is None else str(name).strip() for name in own] for role, own in known.items()}
        return Rows(arrays, names | {"route": list(self._routes.names)}, list(self._origins))
