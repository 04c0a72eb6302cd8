"""The referee's two questions: is the plan admissible and worth what is claimed, and do the prices belong to it?

The first catches a solver that loosened or changed the problem, and the second one that tightened it. Both are put to
the problem as typed. With a `tail`, the path is the finite part of an infinite horizon.
"""

from typing import Any

import numpy as np

from ...models.problem.problem import Problem
from ..direct.polynomial_path import PolynomialPath
from ..paths import Path
from ..results import Check
from .prices import complementarity_checks
from .replay import replay_checks
from .tail import value_of_rest
from .typed import TypedProblem


@np.errstate(all="ignore")
def plan_checks(problem: Problem, path: PolynomialPath, tail: Any = None) -> list[Check]:
    """Replay the direct method's control, and test the objective and every limit."""
    return replay_checks(TypedProblem(problem), path, value_of_rest(path, tail)[0] if tail else None)


@np.errstate(all="ignore")
def price_checks(problem: Problem, path: Path, tail: Any = None) -> list[Check]:
    """Test that the indirect method's costates leave no gain that the typed problem would allow."""
    return complementarity_checks(TypedProblem(problem), path, value_of_rest(path, tail)[1] if tail else None)
