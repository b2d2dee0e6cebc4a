"""Turn the schema library's complaint into a message with the dotted key, what is allowed and the nearest spelling."""

import functools
import math
import re
from typing import Any

import msgspec
from msgspec import inspect

from queueing import limits
from queueing.errors import choices
from queueing.scenario.other_words import MEANT_KEYS, MEANT_VALUES
from queueing.scenario.schema import Scenario

_type_info = functools.cache(inspect.type_info)  # it takes longer than loading a scenario does


def explain(error: msgspec.ValidationError, data: Any, schema: type) -> str:
    # An unknown key is quoted in the complaint, so only a whole path at the very end is the place.
    place = re.search(r" - at (`key` in )?`\$((?:\.\w+|\[\d+\])*)`\Z", str(error))
    if place and any(str(error) == f"Object contains unknown field `{key}`" for key in data):
        place = None
    complaint, where = (str(error)[: place.start()], place[2]) if place else (str(error), "")
    keys: list[str] = []
    node = _type_info(schema)
    for name, index in re.findall(r"\.(\w+)|\[(\d+)\]", where):
        keys.append(name or str(int(index) + 1))
        parent, data = data, data[name or int(index)]
        if name == "dist":
            tags = [str(each.tag) for each in _members(node) if isinstance(each, inspect.StructType)]
            return f"{'.'.join(keys)}: {data!r:.60} is not a distribution. {choices(data, tags)}"
        if name:
            node = _fields(node, parent)[name]
        else:
            node = next(each.item_type for each in _members(node) if isinstance(each, inspect.VarTupleType))

    def at(*more: str) -> str:
        return ".".join([*keys, *more]) or "the scenario"

    if place and place[1]:
        return f"{at()}: every key must be text."
    if match := re.fullmatch(r"Object contains unknown field `(.*)`", complaint, re.DOTALL):
        meant = MEANT_KEYS.get(match[1].lower().replace("-", "_")) if schema is Scenario else None
        allowed = [name for name in _fields(node, data) if name != "units"]
        advice = f"{meant} {choices('', allowed)}" if meant else choices(match[1], allowed)
        key = re.sub(r"(?s)[^\w.-].*", "...", match[1]) if keys[:1] == ["backends"] else match[1]
        return f"{at(key[:60])}: unknown key. {advice}"
    if meant := MEANT_VALUES.get(at(), {}).get(str(data).lower()):
        return f"{at()}: {data!r:.60} is not allowed. {meant}"
    if match := re.fullmatch(r"Object missing required field `(.*)`", complaint):
        wanted = node if match[1] == "dist" else _fields(node, data)[match[1]]
        return f"{at(match[1])}: missing. Give {_allowed(wanted)}."
    if match := re.fullmatch(r"(\w+): (.*)", complaint):  # raised by a table's own __post_init__
        return f"{at(match[1])}: {match[2]}."
    if complaint in (f"Expected `float` <= {limits.NUMBER}", f"Expected `float` >= {1 / limits.NUMBER}") and (
        isinstance(data, int | float) and 0 < data < math.inf
    ):
        return f"{at()}: {data!r:.60} is out of range. Keep between {1 / limits.NUMBER:g} and {limits.NUMBER:g}."
    words = [str(word) for each in _members(node) if isinstance(each, inspect.LiteralType) for word in each.values]
    if len(words) > 1 and isinstance(data, str):
        return f"{at()}: {data!r:.60} is not allowed. {choices(data, words)}"
    hidden = keys[:1] == ["backends"] and not isinstance(data, int | float)  # a URL or a header may hold a secret
    return f"{at()}: {'this value' if hidden else f'{data!r:.60}'} is not allowed. Give {_allowed(node)}."


@functools.cache
def key_names(schema: type) -> frozenset[str]:
    """The keys of all the tables in `schema`, undotted."""
    _, tables = msgspec.json.schema_components([schema])
    return frozenset(key for table in tables.values() for key in table["properties"])


def _members(node: inspect.Type) -> list[inspect.Type]:
    members = node.types if isinstance(node, inspect.UnionType) else (node,)
    return [each for each in members if not isinstance(each, inspect.NoneType)]


def _fields(node: inspect.Type, data: dict[str, Any]) -> dict[str, inspect.Type]:
    tables = [each for each in _members(node) if isinstance(each, inspect.StructType)]
    table = next(each for each in tables if each.tag in (None, data.get("dist")))
    return {field.name: field.type for field in table.fields}


def _allowed(node: inspect.Type) -> str:
    return " or ".join(dict.fromkeys(_describe(each) for each in _members(node)))


def _describe(node: inspect.Type) -> str:
    match node:
        case inspect.Metadata(extra_json_schema={"description": str(description)}):
            return description
        case inspect.IntType(ge=low, le=high):
            return f"a whole number from {low}" + (f" to {high:,}" if high else " up")
        case inspect.LiteralType(values=values):
            return " or ".join(f'"{value}"' for value in values)
        case inspect.VarTupleType():
            return "a list"
        case inspect.StructType(tag_field="dist"):
            return 'a distribution, such as { dist = "exponential", mean = 1 }'
        case inspect.StructType(fields=fields):
            return f"a table with the keys {', '.join(field.name for field in fields)}"
        case inspect.BoolType():
            return "true or false"
        case inspect.DictType():
            return "a table"
    return "text"
