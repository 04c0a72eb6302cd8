"""What an infinite horizon's path earns after its finite part."""

from typing import Any

import numpy as np

from ..paths import Path
from .typed import Array


def value_of_rest(path: Path, tail: Any) -> tuple[float, Array]:
    """The value of all that follows the path's last state, not discounted, and its derivative in that state.

    This is the solver's own claim, and the one thing that the referee takes on trust: the value is the terminal payoff
    of the finite problem that was solved, and its derivative is the path's last costate.
    """
    end = path.sample(np.array([path.horizon]))
    return float(path.numeric.terminal(path.horizon, end.x[:, 0])), end.costates[:, 0]
