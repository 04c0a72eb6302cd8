"""Plans that hold each control constant, integrated with care: starts for when the first guess has failed.

The first guess takes fixed steps, which a stiff model can throw far off. These are slower to make, and right.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.integrate import LSODA, odeint

from ...models.problem.constant_controls import held, worth
from ...models.problem.first_guess import Guess, scales_along
from ...models.problem.numeric import Array, Numeric

SHARES = np.array([0, 0.03, 0.1, 0.3, 0.6, 1])
"""The levels tried, as shares of the way from doing nothing to each control's size."""
TIMES = 200
STEPS_PER_ELEMENT = 8
MAX_STEPS = 1500 * STEPS_PER_ELEMENT


def constant_plans(numeric: Numeric, like: Guess) -> list[Guess]:
    """The plans whose states stay finite up to the guess's horizon, the most valuable first."""
    numeric = numeric.opened_at(like.x[numeric.decisions, 0])
    idle, t = np.clip(0, numeric.lower, numeric.upper), np.linspace(0, like.t[-1], TIMES)
    levels = [like.u[:, 0], *(np.minimum(idle + share * like.scales.controls, numeric.upper) for share in SHARES)]
    valued = []
    for level in levels:
        x = _integrated(numeric, t, level, like.scales.states)
        u = held(numeric, t, x[..., None], level[:, None])[..., 0]
        value = worth(numeric, t, x[..., None], level[:, None])[0][0]
        if np.isfinite(value) and np.isfinite(x).all():
            scales = scales_along(numeric, t, x, u, (like.scales.states, like.scales.controls))
            plan = Guess(t, x, u, replace(scales, controls=like.scales.controls), like.pace)
            valued.append((numeric.sense * value, plan))
    return [plan for _, plan in sorted(valued, key=lambda pair: -pair[0])]


def _integrated(numeric: Numeric, t: Array, u: Array, sizes: Array) -> Array:
    function, tolerances = numeric.raw(), 1e-9 * np.where(numeric.initial == 0, sizes, np.abs(numeric.initial))
    with warnings.catch_warnings(action="ignore"):
        x, report = odeint(
            lambda x, now: function(now, *x, *np.clip(u, *numeric.limits(now)))[: numeric.n],
            numeric.initial,
            t,
            atol=tolerances,
            full_output=True,
        )
    return np.array(x.T) if report["message"] == "Integration successful." else np.full(x.T.shape, np.nan)


def with_steps(numeric: Numeric, plan: Guess) -> Guess:
    """A plan integrated anew, with a mesh from the integrator's own steps: short wherever the path is quick."""
    function, start = numeric.raw(), plan.x[:, 0]
    stepper = LSODA(
        lambda t, x: function(t, *x, *plan.at(t)[1])[: numeric.n],
        0,
        start,
        plan.t[-1],
        rtol=1e-7,
        atol=1e-10 * np.where(start == 0, plan.scales.states, np.abs(start)),
    )
    times, states = [0.0], [start]
    with warnings.catch_warnings(action="ignore"):
        while stepper.status == "running" and len(times) < MAX_STEPS and np.isfinite(stepper.y).all():
            stepper.step()
            times.append(stepper.t)
            states.append(stepper.y.copy())
    t, x = np.array(times), np.array(states).T
    if stepper.status != "finished" or not np.isfinite(x).all():
        return plan
    u = plan.at(t)[1]
    scales = replace(
        scales_along(numeric, t, x, u, (plan.scales.states, plan.scales.controls)), controls=plan.scales.controls
    )
    # An integrator feels its way with tiny steps at first, and past each break.
    edges = t[:-1:STEPS_PER_ELEMENT]
    return Guess(t, x, u, scales, plan.pace, np.append(edges[np.diff(edges, prepend=-t[-1]) > 1e-6 * t[-1]], t[-1]))


def is_admissible(numeric: Numeric, plan: Guess) -> bool:
    """Whether a constant plan meets the path conditions, the end conditions and any limit on its first change."""
    problem, level = numeric.problem, plan.u[:, 0]
    end = {"t": plan.t[-1]} | dict(zip(problem.states, plan.x[:, -1], strict=True))
    for condition in (*problem.end_conditions, *numeric.extras.opening, *numeric.extras.closing):
        slack = problem.evaluate(condition.slack, end)
        if slack < 0 or (slack > 0 and condition.relation == "=="):
            return False
    for control, value in zip(problem.controls.values(), level, strict=True):
        previous = problem.number(control.previous)
        if abs(value - previous) > problem.number(control.max_change) * previous:
            return False
    return bool((numeric.breaches(numeric.running(plan.t, plan.x, plan.u)[2]) <= 0).all())


def stretched(guess: Guess, horizon: float) -> Guess:
    """The same path, taken more slowly or quickly so as to end at `horizon`."""
    return replace(guess, t=guess.t * horizon / guess.t[-1], edges=None)
