"""One horizon's NLP: built once, solved from any start, and read back as a plan with its prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...models.theory.yearly import Plan, completed, with_costates
from ...models.transcription.yearly import FAINTEST, YearlyTranscription
from ...models.yearly.guess import Sizes, Start, sizes_along
from ...models.yearly.recursion import Array, Recursion
from ...models.yearly.runs import simulator_of
from ..bridge.ipopt import Point, run_ipopt
from ..bridge.nlp import Nlp
from ..bridge.presolve import Reduced
from ..checks.tolerances import NLP_RESIDUAL
from ..direct.mesh_nlp import BUILD, NEARLY_SOLVED, NotSolved, WorkDone
from ..results import SolveError
from .curvature import best_change

PENALTIES = (10.0, 1e3)
"""On the product of a kink's two parts, each relative to its size, in periods' payoffs."""
ON_KINK = 1e-9
"""A part smaller than this share of its size is zero."""
MOST_FLIPS = 20
RESCALE = 100.0
"""A solution whose sizes differ from its start's by this factor is solved again with its own."""
GUARD = 1e-3
"""How far below zero a population may go at first, as a share of its size."""
FENCE = 100.0
POLISHING = 1e-8
"""The barrier from which a solve goes on from the last one."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution of the NLP. `start` is the same path, to start from again."""

    nlp: "YearlyNlp"
    plan: Plan
    point: Point
    start: Start
    sizes: Sizes

    @cached_property
    def curvature(self) -> tuple[float, list[Start]]:
        """What a small change can gain to second order, relative to the objective; and starts in its direction."""
        return self.nlp.curvature(self)


class YearlyNlp:
    def __init__(self, recursion: Recursion, spent: WorkDone) -> None:
        self.recursion, self.spent = recursion, spent
        with PauseGC():
            self.parts = parts = YearlyTranscription(recursion)
            self.nlp = nlp = Nlp(parts.model)
        self._reduced = Reduced(nlp)
        self._typed_limits = nlp.limits.values.copy()
        spent.work += BUILD * nlp.n
        self._rows = {id(constraint): row for row, constraint in enumerate(nlp.constraints)}
        self._states = np.array([nlp.columns_of(variables) for variables in parts.states])
        self._fixed = np.array([[v.value if v.fixed else np.nan for v in variables] for variables in parts.states])
        self._controls = nlp.columns_of(v for variables in parts.controls for v in variables).reshape(
            -1, recursion.periods
        )
        self._decisions = nlp.columns_of(parts.model.decision.values())
        self._parts = (
            np.array([nlp.columns_of([corner.above, corner.below]) for corner in parts.corners], int).reshape(-1, 2).T
        )

    def solve(self, start: Start, settings: Mapping[str, Any]) -> Solved:
        """Raises `NotSolved`, or `SolveError` if the plan rests on a population's going negative."""
        solved = self._rescaled(start, settings, guarded=True)
        recursion, infinite = self.recursion, math.isinf(self.recursion.problem.horizon_range[1])
        felt = solved.plan.y[:, : recursion.periods // 2 if infinite else None].min(axis=1)
        below = simulator_of(recursion).living & (felt < -0.9 * GUARD * solved.start.natural_y)
        if not below.any():
            return solved
        try:
            return self._rescaled(solved.start, settings, guarded=False)
        except NotSolved:
            name = recursion.carried[int(below.argmax())]
            raise SolveError(f"it pays to drive {name} below zero; if it cannot go there, give it `min = 0`") from None

    def _rescaled(self, start: Start, settings: Mapping[str, Any], guarded: bool) -> Solved:
        sizes = sizes_along(self.recursion, start)
        self._fence(start, sizes, guarded)
        solved = self._solve(start, sizes, settings)
        ratios = np.append(solved.sizes.y / sizes.y, solved.sizes.flow / sizes.flow)
        if solved.point.residual > NLP_RESIDUAL or np.abs(np.log(ratios)).max() > np.log(RESCALE):
            try:
                return self._solve(solved.start, solved.sizes, {**settings, "mu_init": POLISHING})
            except NotSolved:
                pass
        return solved

    def _fence(self, start: Start, sizes: Sizes, guarded: bool) -> None:
        """Bounds that guide the solver, and are not meant to bind where it matters.

        A population stays about positive. Where a finite horizon stands in for an infinite one, the last controls
        have no future to answer for, and may have no optimum at all.
        """
        recursion, limits = self.recursion, self.nlp.limits.values
        limits[:] = self._typed_limits
        for i in np.flatnonzero(simulator_of(recursion).living) if guarded else ():
            columns = self._states[i][self._states[i] >= 0]
            limits[0, columns] = np.maximum(limits[0, columns], -GUARD * start.natural_y[i])
        if math.isinf(recursion.problem.horizon_range[1]):
            last = slice(-min(recursion.n, recursion.periods // 4), None)
            columns = self._controls[:, last]
            reach = (FENCE * np.maximum(sizes.u[:, None], np.abs(start.u[:, last])))[columns >= 0]
            limits[:, columns[columns >= 0]] = np.clip([-reach, reach], *limits[:, columns[columns >= 0]])

    def _solve(self, start: Start, sizes: Sizes, settings: Mapping[str, Any]) -> Solved:
        values, scales = np.zeros(self.nlp.n + 1), np.ones(self.nlp.n + 1)
        for variables, block, block_sizes in self.parts.starting_point(start, sizes):
            columns = self.nlp.columns_of(variables)
            values[columns], scales[columns] = block, block_sizes
        values, scales = values[:-1], scales[:-1]
        for penalty in PENALTIES:
            self._penalise(penalty, sizes)
            point = self._run(values, scales, settings)
            if (point.x[self._parts].min(axis=0) <= ON_KINK * scales[self._parts[0]]).all():
                break
            values, settings = point.x, {**settings, "mu_init": POLISHING}
        else:
            point = self._on_sides(point, scales, sizes, settings)
        plan = self._plan(point, start)
        at = start.at(plan.y, plan.u)
        return Solved(self, plan, point, at, sizes_along(self.recursion, at))

    def _penalise(self, penalty: float, sizes: Sizes) -> None:
        for kink, number in self.parts.kinks.items():
            self.parts.model.penalty[number] = penalty * sizes.flow / sizes.gaps.get(kink, 1.0) ** 2
        self.nlp.limits.values[1, self._parts] = np.inf
        self.nlp.refresh()

    def _on_sides(self, point: Point, scales: Array, sizes: Sizes, settings: Mapping[str, Any]) -> Point:
        """Hold one part of each kink at zero. Where the path presses against a kink, cross it, while that gains."""
        self._penalise(0.0, sizes)
        sense, corners = self.recursion.sense, np.arange(self._parts.shape[1])
        held, best = point.x[self._parts].argmin(axis=0), None
        for _ in range(MOST_FLIPS):
            zero, free = self._parts[held, corners], self._parts[1 - held, corners]
            self.nlp.limits.values[1, zero], self.nlp.limits.values[1, free] = 0.0, np.inf
            try:
                point = self._run(point.x, scales, settings)
            except NotSolved:
                if best is None:
                    raise
                break
            if best and sense * (point.objective - best.objective) <= ON_KINK * sizes.objective:
                break
            best = point
            pressing = sense * point.reduced[zero] * scales[zero] > ON_KINK * sizes.flow
            crossing = pressing & (point.x[free] < np.sqrt(ON_KINK) * scales[free])
            if not crossing.any():
                break
            held = np.where(crossing, 1 - held, held)
        assert best
        return best

    def _run(self, values: Array, scales: Array, settings: Mapping[str, Any]) -> Point:
        nlp, (lower, upper) = self.nlp, self.nlp.limits.values[:, : self.nlp.n]
        short = [
            smaller - larger > 1e-9 * abs(smaller) or (limit.equality and larger - smaller > 1e-9 * abs(larger))
            for limit, _, larger, smaller in self.parts.settled
        ]
        if any(short) or (lower - upper > 1e-9 * scales).any():
            raise NotSolved(_at_rest(values, nlp, 2, "Some limit fails whatever is chosen."))
        if not nlp.n:
            return _at_rest(values, nlp, 0, "There is nothing to choose.")
        # The barrier must be small beside the weight of the last periods too.
        fade = min(float(self.recursion.weights[-2]), 1.0)
        barrier = max(settings["mu_init"] * fade, 1e-13)
        margin = np.maximum(
            min(settings["mu_init"] ** 0.5, 1e-2) * np.abs(values),
            (values == 0) * min(barrier**0.5, 100 * barrier) * scales,
        )
        margin = np.minimum(np.maximum(margin, 1e-13 * scales), min(settings["mu_init"] ** 0.5, 1e-2) * (upper - lower))
        options = {
            **settings,
            "compl_inf_tol": max(min(settings["tol"] / 10, 1e-9 * fade), 1e-15),
            "mu_init": barrier,
            "bound_mult_init_val": 1e-2,
            "slack_bound_push": min(settings["mu_init"], 1e-3) * fade,
        }
        point = run_ipopt(self._reduced, np.clip(values, lower + margin, upper - margin), scales, options)
        self.spent.solves += 1
        self.spent.work += point.iterations * nlp.n
        self.spent.iterations += point.iterations
        self.spent.ipopt_seconds += point.seconds
        if not point.converged and not point.residual < NEARLY_SOLVED:
            raise NotSolved(point)
        return point

    def path(self, values: Array, like: Start) -> Start:
        """The carried values and controls in a vector of the variables. One that is in no equation stays as it was."""
        recursion, values = self.recursion, np.append(values, np.nan)
        x = np.where(np.isnan(self._fixed), values[self._states], self._fixed)
        u = np.where(self._controls < 0, like.u, values[self._controls])
        decisions = np.where(self._decisions < 0, like.y[recursion.decision_rows, 0], values[self._decisions])
        controls = recursion.problem.controls
        last = [
            [recursion.problem.number(controls[name].previous, 0.0), *u[list(controls).index(name)]]
            for name in recursion.remembered
        ]
        return like.at(np.vstack([x, np.repeat(decisions[:, None], x.shape[1], axis=1), *last]), u)

    def _plan(self, point: Point, start: Start) -> Plan:
        """Adding b to the right side of x(t) = f is worth βᵗ·λ(t)·b, and easing a limit by b is worth βᵗ·μ(t)·b.

        A value that has no equation of its own gets its costate from the costate equation.
        """
        recursion, parts, path = self.recursion, self.parts, self.path(point.x, start)
        weights, duals = recursion.weights, recursion.sense * point.duals
        pressure = np.append(recursion.sense * point.reduced, 0.0)
        costates = np.full(path.y.shape, np.nan)
        for (i, t), equation in parts.equations.items():
            costates[i, t] = duals[self._rows[id(equation)]] / weights[t]
        multipliers = {limit.name: np.zeros(len(weights)) for limit in recursion.limits}
        for (limit, t), row in parts.rows.items():
            multipliers[limit.name][t] = -duals[self._rows[id(row)]] / weights[t]
        for (limit, t), push in zip(
            parts.bounds, pressure[self.nlp.columns_of(parts.bounds.values())].tolist(), strict=True
        ):
            multipliers[limit.name][t] = max(-push if limit.is_lower else push, 0.0) / weights[t]

        # On a kink both parts are held at zero, and θ is the share of the two pressures that falls on `below`.
        along = simulator_of(recursion).along(path.y, path.u)
        shares = {kink: 1.0 * (gap > 0) for kink, gap in along.gaps.items()}
        sizes = sizes_along(recursion, path).gaps if parts.corners else {}
        for corner, above, below in zip(parts.corners, *pressure[self._parts].tolist(), strict=True):
            if corner.kink in shares and above + below < 0:
                near = abs(along.gaps[corner.kink][corner.stage]) < np.sqrt(ON_KINK) * sizes[corner.kink]
                if near:
                    shares[corner.kink][corner.stage] = min(max(below / (above + below), 0.0), 1.0)
        return with_costates(completed(Plan(recursion, path.y, path.u, costates, multipliers, shares)))

    def curvature(self, solved: Solved) -> tuple[float, list[Start]]:
        """A change is measured by its mean square over the periods, in which a decision weighs 1."""
        nlp, recursion = self.nlp, self.recursion
        if not (nlp.n and (recursion.m or self._decisions.size)):
            return 0.0, []
        sizes, weights = np.ones(nlp.n + 1), np.full(nlp.n + 1, 1 / recursion.periods)
        for variables, _, block in self.parts.starting_point(solved.start, solved.sizes):
            sizes[nlp.columns_of(variables)] = block
        # Undo the scaling that makes up for discounting.
        late = np.clip(recursion.weights[:-1], FAINTEST, 1) ** 0.5
        for columns in (self._states, self._controls):
            sizes[columns] *= late[: columns.shape[1]]
        weights[self._decisions] = 1.0
        self._penalise(0.0, solved.sizes)
        gain, change = best_change(nlp, solved.point, sizes[:-1], weights[:-1], solved.sizes.objective)
        return gain, [self.path(solved.point.x + side * change, solved.start) for side in (1, -1)]


def _at_rest(values: Array, nlp: Nlp, status: int, message: str) -> Point:
    """What IPOPT would report, where there is no need to call it."""
    return Point(values, 0.0, np.zeros(nlp.m), np.zeros(nlp.n), status, message, np.inf if status else 0.0, 0, 0.0)
