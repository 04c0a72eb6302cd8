"""The parts of a document, whatever it is set in. A `Markup` is a `<math>` element; any other string is plain text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from markupsafe import Markup

T = TypeVar("T")

Text = tuple[str, ...]
"""A run of words and mathematics."""

MAX_LINES = 80
"""Of any one kind. The JSON has them all."""


@dataclass(frozen=True)
class Heading:
    text: Text
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Equations:
    """Displayed lines, each after a short label, which may be empty."""

    lines: Sequence[tuple[str, Text]]


@dataclass(frozen=True)
class Table:
    """The first `words` columns are set to the left, and the rest are numbers."""

    heads: Sequence[Text]
    rows: Sequence[Sequence[Text]]
    words: int = 1


@dataclass(frozen=True)
class Pattern:
    """Where a matrix can be non-zero. Rows and columns are labelled in plain text."""

    caption: str
    kinds: tuple[str, str]
    """What the rows and the columns are."""
    rows: Sequence[str]
    columns: Sequence[str]
    entries: Sequence[tuple[int, int]]

    def cells(self, limit: int) -> tuple[int, int, set[tuple[int, int]]]:
        """The height, width and filled cells of a picture at most `limit` cells across."""
        block = -(-max(len(self.rows), len(self.columns)) // limit)
        height, width = (-(-len(labels) // block) for labels in (self.rows, self.columns))
        return height, width, {(i // block, j // block) for i, j in self.entries}


Block = Heading | Paragraph | Equations | Table | Pattern


def text(template: str, *inserts: str | Text) -> Text:
    """The template with each {} replaced. A user's words go in as inserts, where braces mean nothing."""
    first, *rest = template.split("{}")
    parts = [first]
    for insert, following in zip(inserts, rest, strict=True):
        parts += [*((insert,) if isinstance(insert, str) else insert), following]
    return tuple(part for part in parts if part)


def say(template: str, *inserts: str | Text) -> Paragraph:
    return Paragraph(text(template, *inserts))


def listed(items: Iterable[str], separator: str = ", ") -> Text:
    return tuple(part for item in items for part in (separator, item))[1:]


def display(*lines: str | Text) -> Equations:
    """Lines without labels."""
    return Equations([("", text("{}", line)) for line in lines])


def restyled(block: Block, looks: Mapping[Markup, Markup]) -> Block:
    """The block with some pieces of its mathematics set in another way."""

    def part(words: str) -> str:
        for old, new in looks.items() if isinstance(words, Markup) else ():
            words = words.replace(old, new)
        return words

    match block:
        case Heading(words) | Paragraph(words):
            return replace(block, text=tuple(map(part, words)))
        case Equations(lines):
            return Equations([(label, tuple(map(part, words))) for label, words in lines])
    return block


def first_few(items: Iterable[T], limit: int = MAX_LINES) -> list[T]:
    return list(items)[:limit]


def the_rest(count: int, limit: int = MAX_LINES) -> Iterator[Block]:
    """A line to say that `first_few` left some out, if it did."""
    if count > limit:
        yield say("{} more are in the JSON.", f"{count - limit:,}")
