"""From a fit to a verified plan of yearly quotas."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...models import InputError
from .. import cross_check
from ..results import Result, SolveError
from .economics import Fishery, Terms, quota_problem
from .effort import Effort, effort_of
from .fitting import LEVEL, Fit, band, interval
from .outlook import PlanYear, Policy, Risk, accounts, constant_effort, paths, risk_of
from .planning import first_quotas, look_ahead, require_feasible
from .production import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Advice:
    """A plan with its evidence. Where the fit is undetermined there is none: `result` is None and the rest is empty."""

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

    @property
    def status(self) -> str:
        return self.result.status if self.result else self.fit.status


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
    if fit.status != "fitted":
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
    advice = replace(advice, result=result, plan=plan, policies=policies)
    advice = replace(advice, warnings=_warnings(best, advice))
    if fit.draws is None:
        return advice
    return _with_draws(
        advice, best, Fishery(fit.draws.stock, effort.q(fit.draws), fit.draws.now, terms), ahead.draw_years
    )


def _with_draws(advice: Advice, best: Fishery, drawn: Fishery, years: int) -> Advice:
    firsts = first_quotas(best, drawn, years)
    solved = firsts[~np.isnan(firsts)]
    failed = len(firsts) - len(solved)
    # With a whole tail of the draws unsolved, the rest would not show where the interval ends.
    usable = failed <= len(firsts) * (1 - LEVEL) / 2
    outcome = "they are left out of the quota's interval" if usable else "so the quota has no interval"
    quotas = np.array([year.quota for year in advice.plan])
    return replace(
        advice,
        quota_interval=interval(solved) if usable else None,
        risk=risk_of(quotas, best, drawn),
        biomass_band=band(paths(quotas, drawn)),
        warnings=(
            *advice.warnings,
            *[f"The solver failed on {failed} of {len(firsts)} draws; {outcome}."] * bool(failed),
        ),
    )


def _warnings(fishery: Fishery, advice: Advice) -> tuple[str, ...]:
    stock, terms, warnings = fishery.stock, fishery.terms, []
    if fishery.best_revenue <= terms.cost:
        warnings.append(
            f"Fishing does not pay: even from an unfished stock a unit of {advice.effort.unit} earns "
            f"{fishery.best_revenue:.4g}, and costs {terms.cost:g}. Check the units of --price and --cost."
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
