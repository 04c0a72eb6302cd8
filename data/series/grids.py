"""A file as rows of cells, whether it is delimited text or a workbook."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...models.errors import InputError
from ..files import decode_text, read_bytes
from .cells import Cell, Fault, is_missing, readings, tidy
from .workbooks import read_sheets

MAX_BYTES = 50_000_000

SEPARATORS = ("\t", ";", "|", ",", " ")
"""In order of trust: a comma or a space may be part of a number."""
_SAMPLE_LINES = 300
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]{0,40}[)\]])?)')


class Row(NamedTuple):
    """`number` is the one that the user's editor or spreadsheet shows."""

    number: int
    cells: tuple[Cell, ...]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def fault(self, column: int) -> Fault | None:
        cell = self.cell(column)
        return cell if isinstance(cell, Fault) else None

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return isinstance(first, str) and first.startswith(("#", "//", "%")) and not re.match(r"#[A-Z]+[/!?]", first)


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. A workbook's grid has a `sheet`, and a text file's a `separator`."""

    file: str
    rows: Sequence[Row]
    sheet: str = ""
    separator: str = ""
    row_word: str = "row"
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.file}, sheet '{self.sheet}'" if self.sheet else self.file

    def place(self, row: Row) -> str:
        return f"{self.name}, {self.row_word} {row.number}"


def read_grids(path: str | Path) -> list[Grid]:
    """One grid for a text file, or one for each visible sheet. The content tells which it is, not the extension."""
    content = read_bytes(path, MAX_BYTES)
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return [Grid(str(path), _rows(rows), sheet=sheet) for sheet, rows in read_sheets(content)]
        text = decode_text(content)
        # A remark after a row of numbers.
        text = re.sub(r'(?m)^(\d[^"#\n]*)[ \t]# .*', r"\1", text) if "# " in text else text
        sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
        scores = {separator: _numeric_rows(sample, separator) for separator in SEPARATORS}
        separator = next(separator for separator, score in scores.items() if 2 * score >= max(scores.values()))
        rows = list(split_rows(text, separator))
        if rows and text.count('"') % 2 and any("\n" in str(cell) for cell in rows[-1].cells):
            raise InputError(f"row {rows[-1].number} opens a quotation mark that is never closed")
        return [Grid(str(path), rows, separator=separator)]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _numeric_rows(sample: str, separator: str) -> int:
    rows = ([cell for cell in row.cells if is_missing(cell) or readings(cell)] for row in split_rows(sample, separator))
    return sum(len(cells) > 1 and not all(map(is_missing, cells)) for cells in rows)


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows of delimited text that are not blank. A space as `separator` stands for any run of white space."""
    lines = io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    records = (["".join(word) for word in _WORD.findall(line)] for line in lines) if separator == " " else reader
    number = 1
    for record in records:
        # A long table repeats its names and years, and sharing them halves its memory.
        cells = tuple(map(sys.intern, map(tidy, record)))
        if any(cells):
            yield Row(number, cells)
        number = max(number, reader.line_num) + 1


def _rows(records: Iterable[Sequence[Cell]]) -> list[Row]:
    return [Row(number, tuple(cells)) for number, cells in enumerate(records, 1) if any(cell != "" for cell in cells)]
