"""The conditions of the discrete maximum principle as one sparse system, and Newton's method on it.

Each unknown has its own equation: λ(t + 1) has f − y(t + 1) = 0, y(t) has ∂Λ/∂y − λ(t) = 0, and a control has
∂Λ/∂u = 0. The conditions on a multiplier and on a kink's share are smoothed by ε, which is then taken to zero:

    μ + g − √(μ² + g² + 2ε) = 0   (Fischer and Burmeister),        θ = clip(θ + d, 0, 1), with its corners rounded

So no list of binding limits is needed. Steps are damped as Levenberg and Marquardt's are, since multipliers and even
controls need not be unique.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.theory.yearly import Plan, conditions_of
from ...models.yearly.guess import Sizes, stock_level
from ...models.yearly.recursion import OPENING, Array, Recursion
from ...models.yearly.runs import simulator_of
from .. import clock

SHARPEST = 1e-15
"""The last ε."""
SOLVED = 1e-12
MOST_DAMPING = 1e-4
PATIENCE = 20
"""Steps for one value of ε."""
STEEPEST = 10.0
SHORTEST_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Ends:
    """What stands in for the closing where the end is open: λ(T) = λ(T − `repeat`), or else λ(T) = `prices`.

    In a `cycle` there is no opening either. Then y(0) = y(T) for the values so marked; the others start as they are
    given, and end with no price.
    """

    repeat: int = 0
    prices: Array | None = None
    cycle: Array | None = None


class System:
    """The unknowns as one vector z. `y`, `costates` and the others hold the places in it."""

    def __init__(self, like: Plan, sizes: Sizes, ends: Ends) -> None:
        self.recursion = recursion = like.recursion
        self._like, self.count = like, 0
        self._sizes: list[Array] = []
        self._row_sizes: list[Array] = []
        self._times: list[Array] = []
        worth, stages = sizes.flow, np.arange(recursion.periods + 1)
        self.y = np.array([self._places(stages, size, worth / size) for size in sizes.y])
        self.costates = np.array([self._places(stages, worth / size, 1e-3 * size) for size in sizes.y])
        self.u = np.array([self._places(stages[:-1], size, worth / size) for size in sizes.u], int)
        self.u = self.u.reshape(recursion.m, recursion.periods)
        self.decisions = np.zeros((0, 1), int)
        self.multipliers: list[tuple[str, Array, Array]] = []
        self.shares = []
        self._blocks = []
        inequalities = [np.zeros(0, int)]
        for stage, conditions in conditions_of(recursion).items():
            t = stage.periods
            if t[0] != OPENING:
                y, choices = self.y[:, t], list(self.u[:, t]) if stage.choices else []
            elif ends.cycle is None:
                y, choices = self.y[:, :1], [self._places(t, s, worth / s) for s in sizes.y[recursion.decision_rows]]
                self.decisions = np.array(choices, int).reshape(-1, 1)
            else:
                continue
            costates = list(self.costates[:, t + 1]) if stage.next else []
            slack_sizes = [sizes.slacks[limit.name] for limit in stage.limits]
            multipliers = [self._places(t, worth / size, size) for size in slack_sizes]
            shares = [self._places(t, 1.0, sizes.gaps.get(kink, 1.0)) for kink in conditions.kinks]
            self.multipliers += [
                (limit.name, t, places) for limit, places in zip(stage.limits, multipliers, strict=True)
            ]
            self.shares += [(kink, t, places) for kink, places in zip(conditions.kinks, shares, strict=True)]
            inequalities += [
                places for limit, places in zip(stage.limits, multipliers, strict=True) if not limit.equality
            ]
            inputs = np.array([*y, *choices, *costates, *multipliers, *shares])
            self._blocks.append((conditions, inputs, np.array([*costates, *y, *choices, *multipliers, *shares])))
        self.sizes, self.row_sizes, times = map(np.concatenate, (self._sizes, self._row_sizes, self._times))
        self.fade = np.minimum(recursion.weights[times], 1)
        self.inequalities = np.concatenate(inequalities)
        level = stock_level(recursion, like.y, sizes)[times[self.inequalities]]
        self.sizes[self.inequalities] /= level
        self.row_sizes[self.inequalities] *= level
        self.kinks = np.concatenate([np.zeros(0, int), *(places for _, _, places in self.shares)])
        self.pinned = self.u[np.equal(*simulator_of(recursion).path_bounds(like.y)) & (like.u == 0)]
        """Controls with no room stay exactly at zero, where a root has a value."""
        self._linear, self._constant = self._links(recursion, ends)

    def _places(self, stages: Array, size: float, row_size: float) -> Array:
        self._sizes.append(np.full(len(stages), size))
        self._row_sizes.append(np.full(len(stages), row_size))
        self._times.append(stages)
        self.count += len(stages)
        return np.arange(self.count - len(stages), self.count)

    def _links(self, recursion: Recursion, ends: Ends) -> tuple[sparse.csr_array, Array]:
        """The terms that tie the stages together, and the conditions at an open end."""
        y, costates, constant = self.y, self.costates, np.zeros(self.count)
        terms = [(costates, y, -1.0), (y, costates, -1.0)]
        if ends.cycle is not None:
            terms += [
                (costates[ends.cycle, 0], y[ends.cycle, -1], 1.0),
                (y[ends.cycle, -1], costates[ends.cycle, 0], 1.0),
            ]
            constant[costates[~ends.cycle, 0]] = self._like.y[~ends.cycle, 0]
        elif ends.prices is not None:
            constant[y[:, -1]] = ends.prices
        elif recursion.open_end:
            terms.append((y[:, -1], costates[:, -1 - ends.repeat], 1.0))
        rows = np.concatenate([places.ravel() for places, _, _ in terms])
        columns = np.concatenate([places.ravel() for _, places, _ in terms])
        values = np.concatenate([np.full(places.size, value) for places, _, value in terms])
        return sparse.csr_array((values, (rows, columns)), (self.count, self.count)), constant

    def vector(self, plan: Plan) -> Array:
        z = np.empty(self.count)
        z[self.y], z[self.costates], z[self.u] = plan.y, plan.costates, plan.u
        z[self.decisions] = plan.y[self.recursion.decision_rows, :1][: len(self.decisions)]
        for name, t, places in self.multipliers:
            z[places] = plan.multipliers[name][t]
        for kink, t, places in self.shares:
            z[places] = plan.shares[kink][t]
        return z

    def plan(self, z: Array) -> Plan:
        stages = self.recursion.periods + 2
        multipliers = {limit.name: np.zeros(stages) for limit in self.recursion.limits}
        shares = {kink: values.copy() for kink, values in self._like.shares.items()}
        for name, t, places in self.multipliers:
            multipliers[name][t] = z[places]
        for kink, t, places in self.shares:
            shares[kink][t] = z[places]
        return Plan(self.recursion, z[self.y], z[self.u], z[self.costates], multipliers, shares)

    def values(self, z: Array) -> Array:
        """Each equation's left side; in the place of a multiplier or a share, the slack g or the gap d."""
        values: Array = self._linear @ z + self._constant
        for conditions, inputs, outputs in self._blocks:
            values[outputs] += conditions.values(conditions.stage.periods, z[inputs])
        return values

    def slopes(self, z: Array) -> sparse.csr_array:
        parts = [
            (
                conditions.slopes(conditions.stage.periods, z[inputs]),
                outputs[conditions.entries[0]],
                inputs[conditions.entries[1]],
            )
            for conditions, inputs, outputs in self._blocks
        ]
        values, rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in range(3))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        return self._linear + sparse.csr_array((values, (rows, columns)), self._linear.shape)

    def row_scales(self, z: Array, slopes: sparse.csr_array) -> Array:
        """An equation is as large as the terms that cancel in it."""
        scales: Array = self.row_sizes + abs(slopes) @ np.abs(z)
        for places in (self.inequalities, self.kinks):
            scales[places] = self.row_sizes[places]
        return scales

    def residuals(self, z: Array, scales: Array, smoothing: float) -> tuple[Array, Array, Array]:
        """The scaled equations, with their slopes in the `values` and in their own unknowns."""
        residuals, by_value, by_own = self.values(z) / scales, 1 / scales, np.zeros(self.count)
        at = self.inequalities
        price, slack = z[at] / self.sizes[at], residuals[at]
        root = np.sqrt(price**2 + slack**2 + 2 * smoothing) + 1e-300
        total = price + slack
        residuals[at] = np.where(total > 0, 2 * (price * slack - smoothing) / (total + root), total - root)
        by_value[at] *= 1 - slack / root
        by_own[at] = (1 - price / root) / self.sizes[at]
        at = self.kinks
        aim = z[at] + residuals[at]
        low, high = (np.sqrt((aim - corner) ** 2 + 4 * smoothing) + 1e-300 for corner in (0, 1))
        residuals[at] = z[at] - (1 + (2 * aim - 1) / (low + high)) / 2
        steepness = (aim / low - (aim - 1) / high) / 2
        by_value[at] *= -steepness
        by_own[at] = 1 - steepness
        return residuals, by_value, by_own

    def error(self, z: Array) -> float:
        """The largest residual. A late period's counts less, by the root of its weight."""
        scales = self.row_scales(z, self.slopes(z))
        sharp, smooth = (np.abs(self.residuals(z, scales, smoothing)[0]) for smoothing in (0.0, SHARPEST))
        return float(np.nan_to_num((np.minimum(sharp, smooth) * np.sqrt(self.fade)).max(), nan=np.inf))


@np.errstate(all="ignore")
def follow(system: System, z: Array, smoothing: float, steps: int) -> Array:
    """Take ε from `smoothing` towards zero, in at most so many Newton steps. Gives the last point, solved or not."""
    unit = sparse.eye_array(system.count)
    last_progress = 0
    for number in range(steps):
        clock.check()
        slopes = system.slopes(z)
        scales = system.row_scales(z, slopes)
        while True:
            residuals, by_value, by_own = system.residuals(z, scales, smoothing)
            largest = float(np.abs(residuals).max())
            if smoothing <= SHARPEST or not largest < 0.3 * smoothing**0.5:
                break
            smoothing = max(min(0.1 * smoothing, smoothing**1.4), SHARPEST)
            last_progress = number
        if not SOLVED < largest < np.inf or number > last_progress + PATIENCE:
            break
        jacobian = sparse.diags_array(by_value) @ slopes + sparse.diags_array(by_own)
        # An unknown is no larger than what would upset its equations, as the catch from a stock that has run down.
        sizes = np.minimum(np.maximum(system.sizes, np.abs(z)), STEEPEST / abs(jacobian).max(axis=0).toarray().ravel())
        sizes[system.pinned] = 0.0
        jacobian = jacobian @ sparse.diags_array(sizes)
        damping = min(max(largest, 1e-10), MOST_DAMPING)
        matrix = sparse.block_array([[damping * unit, jacobian], [jacobian.T, -damping * unit]], format="csc")
        try:
            step = sizes * splu(matrix).solve(np.append(-residuals, 0 * residuals))[system.count :]
        except RuntimeError:
            break
        length, norm = 1.0, np.linalg.norm(residuals)
        while (
            not np.linalg.norm(system.residuals(z + length * step, scales, smoothing)[0]) < (1 - 0.01 * length) * norm
        ):
            length /= 2
            if length < SHORTEST_STEP:
                return z
        z = z + length * step
    return z
