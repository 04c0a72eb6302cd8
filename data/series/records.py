"""Catch records, once read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError

MAX_YEARS = 500
ERROR_SCALES = ("log", "cv", "percent", "absolute")
MIN_INDEX_VALUES = 3
"""One value of an index goes on its catchability, and it takes two more to show a trend and its scatter."""


@dataclass(frozen=True)
class Selection:
    """What to take from the tables. Whatever is left empty is recognised from the files themselves."""

    year: str | None = None
    catch: tuple[str, ...] = ()
    """Several columns, such as one for each fleet, are added up."""
    effort: str | None = None
    index: tuple[str, ...] = ()
    stock: tuple[str, ...] = ()
    """Keep the rows that have each of these in some cell, or the column that it heads."""
    sheet: tuple[str, ...] = ()
    decimal: str | None = None
    """The decimal mark, `.` or `,`."""
    years: tuple[int, int] | None = None
    """The first and last year to keep."""
    index_error: tuple[str, ...] = ()
    """The indices' errors. This, `catch`, `effort` and `index` may each name a column, or a whole file or sheet."""
    error_scale: str | None = None

    def __post_init__(self) -> None:
        if self.error_scale not in (None, *ERROR_SCALES):
            raise InputError(f"error-scale: must be one of {', '.join(ERROR_SCALES)}, not {self.error_scale!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: must be '.' or ',', not {self.decimal!r}")
        if self.years and self.years[0] > self.years[1]:
            raise InputError(f"years: the first ({self.years[0]}) is after the last ({self.years[1]})")


@dataclass(frozen=True)
class Source:
    """Which columns of one table were used, by their headings."""

    table: str
    year: str
    catch: tuple[str, ...] = ()
    effort: str | None = None
    index: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    index_error: tuple[str, ...] = ()

    def __str__(self) -> str:
        roles = {"year": self.year, "catch": " + ".join(self.catch), "effort": self.effort}
        roles |= {"index": ", ".join(self.index), "index error": ", ".join(self.index_error)}
        used = "; ".join(f"{role} = {columns}" for role, columns in roles.items() if columns)
        return f"{self.table}: {used}" + (f" (not used: {', '.join(self.unused)})" if self.unused else "")


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchSeries:
    """A catch for each of a run of years, with indices of abundance and perhaps effort. NaN marks a gap in those."""

    years: NDArray[np.int64]
    catch: NDArray[np.float64]
    indices: Mapping[str, NDArray[np.float64]]
    effort: NDArray[np.float64] | None = None
    name: str = "catch records"
    catch_unit: str = ""
    effort_name: str = "effort"
    simulated: bool = False
    sources: tuple[Source, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)
    index_errors: Mapping[str, NDArray[np.float64]] = field(default_factory=dict, repr=False)
    """For any index, the standard error of the log of each value. The fit estimates what error there is beyond it."""
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """What in the files may make the fit wrong."""

    def __post_init__(self) -> None:
        others = [*self.indices.values(), *self.index_errors.values(), *([] if self.effort is None else [self.effort])]
        if any(len(values) != len(self.years) for values in (self.catch, *others)):
            raise InputError(f"{self.name}: catch, effort, each index and its errors need one value for each year")
        if len(self.years) > MAX_YEARS:
            raise InputError(f"{self.name}: there are {len(self.years):,} years; the limit is {MAX_YEARS}")
        if np.any(np.diff(self.years) != 1):
            raise InputError(f"{self.name}: the years must rise one at a time")
        if not (np.all(np.isfinite(self.catch) & (self.catch >= 0)) and np.any(self.catch > 0)):
            raise InputError(f"{self.name}: every year needs a catch of zero or more, and some must be above zero")
        if not self.indices:
            raise InputError(f"{self.name}: there is no index of abundance")
        for name, values in self.indices.items():
            if np.any((values <= 0) | np.isinf(values)) or len(values) - self.missing[name] < MIN_INDEX_VALUES:
                raise InputError(f"{self.name}: index '{name}' needs {MIN_INDEX_VALUES} values or more, all above zero")
        for name, errors in self.index_errors.items():
            if name not in self.indices or np.any((errors < 0) | np.isinf(errors)):
                raise InputError(f"{self.name}: the errors of '{name}' must be those of an index, and zero or more")

    @property
    def missing(self) -> dict[str, int]:
        """For each index, the number of years in which it has no value."""
        return {name: int(np.isnan(values).sum()) for name, values in self.indices.items()}
