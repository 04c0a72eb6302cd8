"""A fit and its advice in words and tables, as both the terminal and the report give them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...data.series import CatchSeries
from ...solve.assessment.effort import PLACEHOLDER_BREAK_EVEN, Effort, effort_of
from ...solve.assessment.fitting import LEVEL, Fit
from ..kit.text import number, quantity
from ..solution import summary

if TYPE_CHECKING:
    from ...solve.assessment import Advice

Table = list[tuple[str, ...]]
"""Headings, then rows. The first column is text and the others are numbers."""

DIGITS = 4
POLICIES = {"plan": "This plan", "current_effort": "Today's effort", "msy": "MSY effort", "mey": "MEY effort"}


def data_notes(series: CatchSeries) -> list[str]:
    gaps = ", ".join(f"{count} of {name}" for name, count in series.missing.items() if count)
    return [*series.notes, *[f"Missing index values were skipped: {gaps}."] * bool(gaps)]


def model_text(fit: Fit) -> str:
    model, years = fit.model, fit.series.years
    dynamics = "in continuous time" if model.dynamics == "continuous" else "in annual steps"
    start = "estimated" if model.start is None else f"fixed at {model.start:.0%} of K"
    return f"{model.growth.title()} growth {dynamics}, {years[0]} to {years[-1]}, with the starting biomass {start}"


def fit_verdict(fit: Fit) -> str:
    if fit.status == "fitted":
        return "the likelihood has a peak, and the records rule out an unlimited stock."
    return "these records do not determine the parameters, so there is no estimate to use and no advice."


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
        table.append((names[key], number(fit.values[key], DIGITS), _span(fit.intervals.get(key))))
    return table if fit.intervals else [row[:2] for row in table]


def cost_unit(effort: Effort) -> str:
    unit = f"per unit of {effort.unit}"
    return unit if effort.recorded else f"{unit} (the records have no effort, so effort is catch divided by the index)"


def problem_comment(fit: Fit, placeholders: bool) -> str:
    """What heads the problem file."""
    lines = [
        f"Fitted to {fit.series.name}: {model_text(fit)}.",
        f"t = 0 is the start of {fit.series.years[-1] + 1}. B is the biomass, h the yearly quota and E the effort.",
        f"p is the price of a unit of catch. c is the cost {cost_unit(effort_of(fit))}.",
        "The stock left at T is worth what it earns if it is then held steady for ever, with the effort E_hold.",
    ]
    advice = (
        f"p, c and delta are PLACEHOLDERS, with which fishing breaks even at {PLACEHOLDER_BREAK_EVEN:.0%} of K. "
        "Put in your own."
    )
    return "\n".join(lines + [advice] * placeholders)


def headlines(advice: "Advice") -> list[tuple[str, str]]:
    first, risk, series = advice.plan[0], advice.risk, advice.fit.series
    unit = series.catch_unit
    span = f" ({LEVEL:.0%} interval {_span(advice.quota_interval)})" if advice.quota_interval else ""
    last = f"; the catch in {first.year - 1} was {quantity(series.catch[-1], unit, DIGITS)}"
    target = advice.policies["plan"]
    rows = [
        (f"Quota for {first.year}", quantity(first.quota, unit, DIGITS) + span + last),
        ("Present value", number(target.present_value, DIGITS)),
        (
            "In the long run",
            f"a catch of {quantity(target.catch, unit, DIGITS)} a year from a biomass of "
            f"{quantity(target.biomass, unit, DIGITS)} ({target.biomass / advice.fit.values['K']:.0%} of K)",
        ),
    ]
    if risk:
        floor = f"{'the floor' if risk.imposed else 'half of B_MSY'} ({quantity(risk.floor, unit, DIGITS)})"
        text = f"{risk.by_year[0]:.0%} that the plan takes the stock under {floor} in {first.year}"
        if len(advice.plan) > 1:
            text += f", and {risk.chance:.0%} by the end of {advice.plan[-1].year} if the quotas are never revised"
        if risk.already_below:
            text += f"; {risk.already_below:.0%} that it is under already"
        rows.append(("Risk", text))
    return rows


def plan_table(advice: "Advice") -> Table:
    table: Table = [("Year", "Quota", "Effort", "Biomass at start", "Profit", "Risk by then")]
    for k, year in enumerate(advice.plan):
        values = (year.quota, year.effort, year.biomass, year.profit)
        risk = f"{advice.risk.by_year[k]:.0%}" if advice.risk else ""
        table.append((str(year.year), *(number(value, DIGITS) for value in values), risk))
    return table if advice.risk else [row[:-1] for row in table]


def policy_table(advice: "Advice") -> Table:
    table: Table = [("", "Present value", "Long-run effort", "Biomass", "Catch")]
    for key, policy in advice.policies.items():
        name = POLICIES[key] + ("" if policy.keeps_limits else " (breaks a limit)")
        values = (policy.present_value, policy.effort, policy.biomass, policy.catch)
        table.append((name, *(number(value, DIGITS) for value in values)))
    return table


def assumptions(advice: "Advice") -> list[str]:
    terms, fit, unit = advice.terms, advice.fit, advice.fit.series.catch_unit
    quadratic = f", plus {number(terms.quadratic_cost)}/2 times effort squared" if terms.quadratic_cost else ""
    floor = quantity(terms.floor_of(fit.best.stock), unit, DIGITS)
    limits = [
        (terms.floor, f"the biomass stays at or above {floor}"),
        (terms.max_effort, f"effort never runs faster than {number(terms.max_effort)} a year"),
        (terms.max_change, f"the quota changes by at most {number(100 * (terms.max_change or 0))}% a year, "
         f"starting from {quantity(terms.previous_quota, unit)}"),
    ]  # fmt: skip
    kept = "; ".join(text for given, text in limits if given)
    none = "There is no floor, fleet limit or cap on change, so the stock goes straight to its target."
    lines = [
        f"The stock follows the fit ({model_text(fit)}), with no good or bad years and a constant catchability.",
        f"The price is {number(terms.price)} per {unit or 'unit'} of catch. The cost is {number(terms.cost)} "
        f"{cost_unit(advice.effort)}{quadratic}. Neither changes with time or with the catch.",
        f"Each quota is all caught, at a steady rate. Profit is discounted continuously at "
        f"{number(100 * terms.discount)}% a year, to the start of {advice.plan[0].year}.",
        f"Limits: {kept}." if kept else none,
        "Present values are of fishing for ever. The plan is solved beyond the years listed, and the stock left then "
        "is valued at what it earns if held steady.",
    ]
    if fit.draw_count:
        lines.append(
            f"Intervals and risk come from {fit.draw_count} bootstrap draws. They cover error in the index, and not "
            "error in the model, the catches or the prices."
        )
    return lines


def fit_summary(fit: Fit) -> str:
    """The summary for a terminal."""
    lines = [f"Fit to {fit.series.name}: {model_text(fit)}", *(f"Read {source}" for source in fit.series.sources)]
    lines += [*data_notes(fit.series), f"{fit.status}: {fit_verdict(fit)}", *(f"  {text}" for text in fit.reasons)]
    if fit.status == "fitted":
        lines += _aligned(estimates(fit))
    return "\n".join([*lines, *(f"Warning: {text}" for text in fit.warnings)])


def advice_summary(advice: "Advice") -> str:
    """The summary for a terminal: the fit, then the plan."""
    if advice.result is None:
        return fit_summary(advice.fit)
    lines = [fit_summary(advice.fit), "Assumptions:", *(f"  {text}" for text in assumptions(advice))]
    lines += [*_aligned(plan_table(advice)), *_aligned(policy_table(advice))[1:]]
    lines += [f"{advice.status}: {summary.verdict(advice.result)}", *advice.result.messages]
    lines += [f"  {heading:16} {text}" for heading, text in headlines(advice)]
    return "\n".join([*lines, *(f"Warning: {text}" for text in advice.warnings)])


def _aligned(table: Table) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    rows = (["", row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in table)
    return ["", *("  ".join(row) for row in rows), ""]


def _span(interval: Sequence[float] | None) -> str:
    return " to ".join(number(end, 3) for end in interval or ())
