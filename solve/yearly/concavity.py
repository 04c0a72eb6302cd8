"""Sufficient conditions in discrete time: at the plan's prices, every stage's Lagrangian is concave.

For any admissible plan the objective is at most Σ βᵗ·(Λ(t) − λ(t)·y(t)), and for this plan the two are equal. So it is
the best of all if it maximises each of those terms, as it does if Λ is concave and the maximum principle holds. Both
the concavity and the maximum are tested at random points, near and far, wherever an admissible path could go.
"""

from dataclasses import replace

import numpy as np

from ...models.theory.yearly import Plan, conditions_of
from ...models.yearly.recursion import OPENING, Array, Stage
from ...models.yearly.runs import level_of, placed, simulator_of
from ..checks.tolerances import OBJECTIVE_GAP
from .tail import Solution

POINTS, LEAST_POINTS = 20_000, 500
HESSIAN_ENTRIES = 1_000_000
FARTHEST = 4.0
"""Points lie up to 10 to this power sizes from the plan."""
NOISE = 1e-8
"""A price, or a curvature, below this share of its kind's size is zero."""


@np.errstate(all="ignore")
def concavity_argument(solution: Solution) -> str:
    """The evidence in words, or nothing if the conditions do not hold."""
    recursion = solution.plan.recursion
    if not (recursion.m or solution.problem.decisions):
        return "There is nothing to choose, so this is the only plan."
    if solution.repeat and recursion.beta >= 1:
        return ""
    solution = replace(solution, plan=_without_noise(solution))
    rng = np.random.default_rng(0)
    low, high = _region(solution, rng)
    strict = np.ones(len(recursion.carried), bool)
    for stage in recursion.stages:
        count = max(POINTS * len(stage.periods) // recursion.periods, LEAST_POINTS)
        periods = rng.choice(stage.periods, count)
        first, second = (_points(solution, stage, periods, low, high, rng) for _ in range(2))
        if not _plan_is_best(solution, stage, periods, first, second):
            return ""
        curved = _strictly_concave(solution, stage, periods, first)
        if curved is None:
            return ""
        strict &= curved | (stage.periods[0] == OPENING)
    if solution.repeat:
        # Transversality: no plan may gain by letting a state run off against its price.
        late = solution.plan.costates[:, solution.lead :]
        escapes = ((late > 0).any(axis=1) & np.isinf(low)) | ((late < 0).any(axis=1) & np.isinf(high))
        if (escapes & ~strict)[: recursion.n].any():
            return ""
    positive = " with positive stocks" if (simulator_of(recursion).floors == 0).any() else ""
    return (
        "Mangasarian's sufficient conditions hold: at the plan's shadow prices, each period's Hamiltonian is concave "
        f"in the states and controls, at each of {POINTS:,} sampled points{positive}."
    )


def _without_noise(solution: Solution) -> Plan:
    plan, sizes = solution.plan, solution.sizes
    least = NOISE * sizes.flow / np.minimum(plan.recursion.weights, 1)
    return replace(
        plan,
        costates=np.where(np.abs(plan.costates) * sizes.y[:, None] < least[:-1], 0.0, plan.costates),
        multipliers={
            name: np.where(np.abs(mu) * sizes.slacks[name] < least, 0.0, mu) for name, mu in plan.multipliers.items()
        },
    )


def _region(solution: Solution, rng: np.random.Generator) -> tuple[Array, Array]:
    """The typed bounds of what is carried, and zero for the states that nothing can make negative."""
    plan, problem = solution.plan, solution.problem
    recursion, simulator = plan.recursion, simulator_of(plan.recursion)
    typed, high = np.array(
        [problem.bounds(name) for name in (*problem.states, *problem.decisions, *recursion.remembered)]
    ).T
    typed = np.maximum(typed, simulator.floors)
    assumed = (typed < 0) & (plan.y[:, :-1] >= 0).all(axis=1) & (np.arange(len(typed)) < recursion.n)
    while assumed.any():
        low, crosses = np.where(assumed, 0.0, typed), np.zeros(len(typed), bool)
        for stage in (stage for stage in recursion.stages if stage.next):
            periods = rng.choice(stage.periods, 4 * LEAST_POINTS)
            points = _points(solution, stage, periods, low, high, rng)
            following = simulator.functions[stage].next(periods, points)[:, _term(solution, stage, periods, points)[1]]
            crosses |= (following < -NOISE * solution.sizes.y[:, None]).any(axis=1)
        if not (assumed & crosses).any():
            break
        assumed &= ~crosses
    return np.where(assumed, 0.0, typed), high


def _on_plan(solution: Solution, stage: Stage, periods: Array) -> tuple[Array, Array]:
    """The plan's carried values and choices in some of a stage's periods, and their sizes."""
    plan, sizes = solution.plan, solution.sizes
    own = simulator_of(plan.recursion).arguments(stage, plan.y, plan.u)[:, stage.periods.searchsorted(periods)]
    chosen = sizes.y[plan.recursion.decision_rows] if periods[0] == OPENING else sizes.u[: len(stage.choices)]
    return own, np.maximum(np.append(sizes.y, chosen)[:, None], np.abs(own))


def _points(
    solution: Solution, stage: Stage, periods: Array, low: Array, high: Array, rng: np.random.Generator
) -> Array:
    """Some variables moved from the plan's values, by small and large amounts, within their bounds."""
    recursion, count = solution.plan.recursion, len(low)
    own, sizes = _on_plan(solution, stage, periods)
    chance = rng.choice([1.0, 0.5, 1.5 / len(own)], len(periods))
    reach = 10 ** np.where(
        rng.random(len(periods)) < 0.7, rng.uniform(-2, 0.5, len(periods)), rng.uniform(0, FARTHEST, len(periods))
    )
    moved = own + (rng.random(own.shape) < chance) * reach * sizes * rng.standard_normal(own.shape)

    def within(values: Array, start: Array, least: Array, most: Array) -> Array:
        """A value that has crossed a bound goes back to somewhere between that and its start."""
        edge = np.clip(values, least, most)
        return np.where(edge == values, values, edge + (start - edge) * rng.random(values.shape) ** 3)

    y = within(moved[:count], own[:count], low[:, None], high[:, None])
    given = [
        name not in recursion.problem.decisions and not recursion.uses(node)
        for name, node in zip(recursion.carried, recursion.stages[0].next, strict=True)
    ]
    y = np.where((periods == OPENING) | (np.array(given)[:, None] & (periods == 0)), own[:count], y)
    bounds = simulator_of(recursion).functions[stage].bounds
    here, there = np.split(bounds(periods, own[:count]), 2), np.split(bounds(periods, y), 2)
    return np.vstack([y, within(moved[count:], placed(level_of(own[count:], *here), *there), *there)])


def _term(solution: Solution, stage: Stage, periods: Array, points: Array) -> tuple[Array, Array]:
    """Λ − λ·y at the points, and whether each has a value and keeps to the stage's inequalities."""
    plan = solution.plan
    functions, opening = simulator_of(plan.recursion).functions[stage], periods[0] == OPENING
    outcome = functions.outcome(periods, points)
    term, admissible = outcome[0], np.ones(len(periods), bool)
    for limit, larger, smaller in zip(stage.limits, outcome[1::2], outcome[2::2], strict=True):
        term = term + plan.multipliers[limit.name][periods] * (larger - smaller)
        admissible &= limit.equality or larger >= smaller
    if stage.next:
        future = (plan.costates[:, periods + 1] * functions.next(periods, points)).sum(axis=0)
        term = term + future * (1.0 if opening else plan.recursion.beta)
    if not opening:
        term = term - (plan.costates[:, periods] * points[: len(plan.y)]).sum(axis=0)
    return term, admissible & np.isfinite(term)


def _plan_is_best(solution: Solution, stage: Stage, periods: Array, first: Array, second: Array) -> bool:
    """No point beats the plan, and none lies under a chord. The second also finds a kink that bends the wrong way."""
    own, sizes = _on_plan(solution, stage, periods)
    (at_plan, _), (a, a_counts), (b, b_counts), (middle, middle_counts) = (
        _term(solution, stage, periods, points) for points in (own, first, second, (first + second) / 2)
    )
    # What is left of the slope at the plan adds up with the distance.
    distance = 1 + (np.maximum(np.abs(first - own), np.abs(second - own)) / sizes).max(axis=0)
    allowed = 0.1 * OBJECTIVE_GAP * solution.sizes.objective * distance / solution.plan.recursion.weights[periods]
    beaten = (a_counts & (a - at_plan > allowed)) | (b_counts & (b - at_plan > allowed))
    sags = a_counts & b_counts & middle_counts & ((a + b) / 2 - middle > allowed + NOISE * (np.abs(a) + np.abs(b)))
    return bool(np.isfinite(at_plan).all() and a_counts.mean() > 0.01 and not (beaten | sags).any())


def _strictly_concave(solution: Solution, stage: Stage, periods: Array, points: Array) -> Array | None:
    """None if a Hessian of Λ has a positive eigenvalue. Otherwise, for each carried value, whether Λ curves in it."""
    plan, width = solution.plan, len(points)
    conditions, count = conditions_of(plan.recursion)[stage], len(plan.y)
    kept = np.flatnonzero(_term(solution, stage, periods, points)[1])[: max(HESSIAN_ENTRIES // width**2, 50)]
    periods, points = periods[kept], points[:, kept]
    rows = conditions.arguments(plan)[:, stage.periods.searchsorted(periods)]
    rows[:width] = points
    rows[len(rows) - len(conditions.kinks) :] = simulator_of(plan.recursion).functions[stage].gaps(periods, points) > 0
    outputs, inputs = conditions.entries[0] - conditions.slope_rows.start, conditions.entries[1]
    wanted = (outputs >= 0) & (outputs < width) & (inputs < width)
    hessians = np.zeros((len(periods), width, width))
    hessians[:, outputs[wanted], inputs[wanted]] = conditions.slopes(periods, rows)[wanted].T
    sizes = _on_plan(solution, stage, periods)[1].T
    hessians *= sizes[:, :, None] * sizes[:, None, :] / solution.sizes.flow
    hessians = hessians[np.isfinite(hessians).all(axis=(1, 2))]
    if (np.linalg.eigvalsh(hessians)[:, -1] > NOISE * (1 + np.abs(hessians).max(axis=(1, 2)))).any():
        return None
    return np.asarray((np.diagonal(hessians, axis1=1, axis2=2)[:, :count] < -NOISE).all(axis=0))
