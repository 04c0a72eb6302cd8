"""A problem as an ordinary Pyomo model, for users to look at, add to and solve."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..problem.first_guess import first_guesses, floors
from ..problem.numeric import Numeric
from ..problem.problem import Problem
from ..problem.standard_form import with_every_bound
from ..problem.validation import MAX_ELEMENTS
from .mesh import plain_mesh, radau
from .transcription import Transcription
from .yearly import transcribe_yearly


def transcribe(problem: Problem, elements: int = 40, degree: int = 3, piecewise_constant: bool = False) -> Any:
    """The problem as a Pyomo `ConcreteModel` on a uniform mesh, with a first guess and scales, for `solve_model`.

    Its parts are `state[name, s]`, `control[name, s]`, `time[s]`, `decision[name]`, the mutable `parameter[name]`
    and `objective`, for `s` in the set `t`. With `piecewise_constant` each control takes one value per element.
    With `next` there is no mesh: see `transcribe_yearly`.
    """
    if problem.discrete and not problem.random:
        return transcribe_yearly(problem)
    if math.isinf(problem.horizon_range[1]):
        raise problem.error("objective.horizon: a transcription needs a finite horizon")
    if not (1 <= elements <= MAX_ELEMENTS and degree >= 1):
        raise problem.error(f"a mesh needs 1 to {MAX_ELEMENTS:,} elements and a degree of 1 or more")
    if problem.random or problem.kinked:
        raise problem.error("a transcription needs a problem with no randomness, and no kink in a state or control")
    numeric = Numeric(with_every_bound(problem))
    guess = first_guesses(numeric)[0]
    mesh = plain_mesh(
        numeric, np.linspace(0, guess.t[-1], elements + 1), degree, range(numeric.m) if piecewise_constant else ()
    )
    parts = Transcription(numeric, mesh, floors(numeric, guess.scales.states, guess.u[:, 0]))
    model = parts.written_out()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    x, u = guess.at(np.append(0, mesh.times))
    for variables, values, sizes in parts.starting_point(x, u[:, 1:], guess.scales.states, guess.scales.controls):
        for variable, value, size in zip(variables, values.tolist(), sizes.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
            model.scaling_factor[variable] = 1 / size
    # Radau has no point at t = 0, so the control there is in no equation: extrapolate the first element's.
    weights = radau(degree).control_basis.values(np.zeros(1))[0].tolist()
    model.first_control = pyo.Constraint(model.controls)
    for name, variables, value in zip(problem.controls, parts.controls, u[:, 0].tolist(), strict=True):
        extrapolated = sum(weight * variable for weight, variable in zip(weights, variables, strict=False))
        model.first_control[name] = model.control[name, 0] == extrapolated
        model.control[name, 0].set_value(value)
    return model
