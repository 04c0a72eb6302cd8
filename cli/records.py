"""The options that `fit` and `advise` share, and what they mean."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models import InputError
from .common import assignments

if TYPE_CHECKING:
    from ..solve.assessment import Fit, Prior


def _flag(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


@dataclass(frozen=True)
class Records:
    """Which records to read, and how to fit them."""

    series: Annotated[
        list[str], typer.Argument(metavar="SERIES...", help="CSV, TSV, xlsx or ods files, or `example` (simulated).")
    ]
    errors: Annotated[
        str, _flag("--errors", "KIND", "both (process and index error), observation (index alone), or auto.")
    ] = "auto"
    resilience: Annotated[
        str | None, _flag("--resilience", "CLASS", "A prior for r: very-low, low, medium or high.")
    ] = None
    prior: Annotated[
        list[str] | None,
        _flag("--prior", "NAME=MEDIAN:CV", "A prior for r, K, msy, q, start or an error. May be repeated."),
    ] = None
    growth: Annotated[str, _flag("--growth", "NAME", "schaefer, fox or pella-tomlinson.")] = "schaefer"
    shape: Annotated[float | None, _flag("--shape", "P", "Fix Pella-Tomlinson's shape (1 is Schaefer, 0 is Fox).")] = (
        None
    )
    dynamics: Annotated[str, _flag("--dynamics", "NAME", "continuous, or annual (with index error alone).")] = (
        "continuous"
    )
    start: Annotated[
        str, _flag("--start", "SHARE", "The first year's biomass: estimate, or a share of K such as 1.")
    ] = "estimate"
    draws: Annotated[int, _flag("--draws", "N", "Draws from the posterior or the bootstrap; 0 for none.")] = 200
    seed: Annotated[int, _flag("--seed", "N", "The seed of those draws.")] = 0
    year: Annotated[str | None, _flag("--year", "COLUMN", "The column of years, if it is not recognised.")] = None
    catch: Annotated[
        list[str] | None, _flag("--catch", "COLUMN", "The column or file of catches. Repeat it to add up.")
    ] = None
    effort: Annotated[str | None, _flag("--effort", "COLUMN", "The column or file of effort.")] = None
    index: Annotated[
        list[str] | None, _flag("--index", "COLUMN", "An index of abundance, or a file of them. May be repeated.")
    ] = None
    index_error: Annotated[
        list[str] | None, _flag("--index-error", "COLUMN", "The column or file of an index's errors. May be repeated.")
    ] = None
    error_scale: Annotated[
        str | None, _flag("--error-scale", "SCALE", "What those errors are: log, cv, percent or absolute.")
    ] = None
    stock: Annotated[list[str] | None, _flag("--stock", "NAME", "Use only this stock's rows, or its column.")] = None
    sheet: Annotated[
        list[str] | None, _flag("--sheet", "NAME", "Use only this sheet of a workbook. May be repeated.")
    ] = None
    decimal: Annotated[
        str | None, _flag("--decimal", "MARK", "The decimal mark (. or ,) where the file leaves it open.")
    ] = None
    years: Annotated[
        str | None, _flag("--years", "FIRST:LAST", "Use only these years. Either end may be left open.")
    ] = None

    def fit(self) -> "Fit":
        """Read the files and fit them."""
        from ..data.series import Selection, read_series
        from ..solve.assessment import Model, fit

        model = Model(
            growth=_keyword(self.growth),
            dynamics=_keyword(self.dynamics),
            start=None if self.start.casefold() == "estimate" else fraction("--start", self.start),
            shape=self.shape,
            errors=_keyword(self.errors),
            priors=_priors(self.prior or []),
            resilience=self.resilience and _keyword(self.resilience),
        )
        chosen = {name: getattr(self, name) for name in ("year", "effort", "decimal")}
        chosen |= {
            name: tuple(getattr(self, name) or ()) for name in ("catch", "index", "index_error", "stock", "sheet")
        }
        selection = Selection(**chosen, years=_span(self.years), error_scale=self.error_scale)
        return fit(read_series(*self.series, selection=selection), model, draws=self.draws, seed=self.seed)


def taking_records(command: Callable[..., None]) -> Callable[..., None]:
    """A command whose first parameter is a `Records`, as one that takes each of its fields, after its own options."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = inspect.signature(Records).parameters.values()
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared)]

    @wraps(command)
    def spread_out(**values: Any) -> None:
        command(Records(**{item.name: values.pop(item.name) for item in fields(Records)}), **values)

    spread_out.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread_out.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread_out


def fraction(flag: str, text: str | None) -> float | None:
    """A number that may be typed as a percentage."""
    if text is None:
        return None
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: '{text[:60]}' is not a number; type one such as 0.2 or 20%") from None


def floor_level(text: str | None) -> float | None:
    """A biomass, or a share of K. 100% would otherwise pass for a biomass of 1."""
    value = fraction("--floor", text)
    if text and value and "%" in text and value >= 1:
        raise InputError(f"--floor: must be under 100% of K, not {text}")
    return value


def _keyword(text: str) -> str:
    return re.sub("[ _]", "-", text.casefold())


def _priors(settings: list[str]) -> dict[str, "Prior"]:
    from ..solve.assessment import Prior

    priors = {}
    for name, text in assignments("--prior", settings, "NAME=MEDIAN:CV", "r=0.3:0.5").items():
        median, _, cv = text.partition(":")
        if not (median and cv):
            raise InputError(f"--prior {name[:60]}={text[:60]}: type the median and the CV, such as --prior r=0.3:0.5")
        key = {"k": "K", "b0/k": "start"}.get(name.casefold(), name.casefold())
        if key in priors:
            raise InputError(f"--prior {name[:60]}: is given twice")
        priors[key] = Prior(*(fraction(f"--prior {name[:60]}", part) or 0 for part in (median, cv)))
    return priors


def _span(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{0,4})[-:](\d{0,4})", text.strip())
    if match is None:
        raise InputError(f"--years: type the first and last, such as 1970:2015, not '{text[:60]}'")
    return int(match[1] or 0), int(match[2] or 9999)
