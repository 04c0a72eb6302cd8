"""The stated errors of the indices: which index each belongs to, and what scale it is on."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...models.errors import InputError
from .columns import Column, read_columns
from .headings import is_error, subject_of_error, words_of
from .records import Selection

Array = NDArray[np.float64]

PLAUSIBLE = (0.005, 1.5)
"""For the median standard error of the log of an index."""
_NEAR_ONE = 1.5
"""An index within this factor of one has much the same errors on either scale."""
_READINGS = {
    "log": "the standard error of the log of",
    "cv": "the CV of",
    "percent": "the CV, in percent, of",
    "absolute": "the standard error, in its own units, of",
}


@dataclass(frozen=True)
class Stated:
    """A column of errors. `file` is the name of the file or sheet, if that holds nothing else."""

    column: Column
    file: str = ""


@dataclass(frozen=True)
class Errors:
    """The standard errors of the logs by index, the columns that they came from, and what to tell the user."""

    logs: dict[str, Array] = field(default_factory=dict)
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def index_errors(
    given: Sequence[Stated],
    indices: Mapping[str, Array],
    origins: Mapping[str, Column],
    years: range,
    chosen: Selection,
) -> Errors:
    """The errors that were `given` must all be usable. Without any, a column beside an index is used if it is clear."""
    errors = Errors()
    headings = {name: origins[name].heading if name in origins else name for name in indices}
    for name, stated in _paired(given, headings).items():
        _add(errors, stated, name, indices[name], years, chosen.error_scale)
    for name, origin in {} if given else origins.items():
        table = origin.table
        alone = sum(other.table is table for other in origins.values()) == 1
        subjects = {k: subject_of_error(heading) for k, heading in enumerate(table.headings) if is_error(heading)}
        own = [k for k, subject in subjects.items() if k != origin.number and _is_of(subject, origin.heading)]
        for k in (own or [k for k, subject in subjects.items() if alone and not subject and k != origin.number])[:1]:
            try:
                stated = Stated(read_columns(table, [k], chosen.decimal)[k])
                _add(errors, stated, name, indices[name], years, chosen.error_scale)
            except InputError as error:
                errors.warnings.append(f"The errors of {name} are not used: {error}.")
    if chosen.error_scale and not (errors.logs or errors.warnings):
        raise InputError("error-scale: no errors of an index were found; name them with --index-error")
    return errors


def _is_of(subject: str, heading: str) -> bool:
    return bool(subject) and subject in (subject_of_error(heading), subject_of_error(re.sub(r"[(\[].*", "", heading)))


def _paired(given: Sequence[Stated], headings: Mapping[str, str]) -> dict[str, Stated]:
    """By heading; or, where no heading matches and the counts do, in order."""
    pairs = {
        name: stated
        for name, heading in headings.items()
        for stated in given
        if _is_of(subject_of_error(stated.column.heading), heading)
    }
    if not pairs and len(given) == len(headings):
        pairs = dict(zip(headings, given, strict=True))
    unplaced = [stated for stated in given if not any(stated is other for other in pairs.values())]
    if any(not (stated.file and pairs) for stated in unplaced):
        raise InputError(
            f"it is not clear which index has the errors '{unplaced[0].column.heading}'; the indices are "
            f"{', '.join(headings)}. Head each column of errors as its index is, or give one --index-error for each"
        )
    return pairs


def _add(errors: Errors, stated: Stated, name: str, index: Array, years: range, scale: str | None) -> None:
    errors.logs[name], note = _log_errors(stated, name, index, years, scale)
    errors.columns.append(stated.column)
    errors.notes.append(note)


def _log_errors(stated: Stated, name: str, index: Array, years: range, scale: str | None) -> tuple[Array, str]:
    """The standard error of the log of each value, and a note of how it was read. A gap gets the median."""
    values = np.where(index > 0, stated.column.aligned(years), np.nan)
    label = f"'{stated.column.heading}'" + f" of {stated.file}" * bool(stated.file)
    if np.isnan(values).all():
        raise InputError(f"{label} has no error for any value of {name}")
    scale = scale or _scale(stated, values, index)
    if scale is None:
        raise InputError(
            f"{label} could be the error of the log of {name}, or be in its own units; say which with --error-scale "
            "log, cv, percent or absolute"
        )
    cv = {"cv": values, "percent": values / 100, "absolute": values / index}.get(scale)
    usual = np.nanmedian(values if cv is None else cv)
    if usual > PLAUSIBLE[1]:
        raise InputError(
            f"{label} is too large to be {_READINGS[scale]} {name}; give its scale with --error-scale, or its role "
            "with --index or --effort"
        )
    logs = values if cv is None else np.sqrt(np.log1p(cv**2))
    filled = np.where(np.isnan(logs) & (index > 0), np.nanmedian(logs), logs)
    return filled, f"{label} is read as {_READINGS[scale]} {name}."


def _scale(stated: Stated, values: Array, index: Array) -> str | None:
    """From the heading or the file's name, or else the only scale on which the errors are of a plausible size."""
    words = {*words_of(stated.column.heading), *words_of(stated.file)}
    if re.search(r"(?i)%|percent|pct", stated.column.heading):
        return "percent"
    if "cv" in words:
        return "cv"
    if words & {"log", "ln"} or stated.file:  # A file of errors alone is JABBA's layout, which has them in logs.
        return "log"
    as_log, as_absolute = (PLAUSIBLE[0] <= np.nanmedian(each) <= PLAUSIBLE[1] for each in (values, values / index))
    if as_log and (not as_absolute or 1 / _NEAR_ONE < np.nanmedian(index) < _NEAR_ONE):
        return "log"
    return "absolute" if as_absolute and not as_log else None
