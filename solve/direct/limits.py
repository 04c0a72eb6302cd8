"""Signs that no finite list of arcs of the known kinds is right. Each function gives the reason, or an empty string."""

import numpy as np

from ...models.theory.arcs import runs, singular_controls
from ..paths import Path
from .arc_reading import NEAR_BOUND

SPIKE = 8
"""A linear control with no bound that grows this many times as the mesh is refined is turning into an impulse."""


def lawless(path: Path) -> str:
    """A constraint that binds where no control can hold it, or a singular arc that has no law of first order."""
    from ...models.theory.control_law import BeyondTheory  # SymPy is slow to load.
    from ..indirect.system import System

    numeric, at = path.numeric, path.dense
    touching = numeric.running(at.t, at.x, at.u)[2] < NEAR_BOUND * path.scales.slacks[:, None]
    for condition, touches, levers in zip(numeric.problem.path_conditions, touching, numeric.levers, strict=True):
        on_the_way = any(touch and 0 < start < end < len(at.t) for touch, start, end in runs(touches))
        if on_the_way and not levers and not numeric.steps and numeric.m:
            return f"{condition.name} binds and is a higher-order constraint: no control appears in its rate of change"
    try:
        for mode in {phase.mode for phase in path.phases if singular_controls(numeric, phase.mode)}:
            System(numeric, path.scales).law(mode)
    except BeyondTheory as error:
        return str(error)
    return ""


def impulse(coarse: Path, fine: Path) -> str:
    """An optimum that would move a state in no time."""
    numeric = coarse.numeric
    peaks = np.abs(fine.dense.u).max(axis=1)
    for c, name in enumerate(numeric.problem.controls):
        unbounded = np.isinf(numeric.upper[c] - numeric.lower[c])
        if numeric.linear[c] and unbounded and peaks[c] > SPIKE * coarse.scales.controls[c]:
            return (
                f"the optimum calls for an impulse, an infinite {name} for an instant; give {name} a `min` and a `max`"
            )
    return ""
