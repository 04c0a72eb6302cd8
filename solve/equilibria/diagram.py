"""The bifurcation diagram and yield curve, over the range of the control that matters."""

import math
from collections.abc import Sequence

import numpy as np

from .continuation import trace_branches
from .model import Array, Model
from .newton import ZERO
from .results import Bifurcation, Branch, Diagram
from .steady import describe, spectrum

MARGIN = 0.2
ARBITRARY_BOUND = 20
"""A bound this many times further out than everything else is taken to stand for no bound, and is not shown."""


def make_diagram(model: Model, base: Array, k: int, marks: Sequence[float]) -> Diagram:
    """The diagram as variable k varies from the scaled point `base`. It shows the scaled values `marks`."""
    name, size = model.names[k], float(model.sizes[k])
    bounds = [bound / size for bound in model.problem.bounds(name) if math.isfinite(bound)]
    bounds = [bound for bound in bounds if abs(bound) <= ARBITRARY_BOUND * max([1, *map(abs, marks)])]
    branches, special = trace_branches(model, base, k, [*marks, *bounds])
    shown = [0.0, *marks, *bounds, *(z[k] for _, z in special)]
    low, high = min(shown), max(shown)
    margin = MARGIN * (high - low) if high - low > ZERO else 1.0
    low, high = low if model.unsigned[k] else low - margin, high + margin
    held = dict(zip(model.names, model.unscaled(base).tolist(), strict=True))
    return Diagram(
        control=name,
        window=(float(low * size), float(high * size)),
        held={model.names[other]: held[model.names[other]] for other in model.chosen if other != k},
        branches=tuple(_branch(model, part, k) for branch in branches for part in _within(branch, k, low, high)),
        bifurcations=tuple(Bifurcation(kind, float(z[k] * size), describe(model, z)) for kind, z in special),
    )


def _within(branch: Array, k: int, low: float, high: float) -> list[Array]:
    """The stretches of a branch inside the window, each with one point beyond so that it reaches the edge."""
    inside = (branch[:, k] >= low) & (branch[:, k] <= high)
    kept = np.flatnonzero(inside | np.r_[inside[1:], False] | np.r_[False, inside[:-1]])
    return [branch[run] for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1) if len(run) > 1]


def _branch(model: Model, z: Array, k: int) -> Branch:
    values, (payoff, harvest) = model.unscaled(z), model.payoff_and_harvest(z)
    return Branch(
        control=values[:, k],
        states=dict(zip(model.states, values.T, strict=False)),
        harvest=harvest if model.problem.harvest else None,
        payoff=payoff,
        stable=np.array([spectrum(model, point).real.max() < 0 for point in z]),
    )
