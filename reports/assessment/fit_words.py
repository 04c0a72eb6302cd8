"""A fit in words and tables, as both the terminal and the report give them."""

from collections.abc import Sequence

from ...data.series import CatchSeries
from ...solve.assessment.acceptance import ANSWERS, RATIOS
from ...solve.assessment.estimates import LEVEL, Belief, Fit
from ..kit.text import number

Table = list[tuple[str, ...]]
"""Headings, then rows. The first column is text and the others are numbers."""

DIGITS = 4
ERRORS = {"both": "process error and index error", "observation": "index error alone"}
PRIORS = {
    "msy": "MSY",
    "start": "B0/K",
    "n": "n = 1 + shape",
    "process": "Process error",
    "observation": "Index error",
    "following": "Catch following stock",
    "catch": "Other change in catch",
}


def data_notes(series: CatchSeries) -> list[str]:
    gaps = ", ".join(f"{count} of {name}" for name, count in series.missing.items() if count)
    return [*series.notes, *[f"Missing index values were skipped: {gaps}."] * bool(gaps)]


def fit_warnings(fit: Fit) -> list[str]:
    return [*fit.series.warnings, *fit.warnings]


def model_text(fit: Fit) -> str:
    model, years = fit.model, fit.series.years
    dynamics = "in continuous time" if model.dynamics == "continuous" else "in annual steps"
    start = "estimated" if model.start is None else f"fixed at {model.start:.0%} of K"
    return f"{model.growth.title()} growth {dynamics}, {years[0]} to {years[-1]}, with the starting biomass {start}"


def errors_text(fit: Fit) -> str:
    """Which fit gave the estimates, and why."""
    return f"Fitted with {ERRORS[fit.errors]} (--errors {fit.errors})" + (f", as {fit.choice}." if fit.choice else ".")


def fit_verdict(fit: Fit) -> str:
    """To follow the fit's status."""
    if fit.reasons:
        return "the fit fails the checks below, so there is no estimate to use and no advice."
    if fit.doubts:
        return "the likelihood has a peak, but the fit fails the checks below, so it supports no advice."
    count = len(fit_warnings(fit))
    caveat = f", with {count} warning{'s' * (count > 1)}" if count else ""
    return f"the fit passes all {len(fit.checks) + len(fit.advice_checks)} checks{caveat}."


def estimates(fit: Fit) -> Table:
    series = fit.series
    unit, last = f" ({series.catch_unit})" if series.catch_unit else "", series.years[-1]
    names = {
        "r": "r, growth rate (per year)",
        "K": f"K, carrying capacity{unit}",
        "B0": f"B0, biomass in {series.years[0]}{unit}",
        "q": f"q, catchability of {next(iter(series.indices))}",
        "shape": "Shape (Schaefer 1, Fox 0)",
        "msy": f"MSY{unit}",
        "bmsy": f"B_MSY{unit}",
        "biomass": f"Biomass at the start of {last + 1}{unit}",
        "depletion": "That biomass over K",
        "b_bmsy": "That biomass over B_MSY",
        "f_fmsy": f"F/F_MSY in {last}",
    }
    table: Table = [("", "Estimate", f"{LEVEL:.0%} interval")]
    for key in (key for key in names if key in fit.values):
        table.append((names[key], number(fit.values[key], DIGITS), span(fit.intervals.get(key))))
    return table if fit.intervals else [row[:2] for row in table]


def prior_table(fit: Fit) -> Table:
    table: Table = [("Prior for", "Before the records", "After", "Decides")]
    for name, belief in fit.priors.items():
        before = f"{number(belief.prior.median, 2)} ({span(belief.prior_interval, 2)})"
        after = f"{number(belief.median, 2)} ({span(belief.interval, 2)})"
        table.append((PRIORS.get(name, name) + " (yours)" * belief.given, before, after, _decided(belief)))
    return table


def _decided(belief: Belief) -> str:
    return ", ".join(ANSWERS[key] for key in belief.decides) or "no"


def hindsight(fit: Fit) -> str:
    """The retrospective and the hindcast in a sentence."""
    past = fit.retrospective
    if past is None:
        return ""
    rho = " and ".join(f"{value:+.2f} for {RATIOS[key]}" for key, value in past.rho.items())
    return (
        f"Over the last {len(past.peels)} years, Mohn's rho is {rho}. Forecasts of the index had "
        f"{number(past.mase, 2)} times the error of repeating the last value (MASE)."
    )


def fit_details(fit: Fit) -> list[str]:
    """What was read, what was fitted, and how that would have done in the last years."""
    read = (f"Read {source}" for source in fit.series.sources)
    lines = [f"Fit to {fit.series.name}: {model_text(fit)}", *read, *data_notes(fit.series), errors_text(fit)]
    return [*lines, hindsight(fit)] if fit.retrospective else lines


def fit_summary(fit: Fit) -> str:
    """The summary for a terminal: the verdict and the estimates, then what they rest on."""
    lines = [f"{fit.status}: {fit_verdict(fit)}", *(f"  {text}" for text in fit.doubts)]
    lines += [f"Warning: {text}" for text in fit_warnings(fit)]
    lines += aligned(estimates(fit)) if fit.status == "fitted" else [""]
    lines += fit_details(fit)
    return "\n".join([*lines, *aligned(prior_table(fit))] if fit.priors else lines)


def aligned(table: Table) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    rows = (["", row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in table)
    return ["", *("  ".join(row) for row in rows), ""]


def span(interval: Sequence[float] | None, digits: int = 3) -> str:
    return " to ".join(number(end, digits) for end in interval or ())
