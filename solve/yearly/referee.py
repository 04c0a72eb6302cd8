"""The referee in discrete time: is the plan what it claims to be, and do its prices show it to be an optimum?

A plan's costates, multipliers and shares of kinks are a certificate. They are taken as claims, and tested against the
problem as it was typed. A multiplier on a limit that was not typed counts for nothing, nor one of the wrong sign.
"""

import numpy as np

from ...models.problem.problem import FreeHorizon, Problem
from ...models.theory.yearly import Plan
from ...models.yearly.recursion import Array
from ..checks.evaluator import Dual
from ..checks.tolerances import PRICE_GAIN, REPLAY_GAP, UNUSED_ROOM, VIOLATION
from ..results import Check
from .tail import Solution
from .typed import ROUNDING, Typed

LEAST_TERMS = 1e-2
"""The terms of an equation count as at least this share of a period's stakes, per unit of the variable's size."""


@np.errstate(all="ignore")
def plan_checks(problem: Problem, solution: Solution, long_run: Plan | None = None) -> list[Check]:
    """Replay every period from the typed formulas."""
    typed = Typed(problem, solution.plan)
    weights, size = _weights(typed, solution.repeat), _objective_size(typed, solution.repeat)
    defects = _defects(typed)
    # What a slip in one period is worth in all later ones: a speck of stock out of nothing may have a huge price.
    worth = np.nan_to_num(np.abs(defects * solution.plan.costates[: typed.n]), posinf=0) @ typed.weights[:-1]
    gap = abs(_total(weights, typed.payoff.value) - solution.objective) + worth.sum()
    horizon = problem.objective.horizon
    shortest, longest = map(
        typed.number, (horizon.min, horizon.max) if isinstance(horizon, FreeHorizon) else [horizon] * 2
    )
    on_time = bool(solution.repeat) if typed.infinite else shortest - 0.5 < typed.end < longest + 0.5
    checks = [
        Check("replayed objective", float(gap / size), REPLAY_GAP, "The typed payoffs add up to the objective."),
        Check(
            "replayed recursion",
            _relative(typed, defects, typed.x[:, :-1]) if on_time else 1.0,
            REPLAY_GAP,
            "From the typed initial state to the horizon, each state is what the typed formula makes of the last.",
        ),
        Check("replayed constraints", _violation(typed), VIOLATION, "Every bound, constraint and end condition holds."),
    ]
    if solution.repeat:
        meaning = "The last periods can be repeated for ever, or else too little is left by then to matter."
        checks.append(Check("tail", _tail_error(typed, solution) / size, REPLAY_GAP, meaning))
    if long_run:
        meaning = "The steady state or cycle follows the typed recursion back to its start, within every limit."
        checks.append(Check("steady state", _cycle_error(problem, long_run, typed), REPLAY_GAP, meaning))
    return checks


@np.errstate(all="ignore")
def price_checks(problem: Problem, solution: Solution) -> list[Check]:
    """With Λ = L + β·λ(t + 1)·f + μ·g: ∂Λ/∂x = λ(t), ∂Λ/∂u = 0, Σ βᵗ·∂Λ/∂k = 0 and μ·g = 0."""
    plan = solution.plan
    typed = Typed(problem, plan)
    n, d, m, end = typed.n, typed.d, typed.m, typed.end
    weights, stakes = _weights(typed, solution.repeat), _stakes(typed, solution.repeat)
    costates = plan.costates[:n]
    future = np.column_stack([typed.beta * costates[:, 1:], np.zeros(n), costates[:, 0]])
    priced = [(typed.sense + 0 * typed.t, typed.payoff), *zip(future, typed.following, strict=True)]
    unused = 0.0
    for limit in typed.limits:
        claimed = plan.multipliers.get(limit.name, 0.0)
        price = np.where(limit.holds, claimed if limit.equality else np.maximum(claimed, 0), 0.0)
        priced.append((price, limit.slack))
        unused += _total(weights * np.abs(price), np.abs(limit.slack.value))
    slopes, terms = _weighted_slopes(typed, priced)
    slopes[:n, :-1] -= costates
    controls, earlier = slice(n + d, n + d + m), slice(n + d + m, None)
    for rows in (slopes, terms):
        rows[controls, :end] += typed.beta * rows[earlier, 1 : end + 1]

    least = LEAST_TERMS * stakes / weights[:end].sum() / typed.sizes
    errors = np.abs(slopes) / (terms + least[:, None]) * np.sqrt(np.minimum(typed.weights, 1))
    for v in range(n + d, n + d + m):  # A control with no room at all needs no balance, and may have no slope.
        errors[v, np.add(*typed.room(v)) <= ROUNDING * typed.sizes[v]] = 0.0
    balance = list(errors[controls, :end].ravel())
    for v in range(n, n + d):
        balance.append(abs(_total(weights, slopes[v])) / (_total(weights, terms[v]) + least[v]))
    if solution.repeat:
        # On an empty stock or a full cap, any large enough price will do.
        rooms = [np.min([abs(typed.x[i]), *typed.room(i)], axis=0)[solution.lead] for i in range(n)]
        drift = np.abs(costates[:, end] - costates[:, solution.lead]) @ rooms
        ending = weights[solution.lead] * drift / stakes
    else:
        ending = errors[:n, end].max()
    return [
        Check(
            "typed costate equations",
            float(errors[:n, :end].max()),
            PRICE_GAIN,
            "Each period's costates follow from the next one's, by the typed formulas.",
        ),
        Check(
            "typed control balance",
            float(np.max(balance, initial=0.0)),
            PRICE_GAIN,
            "What a change in a control or decision would gain is balanced by the typed limits.",
        ),
        Check(
            "typed transversality",
            float(ending),
            PRICE_GAIN,
            "The last costates are the prices of the terminal payoff and the limits, or else they repeat.",
        ),
        Check("typed complementarity", unused / stakes, UNUSED_ROOM, "Only a limit that binds has a price."),
    ]


def _weighted_slopes(typed: Typed, priced: list[tuple[Array, Dual]]) -> tuple[Array, Array]:
    """Σ price·∂formula/∂v and Σ |price·∂formula/∂v|. What has no price has no effect, however steep it is."""
    slopes, terms = np.zeros((2, *typed.variables.shape))
    for price, formula in priced:
        for v, slope in formula.slopes.items():
            term = np.where(price == 0, 0.0, price * slope)
            slopes[v] += term
            terms[v] += np.abs(term)
    return slopes, terms


def _total(weights: Array, values: Array) -> float:
    return float(np.where(weights == 0, 0.0, weights * values).sum())


def _weights(typed: Typed, repeat: int) -> Array:
    weights = typed.weights.copy()
    if typed.infinite:
        weights[typed.end] = 0.0
        if repeat and typed.beta < 1:
            weights[typed.end - repeat : typed.end] /= 1 - typed.beta**repeat
    return weights


def _stakes(typed: Typed, repeat: int) -> float:
    """The discounted sum of |L|, and of what a 10% change in each variable does to it."""
    changes = sum(np.abs(slope * typed.variables[v]) for v, slope in typed.payoff.slopes.items())
    stakes = _total(_weights(typed, repeat), np.abs(typed.payoff.value) + 0.1 * np.nan_to_num(changes, posinf=0))
    # A path on which nothing is ever earned still has something at stake.
    idle = 0.1 * float(np.median(typed.size_of(typed.payoff))) * typed.weights[: typed.end].sum()
    return max(stakes, min(idle, LEAST_TERMS * typed.size_of(typed.payoff)[0])) or 1.0


def _objective_size(typed: Typed, repeat: int) -> float:
    return max(abs(_total(_weights(typed, repeat), typed.payoff.value)), 1e-3 * _stakes(typed, repeat))


def _defects(typed: Typed) -> Array:
    """For t = 0…T, the typed x(t) less the plan's. A final state that has no value in either is no defect."""
    arrivals = np.array([np.roll(state.value, 1)[:-1] for state in typed.following])
    defects: Array = arrivals - typed.x[:, :-1]
    return defects


def _relative(typed: Typed, gaps: Array, states: Array) -> float:
    return float((np.abs(gaps) / np.maximum(typed.sizes[: typed.n, None], np.abs(states))).max())


def _violation(typed: Typed) -> float:
    worst = [0.0]
    for limit in typed.limits:
        slack = (limit.slack.value + 0 * typed.t)[limit.holds]
        if slack.size:
            # The median, since a slope such as that of √u is huge near a few points.
            reach = np.maximum(typed.size_of(limit.slack)[limit.holds], np.abs(slack))
            size = np.median(reach) or reach.max() or 1.0
            worst.append((np.abs(slack) if limit.equality else -slack).max() / size)
    return float(np.max(worst))


def _acting(typed: Typed) -> list[int]:
    """The states that bear on the payoff or on a limit, be it through other states."""
    acting = {v for formula in (typed.payoff, *(limit.slack for limit in typed.limits)) for v in formula.slopes}
    while (more := acting.union(*(typed.following[v].slopes for v in acting if v < typed.n))) != acting:
        acting = more
    return [v for v in acting if v < typed.n]


def _tail_error(typed: Typed, solution: Solution) -> float:
    """Each repetition jumps from x(s + P) back to x(s). The jump is charged at its price, and at the tail's worth."""
    lead, end, acting = solution.lead, typed.end, _acting(typed)
    jumps = np.abs(typed.x[acting, end] - typed.x[acting, lead])
    mismatch = (jumps / np.maximum(typed.sizes[acting], np.abs(typed.x[acting, :end]).max(axis=1))).max(initial=0.0)
    earned, priced = np.abs(typed.payoff.value[lead:end]).sum(), np.abs(solution.plan.costates[acting, lead]) @ jumps
    if typed.beta >= 1:
        return float(typed.weights[lead] * end * (priced + earned))
    rounds = 1 / (1 - typed.beta**solution.repeat)
    return float(typed.weights[lead] * rounds * (priced + rounds * earned * mismatch))


def _cycle_error(problem: Problem, cycle: Plan, along_plan: Typed) -> float:
    typed, acting = Typed(problem, cycle), _acting(along_plan)
    typed.sizes = along_plan.sizes
    gaps = np.zeros((typed.n, typed.end + 1))
    gaps[acting] = np.column_stack([typed.x[:, typed.end] - typed.x[:, 0], _defects(typed)[:, 1:]])[acting]
    return max(_relative(typed, gaps, typed.x[:, :-1]), _violation(typed))
