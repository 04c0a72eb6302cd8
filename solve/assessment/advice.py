"""From a fit to a verified plan of yearly quotas."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...models import InputError
from .. import cross_check
from ..results import Result, SolveError
from .catch_options import CatchOption, catch_options
from .economics import Fishery, Terms, quota_problem
from .effort import Effort, effort_of
from .estimates import LEVEL, Fit, band, interval
from .harvest_rule import HarvestRule, harvest_rule
from .outlook import PlanYear, Policy, Risk, accounts, constant_effort, lucky_paths, risk_of
from .planning import first_quotas, look_ahead, require_feasible
from .production import Array

TOLERABLE_RISK = 0.05
SLIGHT_COST = 0.01
"""As a share of the revenue. A cost under this is more likely to be in the wrong unit than true."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Advice:
    """A plan with its evidence. Where the fit is in doubt there is none: `result` is None and the rest is empty."""

    fit: Fit = field(repr=False)
    terms: Terms
    effort: Effort
    result: Result | None = field(default=None, repr=False)
    """The cross-checked solution of `result.problem`, which runs on beyond the years that the plan lists."""
    plan: tuple[PlanYear, ...] = field(default=(), repr=False)
    policies: Mapping[str, Policy] = field(default_factory=dict, repr=False)
    """`plan`, and constant effort at `current_effort`, `msy` and `mey`."""
    quota_interval: tuple[float, float] | None = None
    risk: Risk | None = field(default=None, repr=False)
    biomass_band: Array | None = field(default=None, repr=False)
    """The interval, over the draws, of the biomass at the start of each year under the plan's quotas."""
    warnings: tuple[str, ...] = ()
    options: Mapping[str, CatchOption] = field(default_factory=dict, repr=False)
    """Next year's catches: `economic` (the plan's), `precautionary`, `fmsy`, `last_catch` and `zero`."""
    rule: HarvestRule | None = field(default=None, repr=False)
    """The best quota at each biomass under the fitted process error, where the fit allows for any."""

    @property
    def status(self) -> str:
        return self.result.status if self.result else "unverified"


def advise(fit: Fit, terms: Terms) -> Advice:
    """Optimise from the fitted present biomass. Raises `InfeasibleError` if no quotas can keep to the terms."""
    if terms.max_change is not None and terms.previous_quota is None:
        if fit.series.catch[-1] == 0:
            raise InputError(
                "max-change: the last catch is zero, so no quota could rise from it; give --previous-quota"
            )
        terms = replace(terms, previous_quota=float(fit.series.catch[-1]))
    effort = effort_of(fit)
    advice = Advice(fit=fit, terms=terms, effort=effort)
    if fit.doubts:
        return advice
    best = Fishery(fit.best.stock, float(effort.q(fit.best)), float(fit.best.now), terms)
    require_feasible(best)
    target = best.target_biomass()
    if target == 0:
        raise InputError(
            f"with this cost and a discount rate of {terms.discount:g} it pays to fish the stock out (r is "
            f"{best.stock.r:.3g}); give the least biomass to keep, such as --floor 0.3"
        )
    ahead = look_ahead(best)
    title = f"Quota plan: {fit.series.name}"
    result = cross_check(quota_problem(best, ahead.years, title=title, unit=fit.series.catch_unit), search=False)
    solution = result.solution
    if solution is None:
        raise SolveError(" ".join(result.messages))
    result = replace(result, checks=(*result.checks, ahead.check))
    if not ahead.check.passed:
        message = f"The plan still depends on the horizon when solved over {ahead.years} years."
        result = replace(result, status="unverified", messages=(*result.messages, message))
    plan = accounts(best, solution, int(fit.series.years[-1]) + 1)
    efforts = {
        "current_effort": effort.today,
        "msy": best.stock.fmsy / best.q,
        "mey": best.holding_effort(best.mey_biomass()),
    }
    steady = best.holding_effort(target)
    policies = {"plan": Policy(result.objective, steady, target, best.q * steady * target)}
    policies |= {name: constant_effort(best, level) for name, level in efforts.items()}
    options = catch_options(fit, terms, plan[0].quota)
    advice = replace(advice, result=result, plan=plan, policies=policies, options=options)
    advice = replace(advice, warnings=(*_bold_options(options, fit.series.catch.max()), *_warnings(best, advice)))
    if fit.spread:
        biomass = lucky_paths(np.array([year.quota for year in plan]), fit.spread)
        advice = replace(advice, risk=risk_of(biomass, fit.best, fit.spread, terms), biomass_band=band(biomass))
    if "process" in fit.priors:
        advice = _with_rule(advice, best, fit.priors["process"].median)
    if fit.draws is None:
        return advice
    return _with_quota_interval(
        advice, best, Fishery(fit.draws.stock, effort.q(fit.draws), fit.draws.now, terms), ahead.draw_years
    )


def _with_rule(advice: Advice, best: Fishery, process_error: float) -> Advice:
    try:
        return replace(advice, rule=harvest_rule(best, process_error))
    except SolveError as error:
        return replace(advice, warnings=(*advice.warnings, f"No harvest rule was found: {error}"))


def _with_quota_interval(advice: Advice, best: Fishery, drawn: Fishery, years: int) -> Advice:
    firsts = first_quotas(best, drawn, years)
    solved = firsts[~np.isnan(firsts)]
    failed = len(firsts) - len(solved)
    # With a whole tail of the draws unsolved, the rest would not show where the interval ends.
    usable = failed <= len(firsts) * (1 - LEVEL) / 2
    outcome = "they are left out of the quota's interval" if usable else "so the quota has no interval"
    return replace(
        advice,
        quota_interval=interval(solved) if usable else None,
        warnings=(
            *advice.warnings,
            *[f"The solver failed on {failed} of {len(firsts)} draws; {outcome}."] * bool(failed),
        ),
    )


def _bold_options(options: Mapping[str, CatchOption], highest_catch: float) -> list[str]:
    economic, careful = options["economic"], options.get("precautionary")
    if careful is None:
        return []
    faults, warnings = [], []
    if (economic.risk or 0) > TOLERABLE_RISK:
        faults.append(f"its risk is {economic.risk:.0%}")
    if economic.catch > highest_catch:
        faults.append(f"it is {economic.catch / highest_catch:.1f} times the highest catch on record")
    if faults and economic.catch > careful.catch:
        warnings.append(f"The economic optimum takes the best estimate for the truth: {', and '.join(faults)}.")
    if careful.catch > highest_catch:
        warnings.append(
            f"Even the precautionary quota is {careful.catch / highest_catch:.1f} times the highest catch on record. "
            "The records cannot show how the stock bears that, so raise the catch by steps."
        )
    return warnings


def _warnings(fishery: Fishery, advice: Advice) -> tuple[str, ...]:
    stock, terms, warnings = fishery.stock, fishery.terms, []
    if fishery.best_revenue <= terms.cost:
        warnings.append(
            f"Fishing does not pay: even from an unfished stock a unit of {advice.effort.unit} earns "
            f"{fishery.best_revenue:.4g}, and costs {terms.cost:g}. Check the units of --price and --cost."
        )
    cost_share = terms.cost / (terms.price * fishery.q * fishery.biomass)
    if 0 < cost_share < SLIGHT_COST:
        warnings.append(
            f"At today's biomass the cost is under {SLIGHT_COST:.0%} of the revenue: a unit of {advice.effort.unit} "
            f"earns {terms.cost / cost_share:.4g}, and costs {terms.cost:g}. Check the units of --price and --cost."
        )
    target, peak = advice.policies["plan"].biomass, max(year.effort for year in advice.plan)
    if terms.max_effort is None and peak > advice.effort.highest:
        warnings.append(
            f"The plan's greatest effort is {peak / advice.effort.highest:.2f} times the greatest on record; "
            "if the fleet cannot do that, give --max-effort."
        )
    if target < stock.bmsy / 2:
        warnings.append(
            f"The plan holds the stock at {target / stock.K:.0%} of K, under half of B_MSY; consider --floor."
        )
    if advice.fit.model.dynamics == "annual":
        warnings.append("The fit is of the annual model, but the plan uses its r and K in continuous time.")
    return tuple(warnings)
