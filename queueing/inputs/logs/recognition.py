"""Which format a log has, judged from its first lines and the user's flags."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from queueing.errors import InputError, choices
from queueing.inputs import csv_headers, redaction, summaries
from queueing.inputs.logs import layouts, nginx
from queueing.inputs.logs.formats import COMMON, FORMATS, Format
from queueing.inputs.logs.hints import Hints
from queueing.inputs.timestamps import unit_in_name

_ROLES = ("time", "duration", "end", "server", "backend", "status", "method", "path")
_HEADLESS_JMETER = re.compile(r'\d{13},\d+,(?:"[^"]*"|[^,]*),[^,]*,.*,(?:true|false),')
_JMETER_COLUMNS = ["timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName"]
_LONGEST = 20_000  # characters of a line that patterns are tried on


class Reading(NamedTuple):
    """A format as this log has it. `fields` gives each role's name here."""

    format: Format
    fields: dict[str, str]
    pick: layouts.Pick

    def rows(self, head: list[str]) -> Iterator[dict[str, Any]]:
        for picked in self.pick([head], list(self.fields.values())):
            yield from (dict(zip(self.fields, row, strict=True)) for row in zip(*picked.columns, strict=True))


def recognise(whole: list[str], hints: Hints) -> Reading:
    named = {"time": hints.time_field, "duration": hints.duration_field}
    named |= {"server": hints.server_field, "path": hints.endpoint_field}
    given = {role: name for role, name in named.items() if name}
    head = [line[:_LONGEST] for line in whole]
    shapes = {"json": layouts.json(whole), "w3c": layouts.w3c(head), "labelled": layouts.labelled(head)}
    if not any(shape.names for shape in shapes.values()) and (header := _header(head)):
        shapes["csv"] = layouts.table(header)
    shapes["words"] = layouts.words(head[:200])
    formats = [Format("pattern", "text", None, None, _checked(hints.pattern))] if hints.pattern else FORMATS
    found = []
    for each in formats:
        if reading := _bind(each, _layout(each, hints) or shapes.get(each.layout), given):
            found.append((reading, sample := _sample(reading, whole if each.layout == "json" else head)))
            if len(sample) >= 0.8 * len(head):  # none further down could take its place
                break
    most = max((len(sample) for _, sample in found), default=0)
    reading, sample = next((each for each in found if most and len(each[1]) >= 0.8 * most), (None, []))
    if not shapes["json"].names and (reading is None or reading.format.name == "csv"):
        _refuse_summary(head)
    if reading is None:
        names = next((shape.names for shape in shapes.values() if shape.names), [])
        raise InputError(_why_not(head, names, given, hints))
    if reading.format.name == "nginx" and "duration" not in given:
        known = nginx.refined(reading.format, head)
        reading = _bind(known, _layout(known, hints), given) or reading
    known, fields = reading.format, dict(reading.fields)
    if (fine := fields.pop("fine", None)) and all(row["fine"] for row in reading.rows(head)):
        fields["time"] = fine
    if known.whole not in (None, all(value.strip().isdigit() for value in sample)) or known.unit is None:
        known = known._replace(unit=unit_in_name(fields.get("duration", "")))
    if hints.duration_unit:
        known = known._replace(unit=hints.duration_unit, caveat="" if known.name == "apache" else known.caveat)
    return Reading(known._replace(marks=hints.time_marks or known.marks), fields, reading.pick)


def _layout(known: Format, hints: Hints) -> layouts.Layout | None:
    return (
        layouts.text(re.compile(known.pattern, 0 if hints.pattern else re.ASCII | re.MULTILINE))
        if known.pattern
        else None
    )


def _bind(known: Format, layout: layouts.Layout | None, given: dict[str, str]) -> Reading | None:
    if layout is None or not layout.names:
        return None

    def find(patterns: Iterable[str]) -> str | None:
        matches = (name for pattern in patterns for name in layout.names if re.fullmatch(pattern, name, re.IGNORECASE))
        return next(matches, None)

    # The possible names are parted by spaces, but for those in a class of characters.
    usual = {role: find(re.split(r" (?![^\[]*\])", names)) for role, names in known.fields.items()}
    usual = usual or {name: name for name in layout.names}
    own = {role: find([re.escape(name)]) for role, name in given.items()}
    fields = {role: name for role, name in (usual | own).items() if name}
    if None in own.values() or "time" not in fields or not fields.keys() & {"duration", "end"}:
        return None
    if known.needs and not find([known.needs]):
        return None
    if fields["time"] != usual.get("time"):
        known = known._replace(marks=None)
    if fields.get("duration") != usual.get("duration"):
        known = known._replace(unit=None)
    return Reading(known, fields, layout.pick)


def _sample(reading: Reading, head: list[str]) -> list[str]:
    """The durations of the lines that have one, and a time."""
    pairs = ((str(row["time"]), str(row.get("duration", row.get("end")))) for row in reading.rows(head))
    return [duration for time, duration in pairs if re.search(r"\d", time) and re.match(r"\s*[-+.]?\d", duration)]


def _header(head: list[str]) -> csv_headers.Header | None:
    first = next(filter(str.strip, head), "")
    if _HEADLESS_JMETER.match(first):
        return csv_headers.Header(",", 0, [*_JMETER_COLUMNS, *[""] * 30])
    header = csv_headers.guess_header("\n".join(head))
    # In an access log, the commas are those of an agent's name.
    return None if header and header.names[0] == "#1" and re.search(COMMON, first) else header


def _refuse_summary(head: list[str]) -> None:
    for rows in csv_headers.splits("\n".join(head)):
        header = max(rows, key=lambda row: sum(map(bool, row.names)))
        below = [row.names for row in rows if row.line > header.line]
        if len(header.names) > 1 and (fault := summaries.not_requests(header.names, [], below)):
            raise InputError(f"{fault} `fit` needs a line for each request, or a histogram.")


def _checked(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groupindex
    except re.error as error:
        raise InputError(f"--pattern: not a regular expression: {error}.") from None
    for name in groups.keys() - _ROLES:
        raise InputError(f"--pattern: the group '{name}' has no meaning. {choices(name, _ROLES)}")
    if "time" not in groups or not groups.keys() & {"duration", "end"}:
        raise InputError("--pattern: name at least the groups (?P<time>...) and (?P<duration>...).")
    return pattern


def _why_not(head: list[str], names: list[str], given: dict[str, str], hints: Hints) -> str:
    """No line is quoted, since it may hold a secret."""
    content, first = "\n".join(head), next((line.strip() for line in head if line.strip()), "")
    shown = list(dict.fromkeys(map(redaction.excerpt, names)))
    if hints.pattern:
        return f"--pattern finds no time and duration in the first {len(head):,} lines."
    if len(re.findall(r"[\0-\x08]", content[:2000])) > 3:
        return "binary, not text. For vegeta, pipe it through `vegeta encode`. Gatling's binary logs cannot be read."
    for role, name in given.items():
        if name.lower() not in map(str.lower, names):
            return f"--{role.replace('path', 'endpoint')}-field: no field is named {name!r:.60}. {choices(name, shown)}"
    if re.search(COMMON, content):
        last = sum(name.startswith("#") for name in layouts.words([first]).names)
        return (
            "an access log with no duration that is clearly one. Add $request_time (nginx) or %D (Apache) to the end "
            f"of the log's format, or name the field, as in --duration-field '#{last}'"
            " --duration-unit ms. With no durations, `hedgelab probe` can measure the backends."
        )
    listed = ", ".join(name for name in shown[:40] if not name.startswith("#"))
    return (
        f"found no time and duration of a request in the first {len(head):,} lines. Name them with --time-field and "
        "--duration-field, by name or by position ('#3'), or give a --pattern."
    ) + (f" Its fields: {listed}." if listed else "")
