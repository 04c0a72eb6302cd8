"""The referee's two questions: is the plan admissible and worth what is claimed, and do the prices belong to it?

The first catches a solver that loosened or changed the problem, and the second one that tightened it. Both are put to
the problem as typed. With a `tail`, the path is the finite part of an infinite horizon.
"""

import numpy as np

from ...models.problem.problem import Problem
from ..direct.infinite.tail import Tail
from ..direct.polynomial_path import PolynomialPath
from ..paths import Path
from ..results import Check
from .prices import complementarity_checks
from .replay import replay_checks
from .tail import TailReplay
from .typed import TypedProblem


@np.errstate(all="ignore")
def plan_checks(problem: Problem, path: PolynomialPath, tail: Tail | None = None) -> list[Check]:
    """Replay the direct method's control, and test the objective and every limit."""
    typed = TypedProblem(problem)
    rest, on_tail = TailReplay(typed, path, tail).plan_checks() if tail else (None, [])
    return [*replay_checks(typed, path, rest), *on_tail]


@np.errstate(all="ignore")
def price_checks(problem: Problem, path: Path, tail: Tail | None = None) -> list[Check]:
    """Test that the indirect method's costates leave no gain that the typed problem would allow."""
    typed = TypedProblem(problem)
    if not tail:
        return complementarity_checks(typed, path)
    # The last costates stand for the slope of the tail's value, and the tail's own check holds them to that.
    replay = TailReplay(typed, path, tail)
    return [*complementarity_checks(typed, path, replay.costates), *replay.price_checks()]
