"""Numbers for people, strict JSON, and CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import PurePath
from typing import Any


def number(value: float | None, digits: int = 6) -> str:
    """At least `digits` significant figures, without trailing zeros: 47,459,280 and 0.565165 and 1.8e-6."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return scientific(value, digits)
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def scientific(value: float, digits: int = 2) -> str:
    """For errors and limits: 3.2e-11."""
    if value == 0 or not math.isfinite(value):
        return number(value)
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}" + (f"e{int(exponent)}" if int(exponent) else "")


def quantity(value: float | None, unit: str = "", digits: int = 6) -> str:
    """A number with its unit, if it has one: `0.3 per yr` for a unit of `1/yr`, and `1 year` for one of `years`."""
    amount, unit = number(value, digits), re.sub("^1 ?/ ?", "per ", unit)
    return f"{amount} {without_plural(unit) if amount == '1' else unit}".rstrip()


def without_plural(unit: str) -> str:
    return re.sub(r"^([a-z ]*[a-z]{2}[a-rt-z])s$", r"\1", unit)


def printable(text: str) -> str:
    """Text without the control characters that would steer a terminal or break an SVG file. Newlines stay."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def plain(value: Any) -> Any:
    """Dataclasses, NumPy values and paths as JSON's own types. NaN and infinity become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if is_dataclass(value):
        return {item.name: plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return str(value) if isinstance(value, PurePath) else value


def json_text(value: Any) -> str:
    """Strict JSON, in ASCII so that it survives any console."""
    return json.dumps(plain(value), allow_nan=False) + "\n"


def csv_cell(value: Any) -> Any:
    """Numbers as they are; text that a spreadsheet would run as a formula gets a leading apostrophe."""
    value = plain(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table with every digit of its numbers. NaN and infinity are empty cells."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(csv_cell, row) for row in (header, *rows))
    text = buffer.getvalue()
    # Excel reads UTF-8 only behind a byte-order mark.
    return text if text.isascii() else "\ufeff" + text
