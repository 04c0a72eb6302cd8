"""Dynamic programming over the whole state space: is a plan the best of all, and what should be done at any stock?

model, space, pricing     the problem as the grid sees it, where the grid lies, and the prices of end conditions
spacing                   how its nodes are spread
stationary                one state and an infinite horizon
steps, backward           everything else, a step in time at a time
choice, interpolation     the best controls at each node, and values between nodes
refinement                the value and its error, from ever finer grids
solution, judgement, rule what is made of it
"""

from .judgement import Judgement, judge_on_grid
from .rule import Rule
from .solution import GridSolution, solve_on_grid

__all__ = ["GridSolution", "Judgement", "Rule", "judge_on_grid", "solve_on_grid"]
