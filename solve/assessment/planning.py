"""Solving for quotas: how far ahead to look, whether the limits can be kept, and each bootstrap draw's own answer."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from .. import DirectSolver
from ..results import Check, InfeasibleError, Shortfall, SolveError, Trajectory
from .economics import Fishery, quota_problem
from .outlook import paths, quotas_of
from .production import Array

HORIZON_TOLERANCE = 1e-4
"""How far looking twice as far ahead may move a quota (as a share of MSY) or the present value."""
DRAW_TOLERANCE = 1e-3
"""The same for a bootstrap draw, of which only the first quota counts, and only to the width of an interval."""
MARGIN = 10
"""Years solved beyond those listed, at the least."""
LONGEST = 640
_ROUGH = 1e-7
_CAPS = [step / 1000 for step in range(1, 1001)]


@dataclass(frozen=True)
class LookAhead:
    """The years to solve over for the plan and for a draw, and the evidence that the first is enough."""

    years: int
    draw_years: int
    check: Check


def look_ahead(fishery: Fishery) -> LookAhead:
    """Lengthen the horizon until doubling it changes neither the listed quotas nor the present value."""
    listed, msy = fishery.terms.horizon, fishery.stock.msy

    def solved(years: int) -> Trajectory:
        return _rough_solver(years).solve(quota_problem(fishery, years))

    years = listed + MARGIN
    short, long = solved(years), solved(2 * years)
    while True:
        moved = np.abs(quotas_of(short, listed) - quotas_of(long, listed)).max() / msy
        gained = abs(long.objective - short.objective) * fishery.terms.discount / (fishery.terms.price * msy)
        effect = float(max(moved, gained))
        if effect <= HORIZON_TOLERANCE or 4 * years > LONGEST:
            break
        years *= 2
        short, long = long, solved(2 * years)
    draw_years, first = MARGIN, quotas_of(long, 1)[0]
    while draw_years < years and abs(quotas_of(solved(draw_years), 1)[0] - first) > DRAW_TOLERANCE * msy:
        draw_years *= 2
    meaning = "How far solving over twice as many years moves a listed quota or the present value, relative to MSY."
    return LookAhead(years, min(draw_years, years), Check("horizon effect", effect, HORIZON_TOLERANCE, meaning))


def first_quotas(best: Fishery, drawn: Fishery, years: int) -> Array:
    """Next year's optimal quota if each draw were the truth; NaN where the solver fails.

    A draw that cannot keep to the limits gets the lowest quota that is allowed.
    """
    problem, solver = quota_problem(best, years), _rough_solver(years)
    parameters = drawn.parameters()
    quotas = np.full(len(drawn.biomass), _lowest_quotas(best, 1)[0])
    (feasible,) = np.nonzero(_can_keep_limits(drawn, years))
    # Each solve starts from the last, so like draws go together.
    for k in feasible[np.argsort(drawn.stock.K[feasible])]:
        values = {name: float(np.broadcast_to(value, quotas.shape)[k]) for name, value in parameters.items()}
        quotas[k] = _first_quota(solver, problem.with_parameters(values))
    return quotas


def require_feasible(fishery: Fishery) -> None:
    """Raise `InfeasibleError` unless the lowest quotas keep to the limits: no others leave more fish."""
    if _can_keep_limits(fishery, LONGEST):
        return
    terms = fishery.terms
    least, effort = _extremes(fishery, LONGEST)
    floor = float(terms.floor_of(fishery.stock))
    if floor > fishery.biomass:
        share = math.floor(1000 * fishery.biomass / fishery.stock.K) / 1000
        raise InfeasibleError(
            f"the stock is already under the floor of {floor:.6g}: the highest floor that can be kept is the present "
            f"biomass, {fishery.biomass:.6g} (--floor {share:g}). With no floor the plan still rebuilds"
            " the stock to its target",
            Shortfall("floor", floor, float(fishery.biomass)),
        )
    cap = terms.max_change
    workable = bisect_left(_CAPS, True, key=lambda wider: bool(_can_keep_limits(_with_cap(fishery, wider), LONGEST)))
    if cap is None or workable == len(_CAPS):
        raise InfeasibleError(
            f"the floor of {floor:.6g} is above what the stock holds unfished; it must be at most {least:.6g}",
            Shortfall("floor", floor, float(least)),
        )
    nearest = _CAPS[workable]
    outcome = "empties the stock" if least == 0 else f"takes the stock to {least:.6g}, under the floor"
    outcome = f"takes an effort of {effort:.6g}, over the fleet limit" if least > floor else outcome
    raise InfeasibleError(
        f"even cutting the quota by {cap:.1%} every year from {terms.previous_quota:.6g} {outcome}; "
        f"the tightest cap that works is --max-change {nearest:g}",
        Shortfall("max-change", cap, nearest),
    )


def _with_cap(fishery: Fishery, cap: float) -> Fishery:
    return replace(fishery, terms=replace(fishery.terms, max_change=cap))


def _rough_solver(years: int) -> DirectSolver:
    return DirectSolver(tolerance=_ROUGH, elements=years, degree=3)


def _first_quota(solver: DirectSolver, problem: Problem) -> float:
    try:
        return float(quotas_of(solver.solve(problem), 1)[0])
    except SolveError:
        return math.nan


def _lowest_quotas(fishery: Fishery, years: int) -> Array:
    terms = fishery.terms
    return (terms.previous_quota or 0) * (1 - (terms.max_change or 1)) ** np.arange(1.0, years + 1)


def _extremes(fishery: Fishery, years: int) -> tuple[Array, Array]:
    """The least biomass and the greatest effort under the lowest quotas."""
    quotas = _lowest_quotas(fishery, years)
    biomass = paths(quotas, fishery)
    with np.errstate(divide="ignore", invalid="ignore"):
        effort = (quotas / np.minimum(biomass[1:], biomass[:-1]).T).T / fishery.q
    return biomass.min(axis=0), effort.max(axis=0)


def _can_keep_limits(fishery: Fishery, years: int) -> NDArray[np.bool_]:
    least, effort = _extremes(fishery, years)
    terms = fishery.terms
    return np.asarray((least > 0) & (least >= terms.floor_of(fishery.stock)) & (effort <= (terms.max_effort or np.inf)))
