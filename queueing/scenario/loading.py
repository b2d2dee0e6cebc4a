"""From a file or a dictionary, plus overrides, to a checked scenario; and back."""

import contextlib
import json
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from queueing import limits
from queueing.errors import InputError
from queueing.inputs import text
from queueing.scenario.checks import check
from queueing.scenario.failure_checks import RETRY_KEYS
from queueing.scenario.pasted import pasted_fault
from queueing.scenario.policies import foreign_keys
from queueing.scenario.schema import Scenario
from queueing.scenario.schema_errors import explain, key_names
from queueing.scenario.units import read_units, write_units

Overrides = Mapping[str, Any]
# Keys that format 1 gained after its first release. Each is written only where it is not the default.
_LATER_KEYS = {
    "slots", "on_cancel", "clients", "balancer", "staggered", "budget_of", "error_share", "retries", "backoff",
    "shared_retries", "replicate",
}  # fmt: skip
_RIVALS = {"run.jobs": "run.duration", "run.duration": "run.jobs"}


def read_file(path: Path) -> dict[str, Any]:
    """As it was written, with no defaults and no checks."""
    content = text.decode(text.read_bytes(path, limits.SCENARIO_BYTES), path)
    if not content.strip():
        raise InputError(f"{path}: the file is empty.")
    is_json = path.suffix.lower() == ".json" or content.lstrip().startswith("{")
    try:
        data = json.loads(content, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(content)
        # JSON can spell half of a character, which would fail only when the results are saved.
        json.dumps(data, ensure_ascii=False, default=str).encode()
    except (ValueError, RecursionError) as error:
        if fault := pasted_fault(content, error):
            raise InputError(f"{path}, {fault}") from None
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}.") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: a scenario is an object with the keys servers, arrivals, service and policy.")
    return data


def load_file(path: Path, overrides: Overrides | None = None, *, stored: bool = False) -> Scenario:
    """A `stored` scenario reads its files as its run did."""
    data = read_file(path)
    try:
        return load_data({"name": path.stem} | (_as_stored(data) if stored else data), overrides, path.parent)
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise error from None


def load_data(data: Mapping[str, Any], overrides: Overrides | None = None, folder: Path = Path()) -> Scenario:
    """Paths in `data` are relative to `folder`; those in `overrides`, to the current folder."""
    try:
        tree = map_files(_plain(data), lambda file: _absolute(folder, file))
        _place_requests(tree, folder)
        _override(tree, overrides or {})
        _place_requests(tree, Path())
        tree = map_files(tree, lambda file: _absolute(Path(), file))
        if "units" in tree:
            raise InputError('units: unknown key. Give each time its own unit, as in mean = "20ms".')
        scenario = msgspec.convert(tree | {"units": read_units(tree)}, Scenario, strict=False)
        if "name" not in tree.get("policy", {}) and (scenario.policy.d or 1) > 1:
            raise InputError('policy.name: missing, and the default, "random", ignores policy.d. Name a policy.')
        check(scenario)
    except msgspec.ValidationError as error:
        raise InputError(explain(error, tree, Scenario)) from None
    except RecursionError:
        raise InputError("the scenario is nested too deeply.") from None
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object!r:.60} is not valid Unicode text.") from None
    if (trace := scenario.arrivals.trace) and trace.replay.spread:  # said outright, for whatever stores it
        return replace(scenario, arrivals=replace(scenario.arrivals, trace=replace(trace, spread=True)))
    return scenario


def _as_stored(node: Any, key: str = "") -> Any:
    """Its files were accepted when it ran, and its times were spread only if it says so."""
    if isinstance(node, list):
        return [_as_stored(each) for each in node]
    if not isinstance(node, dict) or key == "options":
        return node
    settled = {"as_is": True} if "file" in node else {}
    settled |= {"spread": False} if key == "trace" else {}
    return settled | {name: _as_stored(value, name) for name, value in node.items()}


def to_data(value: msgspec.Struct) -> dict[str, Any]:
    """A scenario, or one of its tables, as a file would hold it."""
    data: dict[str, Any] = _plain(msgspec.to_builtins(value))
    _drop_later_defaults(value, data)
    if data.pop("units", False):
        write_units(data)
    return data


def _drop_later_defaults(table: msgspec.Struct, data: dict[str, Any]) -> None:
    """A scenario without them is written as it always was, which a stored sweep's fingerprint relies on."""
    for key in msgspec.structs.fields(table):
        value = getattr(table, key.name)
        if key.name in _LATER_KEYS and value == key.default:
            data.pop(key.name, None)
        elif isinstance(value, msgspec.Struct):
            _drop_later_defaults(value, data[key.name])
        elif key.name == "classes" and value:
            for each, written in zip(value, data[key.name], strict=True):
                _drop_later_defaults(each, written)


def parse_value(word: str) -> Any:
    """Read a value from the command line: TOML or JSON if it is either, else text. `null` removes the key."""
    with contextlib.suppress(ValueError, RecursionError):
        (value,) = tomllib.loads(f"value = {word}").values()
        return value
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(word)
    return word.strip()


def map_files(node: Any, change: Callable[[str], str]) -> Any:
    """The same tree with `change` applied to every file that it names, a policy's included."""
    if isinstance(node, list):
        return [map_files(each, change) for each in node]
    if not isinstance(node, dict):
        return node
    tree = {key: value if key in ("options", "headers") else map_files(value, change) for key, value in node.items()}
    if isinstance(tree.get("file"), str):
        tree["file"] = change(tree["file"])
    if isinstance(policy := tree.get("policy"), dict) and ".py:" in str(policy.get("name")):
        file, _, name = str(policy["name"]).rpartition(":")
        policy["name"] = f"{change(file)}:{name}"
    return tree


def _place_requests(tree: dict[str, Any], folder: Path) -> None:
    if isinstance(backends := tree.get("backends"), dict) and isinstance(backends.get("requests"), str):
        backends["requests"] = _absolute(folder, backends["requests"])


def _absolute(folder: Path, file: str) -> str:
    return str((Path.home() / file[2:] if file.startswith("~/") else folder / file).absolute())


def _override(tree: dict[str, Any], overrides: Overrides) -> None:
    # Switching to another policy or measure of length, or switching retries off, drops what only the old one used.
    stale = [_RIVALS[key] for key, value in overrides.items() if key in _RIVALS and value is not None]
    if isinstance(name := overrides.get("policy.name"), str):
        stale += [f"policy.{key}" for key in foreign_keys(name)]
    if overrides.get("policy.balancer", "peak-ewma") != "peak-ewma":
        stale.append("policy.decay")
    if overrides.get("clients.retries", 1) in (0, None):
        stale += [f"clients.{key}" for key in RETRY_KEYS]
    for key, value in (dict.fromkeys(key for key in stale if key not in overrides) | dict(overrides)).items():
        *parents, last = key.split(".")
        node: Any = tree
        for part in parents:
            slot = _slot(node, part, key)
            node = node.setdefault(slot, {}) if isinstance(node, dict) else node[slot]
        slot = _slot(node, last, key)
        # A misspelt key stays, for the schema to refuse: removing nothing would pass for success.
        known = isinstance(node, list) or slot in node or slot in key_names(Scenario) or "options" in parents
        node[slot] = _plain(value)
        if value is None and known:
            del node[slot]


def _slot(node: Any, part: str, key: str) -> str | int:
    """A table is entered by key; a list by position, from 1, or by an entry's name."""
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"{key}: cannot be set, because what comes before '{part}' is not a table.")
    for index, entry in enumerate(node):
        if part == str(index + 1) or (isinstance(entry, dict) and entry.get("name") == part):
            return index
    raise InputError(f"{key}: the list has no entry '{part}'. Give a name, or a position from 1 to {len(node)}.")


def _plain(node: Any) -> Any:
    """A copy in the types that a file can hold. TOML has no null, so a null stands for a key left out."""
    if isinstance(node, Mapping):
        return {key: _plain(value) for key, value in node.items() if value is not None}
    if isinstance(node, list | tuple):
        return [_plain(value) for value in node]
    if isinstance(node, msgspec.Struct):
        return to_data(node)
    if isinstance(node, os.PathLike):
        return os.fspath(node)
    return node.tolist() if hasattr(node, "tolist") else node  # numpy's numbers and arrays


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key '{key}' is given twice")
        found[key] = value
    return found
