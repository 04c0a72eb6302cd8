"""What sufficient conditions ask of the start and the end: that each payoff and each limit that binds there is concave.

At the start those are functions of the decisions: upfront + λ(0)·x(0), and the constraints on decisions alone. At the
end they are the terminal payoff, and the end conditions that depend on decisions.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.parts import Condition
from ..paths import Path
from .reachable import Box

POINTS = 20_000
ROUNDING = 1e-9
"""Relative to the terms that cancel on a chord."""
TOUCHING = 1e-4

Term = tuple[Callable[[Array], Array], Array, float]
"""A function of the states that must be concave, the path's own states there, and the size of its values."""


def ends_are_concave(path: Path, reachable: Callable[[], Box], horizon: float, random: np.random.Generator) -> bool:
    """`horizon` is the problem's, which may be infinite though the path is not."""
    return all(_is_concave(*term, reachable(), random) for term in _terms(path, horizon))


def _terms(path: Path, horizon: float) -> Iterator[Term]:
    numeric, first, last = path.numeric, path.dense.take([0]), path.dense.take([-1])
    if math.isfinite(horizon) and not numeric.code.is_linear(numeric.code.terminal[0]):
        size = path.sizes.objective * math.exp(min(numeric.discount * horizon, 600))
        yield (lambda x: numeric.sense * numeric.terminal(horizon, x)), last.x, size
    if not numeric.decisions:
        return

    def opening(x: Array) -> Array:
        start = numeric.starting_from(x[numeric.decisions])
        worth: Array = numeric.upfront(start) + first.costates[numeric.dependent, 0] @ start[numeric.dependent]
        return numeric.sense * worth

    yield opening, first.x, path.sizes.objective
    for k in numeric.at_start:  # A state constraint that binds at the start is a limit on the decisions.
        yield from _if_binding(path, numeric.problem.path_conditions[k], 0.0, first.x)
    for condition in numeric.extras.opening:
        yield from _if_binding(path, condition, 0.0, first.x)
    for condition in numeric.extras.closing:
        yield from _if_binding(path, condition, path.horizon, last.x)


def _if_binding(path: Path, condition: Condition, t: float, own: Array) -> Iterator[Term]:
    """The slack of a condition that binds. An equality's multiplier has either sign, so it must be convex too."""
    numeric = path.numeric

    def slack(x: Array) -> Array:
        return numeric.at_one_time(condition.slack, t, x if t else numeric.starting_from(x[numeric.decisions]))

    size = float(np.nansum(np.abs(slack(own + 0.1 * np.diag(path.scales.states)) - slack(own))))
    if not slack(own)[0] > TOUCHING * size:
        yield slack, own, size
        if condition.relation == "==":
            yield (lambda x: -slack(x)), own, size


def _is_concave(
    function: Callable[[Array], Array], own: Array, size: float, box: Box, random: np.random.Generator
) -> bool:
    """On each chord from the path's own point, and on each short one anywhere, it is not below the chord's middle."""
    first, second = (box.draw(random, POINTS) for _ in range(2))
    share = 10 ** np.minimum(random.uniform(-2, 1, POINTS), 0)
    along_an_axis = np.arange(len(own))[:, None] == random.integers(len(own), size=POINTS)
    for start, step in ((own, first - own), (first, second - first), (first, (second - first) * along_an_axis)):
        left, middle, right = (function(start + part * share * step) for part in (0, 0.5, 1))
        if ((left + right) / 2 - middle > ROUNDING * (size + np.abs(left) + np.abs(right))).any():
            return False
    return True
