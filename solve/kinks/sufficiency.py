"""Sufficient conditions for the kinked problem, from those of a smooth one.

With the plan's own prices, let Λ = H + μ·g. No plan is better if the kinked Λ lies nowhere above the tangent that the
smooth Λ has along the plan, and likewise for the terminal payoff (see `checks/sufficiency.py`). That is sampled over
all that the kinked problem can reach. A smooth form must be concave too, since its Hessian finds a convex direction
that points might miss.
"""

import math

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from ..checks.lagrangian import ROUNDING
from ..checks.reachable import control_box, reachable_box
from ..checks.sufficiency import sufficient_conditions
from ..checks.tolerances import OBJECTIVE_GAP
from .answers import Answer
from .attempts import finite_numeric
from .forms import Blend, Slack, uses
from .reading import NUDGE, values_of

POINTS = 100
"""At each of the plan's times."""


def sufficient_argument(answer: Answer) -> str:
    """In words; empty if the conditions do not hold."""
    attempt, problem = answer.attempt, answer.result.problem
    found, rough = attempt.result, answer.survey.outcome.optimum
    argument = found.optimality_evidence if found.optimality == "global" else ""
    if not (problem.controls or problem.decisions):
        return "There is nothing to choose, so no other plan exists."
    if not answer.sound or problem.decisions:
        return ""
    # A slack's charge is not concave even where the kink is, but the survey's rounding is.
    charged = any(uses(form, Slack) or uses(form, Blend) for form in attempt.forms.values())
    by_survey = charged and math.isfinite(problem.horizon_range[1])
    if not (argument or by_survey) or not _below_tangents(answer):
        return ""
    return argument or (sufficient_conditions(rough) if rough else "")


def _below_tangents(answer: Answer) -> bool:
    smooth, kinked, job = answer.attempt.solution, answer.attempt.as_kinked, answer.attempt.job
    problem, point, random = job.sharp, kinked.inside, np.random.default_rng(0)
    numeric, scales, times = finite_numeric(problem), job.first_guess.scales, len(point["t"])
    boxes = reachable_box(numeric, scales, problem.horizon_range[1], random), control_box(numeric, scales)
    anywhere = job.by_name(*(box.draw(random, POINTS * times).reshape(-1, POINTS, times) for box in boxes))
    # Half of the points are drawn in towards the path, by up to three powers of ten.
    reach = 10 ** np.minimum(random.uniform(-3, 3, (POINTS, times)), 0)
    moves = {name: reach * (values - point[name]) for name, values in anywhere.items()}
    other = {name: point[name] + move for name, move in moves.items()}

    def holds(values: Array, tangent: Array, terms: list[Array], size: float) -> bool:
        rounding = ROUNDING * (np.abs(tangent) + sum(map(np.abs, terms)))
        return bool(np.isfinite(tangent).all() and not (values - tangent > OBJECTIVE_GAP * size + rounding).any())

    terms = {name: smooth.slope(name, point[name], smooth.sizes[name]) * move for name, move in moves.items()}
    # By the maximum principle a control's term is at most zero, or for a stepped control its integral is.
    tangent = smooth.hamiltonian({}) + sum(terms.values())
    flow = smooth.objective_size / smooth.weights.sum()
    if not holds(kinked.hamiltonian(other), tangent, list(terms.values()), flow):
        return False

    def scrap(formulas: Problem, changes: dict[str, Array]) -> Array:
        end = {name: values[-1] for name, values in smooth.point.items()} | changes
        values: Array = values_of(formulas, [formulas.objective.terminal or 0], end)[0]
        return problem.objective.sense * values

    ends = {name: point[name][-1] + moves[name] for name in problem.states}
    slopes = []
    for name in problem.states:
        step = NUDGE * smooth.sizes[name]
        below, above = scrap(smooth.problem, {name: point[name][-1] + step * np.array([-1, 1])})
        slopes.append((above - below) / (2 * step) * moves[name])
    return holds(scrap(problem, ends), scrap(smooth.problem, {}) + sum(slopes), slopes, smooth.objective_size)
