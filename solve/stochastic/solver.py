"""A problem with shocks or noise: a feedback rule on a grid where that is possible, and sampled futures otherwise."""

import math

from ...models.problem.problem import Problem
from ..outcome import Inner, Outcome
from ..results import Options
from .decisions import Box
from .feedback import solve_feedback
from .grid import obstacle
from .model import Model
from .tuning import solve_sampled


def solve(problem: Problem, options: Options, inner: Inner) -> Outcome:
    if options.method == "indirect":
        raise problem.error(
            "the indirect method is for problems without randomness; leave the method out, or choose direct to skip "
            "the comparison with the problem that has its randomness off"
        )
    if options.elements or options.degree:
        key = "elements" if options.elements else "degree"
        raise problem.error(f"{key}: a problem with randomness has no mesh to choose, since its grid refines itself")
    box = Box.of(problem)
    model = Model(problem, box.named(box.first))
    if reason := obstacle(model):
        raise problem.error(reason)
    # With nothing to choose, the grid gives the value far more exactly than sampling does.
    valued_on_grid = not problem.decisions and len(problem.states) <= 2 and math.isfinite(model.span)
    return Outcome((solve_feedback if problem.controls or valued_on_grid else solve_sampled)(problem, options, inner))
