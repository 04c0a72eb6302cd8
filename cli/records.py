"""The options that `fit` and `advise` share, and what they mean."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models import InputError

if TYPE_CHECKING:
    from ..solve.assessment import Fit


def _text(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Series = Annotated[
    list[str], typer.Argument(metavar="SERIES...", help="CSV, TSV, xlsx or ods files, or `example` (simulated).")
]
Growth = Annotated[str, _text("--growth", "NAME", "schaefer, fox or pella-tomlinson.")]
Shape = Annotated[float | None, _text("--shape", "P", "Fix Pella-Tomlinson's shape (1 is Schaefer, 0 is Fox).")]
Dynamics = Annotated[str, _text("--dynamics", "NAME", "continuous, or annual for the difference equation.")]
Start = Annotated[str, _text("--start", "SHARE", "The first year's biomass: estimate, or a fraction of K such as 1.")]
Draws = Annotated[int, _text("--draws", "N", "Bootstrap draws; 0 for none.")]
Seed = Annotated[int, _text("--seed", "N", "The bootstrap's seed.")]
Year = Annotated[str | None, _text("--year", "COLUMN", "The column of years, if it is not recognised.")]
Catch = Annotated[list[str] | None, _text("--catch", "COLUMN", "The column of catches. Repeat it to add several up.")]
Effort = Annotated[str | None, _text("--effort", "COLUMN", "The column of effort.")]
Index = Annotated[list[str] | None, _text("--index", "COLUMN", "An index of abundance. May be repeated.")]
Stock = Annotated[list[str] | None, _text("--stock", "NAME", "Use only this stock's rows of a long table.")]
Sheet = Annotated[list[str] | None, _text("--sheet", "NAME", "Use only this sheet of a workbook. May be repeated.")]
Decimal = Annotated[str | None, _text("--decimal", "MARK", "The decimal mark (. or ,) where the file leaves it open.")]
Years = Annotated[str | None, _text("--years", "FIRST:LAST", "Use only these years. Either end may be left open.")]


def fraction(flag: str, text: str | None) -> float | None:
    """A number that may be typed as a percentage."""
    if text is None:
        return None
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: '{text[:60]}' is not a number; type one such as 0.2 or 20%") from None


def floor(text: str | None) -> float | None:
    """A biomass, or a share of K. 100% would otherwise pass for a biomass of 1."""
    value = fraction("--floor", text)
    if text and value and "%" in text and value >= 1:
        raise InputError(f"--floor: must be under 100% of K, not {text}")
    return value


def fit_from(options: Mapping[str, Any]) -> "Fit":
    """Read the files and fit them. `options` are the command's parsed parameters, by name."""
    from ..data.series import Selection, read_series
    from ..solve.assessment import Model, fit

    start = None if options["start"].casefold() == "estimate" else fraction("--start", options["start"])
    model = Model(
        re.sub("[ _]", "-", options["growth"].casefold()), options["dynamics"].casefold(), start, options["shape"]
    )
    chosen = {name: options[name] for name in ("year", "effort", "decimal")}
    chosen |= {name: tuple(options[name] or ()) for name in ("catch", "index", "stock", "sheet")}
    selection = Selection(**chosen, years=_span(options["years"]))
    return fit(
        read_series(*options["series"], selection=selection), model, draws=options["draws"], seed=options["seed"]
    )


def _span(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{0,4})[-:](\d{0,4})", text.strip())
    if match is None:
        raise InputError(f"--years: type the first and last, such as 1970:2015, not '{text[:60]}'")
    return int(match[1] or 0), int(match[2] or 9999)
