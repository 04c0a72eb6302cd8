"""The forward-backward sweep: states forward, costates backward, maximise the Hamiltonian, and again.

The plain iteration diverges on long or unstable problems, so it is accelerated (Anderson mixing). End conditions are
met by a root search over their multipliers. The grid is coarse: the sweep has only to come near enough for shooting.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.formulas.layers import Rows
from ...models.problem.first_guess import Guess, cycles, interpolated
from ...models.problem.numeric import Array
from ...models.theory.arcs import FREE, MAX, MIN, Mode, Phase, repainted, runs, statuses
from ..paths import Path, Sample
from .maximum import effects, trial_levels
from .system import System

SETTLED = 1e-4
"""The relative change in the controls, and miss in the end conditions, at which the sweep hands over."""
MAX_SWEEPS = 40
MAX_ROOT_STEPS = 15
MEMORY = 6
MOST_ON_FLOATS = 30
"""With more states than this, arrays are quicker than floats even at a single point."""


@dataclass(eq=False)
class Swept(Path):
    """States, costates and controls on a grid, joined by straight lines."""

    system: System
    edges: Array
    x: Array
    costates: Array
    u: Array
    converged: bool = False

    def __post_init__(self) -> None:
        numeric, t = self.system.numeric, self.edges
        self.numeric, self.scales = numeric, self.system.scales
        self.objective = float(np.trapezoid(np.exp(-numeric.discount * t) * numeric.running(t, self.x, self.u)[1], t))
        self.phases = [Phase(Mode((FREE,) * numeric.m), 0.0, float(t[-1]))]
        slopes = self.system.call(
            self.system.derivation.hamiltonian, t, np.vstack([self.x, self.costates]), _padded(self.system, self.u)
        )
        for c in range(numeric.m):
            for status, start, end in self._arcs(c, numeric.sense * slopes[1 + c]):
                self.phases = repainted(self.phases, start, end, lambda mode: mode.with_control(c, status))  # noqa: B023

    def _arcs(self, c: int, switching: Array) -> list[tuple[str, float, float]]:
        numeric, t = self.numeric, self.edges
        if numeric.linear[c]:
            labels = np.where(switching > 0, MAX, MIN)
            with np.errstate(all="ignore"):
                between = t[:-1] + np.diff(t) * switching[:-1] / (switching[:-1] - switching[1:])
        else:
            labels = statuses(numeric, c, t, self.u[c], 10 * SETTLED * self.scales.controls[c])
            between = (t[:-1] + t[1:]) / 2
        ends = np.concatenate([[0], between, t[-1:]])
        return [(label, float(ends[start]), float(ends[end])) for label, start, end in runs(labels)]

    def sample(self, t: Array) -> Sample:
        x, u, costates = (interpolated(t, self.edges, rows) for rows in (self.x, self.u, self.costates))
        return Sample(t, x, u, costates, np.zeros((self.numeric.k, len(t))))


def _padded(system: System, u: Array) -> Array:
    """w for controls with no constraint binding."""
    return np.concatenate([u, np.zeros((system.numeric.k, *u.shape[1:]))])


def best_controls(system: System, t: Array, z: Array, u: Array) -> Array:
    """The controls that maximise the Hamiltonian. Those that act on each other are taken in turn.

    A linear control takes its mean over the grid cell, so that it follows a switch time smoothly.
    """
    numeric, w = system.numeric, _padded(system, u)
    for turn in map(np.array, numeric.code.turns):
        low, high, linear = numeric.lower[turn, None], numeric.upper[turn, None], np.array(numeric.linear)[turn]
        slopes, curvatures = _slopes(system, t, z, w, turn)
        best = np.minimum(np.maximum(w[turn] - slopes / curvatures, low), high)
        if linear.any():
            shares = np.clip(0.5 + slopes / (np.abs(np.gradient(slopes, axis=1)) + 1e-300), 0, 1)
            best[linear] = (low + (high - low) * shares)[linear]
        known = linear | (system.derivation.quadratic[turn] & (curvatures < 0).all(axis=1))
        w[turn[known]] = best[known]
        if not known.all():
            _climb(system, t, z, w, turn[~known])
    return w[: numeric.m]


def _slopes(system: System, t: Array, z: Array, w: Array, controls: Array) -> tuple[Array, Array]:
    """∂H/∂u and ∂²H/∂u², signed for a maximum."""
    values = system.numeric.sense * system.call(system.derivation.hamiltonian, t, z, w)
    return values[1 + controls], values[1 + system.numeric.m + controls]


def _climb(system: System, t: Array, z: Array, w: Array, controls: Array) -> None:
    """Newton's method from the best of a scan: ∂H/∂u = 0 may have a second root that is a minimum."""
    numeric, levels = system.numeric, trial_levels(system.numeric, system.scales, 40)[controls]
    # Gains are measured from within the range, since H may have no value at a bound.
    w[controls] = np.clip(w[controls], levels[:, 1:2], levels[:, -2:-1])
    at = Sample(t, z[system.x], w[: numeric.m], z[system.costates], w[numeric.m :])
    gains = effects(numeric, tuple((c,) for c in controls.tolist()), at, levels[:, None])[0]
    best = np.nan_to_num(gains, nan=-np.inf).argmax(axis=-1)
    left, u, right = (np.take_along_axis(levels, (best + k).clip(0, levels.shape[1] - 1), 1) for k in (-1, 0, 1))
    for _ in range(6):
        w[controls] = u
        slope, curvature = _slopes(system, t, z, w, controls)
        left, right = np.where(slope > 0, u, left), np.where(slope > 0, right, u)
        newton = u - slope / curvature
        u = np.where((left <= newton) & (newton <= right), newton, (left + right) / 2)
    w[controls] = u


def _rk4(rate: Callable[..., Any], times: list[float], start: list[Any], given: Any) -> Array:
    """Integrate dy/dt = rate(t, y, given). `times` and `given` also have an entry at the middle of each step.

    y is a list of floats, or of one array.
    """
    y, path, h = start, [start], times[2] - times[0]
    half, sixth = h / 2, h / 6
    for k in range(0, len(times) - 1, 2):
        a = rate(times[k], y, given[k])
        b = rate(times[k + 1], [v + half * s for v, s in zip(y, a, strict=True)], given[k + 1])
        c = rate(times[k + 1], [v + half * s for v, s in zip(y, b, strict=True)], given[k + 1])
        d = rate(times[k + 2], [v + h * s for v, s in zip(y, c, strict=True)], given[k + 2])
        y = [v + sixth * (p + 2 * (q + r) + s) for v, p, q, r, s in zip(y, a, b, c, d, strict=True)]
        path.append(y)
    return np.reshape(path, (len(path), -1)).T


def _with_middles(rows: Array) -> Array:
    both = np.empty((2 * rows.shape[1] - 1, len(rows)))
    both[::2], both[1::2] = rows.T, (rows[:, 1:] + rows[:, :-1]).T / 2
    return both


class _Sweeper:
    def __init__(self, system: System, guess: Guess) -> None:
        self.system, numeric = system, system.numeric
        horizon = float(guess.t[-1])
        steps = int(np.clip(math.ceil(3 * horizon * guess.pace + 24 * cycles(numeric, horizon)), 12, 600))
        self.t, self.times = np.linspace(0, horizon, steps + 1), np.linspace(0, horizon, 2 * steps + 1).tolist()
        self.u = guess.at(self.t)[1]
        self._forward = self._integrator(system.derivation.forward, 0)
        self._backward = self._integrator(system.derivation.backward, numeric.n)

    def _integrator(self, code: Rows, first: int) -> Callable[[list[float], Array, Array], Array]:
        """For the states or the costates, which begin at row `first` of z. It is given the rest of z and w."""
        numeric = self.system.numeric
        if numeric.n <= MOST_ON_FLOATS:
            function = code.compiled.bind(numeric.parameters.tolist(), floats=True)
            return lambda times, start, given: _rk4(
                lambda t, y, rest: function(t, *rest[:first], *y, *rest[first:]), times, start.tolist(), given.tolist()
            )
        return lambda times, start, given: _rk4(
            lambda t, y, rest: [numeric.evaluate(code, t, rest[:first], y[0], rest[first:])], times, [start], given
        )

    def once(self, u: Array, end_costates: Array) -> Array:
        """z on the grid under these controls; NaN where they take it out of the formulas' range."""
        system, n = self.system, self.system.numeric.n
        given = _with_middles(np.vstack([np.zeros((n, len(self.t))), _padded(system, u)]))
        try:
            x = self._forward(self.times, system.numeric.initial, given)
            given[:, :n] = _with_middles(x)
            slopes = system.terminal(self.t[-1], np.append(x[:, -1], end_costates))[2:]
            costates = self._backward(self.times[::-1], slopes + end_costates, given[::-1])
        except (ArithmeticError, ValueError):
            return np.full((2 * n, len(self.t)), np.nan)
        return np.vstack([x, costates[:, ::-1]])

    def settle(self, end_costates: Array) -> Array | None:
        """Iterate to a fixed point from the last one. Anderson mixing takes the best blend of the recent iterates."""
        numeric, size, u = self.system.numeric, self.system.scales.controls[:, None], self.u
        points: list[Array] = []
        misses: list[Array] = []
        for _ in range(MAX_SWEEPS):
            z = self.once(u, end_costates)
            miss = ((best_controls(self.system, self.t, z, u) - u) / size).ravel()
            if not np.isfinite(miss).all():
                if not points:
                    return None
                u = (u + points[-1].reshape(u.shape) * size) / 2
                continue
            if np.abs(miss).max(initial=0) < SETTLED:
                self.u = u
                return z
            points, misses = [*points[-MEMORY:], (u / size).ravel()], [*misses[-MEMORY:], miss]
            moves, changes = np.diff(points, axis=0).T, np.diff(misses, axis=0).T
            blend = np.linalg.lstsq(changes, miss, rcond=1e-8)[0] if len(points) > 1 else np.zeros(0)
            mixed = points[-1] + 0.5 * miss - (moves + 0.5 * changes) @ blend
            u = np.clip((mixed.reshape(u.shape) * size).T, numeric.lower, numeric.upper).T
        return None


def forward_backward(system: System, guess: Guess) -> Swept | None:
    """A sweep from a cold start. If it does not converge, its best point so far, if any, marked as such."""
    numeric, problem, sweeper = system.numeric, system.numeric.problem, _Sweeper(system, guess)
    conditions = problem.end_conditions
    which = np.array([list(problem.states).index(c.left) for c in conditions], int)
    signs = np.array([-1.0 if c.relation == "<=" else 1.0 for c in conditions])
    targets, equal = (
        np.array([problem.number(c.right) for c in conditions]),
        np.array([c.relation == "==" for c in conditions], bool),
    )
    with np.errstate(all="ignore"):
        best = sweeper.once(sweeper.u, np.zeros(numeric.n))
        if not np.isfinite(best).all():
            return None
        sizes = system.scales.states[which]
        first = Swept(system, sweeper.t, best[: numeric.n], best[numeric.n :], sweeper.u)
        unit = numeric.sense * signs * first.sizes.hamiltonian * min(sweeper.t[-1], 1 / guess.pace) / sizes

        def misses(multipliers: Array) -> Array | None:
            """How far the end conditions are from holding. An inequality holds when it or its multiplier is zero."""
            nonlocal best
            z = sweeper.settle(np.bincount(which, unit * np.where(equal, multipliers, multipliers.clip(0)), numeric.n))
            if z is None:
                return None
            best = z
            return np.array(signs * (z[which, -1] - targets) / sizes + np.where(equal, 0, multipliers.clip(max=0)))

        converged = _root(misses, len(conditions))
        return Swept(system, sweeper.t, best[: numeric.n], best[numeric.n :], sweeper.u, converged)


def _root(misses: Callable[[Array], Array | None], count: int) -> bool:
    """Broyden's method, which for one multiplier is the secant method. Each miss rises with its own multiplier."""
    point, jacobian, longest = np.zeros(count), np.eye(count), 0.2
    miss = misses(point)
    for _ in range(MAX_ROOT_STEPS * count):
        if miss is None or np.abs(miss).max() < 10 * SETTLED:
            break
        step = -np.linalg.lstsq(jacobian, miss)[0]
        # Where every control is on a bound, the miss is flat: go on the way that it points.
        step = step if step @ miss < 0 else -miss * longest / np.abs(miss).max()
        step *= min(1, longest / np.abs(step).max())
        found = misses(point + step)
        if found is None or np.linalg.norm(found) > 1.01 * np.linalg.norm(miss):
            longest = np.abs(step).max() / 2
            if found is None and longest < 0.02:
                break
        if found is not None:
            jacobian += np.outer(found - miss - jacobian @ step, step) / (step @ step)
            if np.linalg.norm(found) <= 1.01 * np.linalg.norm(miss):
                point, miss, longest = point + step, found, 2 * longest
    return miss is not None and bool(np.abs(miss).max(initial=0) < 10 * SETTLED)
