"""A solution for given decisions, in the terms of the problem in which they are chosen."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.errors import InputError
from ...models.problem.problem import Problem
from ..checks.tolerances import ON_BOUND
from ..results import Trajectory
from .checks import Balance
from .limits import NUDGE, Limits
from .trials import Trial, Trials


def as_chosen(problem: Problem, values: Mapping[str, float], given: Trajectory) -> Trajectory:
    """A bound such as E ≤ k was a plain one with k given. Its multiplier is what is left of ∂H/∂E there."""
    multipliers, at = {}, {"t": given.t, **given.states, **given.controls, **values}
    for condition in problem.path_conditions:
        found = given.multipliers.get(condition.name)
        if found is None and condition.name.startswith("controls."):
            pressure = (
                problem.objective.sense * given.switching[condition.left] * (1 if condition.relation == "<=" else -1)
            )
            on_bound = (
                problem.evaluate(condition.slack, at) <= 10 * ON_BOUND * np.abs(given.controls[condition.left]).max()
            )
            found = np.maximum(pressure, 0) * on_bound
        multipliers[condition.name] = np.zeros(len(given.t)) if found is None else found
    sensitivities = {name: slope for name, slope in given.sensitivities.items() if name not in values}
    return replace(given, decisions=dict(values), multipliers=multipliers, sensitivities=sensitivities)


def total_sensitivities(trials: Trials, best: Trial, balance: Balance) -> dict[str, float]:
    """d objective/d parameter, with the decisions free to follow: ∂V/∂p + Σ ν·∂c/∂p. Not known on an edge."""
    problem, limits = trials.problem, trials.limits
    if balance.on_edge or math.isnan(balance.residual):
        return {}
    worth = problem.objective.sense * trials.size
    totals = {}
    for name, value in problem.values.items():
        own = [trial.optimum.trajectory.sensitivities[name] for trial in balance.trials]
        totals[name] = float(balance.shares @ own)
        if balance.multipliers.any() and math.isfinite(value):
            step = NUDGE * (abs(value) or 1)
            try:
                moved = [replace(problem, parameters={**problem.parameters, name: value + s * step}) for s in (1, -1)]
            except InputError:
                continue  # The parameter is at the edge of what it may be.
            up, down = (Limits(other, limits.sizes).slacks(best.k)[balance.rows] for other in moved)
            totals[name] += worth * float(balance.multipliers @ (up - down)) / (2 * step)
    return totals
