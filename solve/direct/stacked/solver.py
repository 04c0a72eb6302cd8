"""Solve many cases from one seed, and keep those that pass every test that a solve of their own would face."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....models.problem.numeric import Array
from ....models.problem.problem import Problem
from ....models.problem.standard_form import break_shifts
from ....models.theory.arcs import changed_controls
from ...bridge.newton import ActiveSet
from ...bridge.stack import Points, Stack, run_ipopt_on
from ...checks.tolerances import NLP_RESIDUAL, ON_BOUND
from ..arc_search import MAX_CORNER_MOVES, NlpSolution
from ..mesh_nlp import AGAIN, COLD
from ..solver import Optimum
from ..windows import needs_windows
from .paths import StackedPaths
from .review import corner_steps, placed, spans, stands
from .variants import Variants, sharing_the_model

FINISH = AGAIN | {
    "tol": COLD["tol"],
    "mu_init": 1e-14,
    "warm_start_bound_push": 1e-14,
    "warm_start_slack_bound_push": 1e-14,
    "warm_start_mult_bound_push": 1e-15,
}
"""IPOPT's options for a start that is all but the solution."""
ROUNDING = 1e-11
"""How far below zero rounding may put a scaled slack or price."""
CLEAR = 100 * ON_BOUND
"""A period's value that is this far from a limit is not taken to be on it."""
MOST_RATIO = 30.0
"""The seed's scales serve a case whose sizes, and whose last discount factor, are within this ratio of its own."""


@dataclass(frozen=True, eq=False)
class Stacked:
    """The cases that the stack settled, by their `indices` in the list that was given. All have the seed's arcs."""

    indices: Array
    paths: StackedPaths
    sensitivities: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class _Cases:
    """Those that are still in the running."""

    seed: NlpSolution
    indices: Array
    variants: Variants
    stack: Stack
    points: Points

    def only(self, kept: Array) -> "_Cases":
        (cases,) = np.nonzero(kept)
        if not cases.size:
            raise _NoneLeft
        parts = (self.variants.take(cases), self.stack.take(cases), self.points.take(cases))
        return self if kept.all() else _Cases(self.seed, self.indices[cases], *parts)

    def moved(self, points: Points, stack: Stack | None = None) -> "_Cases":
        return _Cases(self.seed, self.indices, self.variants, stack or self.stack, points)

    def paths(self) -> StackedPaths:
        whole = self.stack.whole(self.points.x), self.stack.whole_duals(self.points.duals)
        return StackedPaths(self.seed, self.variants, *whole, self.stack.evaluate(self.points.x)[0][0])


class _NoneLeft(Exception):
    pass


def can_seed(optimum: Optimum, names: Sequence[str]) -> bool:
    """Whether this is one NLP's optimum on exact arcs, which other values of these parameters would only stretch."""
    solved, numeric, mesh = optimum.solved, optimum.path.numeric, optimum.solved.path.mesh
    if optimum.tail or not optimum.exact_arcs or numeric.stated is not optimum.problem:
        return False
    if needs_windows(numeric) or solved.mesh_nlp.numeric is not numeric or (solved.mesh_nlp.control_columns < 0).any():
        return False
    for edge in mesh.corners if mesh.modes else ():
        assert mesh.modes
        before, following = mesh.modes[edge - 1 : edge + 1]
        if before.binding == following.binding and len(changed_controls(numeric, before, following)) > 1:
            return False  # Two controls that turn together may do so by chance.
    return not numeric.breaks.size or break_shifts(numeric.stated).keys().isdisjoint(names)


@np.errstate(all="ignore")
def solve_stacked(problem: Problem, seed: NlpSolution, cases: Sequence[Mapping[str, float]]) -> Stacked | None:
    """`cases` are values for `problem`, of which the seed solves another. None if no case is settled."""
    variants, indices = sharing_the_model(problem, seed.path.numeric, cases)
    if not indices.size:
        return None
    model, stack = seed.mesh_nlp.parts.model, Stack(seed.mesh_nlp.reduced, _guarded(seed))
    active = ActiveSet(stack, seed.path.point, seed.mesh_nlp.sizes[:-1])
    stack = stack.at(dict(zip(map(id, model.parameter.values()), variants.values, strict=True)), len(indices))
    try:
        predicted = _with_corners_placed(active, _Cases(seed, indices, variants, stack, active.starts(len(indices))))
        predicted = predicted.only(_keeps_the_active_set(active, predicted))
        points, residual = run_ipopt_on(predicted.stack, predicted.points, active.sizes, FINISH)
        if not residual <= NLP_RESIDUAL:
            return None
        return _tested(active, predicted.moved(points))
    except _NoneLeft:
        return None


def _guarded(seed: NlpSolution) -> Array:
    """The states that have a floor just under their `min`, to guide IPOPT. It would not suit a lower `min`."""
    problem = seed.path.numeric.problem
    least = np.array([problem.bounds(name)[0] for name in problem.states])
    return seed.mesh_nlp.state_columns[seed.setup.floors < least].ravel()


def _with_corners_placed(active: ActiveSet, cases: _Cases) -> _Cases:
    """Solve, and move the corners, in turn. No span between two knots loses more than half its length in one move."""
    mesh, model = cases.seed.path.mesh, cases.seed.mesh_nlp.parts.model
    for _ in range(MAX_CORNER_MOVES):
        points, solved = active.solve(cases.stack, cases.points)
        cases = cases.moved(points).only(solved)
        if not mesh.corners:
            break
        paths = cases.paths()
        steps = np.nan_to_num(corner_steps(paths))
        steps[:, placed(paths, steps)] = 0
        if not steps.any():
            break
        steps /= np.maximum((-2 * np.diff(steps[mesh.knots], axis=0) / spans(paths)).max(axis=0), 1)
        fractions = (paths.edges + steps) / paths.edges[-1]
        pins = {id(side[edge]): fractions[edge] for edge in mesh.corners for side in (model.earliest, model.latest)}
        cases = cases.moved(cases.points, cases.stack.at({**cases.stack.values, **pins}, cases.stack.count))
    else:
        cases = cases.only(np.count_nonzero(steps, axis=0) == 0)
    return cases


def _keeps_the_active_set(active: ActiveSet, cases: _Cases) -> Array:
    """Whether just those limits bind that do at the seed. A stepped control's arcs are then the seed's too."""
    slacks = active.slacks(cases.stack, cases.points)
    kept = np.asarray((slacks >= -ROUNDING).all(axis=0))
    if cases.seed.path.numeric.steps:
        kept &= ((slacks < CLEAR) == (active.slacks(cases.stack.at({}, 1), active.seed) < CLEAR)).all(axis=0)
    return kept


def _tested(active: ActiveSet, cases: _Cases) -> Stacked:
    paths = cases.paths()
    cases = cases.only(_well_scaled(paths) & stands(paths) & active.strict_optima(cases.stack, cases.points))
    slopes, parameters = cases.stack.sensitivities(cases.points), cases.seed.mesh_nlp.parts.model.parameter
    by_name = {name: slopes.get(id(parameter), np.zeros(cases.stack.count)) for name, parameter in parameters.items()}
    return Stacked(cases.indices, cases.paths(), cases.variants.total_slopes(by_name))


def _well_scaled(paths: StackedPaths) -> Array:
    """Residuals are judged in the seed's scales, and would mean little for a case of quite another size."""
    own, scales = paths.seed.path, paths.scales
    ratios = np.vstack(
        [
            scales.states / own.scales.states[:, None],
            scales.controls / own.scales.controls[:, None],
            paths.sizes.objective / own.sizes.objective,
            np.exp(paths.variants.discount * paths.edges[-1] - own.numeric.discount * own.horizon),
            spans(paths) / paths.edges[-1] / (np.diff(own.edges[own.mesh.knots]) / own.horizon)[:, None],
        ]
    )
    return np.asarray((np.abs(np.log(ratios)) < np.log(MOST_RATIO)).all(axis=0))
