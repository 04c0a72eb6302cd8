"""Scale an NLP and solve it with IPOPT, through cyipopt."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cyipopt
import numpy as np

from ...models.errors import InputError
from ...models.problem.numeric import Array
from .. import clock
from .presolve import Reduced

OPTIONS: Mapping[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # An ipopt.opt that happens to lie in the working folder must not change an answer.
    "option_file_name": "",
    "nlp_scaling_method": "none",
    # IPOPT would widen every bound by 1e-8, which shows in the eighth digit of the objective.
    "bound_relax_factor": 0.0,
    "check_derivatives_for_naninf": "yes",
    "tol": 1e-10,
    "max_iter": 1000,
}
_SOLVED, _ACCEPTABLE, _INFEASIBLE, _TINY_STEP, _DIVERGING, _OVERDETERMINED, _INVALID_NUMBER = 0, 1, 2, 3, 4, -10, -13
LIMITS = {-1: "max_iter", -4: "max_cpu_time", -5: "max_wall_time"}
"""The option behind each status that means a limit was reached."""


@dataclass(frozen=True, eq=False)
class Point:
    """Where IPOPT stopped, in the model's units.

    `duals` and `reduced` are the objective's derivatives with respect to the bounds of the constraints and of the
    variables, as Pyomo's `dual` suffix has them. `residual` is the largest scaled error in the optimality conditions.
    """

    x: Array
    objective: float
    duals: Array
    reduced: Array
    status: int
    message: str
    residual: float
    iterations: int
    seconds: float
    """Spent inside IPOPT, without the callbacks."""
    convex: bool = False
    """Whether IPOPT's last step found the Lagrangian curving upwards in every direction that the constraints allow."""

    @property
    def converged(self) -> bool:
        return self.status in (_SOLVED, _ACCEPTABLE) or (self.status == _TINY_STEP and self.residual < 1e-8)

    @property
    def infeasible(self) -> bool:
        return self.status == _INFEASIBLE

    @property
    def diverging(self) -> bool:
        return self.status == _DIVERGING

    @property
    def invalid(self) -> bool:
        return self.status == _INVALID_NUMBER


class _Callbacks:
    """The NLP in scaled variables z = x/size, with each row scaled so that its largest derivative at the start is 1."""

    def __init__(self, nlp: Reduced, start: Array, sizes: Array, row_scales: Array | None) -> None:
        self.nlp, self.sizes = nlp, sizes
        first = nlp.first
        self.split = int(np.searchsorted(first.rows, 1))
        values, slopes = nlp.evaluate(start)
        movable = np.less(*nlp.limits[:, : nlp.n])
        magnitudes = np.abs(slopes) * (sizes * movable)[first.columns]
        largest = np.zeros(nlp.m + 1)
        np.maximum.at(largest, first.rows, np.where(np.isfinite(magnitudes), magnitudes, 0))
        # A start that is all but stationary has no slope to go by.
        curvature = nlp.hessian(start, np.eye(1, nlp.m + 1)[0]) * (sizes * movable)[nlp.second.rows]
        curvature *= (sizes * movable)[nlp.second.columns]
        largest[0] = max(
            largest[0], 1e-4 * np.median(np.nan_to_num(np.abs(curvature[curvature != 0]))) if curvature.any() else 0
        )
        if largest[0] <= 1e-8 * abs(values[0]):
            largest[0] = abs(values[0])
        self.rows = 1 / np.where(largest > 0, largest, 1)
        if row_scales is not None:
            self.rows = np.where(np.isnan(row_scales[nlp.rows]), self.rows, row_scales[nlp.rows])
        self.rows[0] *= nlp.sense
        self.first_scales = self.rows[first.rows] * sizes[first.columns]
        self.second_scales = sizes[nlp.second.rows] * sizes[nlp.second.columns]
        self.at = b""
        self.iterations, self.seconds, self.convex = 0, 0.0, False

    def evaluate(self, z: Array) -> None:
        key = z.tobytes()
        if key != self.at:
            began = time.perf_counter()
            values, slopes = self.nlp.evaluate(z * self.sizes)
            self.at, self.values, self.slopes = key, values * self.rows, slopes * self.first_scales
            self.seconds += time.perf_counter() - began

    def objective(self, z: Array) -> float:
        self.evaluate(z)
        return float(self.values[0])

    def constraints(self, z: Array) -> Array:
        self.evaluate(z)
        return self.values[1:]

    def gradient(self, z: Array) -> Array:
        self.evaluate(z)
        gradient = np.zeros(len(z))
        gradient[self.nlp.first.columns[: self.split]] = self.slopes[: self.split]
        return gradient

    def jacobian(self, z: Array) -> Array:
        self.evaluate(z)
        return self.slopes[self.split :]

    def hessian(self, z: Array, multipliers: Array, factor: float) -> Array:
        began = time.perf_counter()
        weights = np.concatenate(([factor], multipliers)) * self.rows
        result: Array = self.nlp.hessian(z * self.sizes, weights) * self.second_scales
        self.seconds += time.perf_counter() - began
        return result

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self.nlp.first.rows[self.split :] - 1, self.nlp.first.columns[self.split :]

    def hessianstructure(self) -> tuple[Array, Array]:
        return self.nlp.second.rows, self.nlp.second.columns

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        added_to_hessian = progress[5]
        self.iterations, self.convex = iteration, iteration > 0 and added_to_hessian == 0
        return not clock.expired()


def run_ipopt(
    nlp: Reduced,
    start: Array,
    sizes: Array,
    options: Mapping[str, Any],
    duals: Array | None = None,
    row_scales: Array | None = None,
) -> Point:
    """Solve from `start`; with `duals`, from a warm start. `row_scales` overrides the automatic ones where not NaN."""
    n, (lower, upper) = nlp.n, nlp.limits
    start, sizes = np.clip(start[nlp.columns], lower[:n], upper[:n]), sizes[nlp.columns]
    with np.errstate(all="ignore"):
        calls = _Callbacks(nlp, start, sizes, row_scales)
        rows, z = calls.rows, start / sizes
        scale = np.concatenate([1 / sizes, rows[1:]])
        low, high = np.maximum(lower * scale, -2e19), np.minimum(upper * scale, 2e19)
        warm = {}
        if duals is not None:
            # cyipopt's Lagrangian is f + y·c for a minimised f.
            multipliers = -duals[nlp.rows[1:] - 1] * rows[0] / rows[1:]
            pressure = _lagrangian_gradient(calls, z, multipliers)
            warm = {"lagrange": multipliers, "zl": np.maximum(pressure, 0), "zu": np.maximum(-pressure, 0)}
            options = {"warm_start_init_point": "yes", **options}
        z, info, seconds = _call(calls, z, low, high, {**OPTIONS, **options}, warm)
        if info["status"] == _SOLVED:
            with suppress(RuntimeError):  # The Jacobian is singular.
                info["mult_g"] = _sharpened(calls, z, low < high, info["mult_g"])
        pressure = _lagrangian_gradient(calls, z, info["mult_g"])
        residual = _residual(np.append(z, calls.values[1:]), np.append(pressure, -info["mult_g"]), low, high)
        x = np.clip(z * sizes, lower[:n], upper[:n])
        x, duals, reduced = nlp.restore(x, -info["mult_g"] * rows[1:] / rows[0], pressure / (sizes * rows[0]))
    return Point(
        x=x,
        objective=float(calls.values[0] / rows[0]),
        duals=duals,
        reduced=reduced,
        status=int(info["status"]),
        message=info["status_msg"].decode(),
        residual=residual,
        iterations=calls.iterations,
        seconds=seconds,
        convex=calls.convex,
    )


def _call(
    calls: _Callbacks, z: Array, low: Array, high: Array, options: Mapping[str, Any], warm: Mapping[str, Array]
) -> tuple[Array, dict[str, Any], float]:
    """IPOPT's last point, its report, and the seconds spent in it.

    IPOPT 3.14 can crash the process if it cannot start strictly between a variable's bounds. So bounds that all but
    meet are made one, and it is never given more equations than free variables, when it would unpin the pinned ones.
    """
    n, m = calls.nlp.n, calls.nlp.m
    high = np.where(high - low < 1e-12 * np.maximum(np.abs(low), 1), low, high)
    if np.count_nonzero(low[:n] < high[:n]) < np.count_nonzero(low[n:] == high[n:]):
        message = b"There are more equations than free variables."
        return z, {"status": _OVERDETERMINED, "status_msg": message, "mult_g": np.zeros(m)}, 0.0
    problem = cyipopt.Problem(n, m, calls, low[:n], high[:n], low[n:], high[n:])
    for name, setting in options.items():
        try:
            problem.add_option(name, setting)
        except TypeError:
            raise InputError(f"IPOPT does not accept the option {name} = {setting!r}") from None
    began, calls.seconds = time.perf_counter(), 0.0
    z, info = problem.solve(z, **warm)
    problem.close()
    clock.check()
    return z, info, time.perf_counter() - began - calls.seconds


def _sharpened(calls: _Callbacks, z: Array, free: Array, multipliers: Array) -> Array:
    """Where the equations alone fix the variables, the multipliers y that solve Jᵀ·y = −∇f.

    IPOPT then stops as soon as the equations hold, and its least-squares estimate of y can lose half the digits.
    """
    first, n = calls.nlp.first, calls.nlp.n
    columns, equations = np.flatnonzero(free[:n]), np.flatnonzero(~free[n:])
    if len(columns) != len(equations) or not columns.size:
        return multipliers
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import splu

    pressure = _lagrangian_gradient(calls, z, multipliers)
    jacobian = csr_array((calls.slopes, (first.rows, first.columns)), (calls.nlp.m + 1, n))[equations + 1][:, columns]
    sharper = multipliers.copy()
    sharper[equations] -= splu(jacobian.T.tocsc()).solve(pressure[columns])
    better = np.abs(_lagrangian_gradient(calls, z, sharper)[columns]).max() < np.abs(pressure[columns]).max()
    return sharper if better else multipliers


def _residual(values: Array, pressure: Array, low: Array, high: Array) -> float:
    """The largest error in the optimality conditions: a value may feel pressure only against a bound that it is on."""
    pressure = np.where((low < high) | np.isfinite(pressure), pressure, 0)  # As of √u, with u pinned at zero.
    pressure = pressure / max(1, np.abs(pressure).mean() / 100)
    room = np.minimum(np.where(pressure > 0, values - low, high - values), 1)
    return float(np.max([low - values, values - high, np.abs(pressure * room) * (low < high)]))


def _lagrangian_gradient(calls: _Callbacks, z: Array, multipliers: Array) -> Array:
    """At a solution this is what the variables' bounds hold back. Old IPOPTs report none for a pinned variable."""
    calls.evaluate(z)
    first = calls.nlp.first
    return np.bincount(first.columns, calls.slopes * np.append(1, multipliers)[first.rows], len(z))
