"""A smooth stand-in for a kinked problem, which takes no solve: for the NLP that `explain` prints."""

import numpy as np

from ...models.problem.first_guess import first_guesses
from ...models.problem.numeric import Numeric
from ...models.problem.problem import Problem
from .forms import Form, Rounded, Sharp, smooth_problem
from .limits import split_limits
from .naming import Kink, name_kinks

ROUNDED_SHARE = 0.01


def rounded_off(problem: Problem) -> Problem:
    """With each kink rounded over `ROUNDED_SHARE` of the size of its sides, along a first guess."""
    named = name_kinks(split_limits(problem).problem)
    sharp = smooth_problem(named, dict.fromkeys(named.kinks, Sharp()))
    numeric = Numeric(sharp)
    guess = first_guesses(numeric)[0]
    names = ["t", *numeric.problem.states, *numeric.problem.controls]
    path = dict(zip(names, [guess.t, *guess.x, *guess.u], strict=True))
    forms: dict[Kink, Form] = {}
    for kink in named.kinks:
        size = np.nan_to_num(np.abs([sharp.evaluate(side, path) for side in (kink.a, kink.b)]), posinf=0).max() or 1
        forms[kink] = Rounded(float(f"{ROUNDED_SHARE * size:.1g}"))
    return smooth_problem(named, forms)
