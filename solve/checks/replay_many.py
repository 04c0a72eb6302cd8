"""`replay_checks` for many cases at once, as the last axis of every array. It says only which of them pass.

The problem is read as typed, with the parameters that differ between the cases entered as decisions: rows of x that
never move. LSODA holds each component of each case to its tolerance, since it takes the largest error and not a mean.

Gaps are measured against the largest value that each quantity takes, with next to none of the floor that `sizes` gives
to one that stays near zero. So this is stricter than a case's own replay, which any that fails here gets next.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from scipy.integrate import odeint

from ...models.formulas.expressions import Node, parse
from ...models.problem.problem import Decision, FreeHorizon, Problem
from ...models.problem.statement import Statement
from ..paths import after
from .evaluator import ON_ARRAYS, ON_DUALS
from .fields import SAME_TIME, Array
from .many_plans import Plans
from .replay import BREAK_EVEN, FEWEST_LOOKS, LOOKS, MAX_GROWTH
from .sizes import path_sizes
from .stakes import flow_stakes
from .tolerances import REPLAY_GAP, VIOLATION
from .typed import TypedProblem, partials_of, values_of

SIZING_SHARES = np.linspace(0, 1, 9)
ROUNDING = 1e-6
"""A quantity that stays at zero, as in a closed fishery, gets this share of its size in the first case's own replay."""


class _Cases(TypedProblem):
    """x has the `own` states and decisions, and then the parameters that are `changed`."""

    def __init__(self, problem: Problem, changed: Mapping[str, Array]) -> None:
        given = {item.name: getattr(problem, item.name) for item in fields(Statement)}
        given["parameters"] = {name: value for name, value in problem.parameters.items() if name not in changed}
        given["decisions"] = {**problem.decisions, **dict.fromkeys(changed, Decision())}
        unchecked: Any = Statement(**given)
        super().__init__(unchecked)
        self.problem, self.own, self.changed = problem, self.n - len(changed), changed
        self.flows_on_arrays = self._function([*self._flows[: self.own], self._flows[-1]], ON_ARRAYS)

    def rows(self, x: Array) -> Array:
        return np.array([*x, *(np.broadcast_to(values, x.shape[1:]) for values in self.changed.values())])

    def once(self, formulas: Sequence[Node], t: Any, x: Array) -> Array:
        """Formulas without controls."""
        values = values_of(self._function(formulas, ON_ARRAYS), t, self.rows(x), np.full(self.m, math.nan))
        return values.reshape(len(formulas), *x.shape[1:])

    def constant(self, formula: Any, x: Array) -> Array:
        value: Array = self.once([parse(formula).root], 0.0, x)[0]
        return value

    def initial_state(self, first: Array) -> Array:
        return self.once(self._initial[: self.own], 0.0, first)

    def end_payoffs(self, start: Array, horizon: Array, final: Array) -> tuple[Array, Array]:
        """The upfront and the terminal payoff."""
        return self.once([self._upfront], 0.0, start)[0], self.once([self._terminal], horizon, final)[0]

    def end_slacks_and_sizes(self, horizon: Array, final: Array, sizes: Array) -> tuple[Array, Array]:
        slacks, function = self.once(self._end_slacks, horizon, final), self._function(self._end_slacks, ON_DUALS)
        reach = np.zeros(slacks.shape)
        for (row, column), slope in partials_of(function, horizon, self.rows(final), np.full(self.m, math.nan)).items():
            if column < self.own:
                reach[row] += np.abs(slope) * sizes[column]
        return slacks, reach


@np.errstate(all="ignore")
def pass_replay(problem: Problem, changed: Mapping[str, Array], plans: Plans) -> Array:
    """Whether each case, which is `problem` with its own values of the `changed` parameters, passes the replay."""
    typed, objective = _Cases(problem, changed), problem.objective
    jumps = [typed.breaks(0.0, float(plans.edges.max())), *(periods.edges for periods in typed.periods.values())]
    plans = plans.cut_at(np.sort(np.concatenate(jumps)))
    edges = plans.edges
    claimed, horizon = plans.states(SIZING_SHARES), edges[-1]
    shares = np.linspace(0, 1, max(LOOKS // (len(edges) - 1), FEWEST_LOOKS))
    u, first = plans.controls(shares), claimed[:, 0, 0]
    highest, lowest = u.max(axis=(1, 2)), u.min(axis=(1, 2))
    least, discount = _least_sizes(typed, plans), typed.constant(objective.discount, first)
    largest = np.vstack([np.abs(claimed).max(axis=(1, 2)), np.maximum(highest, -lowest), np.abs(plans.objectives)])
    state_sizes, control_sizes, (objective_size,) = np.split(np.maximum(largest, least[:, None]), [typed.own, -1])

    start = typed.initial_state(first)
    looks, sizes = shares if typed.k else shares[[0, -1]], np.vstack([state_sizes, objective_size])
    x, payoff, drift = _replay(typed, plans, start, discount, looks, sizes)
    final = x[:, -1, -1]
    upfront, terminal = typed.end_payoffs(start, horizon, final)
    earned = upfront + payoff + np.exp(-discount * horizon) * terminal
    end_slacks, end_sizes = typed.end_slacks_and_sizes(horizon, final, state_sizes)
    ends = (objective.horizon.min, objective.horizon.max) if isinstance(objective.horizon, FreeHorizon) else None
    shortest, longest = (typed.constant(end, first) for end in ends or [objective.horizon] * 2)
    final_lower, final_upper = typed.final_lower[: typed.own, None], typed.final_upper[: typed.own, None]

    tests = [
        np.abs(earned - plans.objectives) <= REPLAY_GAP * objective_size,
        np.max([drift, np.abs(first - start), final_lower - final, final - final_upper], 0) <= REPLAY_GAP * state_sizes,
        -end_slacks <= REPLAY_GAP * end_sizes,
        np.maximum(shortest - horizon, horizon - longest) <= REPLAY_GAP * horizon,
        np.maximum(typed.lower[:, None] - lowest, highest - typed.upper[:, None]) <= VIOLATION * control_sizes,
        *(_keeps_periods(typed, c, edges, u[c], first, VIOLATION * control_sizes[c]) for c in typed.periods),
    ]
    if typed.k:
        breaches = typed.breaches(typed.running(_times(typed, edges, shares), typed.rows(x), u)[2]).max(axis=(1, 2))
        tests.append(breaches <= VIOLATION * _slack_sizes(typed, plans, state_sizes, control_sizes))
    return np.asarray(np.vstack(tests).all(axis=0))


def _least_sizes(typed: _Cases, plans: Plans) -> Array:
    """For each state, each control and the objective: a size below which there is only rounding, by the first case."""
    t = _times(typed, plans.edges, SIZING_SHARES)[..., 0].ravel()
    x, u = (values(SIZING_SHARES)[..., 0].reshape(-1, len(t)) for values in (plans.states, plans.controls))
    one = TypedProblem(typed.problem, {name: float(values[0]) for name, values in typed.changed.items()})
    sizes = path_sizes(one, t, x, u)
    stakes = np.trapezoid(np.exp(-one.discount * t) * flow_stakes(one, sizes, t, x, u, 0 * x), t)
    return np.array([ROUNDING * size for size in (*sizes.states, *sizes.controls, BREAK_EVEN * stakes or 1.0)])


def _inner_ends(typed: _Cases, edges: Array) -> tuple[Array, Array]:
    """Each cell's first and last instant, as in `cells.inner_ends`."""
    inset = np.minimum(2 * SAME_TIME * edges[-1], np.diff(edges, axis=0) / 100) * typed.piecewise
    return after(edges[:-1]) + inset, edges[1:] - inset


def _times(typed: _Cases, edges: Array, shares: Array) -> Array:
    earliest, latest = _inner_ends(typed, edges)
    times = edges[:-1, None] + np.diff(edges, axis=0)[:, None] * shares[:, None]
    result: Array = np.clip(times, earliest[:, None], latest[:, None])
    return result


def _keeps_periods(typed: _Cases, c: int, edges: Array, u: Array, first: Array, allowed: Array) -> Array:
    """Whether control c is constant within each period, and changes between two by no more than it may."""
    control, starts = list(typed.problem.controls.values())[c], typed.periods[c].edges
    period = np.searchsorted(starts[1:-1], (edges[:-1] + edges[1:]) / 2)
    first_cells = (period[:, None] < np.arange(len(starts) - 1)[:, None]).sum(axis=0)
    levels = np.take_along_axis(u[:, 0], first_cells, 0)
    faults = np.abs(u - np.take_along_axis(levels, period, 0)[:, None]).max(axis=1)
    if control.max_change is not None:
        if control.previous is not None:
            levels = np.vstack([typed.constant(control.previous, first), levels])
        excess = np.abs(np.diff(levels, axis=0)) - typed.constant(control.max_change, first) * levels[:-1]
        faults = np.vstack([faults, excess])
    result: Array = (faults <= allowed).all(axis=0)
    return result


def _slack_sizes(typed: _Cases, plans: Plans, states: Array, controls: Array) -> Array:
    """The median over the path of Σ|∂g/∂v|·size(v), over the states and controls v."""
    t, sizes = _times(typed, plans.edges, SIZING_SHARES), dict(enumerate(states)) | dict(enumerate(controls, typed.n))
    x, u, reach = typed.rows(plans.states(SIZING_SHARES)), plans.controls(SIZING_SHARES), np.zeros((typed.k, *t.shape))
    for (row, column), slope in typed.partials(t, x, u).items():
        if row > typed.n and column in sizes:
            reach[row - typed.n - 1] += np.nan_to_num(np.abs(slope), posinf=0) * sizes[column]
    result: Array = np.median(reach, axis=(1, 2))
    return result


def _replay(
    typed: _Cases, plans: Plans, start: Array, discount: Array, shares: Array, sizes: Array
) -> tuple[Array, Array, Array]:
    """The states at these shares of each cell, the discounted payoff, and the largest gap at any restart.

    `sizes` are those of the states, and then of the objective.
    """
    edges, n, count = plans.edges, typed.own, len(discount)
    lengths, ends, inner = np.diff(edges, axis=0), plans.states(np.ones(1))[:, :, 0], _inner_ends(typed, edges)
    middle = np.full(1, 0.5)
    point = _times(typed, edges, middle), typed.rows(plans.states(middle)), plans.controls(middle)
    matrices = np.nan_to_num(typed.state_matrices(*point)[:, 0, :, :n, :n], posinf=0, neginf=0)
    growths = np.linalg.eigvals(matrices).real.max(axis=-1) * lengths
    tolerances, changed = 1e-12 * sizes, typed.rows(start)[n:]

    orders = np.arange(plans.u.shape[2])

    def rate(y: Array, s: float, e: int) -> Array:
        t, rates = edges[e] + s * lengths[e], np.empty((count, n + 1))
        u = np.cos(orders * math.acos(min(max(2 * s - 1, -1), 1))) @ plans.u[:, e]
        read_at = np.minimum(np.maximum(t, inner[0][e]), inner[1][e]) if typed.piecewise else t
        for i, values in enumerate(typed.flows_on_arrays([*y.reshape(count, -1).T[:n], *changed, *u, read_at])):
            rates[:, i] = values * lengths[e]
        rates[:, n] *= np.exp(-discount * t)
        return rates.ravel()

    x, state = np.empty((n, len(lengths), len(shares), count)), np.vstack([start, np.zeros(count)])
    grown, drift = np.zeros(count), np.zeros((n, count))
    for e in range(len(lengths)):
        values = _integrate(rate, e, state, shares, tolerances)
        x[:, e], state = values[:n], values[:, -1].copy()
        grown = np.maximum(grown + growths[e], 0)
        restart = (grown > MAX_GROWTH) | (e == len(lengths) - 1)
        drift = np.maximum(drift, restart * np.abs(state[:n] - ends[:, e]) / np.exp(np.minimum(grown, 50)))
        state[:n], grown = np.where(restart, ends[:, e], state[:n]), np.where(restart, 0, grown)
    return x, state[n], drift


def _integrate(rate: Callable[..., Array], cell: int, state: Array, shares: Array, tolerances: Array) -> Array:
    """By row, share and case. A case's rows lie together, so the Jacobian is banded. All is NaN if LSODA fails."""
    band = len(state) - 1
    with warnings.catch_warnings(action="ignore"):
        values, report = odeint(
            rate,
            state.T.ravel(),
            shares,
            (cell,),
            ml=band,
            mu=band,
            rtol=1e-11,
            atol=tolerances.T.ravel(),
            tcrit=[1.0],
            mxstep=5000,
            full_output=True,
        )
    failed = report["message"] != "Integration successful."
    result: Array = np.where(failed, math.nan, values).reshape(len(shares), -1, len(state)).transpose(2, 0, 1)
    return result
