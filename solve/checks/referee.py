"""The referee's two questions: is the plan admissible and worth what is claimed, and do the prices belong to it?"""

from typing import Any

from ...models.problem.problem import Problem
from ..direct.polynomial_path import PolynomialPath
from ..paths import Path
from ..results import Check
from .replay import replay_checks


def plan_checks(problem: Problem, path: PolynomialPath, tail: Any = None) -> list[Check]:
    return replay_checks(path)


def price_checks(problem: Problem, path: Path, tail: Any = None) -> list[Check]:
    return []
