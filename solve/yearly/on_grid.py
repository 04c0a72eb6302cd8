"""Hold a plan against dynamic programming over the whole state space, with `solve/stochastic`'s Bellman solver.

The grid takes no end conditions, so they are priced at the plan's multipliers: the terminal payoff gains ν·slack. No
plan that meets them loses by that, and this plan does not gain. So if it is the best on the grid, it is the best of
those that meet them. A running total, z(t + 1) = z + c, then counts only by Σ c, and needs no axis of its own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...models.formulas.expressions import parse
from ...models.problem.problem import Problem
from ...models.yearly.guess import Start
from ...models.yearly.recursion import Recursion
from ...models.yearly.runs import level_of, simulator_of
from ..checks.tolerances import OBJECTIVE_GAP
from ..results import Trajectory
from ..stochastic.grid import GridAnswer, solve_on_grid
from .tail import Solution


@dataclass(frozen=True, eq=False)
class GridOpinion:
    answer: GridAnswer
    priced: bool
    """Whether the grid's problem has prices in the place of some limits."""

    def gain(self, solution: Solution) -> float:
        return solution.plan.recursion.sense * self.answer.value - solution.value

    def confirms(self, solution: Solution) -> bool:
        """A grid that falls short of the plan by more than its error is no evidence either."""
        return abs(self.gain(solution)) <= 2 * self.answer.error + OBJECTIVE_GAP * solution.sizes.objective < np.inf

    @property
    def evidence(self) -> str:
        return self.answer.evidence + (" The end conditions are priced at their multipliers." if self.priced else "")

    @np.errstate(all="ignore")
    def start(self, recursion: Recursion, like: Start) -> Start:
        """The grid's path, with its second half repeated if it is too short."""
        path, length = self.answer.path, len(self.answer.path["t"]) - 1
        t = np.arange(recursion.periods + 1)
        t = np.where(t < length, t, length // 2 + (t - length // 2) % (length - length // 2))
        y = np.array(
            [path[name][t] if name in path else like.y[i, 0] + 0 * t for i, name in enumerate(recursion.carried)]
        )
        u = np.array([path[name][t[:-1]] for name in recursion.problem.controls])
        simulator = simulator_of(recursion)
        levels = level_of(u, *simulator.path_bounds(y))
        runs = simulator.run(levels[..., None], np.zeros((0, 1)))
        return like.at(runs.y[..., 0], runs.u[..., 0]) if np.isfinite(runs.value[0]) else like.at(y, u)


def totals(problem: Problem) -> list[str]:
    """The states that only add up something, and that nothing uses but their own bounds and end conditions."""

    def only_adds(name: str) -> bool:
        formula = parse(problem.states[name].motion)
        own = [term for term in formula.root.args if term.op == "name" and term.value == name]
        rest = [term for term in formula.root.args if term not in own]
        adds = formula.root.op == "+" and len(own) == 1 and not any(name in problem.variables_in(term) for term in rest)
        others = [state.motion for other, state in problem.states.items() if other != name]
        others += [c.slack for c in problem.path_conditions if not c.name.startswith(f"states.{name}.")]
        return adds and name not in problem.names_in([*others, problem.objective.payoff, problem.objective.terminal])

    return list(filter(only_adds, problem.states))[: len(problem.states) - 1]


def grid_opinion(solution: Solution, shown: Trajectory, most_states: int) -> GridOpinion | None:
    """None where there are too many states, or the grid does not apply."""
    problem, multipliers = solution.problem, solution.plan.multipliers
    dropped = totals(problem) if len(problem.states) > most_states else []
    if len(problem.states) - len(dropped) > most_states or problem.decisions or not problem.controls:
        return None
    objective, sense, end = problem.objective, problem.objective.sense, solution.plan.recursion.periods
    payoff, terminal = f"({objective.payoff})", f"({objective.terminal or 0})"
    for condition in problem.end_conditions:
        price = float(multipliers[condition.name][end])
        price = sense * (price if condition.relation == "==" else max(price, 0.0))
        terminal += f" + ({price!r})*({condition.slack})"
        if (name := condition.left) in dropped:
            growth, sign = 1 + problem.discount, -1 if condition.relation == "<=" else 1
            added = f"({problem.states[name].motion}) - {name}"
            payoff += f" + ({sign * price!r})*{growth!r}^(t - {end + problem.start_time!r})*({added})"
    ends: dict[str, Any] = dict.fromkeys(("final", "final_min", "final_max"))
    if problem.end_conditions:
        changes: dict[str, Any] = {"maximize" if sense > 0 else "minimize": payoff}
        objective = replace(objective, **changes, terminal=terminal)
    if dropped or problem.end_conditions or (not solution.repeat and problem.horizon_range[0] < end):
        problem = replace(
            problem,
            states={name: replace(state, **ends) for name, state in problem.states.items() if name not in dropped},
            parameters={**problem.parameters, **{name: problem.states[name].initial for name in dropped}},
            objective=objective if solution.repeat else replace(objective, horizon=end),
        )
    answer = solve_on_grid(problem, shown)
    return GridOpinion(answer, bool(solution.problem.end_conditions)) if answer else None
