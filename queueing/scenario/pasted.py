"""What a web page or a word processor leaves in a file. It looks right, so the parser's complaint makes no sense."""

import re
import unicodedata

_REMEDIES = {
    "[\xa0\u2000-\u200a\u202f\u3000]": "Put a plain space in its place.",
    "[\xad\u200b-\u200f\u2060\ufeff]": "It is invisible. Remove it.",
    "[\u2018-\u201f]": 'Put a straight " in its place.',
    "[\u2010-\u2014\u2212]": "Put a plain - in its place.",
}


def pasted_fault(content: str, error: Exception) -> str | None:
    """Only where the parser stopped counts, since these characters are allowed in a string or a comment."""
    if not (place := re.search(r"line (\d+),? column (\d+)", str(error))):
        return None
    number, column = map(int, place.groups())
    rest = "".join(content.split("\n")[number - 1 : number])[column - 1 :]
    if rest.startswith("```"):
        return f"line {number}: a Markdown fence. Remove it."
    for characters, remedy in _REMEDIES.items():
        if re.match(characters, rest):
            name = unicodedata.name(rest[0]).lower()
            return f"line {number}, column {column}: U+{ord(rest[0]):04X} ({name}), as pasted text has. {remedy}"
    return None
