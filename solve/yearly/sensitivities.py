"""How the optimal objective changes with each parameter: by the envelope theorem, ∂/∂p of Σ weight(t)·Λ(t).

The plan and its prices are held still, and the parameter takes a complex step, which leaves every `if` as it was.
"""

from typing import Any

import numpy as np

from ...models.formulas.expressions import Node, evaluate, parse
from ...models.yearly.formulas import Kink, Reader
from ...models.yearly.recursion import ARRAYS, OPENING, Array, Stage
from ...models.yearly.runs import simulator_of
from .tail import Solution

STEP = 1e-30
AT_ONCE = 64


@np.errstate(all="ignore")
def sensitivities(solution: Solution) -> dict[str, float]:
    """A parameter's effect includes those of the parameters that are worked out from it."""
    names = list(solution.problem.parameters)
    found = [_of(solution, names[first : first + AT_ONCE]) for first in range(0, len(names), AT_ONCE)]
    return dict(zip(names, np.concatenate([[], *found]).tolist(), strict=True))


def _of(solution: Solution, names: list[str]) -> Array:
    """Arrays have a row for each of the parameters, in which it alone takes the step."""
    problem, recursion = solution.problem, solution.plan.recursion
    scope: dict[str, Any] = {name: table.pieces for name, table in problem.tables.items()}
    scope["t"] = recursion.times + problem.start_time
    for name in problem.order:
        formula = parse(problem.parameters[name] if name in problem.parameters else problem.definitions[name])
        if formula.uses.keys() <= scope.keys():
            scope[name] = formula.evaluate(scope, ARRAYS)
            if name in names:
                scope[name] = scope[name] + 1j * STEP * (np.array(names)[:, None] == name)

    slopes = np.zeros(len(names))
    for stage in recursion.stages:
        for price, value in _terms(solution, stage, scope):
            slope = np.imag(value) / STEP + np.zeros((len(names), len(stage.periods)))
            slopes += np.nan_to_num(slope * price, posinf=0, neginf=0) @ solution.weights[stage.periods]

    # d/dδ of (1 + δ)^−t is −t·β·βᵗ. A repeated period stands for t, t + P, t + 2P, …
    times = recursion.times.copy()
    if solution.repeat and recursion.beta < 1:
        times[solution.lead : -2] += solution.repeat / (recursion.beta**-solution.repeat - 1)
    by_discount = -recursion.beta * float((times * solution.weights) @ solution.plan.along.payoffs)
    slopes += by_discount * np.ravel(np.imag(parse(problem.objective.discount).evaluate(scope, ARRAYS))) / STEP
    return recursion.sense * slopes + 0.0


def _terms(solution: Solution, stage: Stage, scope: dict[str, Any]) -> list[tuple[Any, Any]]:
    """The terms of a stage's Λ, each as a price and a formula's value."""
    plan, periods = solution.plan, stage.periods
    recursion = plan.recursion

    def known(node: Node) -> Any:
        value = evaluate(node, scope, ARRAYS)
        return value[..., periods] if np.shape(value)[-1:] == recursion.times.shape else value

    def split(kink: Kink, gap: Any) -> tuple[Any, Any]:
        share = plan.shares[kink][periods] if kink in plan.shares else 1.0 * (np.real(gap) > 0)
        return share * gap, (share - 1) * gap

    arguments = simulator_of(recursion).arguments(stage, plan.y, plan.u)
    values = dict(zip((*recursion.carried, *stage.choices), arguments, strict=True))
    read = Reader(recursion, int(periods[0]), values, ARRAYS, known, split)
    beta = 1.0 if periods[0] == OPENING else recursion.beta
    terms = [(recursion.sense, read(stage.payoff))]
    terms += [(beta * plan.costates[i, periods + 1], read(node)) for i, node in enumerate(stage.next)]
    return terms + [(plan.multipliers[limit.name][periods], read.slack(limit)) for limit in stage.limits]
