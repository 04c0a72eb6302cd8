"""Advice in words and tables, as both the terminal and the report give them."""

from typing import TYPE_CHECKING

from ...solve.assessment.effort import PLACEHOLDER_BREAK_EVEN, Effort, effort_of
from ...solve.assessment.estimates import LEVEL, Fit
from ..kit.text import number, quantity
from ..solution import summary
from .fit_words import DIGITS, Table, aligned, estimates, fit_details, fit_verdict, fit_warnings, model_text, span

if TYPE_CHECKING:
    from ...solve.assessment import Advice

POLICIES = {"plan": "This plan", "current_effort": "Today's effort", "msy": "MSY effort", "mey": "MEY effort"}
OPTIONS = {
    "economic": "Economic optimum",
    "precautionary": "Precautionary (ICES)",
    "fmsy": "F_MSY",
    "last_catch": "Last catch",
    "zero": "No fishing",
}


def chance(share: float | None) -> str:
    """A sample cannot show that anything is impossible, or certain."""
    if share is None:
        return ""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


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
    doubts = [f"NOT FOR ADVICE. {doubt}" for doubt in fit.doubts]
    return "\n".join(doubts + lines + [advice] * placeholders)


def verdicts(advice: "Advice") -> list[tuple[str, str, str]]:
    """Whose verdict, its status and what that means. The fit's comes first, as the optimiser's rests on it."""
    rows = [("Fit", "not accepted" if advice.fit.doubts else "accepted", fit_verdict(advice.fit))]
    if advice.result:
        rows.append(("Optimiser", advice.result.status, f"for the fitted model, {summary.verdict(advice.result)}"))
    return rows


def options_table(advice: "Advice") -> Table:
    series, year = advice.fit.series, advice.plan[0].year
    unit = f" ({series.catch_unit})" if series.catch_unit else ""
    table: Table = [(f"Options for {year}", f"Catch{unit}", "Change", f"Biomass in {year + 1}", "B/B_MSY", "Risk")]
    for key, option in advice.options.items():
        change = f"{option.catch / series.catch[-1] - 1:+.0%}" if series.catch[-1] else ""
        amounts = number(option.catch, DIGITS), change, number(option.biomass, DIGITS), f"{option.b_bmsy:.2f}"
        table.append((OPTIONS[key], *amounts, chance(option.risk)))
    return table if advice.risk else [row[:-1] for row in table]


def risk_text(advice: "Advice") -> str:
    """What the risk in the table of options is."""
    risk, unit = advice.risk, advice.fit.series.catch_unit
    if risk is None:
        return "With no draws there is no risk to give, and no precautionary quota."
    level = f"{'the floor' if risk.imposed else 'half of B_MSY'} (about {quantity(risk.floor, unit, DIGITS)})"
    return (
        f"Risk is the chance that the stock is under {level} at the end of {advice.plan[0].year}. "
        f"The chance that it is under now is {chance(risk.already_below)}."
    )


def headlines(advice: "Advice") -> list[tuple[str, str]]:
    first, unit, target = advice.plan[0], advice.fit.series.catch_unit, advice.policies["plan"]
    interval = f" ({LEVEL:.0%} interval {span(advice.quota_interval)})" if advice.quota_interval else ""
    after = ", ".join(number(year.quota, DIGITS) for year in advice.plan[1:4])
    rows = [
        (
            "Economic plan",
            f"{quantity(first.quota, unit, DIGITS)} in {first.year}{interval}" + f", then {after}" * bool(after),
        ),
        (
            "In the long run",
            f"a catch of {quantity(target.catch, unit, DIGITS)} a year from a biomass of "
            f"{quantity(target.biomass, unit, DIGITS)} ({target.biomass / advice.fit.values['K']:.0%} of K)",
        ),
        ("Present value", f"{number(target.present_value, DIGITS)}, with the cost taken {cost_unit(advice.effort)}"),
    ]
    if advice.risk and len(advice.plan) > 1:
        last = chance(advice.risk.below_by_year[-1])
        rows.append(("Later risk", f"{last} at the end of {advice.plan[-1].year}, if the plan is never revised"))
    if rule := advice.rule:
        closed = f"; nothing under a biomass of {quantity(rule.closed_below, unit, 3)}" * bool(rule.closed_below)
        now = quantity(rule.quota_now, unit, 3)
        text = f"at the best fit and a process error of {rule.process_error:.2f}, take {now} now{closed}"
        rows.append(("Harvest rule", text + f" ({rule.status})" * (rule.status != "verified")))
    return rows


def plan_table(advice: "Advice") -> Table:
    table: Table = [("Year", "Quota", "Effort", "Biomass at start", "Profit", "Risk at end")]
    for k, year in enumerate(advice.plan):
        values = (year.quota, year.effort, year.biomass, year.profit)
        risk = chance(advice.risk.below_by_year[k]) if advice.risk else ""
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
        f"The plan follows the best fit ({model_text(fit)}), with no good or bad years and a constant catchability.",
        f"The price is {number(terms.price)} per {unit or 'unit'} of catch. The cost is {number(terms.cost)} "
        f"{cost_unit(advice.effort)}{quadratic}. Neither changes with time or with the catch.",
        f"Each quota is all caught, at a steady rate. Profit is discounted continuously at "
        f"{number(100 * terms.discount)}% a year, to the start of {advice.plan[0].year}.",
        f"Limits: {kept}." if kept else none,
        "Present values are of fishing for ever. The plan is solved beyond the years listed, and the stock left then "
        "is valued at what it earns if held steady.",
    ]
    if fit.spread:
        source = "the posterior" if fit.posterior else f"{fit.draw_count} bootstrap draws"
        covered = "error in the index and good and bad years" if fit.posterior else "error in the index"
        left_out = "error in the model, the catches or the prices" if fit.posterior else "good and bad years"
        lines.append(f"Intervals and risk come from {source}. They cover {covered}, and not {left_out}.")
    if advice.rule:
        lines.append(
            "The harvest rule takes the best fit for the truth, the biomass as known each year, and the catch as taken "
            "at mid-year. It never fishes the stock under a floor, and does not keep to a cap on change."
        )
    return lines


def advice_summary(advice: "Advice") -> str:
    """The summary for a terminal: the verdicts and the answer, then what they rest on. The report has each year."""
    fit = advice.fit
    lines = [f"{who + ':':10} {status}: {meaning}" for who, status, meaning in verdicts(advice)]
    warnings = [f"Warning: {text}" for text in (*fit_warnings(fit), *advice.warnings)]
    if advice.result is None:
        return "\n".join([*lines, *(f"  {text}" for text in fit.doubts), *warnings, "", *fit_details(fit)])
    lines += [*advice.result.messages, *aligned(options_table(advice)), risk_text(advice), *warnings, ""]
    lines += [f"  {heading:16} {text}" for heading, text in headlines(advice)]
    return "\n".join([*lines, "", *fit_details(fit), *aligned(estimates(fit))])
