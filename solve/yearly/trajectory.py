"""A solution under the user's names. Arrays have T + 1 entries, and what belongs to a period is NaN in the last."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from ...models.theory.yearly import Plan, switching
from ...models.yearly.recursion import OPENING, Array
from ..checks.tolerances import ON_BOUND
from ..results import Arc, Cycle, Trajectory
from .tail import SETTLED, Solution, repeated

LEAST_SHOWN = 20
"""A plan that has settled is shown for at least this many periods."""
INFINITE = 1e12
FAINTEST_SHOWN = 1e-7
"""A plan that has not is shown until a period's weight has fallen to this."""


def shown_periods(solution: Solution) -> int:
    recursion = solution.plan.recursion
    if not solution.repeat:
        return recursion.periods
    if solution.mismatch <= SETTLED:
        return max(recursion.periods + solution.repeat, LEAST_SHOWN)
    return min(recursion.periods, max(int((recursion.weights[:-1] >= FAINTEST_SHOWN).sum()), LEAST_SHOWN))


def plain_trajectory(solution: Solution) -> Trajectory:
    """A direct solution without its long run and its statistics."""
    return trajectory(solution, None, shown_periods(solution), method="transcription", error=solution.error)


def trajectory(solution: Solution, long_run: Plan | None, periods: int, **details: Any) -> Trajectory:
    plan, problem = solution.plan, solution.problem
    recursion, t = plan.recursion, np.arange(periods + 1)
    source = np.where(t <= recursion.periods, t, repeated(solution, periods))
    within = repeated(solution, periods)[:-1]
    y = plan.y[:, source]
    if solution.repeat:  # A tally adds the same in each round.
        rounds = (t - source) / solution.repeat
        y = y + np.outer((plan.y[:, -1] - plan.y[:, solution.lead]) * recursion.tallies, rounds)
    priced = repeated(solution, periods) if solution.repeat and solution.mismatch <= SETTLED else source

    def finite(prices: Array, sizes: Any) -> Array:
        """NaN for a price that stands for infinity, as at the zero of a root."""
        worth = np.abs(prices) * sizes * recursion.weights[: prices.shape[-1]]
        return np.where(worth < INFINITE * solution.sizes.objective, prices, np.nan)

    multipliers = {}
    for limit, holds in recursion.limits.items():
        if any(condition.name == limit.name for condition in problem.path_conditions):
            values = finite(plan.multipliers[limit.name], solution.sizes.slacks[limit.name])
            last = values[-2] if holds[-2] else math.nan
            multipliers[limit.name] = np.append(values[within], last) + 0.0
            multipliers[limit.name][0] += values[OPENING]

    kinds = arc_kinds(solution)
    return Trajectory(
        objective=solution.objective,
        horizon=math.inf if solution.repeat else float(periods),
        t=t.astype(np.float64),
        states=_named(problem.states, y),
        controls=_named(problem.controls, _padded(plan.u[:, within])),
        costates=_named(problem.states, recursion.sense * finite(plan.costates, solution.sizes.y[:, None])[:, priced]),
        switching=_named(
            problem.controls, _padded(recursion.sense * finite(switching(plan), solution.sizes.u[:, None])[:, within])
        ),
        multipliers=multipliers,
        arcs={name: _arcs(kinds[c], within, solution, long_run) for c, name in enumerate(problem.controls)},
        decisions=dict(zip(problem.decisions, plan.y[recursion.decision_rows, 0].tolist(), strict=True)),
        messages=_messages(solution, long_run),
        **_long_run(solution, long_run),
        **details,
    )


def _messages(solution: Solution, long_run: Plan | None) -> tuple[str, ...]:
    if not solution.repeat or (long_run and solution.repeat == round(solution.problem.period or 1)):
        return ()
    error = f"The periods after t = {solution.lead} are valued to a relative error of {max(solution.error, 1e-12):.0e}."
    if long_run:
        return (f"The plan does not come to rest: it ends in a cycle of {solution.repeat} periods. {error}",)
    return (f"No steady state or cycle was found while the periods still carry weight. {error}",)


def _named(names: Any, rows: Array) -> dict[str, Array]:
    return {name: row + 0.0 for name, row in zip(names, rows, strict=False)}


def _padded(rows: Array) -> Array:
    return np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan)


def _long_run(solution: Solution, cycle: Plan | None) -> dict[str, Any]:
    """The steady state or the cycle, without the tallies that grow for ever."""
    if cycle is None:
        return {}
    problem, recursion = solution.problem, cycle.recursion
    returns = np.abs(cycle.y[:, -1] - cycle.y[:, 0]) <= math.sqrt(SETTLED) * solution.sizes.y
    y, u = (
        np.where(np.abs(rows) < 10 * SETTLED * sizes[:, None], 0.0, rows)
        for rows, sizes in ((cycle.y, solution.sizes.y), (cycle.u, solution.sizes.u))
    )
    states = {name: row for name, row, kept in zip(problem.states, y, returns, strict=False) if kept}
    if recursion.periods == 1 and problem.period is None:
        return {"steady_state": {name: float(row[0]) for name, row in (states | _named(problem.controls, u)).items()}}
    costates = _named(problem.states, recursion.sense * cycle.costates)
    controls = _named(problem.controls, _padded(u))
    return {"cycle": Cycle(recursion.times[:-1], states, controls, {name: costates[name] for name in states})}


def arc_kinds(solution: Solution) -> Array:
    """For each control and period: `min`, `max`, `interior`, or `constrained` where another limit binds on it.

    A limit on the states does so in the period before, if the control moves one of them.
    """
    plan, sizes = solution.plan, solution.sizes
    recursion, problem = plan.recursion, solution.problem
    kinds = np.full(plan.u.shape, "interior", dtype=object)
    moved_by = {name: recursion.uses(node) for name, node in zip(recursion.carried, recursion.motion, strict=True)}
    # Bounds come last, since they overrule the rest, and a `min` overrules a `max`.
    for limit in sorted(recursion.limits, key=lambda g: (g.bounds in problem.controls, g.is_lower)):
        if limit.name.endswith(".step") or limit.name in {condition.name for condition in problem.end_conditions}:
            continue
        slack = plan.along.slacks[limit.name] / sizes.slacks[limit.name]
        price = plan.multipliers[limit.name] * sizes.slacks[limit.name] / sizes.flow
        binds = slack < np.minimum(np.maximum(price, ON_BOUND), math.sqrt(ON_BOUND))
        used = recursion.uses(limit.larger) | recursion.uses(limit.smaller)
        for c, name in enumerate(problem.controls):
            if limit.bounds in problem.controls:
                kinds[c, binds[:-2] & (limit.bounds == name)] = "min" if limit.is_lower else "max"
            elif name in used:
                kinds[c, binds[:-2]] = "constrained"
            elif used.isdisjoint(problem.controls) and any(name in moved_by[state] for state in used):
                kinds[c, np.append(binds[1:-2], binds[solution.lead if solution.repeat else -2])] = "constrained"
    for c, step in enumerate(recursion.steps.values()):
        kinds[c] = kinds[c, np.arange(recursion.periods) // step * step]
    return kinds


def _arcs(kinds: Array, within: Array, solution: Solution, long_run: Plan | None) -> tuple[Arc, ...]:
    """An arc from a to b covers the periods a…b − 1. The last runs on for ever if the repeated periods keep to it."""
    arcs, start = [], 0.0
    for kind, periods in groupby(kinds[within]):
        arcs.append(Arc(kind, start, start := start + len(list(periods))))
    if long_run and set(kinds[solution.lead :]) == {arcs[-1].kind}:
        arcs[-1] = Arc(arcs[-1].kind, arcs[-1].start, math.inf)
    return tuple(arcs)
