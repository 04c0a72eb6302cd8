"""The visible sheets of a workbook, with the cells that hold an error or a formula that was never worked out.

The library that reads the values gives such cells as blanks, and a blank means "use the default" or "not measured". So
they are looked for in the workbook's own XML.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from ...models.errors import InputError
from .cells import Cell, Fault, tidy

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 50_000_000
_UNCOMPUTED = "a formula with no saved value"
_MOST_REPEATS = 1000

Faults = dict[tuple[int, int], str]
"""What is wrong, by row and column, both counted from zero."""


def read_sheets(content: bytes) -> list[tuple[str, list[list[Cell]]]]:
    """Each sheet's name, and its rows from the first."""
    try:
        return _read_sheets(content)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # Damage fails in many ways, and a panic in the compiled reader is not an `Exception`.
        raise InputError(
            "is not a workbook that can be read: it is damaged, cut short or protected by a password. "
            "Open it and save it again as xlsx, ods or CSV"
        ) from None


def _read_sheets(content: bytes) -> list[tuple[str, list[list[Cell]]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    faults: dict[str, Faults] = {}
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(archive)
        faults = dict(_ods_faults(archive) if "content.xml" in archive.namelist() else _xlsx_faults(archive))
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
            records = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            rows = [list(map(_cell, record)) for record in records]
            for (row, column), fault in faults.get(sheet.name, {}).items():
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = Fault(fault, f"{_letters(column)}{row + 1}")
            sheets.append((sheet.name, rows))
    return sheets


def _check_size(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in a far corner could exhaust the memory."""
    if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"is too large once unpacked; the limit is {MAX_UNPACKED_BYTES / 1e6:.0f} MB")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            width = height = 0
            for match in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', archive.read(name)):
                width, height = max(width, _column(match[1].decode()) + 1), max(height, int(match[2]))
            if width * height > MAX_CELLS:
                raise InputError(
                    f"a sheet spans {height:,} rows and {width:,} columns; delete the cells far outside the table"
                )


def _xlsx_faults(archive: zipfile.ZipFile) -> Iterator[tuple[str, Faults]]:
    if "xl/workbook.xml" not in archive.namelist():
        return
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
        part = "xl/" + targets.get(_attribute(sheet, "id"), "").removeprefix("/").removeprefix("xl/")
        if part not in archive.namelist() or not re.search(rb"""t=["']e["']|<(\w+:)?f[ />]""", archive.read(part)):
            continue
        faults, row = {}, -1
        for line in _elements(archive, part, "row"):
            row, column = int(line.get("r", row + 2)) - 1, -1
            for cell in line:
                column = _column(cell.attrib["r"].rstrip("0123456789")) if "r" in cell.attrib else column + 1
                parts = {_name(child.tag): child.text for child in cell}
                empty_text = cell.get("t") == "inlineStr" or (cell.get("t") == "str" and "v" in parts)
                if cell.get("t") == "e":
                    faults[row, column] = f"the error {parts.get('v') or ''}".strip()
                elif "f" in parts and not parts.get("v") and not empty_text:
                    faults[row, column] = _UNCOMPUTED
        yield sheet.get("name", ""), faults


def _ods_faults(archive: zipfile.ZipFile) -> Iterator[tuple[str, Faults]]:
    for table in _elements(archive, "content.xml", "table"):
        faults, row = {}, 0
        for line in (element for element in table.iter() if _name(element.tag) == "table-row"):
            height, column = int(_attribute(line, "number-rows-repeated") or 1), 0
            for cell in line:
                width = int(_attribute(cell, "number-columns-repeated") or 1)
                if fault := _ods_fault(cell):
                    for k in range(min(height * width, _MOST_REPEATS)):
                        faults[row + k // width, column + k % width] = fault
                column += width
            row += height
        yield _attribute(table, "name") or "", faults


def _ods_fault(cell: Element) -> str | None:
    kinds = {value for key, value in cell.attrib.items() if _name(key) == "value-type"}
    text = "".join(cell.itertext()).strip()
    if "error" in kinds or (_attribute(cell, "formula") and re.match(r"#[A-Z]|Err:\d", text)):
        return f"the error {text}".strip()
    return _UNCOMPUTED if _attribute(cell, "formula") and not kinds and not len(cell) else None


def _elements(archive: zipfile.ZipFile, part: str, name: str) -> Iterator[Element]:
    """The elements of this name, each dropped once it has been looked at."""
    with archive.open(part) as file:
        for _, element in iterparse(file):
            if _name(element.tag) == name:
                yield element
                element.clear()


def _name(tag: str) -> str:
    """Without its namespace."""
    return tag.rpartition("}")[2]


def _attribute(element: Element, name: str) -> str | None:
    return next((value for key, value in element.attrib.items() if _name(key) == name), None)


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * int(26**k) for k, letter in enumerate(letters[::-1])) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _cell(value: Any) -> Cell:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else tidy(str(value))
