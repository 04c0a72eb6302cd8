"""Feed the direct method's control to an adaptive ODE integrator, and see whether the same things happen."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import odeint

from ...models.problem.numeric import Array
from ..direct.polynomial_path import PolynomialPath
from ..results import Check
from .tolerances import REPLAY_GAP, VIOLATION

MAX_GROWTH = math.log(100)
"""An unstable system magnifies any integrator's error. Past this much, the replay restarts from the solution."""
LOOKS = 9
"""Times in each element at which the constraints are looked at."""


def replay_checks(path: PolynomialPath) -> list[Check]:
    numeric, problem, scales = path.numeric, path.numeric.problem, path.scales
    t, x, u, payoff, drift = _replay(path)
    objective = payoff + math.exp(-numeric.discount * path.horizon) * float(numeric.terminal(path.horizon, x[:, -1]))
    misses = [drift]
    for condition in problem.end_conditions:
        i = list(problem.states).index(condition.left)
        excess = (x[i, -1] - problem.number(condition.right)) / scales.states[i]
        misses.append({"==": abs(excess), ">=": -excess, "<=": excess}[condition.relation])
    crossings = [
        (np.maximum(numeric.lower - u.T, u.T - numeric.upper) / scales.controls).max(),
        (-numeric.running(t, x, u)[2].T / scales.slacks).max(initial=0),
    ]
    gap = abs(objective - path.objective) / path.sizes.objective
    return [
        Check(
            "replayed objective",
            gap,
            REPLAY_GAP,
            "An adaptive ODE integrator, fed the direct control, earns the same objective.",
        ),
        Check(
            "replayed end state",
            float(np.max(misses)),
            REPLAY_GAP,
            "It arrives at the same final state, and meets the end conditions.",
        ),
        Check(
            "replayed constraints",
            float(np.max(crossings)),
            VIOLATION,
            "It keeps to every bound and constraint, between the mesh's points too.",
        ),
    ]


def _replay(path: PolynomialPath) -> tuple[Array, Array, Array, float, float]:
    """Times, states, controls, the discounted payoff, and the largest gap from the solution at a restart or the end."""
    numeric, mesh, sizes = path.numeric, path.mesh, path.scales.states
    n, function = numeric.n, numeric.raw(floats=True)
    shares = np.linspace(0, 1, LOOKS)
    t = mesh.edges[:-1, None] + mesh.lengths[:, None] * shares
    t[:, 0], t[:, -1] = np.nextafter(mesh.edges[:-1], math.inf), mesh.edges[1:]
    nodes = path.nodes
    growths = (numeric.eigenvalues(nodes.t, nodes.x, nodes.u).real.max(axis=-1) * mesh.weights).sum(axis=1)
    tolerances = 1e-12 * np.append(sizes, path.sizes.objective)
    x, state = np.empty((n, *t.shape)), np.append(numeric.initial, 0.0)
    grown = drift = 0.0
    with warnings.catch_warnings(action="ignore"):
        for e, powers in enumerate(path.control_powers().tolist()):
            rate = _rate(function, n, numeric.discount, float(mesh.edges[e]), float(mesh.lengths[e]), powers)
            try:
                values, report = odeint(
                    rate, state, shares, rtol=1e-11, atol=tolerances, tcrit=[1.0], mxstep=5000, full_output=True
                )
                arrived = report["message"] == "Integration successful."
            except (ArithmeticError, ValueError):
                arrived = False
            if not arrived:
                return t.ravel(), np.full((n, t.size), np.nan), path.sample(t.ravel()).u, math.nan, math.nan
            x[:, e], state = values[:, :n].T, values[-1]
            grown = max(grown + growths[e], 0)
            if grown > MAX_GROWTH or e == mesh.size - 1:
                drift = max(
                    drift, float((np.abs(state[:n] - path.x[:, e, -1]) / sizes).max()) / math.exp(min(grown, 50))
                )
                state[:n], grown = path.x[:, e, -1], 0.0
    return t.ravel(), x.reshape(n, -1), path.sample(t.ravel()).u, float(state[n]), drift


def _rate(
    function: Callable[..., Any], n: int, discount: float, start: float, length: float, powers: list[list[float]]
) -> Callable[[Array, float], list[float]]:
    """The right-hand side on one element, in the share s of its length; the last state is the discounted payoff."""

    def rate(y: Array, s: float) -> list[float]:
        t, centred, controls = start + length * s, 2 * s - 1, []
        for coefficients in powers:
            value = 0.0
            for coefficient in coefficients:
                value = value * centred + coefficient
            controls.append(value)
        values = function(t, *y.tolist()[:n], *controls)
        return [*(length * value for value in values[:n]), length * math.exp(-discount * t) * values[n]]

    return rate
