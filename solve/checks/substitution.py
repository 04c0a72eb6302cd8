"""Is a substituted problem the one that was typed? The referee reads both, and their formulas must agree."""

import numpy as np

from ...models.problem.substitution import Substitution
from ..results import Check, Trajectory
from .fields import Array
from .tolerances import SAME_FORMULA
from .typed import TypedProblem

LOOKS = 200
_SPREAD = (0.1, 3.0)
"""Besides the plan's own controls, others are tried at these multiples of their largest values."""
_NEAR = 1e-3
_ALL_BUT_ZERO = 1e-100
"""A stock that is gone is read as this, so that x·log(x) has its limit."""


@np.errstate(all="ignore")
def substitution_check(substitution: Substitution, plan: Trajectory) -> Check:
    """The largest mean gap of any formula, along a plan in the typed controls, relative to the formula's size."""
    stated, smooth = TypedProblem(substitution.stated), TypedProblem(substitution.smooth)
    at = plan.at(np.linspace(0, plan.t[-1], LOOKS))
    at |= {name: np.maximum(at[name], _ALL_BUT_ZERO) for name in substitution.stocks}
    x = np.array([at[name] for name in (*stated.states, *stated.decisions)])
    u = np.reshape([at[name] for name in stated.controls], (-1, LOOKS))
    others = np.random.default_rng(0).uniform(*_SPREAD, u.shape) * np.abs(u).max(axis=1, keepdims=True)
    t, x, u = np.tile(at["t"], 2), np.tile(x, 2), np.hstack([u, others])
    powers = np.array([substitution.exponents.get(name, 1.0) for name in stated.controls])[:, None]
    conditions = [name for name in stated.conditions if not name.startswith("controls.")]

    def formulas(typed: TypedProblem, controls: Array) -> Array:
        rates, payoff, slacks = typed.running(t, x, controls)
        terminal = np.repeat([typed.terminal(t[-1], end)[0] for end in (x[:, -1], x.max(axis=1))], LOOKS)
        return np.vstack([rates, payoff, terminal, *(slacks[typed.conditions.index(name)] for name in conditions)])

    typed_rows = np.vstack([formulas(stated, u), *(limit**powers for limit in stated.control_limits(t, x))])
    smooth_rows = np.vstack([formulas(smooth, u**powers), *smooth.control_limits(t, x)])
    same = (typed_rows == smooth_rows) | (np.isnan(typed_rows) & np.isnan(smooth_rows))
    sizes = np.where(np.isfinite(typed_rows), np.abs(typed_rows), 0).max(axis=1, keepdims=True)
    gap = np.where(same, 0, np.abs(smooth_rows - typed_rows) / sizes).mean(axis=1).max()
    if any(_may_go_below_zero(stated, name, t, x, u) for name in substitution.stocks):
        gap = np.inf
    meaning = "The rates, payoff and limits that were solved are the typed ones, at the plan's controls and at others."
    return Check(
        "formulas through zero" if substitution.stocks else "change of variable", float(gap), SAME_FORMULA, meaning
    )


def _may_go_below_zero(stated: TypedProblem, name: str, t: Array, x: Array, u: Array) -> bool:
    """The substitute holds the stock above zero. Where it nears zero, so must a typed limit or a formula's domain."""
    i = stated.states.index(name)
    near, below = x[i] <= _NEAR * x[i].max(), x.copy()
    below[i] = -_NEAR * x[i].max()
    has_values = np.isfinite(np.vstack(stated.running(t, below, u))).all(axis=0)
    at_the_end = [LOOKS - 1, -1]
    has_values[at_the_end] &= np.isfinite(stated.terminal(t[-1], below[:, -1])[0])
    return bool(stated.state_lower[i] < 0 and has_values[near].any())
