"""A state that only ever takes a few values, such as a warm or a cold regime. Values between them mean nothing."""

import numpy as np

from .model import Model
from .shocks import certainties

MOST_VALUES = 24
_SAME = 1e-12


def few_values(model: Model, i: int) -> tuple[float, ...]:
    """All that the state can reach, if only its own past and discrete shocks move it; otherwise nothing.

    Two values get a third between them, since a cubic needs a bend.
    """
    name, motion = list(model.problem.states)[i], model.motions[i]
    names = {shock for shock in model.shocks_in([motion]) if model.shocks[shock].kind == "discrete"}
    if not model.discrete or not model.problem.variables_in(motion) <= {name, *names}:
        return ()
    cases, values = certainties(model.shocks, names).values, np.array([model.start[i]], float)
    while len(values) <= MOST_VALUES and np.isfinite(values).all():
        reached = np.sort(np.append(values, model.scope(0, [values] * len(model.motions)).shocked(cases)(motion)))
        reached = reached[np.append(True, ~(np.diff(reached) <= _SAME * np.abs(reached).max()))]
        if len(reached) == len(values):
            return tuple(np.union1d(values, [values.mean()] * (len(values) == 2)).tolist()) if len(values) > 1 else ()
        values = reached
    return ()
