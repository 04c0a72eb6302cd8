"""The document as plain text. Formulas read as they would be typed in a problem file."""

import re
import textwrap
from collections.abc import Collection, Iterable, Iterator
from xml.etree.ElementTree import Element, fromstring

from markupsafe import Markup

from ...models.formulas.indexed import family_of
from ..kit.formulas import symbol
from ..kit.text import printable
from .blocks import Block, Equations, Heading, Paragraph, Pattern, Table, Text
from .maths import flattened

_TIGHT = {"·": "*", "×": "×", "′": "'", "(": "(", ")": ")", "[": "[", "]": "]", "∫": "∫", "∑": "∑", ",": ", "}
_FENCED = {("|", "|"): "abs", ("⌊", "⌋"): "floor"}
_JOINED = "\u00a0"
"""A space at which a line is not broken."""


class Terminal:
    """Sets blocks to a width. The user's `names` keep the spelling that they have in the file."""

    def __init__(self, names: Collection[str], width: int) -> None:
        self.width = width
        self._spellings = {_key(fromstring(symbol(name))): name for name in sorted(names)}
        self._families = {self._item(fromstring(symbol(family_of(name)))) for name in names if "[" in name}

    def document(self, title: str, blocks: Iterable[Block]) -> str:
        return printable("\n\n".join([" ".join(title.split()), *map(self._block, blocks)]).replace(_JOINED, " "))

    def _block(self, block: Block) -> str:
        match block:
            case Heading(words, level):
                line = self._text(words)
                return f"{line}\n{('=' if level == 1 else '-') * min(len(line), self.width)}"
            case Paragraph(words):
                return self._fill(self._text(words), "", "")
            case Equations(lines):
                room = max(len(label) for label, _ in lines)
                margins = [(f"  {label:<{room}}  ", self._text(words, "")) for label, words in lines]
                return "\n".join(self._fill(line, margin, " " * (len(margin) + 4)) for margin, line in margins)
            case Table():
                return "\n".join(self._table(block))
            case Pattern():
                return "\n".join(self._pattern(block))

    def _fill(self, line: str, first: str, later: str) -> str:
        return textwrap.fill(
            line,
            self.width,
            initial_indent=first,
            subsequent_indent=later,
            break_long_words=False,
            break_on_hyphens=False,
        )

    def _table(self, table: Table) -> Iterator[str]:
        rows = [[self._text(cell) for cell in row] for row in (table.heads, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            sides = (str.ljust if k < table.words else str.rjust for k in range(len(row)))
            yield (
                "    " + "  ".join(pad(cell, room) for pad, cell, room in zip(sides, row, widths, strict=True)).rstrip()
            )

    def _pattern(self, pattern: Pattern) -> Iterator[str]:
        room = max(map(len, pattern.rows)) + 3
        height, width, filled = pattern.cells(max((self.width - room) // 2, 20))
        whole = width == len(pattern.columns)
        yield (
            f"{pattern.caption}, {len(pattern.rows):,} × {len(pattern.columns):,}" + (", in blocks" * (not whole)) + ":"
        )
        if whole:
            yield self._fill(f"Columns: {' '.join(pattern.columns)}", "  ", "  ")
        for i in range(height):
            label = f"  {pattern.rows[i]}".ljust(room) if whole else "  "
            yield label + " ".join("#" if (i, j) in filled else "·" for j in range(width))

    def _text(self, words: Text, space: str = _JOINED) -> str:
        """Mathematics inside a sentence stays on one line. On display, a line may break before an operator."""
        return "".join(
            self._line(fromstring(part)).replace(" ", space or " ")
            if isinstance(part, Markup)
            else part.replace("\n", " ")
            for part in words
        )

    def _line(self, element: Element, beside: str = "") -> str:
        """`beside` goes between two operands that have nothing between them."""
        line, operand = "", False
        for item in flattened(_spelt_out(element)):
            if item.tag == "mo":
                sign = (item.text or "").replace("−", "-")
                line += _TIGHT.get(sign) or (f" {sign}{_JOINED}" if operand else sign)
                operand = sign in ")]"
            elif item.tag == "mspace":
                line, operand = line + ("*" if item.get("width") == "0.17em" else _JOINED), False
            else:
                words = item.tag == "mtext" and (item.text or "").endswith(_JOINED)
                line, operand = line + beside * operand + self._item(item), not words
        return re.sub(r"×10\^(?:\((-\d+)\)|(\d+))", r"e\1\2", line).strip()

    def _item(self, item: Element) -> str:
        if name := self._spellings.get(_key(item)):
            return name
        if not len(item):
            return item.text or ""
        if item.tag == "msqrt":
            return f"sqrt({self._line(item[0])})"
        first, second = self._line(item[0]), self._line(item[1], "*" if item.tag == "msup" else "")
        if item.tag == "mfrac":
            first = f"({first})" if " " in _outside(first) else first
            return f"{first}/{_whole(second, '^')}"
        if item.tag == "msup":
            return first + ("²" if item[1].get("class") == "order" else f"^{_whole(second)}")
        if item.tag == "msub" and first in self._families:
            return f"{first}[{''.join(second.split())}]"
        family, comma, subscripts = second.partition(", ")
        if comma and family in self._families:
            return f"{first}_{family}[{''.join(subscripts.split())}]"
        script = f"{first}_{_whole(second)}" + (f"^{_whole(self._line(item[2]))}" if item.tag == "msubsup" else "")
        return script + _JOINED * (first == "∫")


def _spelt_out(element: Element) -> Element:
    """With |a| and ⌊a⌋ as abs(a) and floor(a), in place."""
    for row in list(element.iter("mrow")):
        if len(row) > 2 and (function := _FENCED.get((row[0].text or "", row[-1].text or ""))):
            row[0].text, row[-1].text = "(", ")"
            row.insert(0, Element("mi"))
            row[0].text = function
    return element


def _key(element: Element) -> tuple[str, ...]:
    return (element.tag, *element.itertext())


def _outside(line: str) -> str:
    """What is left of a line without its brackets and their contents."""
    while (shorter := re.sub(r"\([^()]*\)", "", line)) != line:
        line = shorter
    return line


def _whole(line: str, allowed: str = "") -> str:
    """The line as one operand: in brackets if it has an operator outside them."""
    return f"({line})" if set(_outside(line)) & (set("+-*/^= ") - set(allowed)) else line
