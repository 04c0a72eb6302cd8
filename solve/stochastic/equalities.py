"""A constraint that holds with equality fixes one of the controls, so that only the others need to be searched."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Condition
from .model import Model
from .ranges import Range

MOST_NEWTON_STEPS = 12
_SOLVED = 1e-11
"""A Newton step below this share of the control's size is the last."""


def tied_controls(model: Model) -> dict[int, Condition]:
    """By number, the control that each equality fixes: the last one in it that no other has taken."""
    names, ties = list(model.problem.controls), dict[int, Condition]()
    for condition in model.conditions:
        if condition.relation == "==" and not model.shocks_in([condition.slack]):
            used = model.problem.variables_in(condition.slack)
            if untied := [c for c, name in enumerate(names) if name in used and c not in ties]:
                ties[untied[-1]] = condition
    return ties


def solved_for(misses: Callable[[Array], Sequence[Any]], ranges: Sequence[Range], shape: tuple[int, ...]) -> Array:
    """The tied controls at which all the `misses` are zero, by Newton's method from within their ranges."""
    sizes = np.array([limits.size for limits in ranges])
    starts = [
        np.clip(limits.size, limits.low, np.maximum((limits.low + limits.high) / 2, limits.size)) for limits in ranges
    ]
    u = np.stack([np.broadcast_to(start, shape) for start in starts], axis=-1)

    def at(u: Array) -> Array:
        return np.stack([np.broadcast_to(miss, shape) for miss in misses(np.moveaxis(u, -1, 0))], axis=-1)

    for _ in range(MOST_NEWTON_STEPS):
        here, nudges = at(u), 1e-6 * (np.abs(u) + sizes)
        columns = [(at(u + nudges * unit) - here) / nudges[..., [j]] for j, unit in enumerate(np.eye(len(ranges)))]
        jacobian = np.stack(columns, axis=-1)
        regular = np.abs(np.linalg.det(np.nan_to_num(jacobian, posinf=0, neginf=0))) > 0
        jacobian[~regular] = np.eye(len(ranges))
        step = np.linalg.solve(jacobian, here[..., None])[..., 0] * regular[..., None]
        u = u - step
        if not (np.abs(step) > _SOLVED * (np.abs(u) + sizes)).any():
            break
    return np.moveaxis(u, -1, 0)
