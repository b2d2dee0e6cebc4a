"""What a request asked for: choosing by it, and naming its route without its identifiers or secrets."""

import fnmatch
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queueing.inputs import redaction
from queueing.inputs.logs.cells import Names
from queueing.inputs.logs.log import Ints

_PARTS = re.compile(
    r"(?:([A-Z]{3,9}|[a-z]{3,7}(?= +(?:/|https?:))) +)?(?:\w+://(?:[^ ?]*:[^ ?]*@)?[^/ ?#]*)?(.*?)(?: HTTP/\S+)?",
    re.DOTALL,
)
# A query or a fragment, and a segment's parameters. Some clients escape the marks, and some leave out the "?".
_EXTRAS = re.compile(
    r"(?:[?&]|(?<! )#|%(?:25)?(?:3f|23|26)).*|(?:;|%3b)[^/?#]*(?:/[^/;?]*=[^/?#]*)*", re.IGNORECASE | re.DOTALL
)
_QUERY = re.compile(r"\?.*")
_IDENTIFIER = re.compile(r"/(?:[0-9]+|[0-9a-fA-F-]{16,})(?![^/ \n])")
_SEGMENT = re.compile(r"[^/ ]+")
_VALUE = re.compile(r"[=@]|%(?:3d|40)|\d{5}|^(?=.*\d)[^.]{20}|^eyJ", re.IGNORECASE)  # the last starts a JSON web token
_AFTER_SECRET = re.compile(
    r"((?i:token|key|secret|passw(?:or)?d|session(?:id)?|signature|bearer|reset|invite)s?(?:[/ ]|: ?))"
    r"(?![a-z]{1,12}(?![^/ ]))[^/ ]+"
)
_PARAMETER = re.compile(r"(?<=/)(?:\{[^/]*\}|<[^/]*>|:\w+)(?![^/])")
_METHODS = ("GET", "HEAD", "OPTIONS", "POST", "PUT", "PATCH", "DELETE")
_MOST_ROUTES, _LONGEST = 50_000, 120


def _plain(request: str) -> tuple[str, str]:
    """The method, and the path without its host, query and parameters. A load tool's label counts as a path."""
    match = _PARTS.fullmatch(request.strip())
    assert match
    return (match[1] or "").upper(), _EXTRAS.sub("", match[2]) or "/"


def from_template(path: str) -> str:
    """Frameworks write a route as /items/{id}, /items/<id> or /items/:id."""
    return _PARAMETER.sub("*", path)


def route(request: str) -> str:
    """Such as `GET /items/*`, which `--endpoint` takes."""
    method, path = _plain(request[:2000])
    path = _AFTER_SECRET.sub(r"\1*", _IDENTIFIER.sub("/*", from_template(path)))
    path = _SEGMENT.sub(lambda part: _segment(part[0]), path)
    name = f"{method} {path}".strip()
    return name if len(name) <= _LONGEST else name[:_LONGEST] + "*"


@functools.lru_cache(maxsize=4096)
def _segment(segment: str) -> str:
    hidden = (
        _VALUE.search(segment) or not segment.isprintable() or (len(segment) >= 8 and redaction.looks_random(segment))
    )
    return "*" if hidden else segment


def method_and_path(endpoint: str) -> tuple[str, str]:
    """Of `--endpoint`. A method alone is every path, and any other word is a load tool's label."""
    method, path = (endpoint, "/*") if endpoint in _METHODS else _plain(endpoint)
    return method, from_template(path)


def chooser(endpoint: str) -> Callable[[str], bool]:
    """`/items` takes `/items` and all below it, `*` stands for anything, and a method may come first."""
    if endpoint in _METHODS:  # also where a label stands for the path
        return lambda request: _plain(request)[0] == endpoint
    method, path = method_and_path(endpoint)
    own = fnmatch.translate(path.replace("[", "[[]"))
    paths = re.compile(own if path == "/" else f"{own}|{fnmatch.translate(path.rstrip('/') + '/*')}")

    def chosen(request: str) -> bool:
        verb, target = _plain(request)
        return method in ("", verb) and bool(paths.match(from_template(target)))

    return chosen


class Routes:
    """Numbers the routes of a log's requests, and marks those that `--endpoint` chooses."""

    def __init__(self, endpoint: str | None) -> None:
        self.names = Names()
        self._chosen = functools.lru_cache(_MOST_ROUTES)(chooser(endpoint)) if endpoint else None
        self._code = functools.lru_cache(_MOST_ROUTES)(self._new_code)

    def _new_code(self, request: str) -> int:
        name = route(request)
        return self.names[name if name in self.names or len(self.names) < _MOST_ROUTES else "*"]

    def read(self, methods: Sequence[Any] | None, paths: Sequence[Any]) -> dict[str, Any]:
        """For each request its `route`, a hash of its whole `target`, and whether it is `chosen`."""
        try:
            requests = list(map(" ".join, zip(methods, paths, strict=True))) if methods else list(map(str.strip, paths))
        except TypeError:  # JSON may hold anything
            requests = [
                f"{one or ''} {other or ''}" for one, other in zip(methods or [""] * len(paths), paths, strict=True)
            ]
        targets = np.fromiter(map(hash, requests), np.int64, len(requests))
        _, firsts, places = np.unique(targets, return_index=True, return_inverse=True)
        asked = list(map(requests.__getitem__, firsts.tolist()))
        if (text := "\n".join(asked)).count("\n") >= len(asked):
            text = "\n".join(each.replace("\n", "\t") for each in asked)
        # Most requests differ only in a query or an identifier, so those go first, in one pass over the whole batch.
        text = _QUERY.sub("", text)
        codes = np.array(list(map(self._code, _IDENTIFIER.sub("/*", text).split("\n"))), np.int32)
        chosen = np.array(list(map(self._chosen, text.split("\n")))) if self._chosen else np.ones(len(codes), bool)
        return {"route": codes[places], "target": targets, "chosen": chosen[places]}


def ranked(codes: NDArray[np.integer[Any]], names: list[str]) -> tuple[Ints, list[str]]:
    """The routes that occur, numbered from the commonest."""
    counts = np.bincount(codes)
    order = np.lexsort((np.array(names[: len(counts)]), -counts))
    return np.argsort(order)[codes], [names[code] for code in order[: np.count_nonzero(counts)].tolist()]


def commonest(codes: NDArray[np.integer[Any]], names: list[str]) -> dict[str, float]:
    """The five commonest routes, with their shares."""
    places, routes = ranked(codes, names)
    return dict(zip(routes[:5], (np.bincount(places) / max(len(codes), 1)).tolist(), strict=False))
