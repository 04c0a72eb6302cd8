"""The times at which the typed formulas jump or turn a corner, found by watching which way each choice in them falls.

The solvers work their breaks out from the formulas' form. This only evaluates, so it cannot miss the same ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .curves import Curve
from .evaluator import COMPARISONS, ON_ARRAYS, Rules

Array = NDArray[Any]

LOOKS = 20_011
"""A choice that turns and turns back between two of this many even looks goes unseen, unless another points to it."""
CUTS = 8
"""A stretch whose ends differ is cut into this many, until it is no longer than `RESOLUTION` of the whole."""
RESOLUTION = 1e-13
MOST_TIMES = 2_000_000

_SIDES: Rules = {
    **dict.fromkeys((*COMPARISONS, "min", "max"), lambda a, b: np.sign(a - b)),
    "abs": np.sign,
    "floor": np.floor,
    "mod": np.floor_divide,
    "table": Curve.pieces,
}


def switch_times(evaluator: Callable[[Rules], Callable[[Array], Any]], start: float, end: float) -> Array:
    """Rising times, some all but equal. `evaluator(rules)` evaluates the formulas at times, with NaN for all else."""
    sides: list[Any] = []

    def watched(name: str) -> Callable[..., Any]:
        def rule(*arguments: Any) -> Any:
            sides.append(_SIDES[name](*arguments))
            return ON_ARRAYS[name](*arguments)

        return rule

    evaluate = evaluator({**ON_ARRAYS, **{name: watched(name) for name in _SIDES}})
    t, found = np.linspace(start, end, LOOKS)[None], [np.zeros(0)]
    while 0 < t.size <= MOST_TIMES:
        sides.clear()
        with np.errstate(all="ignore"):
            evaluate(t)
        differ = np.zeros((len(t), t.shape[1] - 1), bool)
        for side in sides:
            differ |= np.abs(np.diff(np.broadcast_to(side, t.shape))) > 0
        before, beyond = t[:, :-1][differ], t[:, 1:][differ]
        placed = beyond - before <= RESOLUTION * max(abs(start), abs(end))
        found.append(beyond[placed])
        t = np.linspace(before[~placed], beyond[~placed], CUTS + 1).T
    return np.sort(np.concatenate(found))
