"""The optimal steady state that a path runs towards, and the best way to behave near it.

Near a saddle point the optimal paths form the stable manifold λ = λ* + P·(x − x*), on which u = u* + K·(x − x*). So the
value of the rest of time is

    V(x) = L*/δ + λ*·(x − x*) + ½ (x − x*)·P·(x − x*)

P and K come from the discounted Riccati equation of the problem's second-order expansion.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, solve_continuous_are
from scipy.optimize import linprog

from ...models.formulas.expressions import arithmetic_of, parse
from ...models.problem.problem import EndValue, Problem
from .extremals import COMPLEX_STEP, Extremal, Goal, solve_conditions
from .model import Array, Model, compile_model
from .newton import SAME_ROOT, has_full_rank
from .scaling import with_sizes
from .steady import BREACH

MAX_QUADRATIC_STATES = 60
NOT_SMOOTH = 1e12
"""A scaled second derivative this large belongs to a point such as √0, where the conditions have no meaning."""
SOFT_FOR_VALUE, SOFT_FOR_FEEDBACK = 1e-10, 1e-5
"""The curvature lent to a singular control so that the Riccati equation has a solution. Less gives a higher gain."""
WALL = 1e2
"""The curvature lent to a state constraint that binds, so that the feedback keeps to it."""


def typed_model(problem: Problem, states: tuple[str, ...], sizes: Array) -> Model:
    """The model in some of the states, with no limit that was not typed. `sizes` are theirs, then the controls'."""
    return with_sizes(compile_model(problem, states, as_typed=True), sizes)


@dataclass(frozen=True, eq=False)
class Turnpike:
    """An extremal whose goal keeps every limit that it touches. What it returns is in the user's units."""

    extremal: Extremal

    @property
    def model(self) -> Model:
        return self.extremal.goal.model

    @cached_property
    def point(self) -> dict[str, float]:
        """The states and controls, each exactly on any bound that it touches."""
        point = dict(zip(self.model.names, self.model.unscaled(self.extremal.z).tolist(), strict=True))
        for name in point:
            for key, bound in zip(("min", "max"), self.model.problem.bounds(name), strict=True):
                if np.isfinite(bound) and {f"states.{name}.{key}", f"controls.{name}.{key}"} & self.limits.keys():
                    point[name] = bound
        return point

    @cached_property
    def limits(self) -> dict[str, bool]:
        """The key of each bound or constraint that it touches, and whether that holds it back."""
        rows = self.extremal.goal.limits
        return dict(zip(map(self.model.limit_name, rows), self._holding.tolist(), strict=True))

    @property
    def _holding(self) -> Array:
        """Which of the limits that it touches hold it back."""
        multipliers = self.extremal.w[len(self.model.names) + self.model.n :]
        return np.asarray((multipliers > BREACH) | self.extremal.goal.equalities)

    @property
    def payoff(self) -> float:
        return float(self.model.payoff_and_harvest(self.extremal.z[None])[0][0])

    @cached_property
    def _curvature(self) -> Array | None:
        """P in scaled variables; None where a state constraint binds, or the Riccati equation has no solution."""
        return None if len(self._pressed_limits[1]) else self._riccati(SOFT_FOR_VALUE)[0]

    @property
    def order(self) -> int:
        """The power of x − x* in what the feedback loses against the best path."""
        return 2 if self._curvature is None else 3

    @cached_property
    def value(self) -> EndValue:
        """V, but bending upwards no faster than it slopes: that would tempt a path that is paid V to end far away."""
        model, n, problem = self.model, self.model.n, self.model.problem
        worth, sizes = problem.objective.sense * model.row_sizes[n], model.sizes[:n]
        slopes = self.extremal.w[len(model.names) :][:n] / model.speeds
        bends, axes = np.linalg.eigh(np.zeros((n, n)) if self._curvature is None else self._curvature)
        curvature = axes * np.minimum(bends, np.abs(slopes).max(initial=0)) @ axes.T
        return EndValue(
            self.payoff / problem.discount if problem.discount else 0.0,
            model.states,
            tuple(self.point[name] for name in model.states),
            tuple((worth * slopes / sizes).tolist()),
            tuple(map(tuple, (worth * curvature / np.outer(sizes, sizes)).tolist())),
        )

    @cached_property
    def feedback(self) -> Array:
        """K, by control and state."""
        sizes, n = self.model.sizes, self.model.n
        return np.asarray(sizes[n:, None] * self._riccati(SOFT_FOR_FEEDBACK)[1] / sizes[:n])

    @cached_property
    def _pressed_limits(self) -> tuple[Array, Array]:
        """The gradients of the limits that hold it back: those with a control in them, and those on states alone."""
        width, n = len(self.model.names), self.model.n
        gradients = self.extremal.matrix[width + n :, :width][self._holding]
        mixed = np.abs(gradients[:, n:]).max(axis=1, initial=0) > BREACH
        return gradients[mixed], gradients[~mixed]

    def _riccati(self, softening: float) -> tuple[Array | None, Array]:
        """P and K in scaled variables. A variation is (dx, du) = lift·(dx, v), which keeps to the mixed limits."""
        model, matrix, discount = self.model, self.extremal.matrix, self.extremal.goal.discount
        n, width = model.n, len(model.names)
        mixed, walls = self._pressed_limits
        following = -np.linalg.pinv(mixed[:, n:]) @ mixed[:, :n]
        free = null_space(mixed[:, n:]) if len(mixed) else np.eye(width - n)
        if not 0 < n <= MAX_QUADRATIC_STATES:
            return None, following
        lift = np.block([[np.eye(n), np.zeros((n, free.shape[1]))], [following, free]])
        motion = model.speeds[:, None] * matrix[width : width + n, :width] @ lift
        cost = lift.T @ (WALL * walls.T @ walls - matrix[:width, :width]) @ lift
        pace = np.abs(motion).max() + abs(discount) or 1.0
        a = (motion[:, :n] - discount / 2 * np.eye(n)) / pace
        # SciPy needs a control, so there is always one more, which does nothing.
        b = np.pad(motion[:, n:] / pace, ((0, 0), (0, 1)))
        cost = np.pad((cost + cost.T) / 2, (0, 1)) + np.diag([*[0] * n, *[softening] * free.shape[1], 1])
        try:
            p = solve_continuous_are(a, b, cost[:n, :n], cost[n:, n:], s=cost[:n, n:])
            gain = -np.linalg.solve(cost[n:, n:], b.T @ p + cost[n:, :n])[:-1]
        except (np.linalg.LinAlgError, ValueError):
            return None, following
        return -p / pace, following + free @ gain

    def sensitivities(self) -> dict[str, float]:
        """∂V(x*)/∂p = ∂((L + λ·f + μ·g)/δ)/∂p for each parameter p with the others held, by a complex step."""
        goal, model, problem = self.extremal.goal, self.model, self.model.problem
        slopes, arithmetic = dict.fromkeys(problem.parameters, 0.0), arithmetic_of(np, power=np.power)
        weights = np.append(1, self.extremal.w[len(model.names) :]) * problem.objective.sense * model.row_sizes[model.n]
        for name, value in problem.values.items():
            if goal.discount and np.isfinite(value):
                step = COMPLEX_STEP * (abs(value) or 1)
                nudged = {key: np.complex128(other, step * (key == name)) for key, other in problem.values.items()}
                rows = model.evaluate(self.extremal.z[None], list(nudged.values()))[0][0, [goal.row, *goal.constraints]]
                discount = parse(problem.objective.discount).evaluate(problem.scope(nudged, arithmetic), arithmetic)
                slopes[name] = float((weights @ rows / discount).imag / step)
        return slopes


def nearest_turnpike(model: Model, points: Array, hold_states: bool = False) -> Turnpike | None:
    """Of the steady extremals that Newton's method reaches from some points (x, u), the nearest to any of them."""
    goal = Goal(model, model.n, model.problem.discount, model.limit_rows("path", "bound"))
    scaled, width = points / model.sizes, len(model.names)
    roots = solve_conditions(goal, np.repeat(scaled, 2, axis=0), hold_states)
    roots = roots[np.abs(goal.equations(roots)[1]).max(axis=(1, 2), initial=0) < NOT_SMOOTH]
    if not len(roots):
        return None
    w = roots[np.argmin(np.linalg.norm(roots[:, None, :width] - scaled, axis=-1).min(axis=1))]
    touched = model.evaluate(w[None, :width])[0][0, goal.limits] < SAME_ROOT
    limits = [row for row, touches in zip(goal.limits, touched, strict=True) if touches]
    extremal = Extremal(replace(goal, limits=limits), w[np.r_[np.ones(width + model.n, bool), touched]])
    return Turnpike(_with_least_prices(extremal))


def _with_least_prices(extremal: Extremal) -> Extremal:
    """Where the conditions leave the prices open, those that ask least of the path conditions.

    An exhausted stock meets the conditions at any price too high to sell at. One more unit is worth only the least.
    """
    goal, width = extremal.goal, len(extremal.z)
    effects, prices = extremal.matrix[:width, width:], extremal.w[width:]
    costs = [row in goal.model.limit_rows("path") and not goal.model.is_equation(row) for row in goal.constraints]
    if not any(costs) or has_full_rank(effects.T):
        return extremal
    signs = [(None, None)] * goal.model.n + [(None if equal else 0, None) for equal in goal.equalities]
    least = linprog(costs, A_eq=effects, b_eq=effects @ prices, bounds=signs)
    return Extremal(goal, np.r_[extremal.z, least.x]) if least.success else extremal
