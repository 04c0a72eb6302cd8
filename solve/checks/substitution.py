"""Is a problem in w = u^a the one that was typed? The referee reads both, and their formulas must agree."""

import numpy as np

from ...models.problem.roots import Substitution
from ..results import Check, Trajectory
from .fields import Array
from .tolerances import SAME_FORMULA
from .typed import TypedProblem

LOOKS = 60
_SPREAD = (0.1, 3.0)
"""Besides the plan's own controls, others are tried at these multiples of their largest values."""


@np.errstate(all="ignore")
def substitution_check(substitution: Substitution, plan: Trajectory) -> Check:
    """Along a plan in the typed controls. The checks on the problem in w then hold for the typed one."""
    stated, smooth = TypedProblem(substitution.stated), TypedProblem(substitution.smooth)
    at = plan.at(np.linspace(0, plan.t[-1], LOOKS))
    x, u = (np.array([at[name] for name in names]) for names in ((*stated.states, *stated.decisions), stated.controls))
    others = np.random.default_rng(0).uniform(*_SPREAD, u.shape) * np.fmax(np.abs(u).max(axis=1, keepdims=True), 1e-9)
    t, x, u = np.tile(at["t"], 2), np.tile(x, 2), np.hstack([u, others])
    powers = np.array([substitution.exponents.get(name, 1.0) for name in stated.controls])[:, None]

    def formulas(typed: TypedProblem, controls: Array) -> Array:
        rates, payoff, slacks = typed.running(t, x, controls)
        kept = [not name.startswith("controls.") for name in typed.conditions]
        return np.vstack([rates, payoff, slacks[np.array(kept, bool)]])

    typed_rows = np.vstack([formulas(stated, u), *(limit**powers for limit in stated.control_limits(t, x))])
    smooth_rows = np.vstack([formulas(smooth, u**powers), *smooth.control_limits(t, x)])
    same = (typed_rows == smooth_rows) | (np.isnan(typed_rows) & np.isnan(smooth_rows))
    sizes = np.where(np.isfinite(typed_rows), np.abs(typed_rows), 0).max(axis=1, keepdims=True)
    gap = np.where(same, 0, np.abs(smooth_rows - typed_rows) / sizes).max()
    meaning = "The rates, payoff and limits that were solved are the typed ones, at the plan's controls and at others."
    return Check("change of variable", float(gap), SAME_FORMULA, meaning)
