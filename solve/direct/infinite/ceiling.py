"""An upper bound on what any tail can earn.

For any smooth function V and any path, ∫₀^∞ e^(−δt)·(V′·f − δV) dt = −V(x(0)). Adding that to the payoff gives

    ∫₀^∞ e^(−δt)·L dt  ≤  V(x(0)) + max over (x, u) of (L + V′·f − δV) / δ

A linear program picks the polynomial V that makes this least, with the maximum taken over a sample of points. The
bound is then worked out on a far larger sample.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import linprog

from ....models.problem.numeric import Array
from .plans import Plan
from .tail import Job, final_state

MARGIN = 0.5
"""The region reaches this share of the plan's range beyond it."""
MAX_TERMS, MAX_DEGREE = 40, 6
LARGEST_COEFFICIENT = 100.0
FIRST_POINTS, WORST_POINTS, SAMPLE, ROUNDS = 1500, 150, 20_000, 7
"""The linear program starts with some points, and each round adds the worst of a new sample."""


def ceiling(job: Job, plan: Plan) -> float:
    """The most by which a tail that stays in the region could beat the plan's, not discounted. NaN if unknown."""
    numeric, stocks, start = job.numeric, job.stocks, final_state(plan.solved)
    if numeric.discount <= 0:
        return math.nan
    low, high = _region(job, plan)
    centre, radius = ((high + sign * low)[stocks, None] / 2 for sign in (1, -1))
    powers, random = _monomials(len(stocks)), np.random.default_rng(0)

    def basis(x: Array) -> tuple[Array, Array]:
        """Each monomial, and its slope in each stock."""
        scaled = (x[stocks] - centre) / radius
        lowered = (np.maximum(powers - axis, 0)[..., None] for axis in np.eye(len(stocks), dtype=int))
        slopes = [powers[:, i, None] * (scaled**less).prod(axis=1) / radius[i] for i, less in enumerate(lowered)]
        return (scaled ** powers[..., None]).prod(axis=1), np.array(slopes)

    def sample(count: int) -> Array:
        """Rows of (V′·f − δV for each monomial, L) at admissible points, many of them on the region's faces."""
        points = (low + (high - low) * random.uniform(-0.2, 1.2, (count, len(low))).clip(0, 1)).T
        rates, payoff, slacks = numeric.running(0.0, points[: numeric.n], points[numeric.n :])
        values, slopes = basis(points[: numeric.n])
        drifts = (slopes * rates[stocks, None]).sum(axis=0) - numeric.discount * values
        rows = np.vstack([drifts, numeric.sense * payoff / plan.run.stake]).T / numeric.discount
        return np.asarray(rows[(slacks >= 0).all(axis=0) & np.isfinite(rows).all(axis=1)])

    at_start, rows, bound = basis(start[:, None])[0][:, 0], sample(FIRST_POINTS), math.nan
    for _ in range(ROUNDS):
        limits = np.column_stack([rows[:, :-1], -np.ones(len(rows))])
        best = linprog(
            np.append(at_start, 1), A_ub=limits, b_ub=-rows[:, -1], bounds=(-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
        )
        if not best.success or not len(fresh := sample(SAMPLE)):
            break
        gains = fresh @ np.append(best.x[:-1], 1)
        bound = float(np.fmin(bound, at_start @ best.x[:-1] + max(gains.max(), best.x[-1])))
        rows = np.vstack([rows, fresh[np.argsort(gains)[-WORST_POINTS:]]])
    gap = bound * plan.run.stake - numeric.sense * plan.run.value
    return gap if gap >= 0 else math.nan


def _region(job: Job, plan: Plan) -> tuple[Array, Array]:
    """Lower and upper ends for the states and controls. What is positive on the plan stays so; tallies stay put."""
    at, problem = plan.solved.path.dense, job.problem
    values = np.vstack([at.x, at.u])
    least, most = values.min(axis=1), values.max(axis=1)
    margin = MARGIN * np.maximum(most - least, 1e-2 * np.append(plan.rule.scales.states, plan.rule.scales.controls))
    lower, upper = np.array([problem.bounds(name) for name in (*problem.states, *problem.controls)]).T
    low = np.maximum(least - margin, np.where(least > 0, np.maximum(lower, (1 - MARGIN) * least), lower))
    high = np.minimum(most + margin, upper)
    tallies = [i for i in range(len(at.x)) if i not in job.stocks]
    low[tallies] = high[tallies] = at.x[tallies, -1]
    return low, high


def _monomials(count: int) -> Array:
    """The powers of each variable in every monomial but the constant, to as high a degree as is affordable."""
    degree = max((d for d in range(1, MAX_DEGREE + 1) if math.comb(count + d, d) <= MAX_TERMS), default=1)
    factors = (chosen for d in range(1, degree + 1) for chosen in combinations_with_replacement(range(count), d))
    return np.array([np.bincount(chosen, minlength=count) for chosen in factors])
