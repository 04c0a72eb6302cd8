"""The entry points: the whole analysis, and its parts one at a time."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...models.errors import InputError, nearest
from ...models.formulas.expressions import parse
from ...models.problem.problem import Formula, Problem
from ..results import SolveError
from .decisions import Decided, settle_decisions
from .diagram import make_diagram
from .flow import make_flow, rest_points
from .model import ABSENT, Array, Model
from .points import find_points
from .results import Diagram, Equilibria, FixedControl, ReferencePoints, SteadyState
from .scaling import scaled_model
from .steady import describe

NO_DIAGRAM = Diagram(control="", window=(0.0, 0.0), held={}, branches=(), bifurcations=())


def equilibria(problem: Problem, at: Mapping[str, Formula] | None = None, vary: str | None = None) -> Equilibria:
    """The reference points, the dynamics under constant controls, and the bifurcations as the control `vary` varies.

    Controls that `at` does not fix are held at their optimal steady values, and decisions at the values that solve
    the problem. `vary` is by default the first control. With no controls, the decisions take their place.
    """
    decided, at = _decided(problem, at or {})
    problem = decided.problem
    model = scaled_model(problem, [*at, vary or ""])
    fixed = _numbers(model, at)
    found = find_points(model, decided.no_optimum)
    anchor = found.points.get("optimal") or found.bounded_optimum or next(iter(found.points.values()), None)
    base = _held(model, {**(anchor.controls if anchor else {}), **fixed})
    flow, diagram = make_flow(model, base[model.n :]), NO_DIAGRAM
    if vary or model.chosen:
        k = _column(model, vary) if vary else model.chosen[0]
        diagram = make_diagram(model, base, k, [base[k], *_marks(model, k, found.points.values())])
    if not (found.points or flow.steady_states or diagram.branches):
        where = " under any constant control" * bool(model.chosen)
        raise SolveError(f"no steady state was found{where}; `fishopt solve` needs none")
    left_out = tuple(name for name in problem.states if name not in model.states)
    notes = [f"The state {name} only accumulates, so it is left out with any condition on it." for name in left_out]
    stepped = (name for name, control in problem.controls.items() if control.step is not None)
    notes += [
        f"The step of {name} is ignored: the optimum is for a control that can change at any time." for name in stepped
    ]
    following = [name for name, settles in zip(model.names, model.settling, strict=True) if settles][model.n :]
    notes += [f"The control {name} is not held: it follows from an equality." for name in following]
    parts: dict[str, Any] = vars(found) | {"messages": (*decided.notes, *notes, *found.messages)}
    return Equilibria(**parts, problem=problem, left_out=left_out, at=flow, diagram=diagram, decisions=decided.values)


def reference_points(problem: Problem) -> ReferencePoints:
    """MSY, MEY, open access and the optimal steady state with its sensitivities."""
    decided = settle_decisions(problem, {})
    return find_points(scaled_model(decided.problem), decided.no_optimum)


def fixed_control(problem: Problem, at: Mapping[str, Formula]) -> FixedControl:
    """Steady states and solution curves under constant controls. One that `at` omits is as near zero as allowed."""
    return make_flow(*_under(problem, at))


def steady_states_under(problem: Problem, at: Mapping[str, Formula]) -> list[SteadyState]:
    """Those of `fixed_control`, without the work of its curves."""
    model, controls = _under(problem, at)
    return [describe(model, z) for z in rest_points(model, controls)]


def bifurcation_diagram(problem: Problem, show: Iterable[SteadyState] = ()) -> Diagram:
    """Steady states as the first control varies, far enough to `show` some, with any others as near zero as allowed."""
    model = scaled_model(settle_decisions(problem, {}).problem)
    if not model.chosen:
        raise problem.error("there is no control to vary")
    return make_diagram(model, _held(model, {}), model.chosen[0], _marks(model, model.chosen[0], show))


def _under(problem: Problem, at: Mapping[str, Formula]) -> tuple[Model, Array]:
    """The model, and its scaled controls."""
    decided, at = _decided(problem, at)
    model = scaled_model(decided.problem, at)
    return model, _held(model, _numbers(model, at))[model.n :]


def _decided(problem: Problem, at: Mapping[str, Formula]) -> tuple[Decided, dict[str, Formula]]:
    """The problem with its decisions settled, and the values to hold its controls at."""
    given = {name: _number(problem, name, at[name]) for name in problem.decisions if name in at}
    decided = settle_decisions(problem, given)
    return decided, {**{name: value for name, value in at.items() if name not in given}, **decided.as_controls}


def _column(model: Model, name: str) -> int:
    if name not in model.problem.controls:
        raise model.problem.error(f"'{name[:60]}' is not a control; {nearest(name, model.problem.controls)}")
    if model.settling[k := model.names.index(name)]:
        raise model.problem.error(f"{name} can be neither held nor varied: an equality fixes it, given the others")
    return k


def _number(problem: Problem, name: str, formula: Formula) -> float:
    try:
        for unknown in parse(formula).uses.keys() - problem.constants.keys():
            raise InputError(f"'{unknown[:60]}' is not a parameter; {nearest(unknown, problem.constants)}")
        if not math.isfinite(value := problem.number(formula)):
            raise InputError("it is not a finite number")
    except (ArithmeticError, ValueError) as error:
        raise problem.error(f"cannot hold {name} at {str(formula)[:60]}: {error}") from None
    return value


def _numbers(model: Model, at: Mapping[str, Formula]) -> dict[str, float]:
    numbers = {}
    for name, formula in at.items():
        unsigned, numbers[name] = model.unsigned[_column(model, name)], _number(model.problem, name, formula)
        if unsigned and numbers[name] < 0:
            reason = "an effort or catch cannot be negative"
            raise model.problem.error(f"cannot hold {name} at {str(formula)[:60]}: {reason}")
    return numbers


def _held(model: Model, controls: Mapping[str, float]) -> Array:
    """A scaled point with these controls, and typical states."""
    problem = model.problem
    values = [controls.get(name, np.clip(0, *problem.bounds(name))) for name in problem.controls]
    z = np.r_[model.sizes[: model.n], values] / model.sizes
    return np.asarray(np.where(model.unsigned, np.maximum(z, ABSENT), z))


def _marks(model: Model, k: int, points: Iterable[SteadyState]) -> list[float]:
    return [point.controls[model.names[k]] / model.sizes[k] for point in points]
