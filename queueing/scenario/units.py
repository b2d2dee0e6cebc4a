"""Times and rates with units. They are read into seconds before the schema sees them, and written back with units."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from queueing.errors import InputError
from queueing.values import UNIT_S

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*(/?)\s*([^\W\d]+)\s*")
_NEAR_MISS = re.compile(r"\s*([\d.,_' ]*\d)\s*((?!per )[^\W\d]+)?\s*(/|per )?\s*([^\W\d]*)\s*")
_TIMES = {
    "clients": ("round_trip", "timeout", "attempt_timeout", "backoff"),
    "policy": ("delay", "delay_min", "delay_max", "small", "decay"),
}
_DISTRIBUTIONS = {
    "servers": ("pause", "pause_gap"),
    "arrivals": ("gaps",),
    "service": ("size", "slowdown_duration"),
    "policy": ("cancel_time",),
}

# A scale turns a file's numbers into seconds, so a bare one is not ambiguous. A factor never has a unit.
Kind = Literal["time", "rate", "scale", "factor"]


class _Place(NamedTuple):
    key: str
    kind: Kind
    holder: Any
    slot: str | int


def read_units(tree: dict[str, Any]) -> bool:
    """Replace each value that has a unit by its number of seconds, or its rate a second. True if there was any."""
    first, bare = None, []
    for key, kind, holder, slot in _places(tree):
        given = holder[slot]
        if isinstance(given, str) and (match := _QUANTITY.fullmatch(given.lower())):
            holder[slot], first = _value(key, kind, given, *match.groups()), first or f'{key} = "{given}"'
        elif isinstance(given, str) and (fault := _misspelling(kind, given)):
            raise InputError(f"{key}: '{given:.60}' is not allowed. {fault}")
        elif kind == "time" and _is_number_above_zero(given):
            bare.append((key, given))
    for key, given in bare if first else ():
        raise InputError(f'{key}: a bare {given} is ambiguous beside {first}. Write "{given}ms" or "{given}s".')
    return first is not None


def write_units(tree: dict[str, Any]) -> None:
    """The reverse, to the last digit."""
    for _, kind, holder, slot in _places(tree):
        if kind != "factor" and isinstance(value := holder[slot], int | float):
            holder[slot] = f"{_digits(value)}/s" if kind == "rate" else spell_time(value)


def quantity(given: Any) -> tuple[float, Kind] | None:
    """The seconds or the rate a second that a value such as "20ms" or "5/s" stands for. None for any other value."""
    match = _QUANTITY.fullmatch(given.lower()) if isinstance(given, str) else None
    if not match or match[3] not in UNIT_S:
        return None
    kind: Kind = "rate" if match[2] else "time"
    return _value("", kind, given, *match.groups()), kind


def spell_time(time_s: float) -> str:
    """As a scenario file would have it."""
    return f"{_digits(time_s, 1000)}ms" if time_s < 1 else f"{_digits(time_s)}s"


def _digits(value: float, times: int = 1) -> str:
    return f"{(Decimal(repr(float(value))) * times).normalize():f}"


def _value(key: str, kind: Kind, given: str, number: str, per: str, unit: str) -> float:
    if kind == "factor":
        raise InputError(f"{key}: '{given:.60}' has a unit, but a slowdown multiplies the size. Give a bare number.")
    if unit not in UNIT_S or bool(per) != (kind == "rate"):
        wanted = 'a rate such as "200/s" or "30/min"' if kind == "rate" else 'a time such as "20ms" or "1.5s"'
        raise InputError(f"{key}: '{given:.60}' is not allowed. Give {wanted}. The units are us, ms, s, min and h.")
    unit_s = Decimal(repr(UNIT_S[unit]))  # in decimals, so that "9ms" is the same number as 0.009
    return float(Decimal(number) / unit_s if per else Decimal(number) * unit_s)


def _misspelling(kind: Kind, given: str) -> str | None:
    """What keeps a value that is nearly a time or a rate from being one."""
    if len(given) > 60 or not (match := _NEAR_MISS.fullmatch(given.lower())):
        return None
    number, noun, per, unit = match.groups()
    if re.search(r"[,' ]", number):
        return "Write the number with a point for its decimals, and with nothing between its thousands."
    if kind == "rate" and per:
        return f'Write the rate as "{number}/{unit if unit in UNIT_S else "s"}", with no word for what is counted.'
    return 'Give a time such as "20ms" or "1.5s".' if kind == "time" and noun else None


def _is_number_above_zero(given: Any) -> bool:
    try:
        return not isinstance(given, bool) and float(given) > 0
    except (TypeError, ValueError, OverflowError):
        return False


def _places(tree: dict[str, Any]) -> Iterator[_Place]:
    """Every value that may carry a unit. The tree is not checked yet, so any part may be of the wrong type."""
    for name, keys in _TIMES.items():
        yield from _keys(tree.get(name), name, "time", *keys)
    for name, keys in _DISTRIBUTIONS.items():
        for key in keys:
            yield from _distribution(_table(tree.get(name)).get(key), f"{name}.{key}", "time")
    service, arrivals = _table(tree.get("service")), _table(tree.get("arrivals"))
    yield from _distribution(
        service.get("slowdown"), "service.slowdown", "time" if service.get("combine") == "add" else "factor"
    )
    yield from _keys(arrivals, "arrivals", "rate", "rate", "rate_per_server")
    if "size" in _table(arrivals.get("trace")):
        yield from _keys(arrivals["trace"], "arrivals.trace", "scale", "size_scale")
    for key, table in _entries(tree, "classes"):
        yield from _keys(table, key, "rate", "rate")
        yield from _keys(table, key, "time", "delay")
        yield from _distribution(table.get("size"), f"{key}.size", "time")
    for key, table in _entries(tree, "incidents"):
        yield from _keys(table, key, "time", "at", "length")


def _entries(tree: dict[str, Any], name: str) -> list[tuple[str, dict[str, Any]]]:
    listed = tree[name] if isinstance(tree.get(name), list) else ()
    return [(f"{name}.{number}", _table(table)) for number, table in enumerate(listed, 1)]


def _distribution(node: Any, key: str, kind: Kind) -> Iterator[_Place]:
    table = _table(node)
    yield from _keys(table, key, kind, "value", "mean", "low", "high")
    if isinstance(values := table.get("values"), list):
        yield from (_Place(f"{key}.values.{index + 1}", kind, values, index) for index in range(len(values)))
    if table.get("dist") == "empirical":
        yield from _keys(table, key, "scale" if kind == "time" else kind, "scale")
    if "base" in table:
        yield from _distribution(table["base"], f"{key}.base", kind)


def _keys(node: Any, key: str, kind: Kind, *names: str) -> Iterator[_Place]:
    return (_Place(f"{key}.{name}", kind, node, name) for name in names if name in _table(node))


def _table(node: Any) -> dict[str, Any]:
    return node if isinstance(node, dict) else {}
