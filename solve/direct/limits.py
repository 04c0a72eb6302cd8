"""Signs that no finite list of arcs of the known kinds is right, so that looking for one should stop.

Each function gives the reason, or an empty string.
"""

import math

import numpy as np

from ...models.problem.numeric import Formulas
from ...models.theory.arcs import singular_controls
from .arc_reading import NEAR_BOUND
from .polynomial_path import PolynomialPath

SPIKE = 8
"""A linear control with no bound that grows this many times as the mesh is refined is turning into an impulse."""


def chatters(path: PolynomialPath) -> str:
    """A singular arc of higher order, or of none."""
    from ...models.theory.control_law import BeyondTheory, control_law  # SymPy is slow to load, and seldom needed here.
    from ...models.theory.pontryagin import derive

    numeric = path.numeric
    try:
        for mode in {phase.mode for phase in path.phases if singular_controls(numeric, phase.mode)}:
            control_law(derive(numeric.problem, Formulas(numeric.problem).plain_parameters), numeric, mode, path.scales)
    except BeyondTheory as error:
        return str(error)
    return ""


def cannot_be_held(path: PolynomialPath) -> str:
    """A constraint that binds where no control can hold it: it is of higher order, or the controls are stepped."""
    numeric, nodes = path.numeric, path.nodes
    slacks = numeric.running(nodes.t, nodes.x, nodes.u)[2].reshape(numeric.k, nodes.t.size)
    for k, condition in enumerate(numeric.problem.path_conditions):
        least = slacks[k, :-1].min(initial=math.inf) / path.scales.slacks[k]
        if numeric.levers[k]:
            continue
        if not numeric.steps and least < NEAR_BOUND:
            return f"{condition.name} binds and is a higher-order constraint: no control appears in its rate of change"
        if least < -NEAR_BOUND:
            return f"{condition.name} binds inside a period of a stepped control, and not at the period's ends"
    return ""


def impulse(coarse: PolynomialPath, fine: PolynomialPath) -> str:
    """An optimum that would move a state in no time."""
    numeric = coarse.numeric
    for c, name in enumerate(numeric.problem.controls):
        if (
            numeric.linear[c]
            and np.isinf(numeric.upper[c] - numeric.lower[c])
            and fine.scales.controls[c] > SPIKE * coarse.scales.controls[c]
        ):
            return (
                f"the optimum calls for an impulse, an infinite {name} for an instant; give {name} a `min` and a `max`"
            )
    return ""
