"""A measured service as a scenario file."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import tomli_w

from queueing.distributions import Mixture
from queueing.scenario.units import spell_time

_WIDTH = 112
_NEAR = 0.005  # values within this share of each other are written as one: no percentile is known more finely
_LIST = re.compile(r"= \[\n((?: {4}(?:[\d.e+-]+|\"[\d.]+m?s\"),\n)+)\]")  # of numbers or times


def as_time(time_s: float) -> str:
    return spell_time(float(f"{time_s:.5g}"))


def as_rate(rate: float) -> str:
    return f"{float(f'{rate:.5g}'):.12g}/s"


def mean_of(atoms: Mixture) -> float:
    return float(atoms.values @ atoms.probabilities)


def discrete(atoms: Mixture, *, times: bool = True) -> dict[str, Any]:
    """The table of a distribution. Neighbours merge at their mean, so the whole keeps its own."""
    values, weights = (each[atoms.probabilities > 0] for each in atoms)
    _, group = np.unique(np.rint(np.log(values.clip(1e-12)) / _NEAR), return_inverse=True)
    shares = np.bincount(group, weights)
    means = (np.bincount(group, weights * values) / shares).tolist()
    shares = (shares / shares.sum()).round(7)
    shares[shares.argmax()] += 1 - shares.sum()
    return {
        "dist": "discrete",
        "values": [as_time(value) if times else float(f"{value:.4g}") for value in means],
        "probabilities": shares.round(7).tolist(),
    }


def as_toml(data: dict[str, Any], comments: Iterable[str]) -> str:
    """With the long lists wrapped, where the library would give each number a line."""

    def wrapped(match: re.Match[str]) -> str:
        items = " ".join(match[1].split())
        lines = textwrap.wrap(items, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(["= [", *lines, "]"])

    # A comment may quote a log, and TOML allows no control character in one.
    printable = (re.sub(r"[^ -~±]", "?", line) for comment in comments for line in comment.split("\n"))
    lines = [f"# {line}" for comment in printable for line in textwrap.wrap(comment, _WIDTH - 2)]
    return "\n".join([*lines, "", _LIST.sub(wrapped, tomli_w.dumps(data))])
