"""The entry points: the whole analysis, and its parts one at a time."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...models.errors import InputError, nearest
from ...models.formulas.expressions import parse
from ...models.problem.problem import Formula, Problem
from ..results import SolveError
from .diagram import make_diagram
from .flow import make_flow
from .model import ABSENT, Array, Model
from .points import find_points
from .results import Diagram, Equilibria, FixedControl, ReferencePoints, SteadyState
from .scaling import scaled_model


def equilibria(problem: Problem, at: Mapping[str, Formula] | None = None, vary: str | None = None) -> Equilibria:
    """The reference points, the dynamics under constant controls, and the bifurcations as the control `vary` varies.

    Controls that `at` does not fix are held at their optimal steady values. `vary` is by default the first control.
    """
    model = scaled_model(problem)
    fixed, k = _numbers(model, at or {}), _column(model, vary or next(iter(problem.controls)))
    found = find_points(model)
    anchor = found.points.get("optimal") or found.bounded_optimum or next(iter(found.points.values()), None)
    base = _held(model, {**(anchor.controls if anchor else {}), **fixed})
    flow = make_flow(model, base[model.n :])
    diagram = make_diagram(model, base, k, [base[k], *_marks(model, k, found.points.values())])
    if not (found.points or flow.steady_states or diagram.branches):
        raise SolveError("no steady state was found under any constant control; `fishopt solve` needs none")
    left_out = tuple(name for name in problem.states if name not in model.states)
    notes = [f"The state {name} only accumulates, so it is left out with any condition on it." for name in left_out]
    stepped = (name for name, control in problem.controls.items() if control.step is not None)
    notes += [
        f"The step of {name} is ignored: the optimum is for a control that can change at any time." for name in stepped
    ]
    parts: dict[str, Any] = vars(found) | {"messages": (*notes, *found.messages)}
    return Equilibria(**parts, problem=problem, left_out=left_out, at=flow, diagram=diagram)


def reference_points(problem: Problem) -> ReferencePoints:
    """MSY, MEY, open access and the optimal steady state with its sensitivities."""
    return find_points(scaled_model(problem))


def fixed_control(problem: Problem, at: Mapping[str, Formula]) -> FixedControl:
    """Steady states and solution curves under constant controls. One that `at` omits is as near zero as allowed."""
    model = scaled_model(problem)
    return make_flow(model, _held(model, _numbers(model, at))[model.n :])


def bifurcation_diagram(problem: Problem, show: Iterable[SteadyState] = ()) -> Diagram:
    """Steady states as the first control varies, far enough to `show` some, with any others as near zero as allowed."""
    model = scaled_model(problem)
    return make_diagram(model, _held(model, {}), model.n, _marks(model, model.n, show))


def _column(model: Model, name: str) -> int:
    if name not in model.problem.controls:
        raise model.problem.error(f"'{name[:60]}' is not a control; {nearest(name, model.problem.controls)}")
    return model.names.index(name)


def _numbers(model: Model, at: Mapping[str, Formula]) -> dict[str, float]:
    problem, numbers = model.problem, {}
    for name, formula in at.items():
        k = _column(model, name)
        try:
            for unknown in parse(formula).uses.keys() - problem.constants.keys():
                raise InputError(f"'{unknown[:60]}' is not a parameter; {nearest(unknown, problem.constants)}")
            numbers[name] = problem.number(formula)
            if not math.isfinite(numbers[name]):
                raise InputError("it is not a finite number")
            if model.unsigned[k] and numbers[name] < 0:
                raise InputError("an effort or catch cannot be negative")
        except (ArithmeticError, ValueError) as error:
            raise problem.error(f"cannot hold {name} at {str(formula)[:60]}: {error}") from None
    return numbers


def _held(model: Model, controls: Mapping[str, float]) -> Array:
    """A scaled point with these controls, and typical states."""
    problem = model.problem
    values = [controls.get(name, np.clip(0, *problem.bounds(name))) for name in problem.controls]
    z = np.r_[model.sizes[: model.n], values] / model.sizes
    return np.asarray(np.where(model.unsigned, np.maximum(z, ABSENT), z))


def _marks(model: Model, k: int, points: Iterable[SteadyState]) -> list[float]:
    return [point.controls[model.names[k]] / model.sizes[k] for point in points]
