"""`fishopt export`: a problem as a short script, for a student to read, run and change.

collocation   continuous time, in Pyomo.DAE
yearly        discrete time, in plain Pyomo
feedback      a feedback rule under randomness, by dynamic programming in NumPy
futures       a given rule under randomness, by simulation in NumPy
sections      what several of them have in common
plan, edges   starting values and a mesh
code          names and formulas as Python

None of a user's text becomes code. Formulas are written afresh from their parse trees, names are replaced where they
would clash, and titles and labels go only in comments, on one line each.
"""

from ...models import Problem
from .collocation import collocation_script
from .feedback import feedback_script
from .futures import futures_script
from .yearly import yearly_script

__all__ = ["script"]


def script(problem: Problem, elements: int | None = None, degree: int = 3) -> str:
    """The text of a script that solves the problem and prints its objective."""
    if elements is not None and (problem.random or problem.discrete):
        raise problem.error("--elements: only a model in continuous time without noise has a mesh; leave it out")
    if problem.random:
        return feedback_script(problem) if problem.controls else futures_script(problem)
    return yearly_script(problem) if problem.discrete else collocation_script(problem, elements, degree)
