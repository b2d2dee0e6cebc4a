"""The report of a study that has an answer, and no records."""

from collections.abc import Iterator

from analysis.report import sections
from analysis.report.page import Block, Picture, Text
from analysis.results.summary import Summary


def of_answer(answer: Summary, title: str, aside: str, *pictures: Picture) -> Iterator[Block]:
    yield Text(title, "h1")
    yield Text(aside, "aside")
    yield from sections.verdict(answer)
    yield from pictures
    yield from answer.tables()
    if answer.stability:
        yield from sections.titled("Theory's sources", sections.sources(answer))
