"""One mesh's NLP: built once, then solved from a path, or again from its last solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...models.problem.first_guess import Scales, scales_along
from ...models.problem.numeric import Array, Numeric
from ...models.transcription.hull import COEFFICIENTS
from ...models.transcription.mesh import Basis, Mesh, radau
from ...models.transcription.timeline import SHORTEST_SHARE
from ...models.transcription.transcription import MAX_FADE, Transcription
from ..bridge.ipopt import Point, run_ipopt
from ..bridge.nlp import Nlp
from ..bridge.presolve import Reduced
from ..paths import Path
from .arc_reading import NEAR_BOUND
from .polynomial_path import PolynomialPath

Start = Path | Callable[[Array], tuple[Array, Array]]
"""A solved path, or the states and controls at given times."""

# `MeshNlp.solve` keeps the start off its bounds by itself. IPOPT's own push takes no account of discounted scaling.
_START = {"bound_push": 1e-14, "constr_mult_init_max": 1e12}
# The NLP arrives scaled and banded, so MUMPS can do with less care and less room; it asks for more if it must.
_COMMON = _START | {
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}
COLD = _COMMON | {"tol": 1e-10, "mu_init": 1e-2, "max_iter": 400, "acceptable_tol": 1e-8, "slack_bound_push": 1e-3}
"""From a rough guess."""
LOCAL = COLD | {"mu_init": 1e-6}
"""From a guess whose own optimum is wanted. A strong barrier would draw every start to the same one."""
NEAR = _COMMON | {
    "tol": 1e-11,
    "mu_init": 1e-7,
    "max_iter": 120,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 4,
    "slack_bound_push": 1e-7,
    "barrier_tol_factor": 1e4,
}
"""From the solution on another mesh."""
AGAIN = NEAR | {
    "mu_init": 1e-12,
    "max_iter": 40,
    "warm_start_bound_push": 1e-12,
    "warm_start_slack_bound_push": 1e-12,
    "warm_start_mult_bound_push": 1e-12,
}
"""From the solution on this mesh, multipliers included."""


NEARLY_SOLVED = 1e-6
"""A residual that is good enough to go on from. Whether it is good enough to stand is for the checks to say."""
BUILD = 15


class NotSolved(Exception):
    """IPOPT stopped short of an optimum."""

    def __init__(self, point: Point) -> None:
        super().__init__(point.message)
        self.point = point


@dataclass
class WorkDone:
    """A tally over all the NLPs of one solve."""

    solves: int = 0
    iterations: int = 0
    ipopt_seconds: float = 0.0
    work: int = 0
    """Variables × iterations, with a build counted as `BUILD` iterations: a measure of time that is repeatable."""


class MeshNlp:
    def __init__(self, numeric: Numeric, mesh: Mesh, floors: Array, spent: WorkDone) -> None:
        self.numeric, self.mesh, self.spent = numeric, mesh, spent
        with PauseGC():  # Collections find nothing to free in a growing model, and take a third of the time.
            self.parts = parts = Transcription(numeric, mesh, floors)
            self.nlp = nlp = Nlp(parts.model)
        self.reduced = Reduced(nlp)
        spent.work += BUILD * nlp.n
        rows = {id(constraint): row for row, constraint in enumerate(nlp.constraints)}
        self.state_columns = np.array([nlp.columns_of(variables) for variables in parts.states])
        self.control_columns = np.array([nlp.columns_of(variables) for variables in parts.controls], int)
        self.control_columns = self.control_columns.reshape(numeric.m, mesh.times.size)
        self.ode_rows = np.array([[rows[id(equation)] for equation in equations] for equations in parts.odes])
        self.initial_rows = [rows[id(equation)] for equation in parts.model.initial.values()]
        self.path_rows = (
            np.array([(k, node, rows[id(c)]) for (k, node), c in parts.paths.items()], int).reshape(-1, 3).T
        )
        self.knot_columns = nlp.columns_of(parts.timeline.knots) if len(mesh.knots) > 2 else None
        self.horizon_column = nlp.columns_of([parts.horizon])[0]

    def solve(self, start: Start, scales: Scales, options: Mapping[str, Any]) -> PolynomialPath:
        numeric, mesh, nlp = self.numeric, self.mesh, self.nlp
        t, x_sizes = np.append(0, mesh.times), scales.states[:, None]
        if isinstance(start, Path):
            at = start.sample(np.minimum(t, start.horizon))
            x, u, x_sizes = at.x, at.u, x_sizes * start.sizes.states_at(at) / start.scales.states[:, None]
        else:
            x, u = start(t)
        share = min(options["mu_init"] ** 0.5, 1e-2)
        lower, upper = numeric.limits(mesh.times.ravel())
        margin = share * np.minimum(scales.controls[:, None], upper - lower)
        self._first_controls = u = np.clip(u[:, 1:], lower + margin, upper - margin)
        x = x.copy()
        for i, (lower, upper) in zip(numeric.decisions, numeric.decision_bounds.T, strict=True):
            margin = share * min(scales.states[i], upper - lower)
            x[i] = np.clip(x[i, 0], lower + margin, upper - margin)
        x = np.maximum(x, self.parts.floors[:, None] + 1e-9 * x_sizes)
        values, self.sizes = np.zeros(nlp.n + 1), np.ones(nlp.n + 1)
        blocks = self.parts.starting_point(x, u, x_sizes, scales.controls)
        if self.parts.hull:
            blocks += self.parts.hull.starting_point(x, u, scales, self.parts.late, share)
        for variables, block, sizes in blocks:
            columns = nlp.columns_of(variables)
            values[columns], self.sizes[columns] = block, sizes
        self._place_knots(mesh.edges)
        return self._run(values[:-1], scales, options)

    def update(self, numeric: Numeric, spent: WorkDone) -> None:
        """Take the parameter values of another problem with the same formulas."""
        self.numeric, self.spent = numeric, spent
        for parameter, value in zip(self.parts.model.parameter.values(), numeric.problem.values.values(), strict=True):
            parameter.set_value(value)

    def solve_again(self, last: PolynomialPath, edges: Array | None = None) -> PolynomialPath:
        """From the last solution, after `update` or with its corners moved to `edges`."""
        self._place_knots(last.edges if edges is None else edges)
        return self._run(last.point.x, last.scales, AGAIN, last.point.duals)

    def _place_knots(self, edges: Array) -> None:
        """Pin the knots at `edges`. A switch may move as far as the next pinned knot on either side."""
        mesh, model = self.mesh, self.parts.model
        if self.knot_columns is not None:
            fractions = edges / edges[-1]
            pinned = np.array([edge for edge in mesh.knots if edge not in mesh.switches])
            for edge in mesh.knots:
                limits = np.full(2, fractions[edge])
                if edge in mesh.switches:
                    k = np.searchsorted(pinned, edge)
                    limits += (1 - SHORTEST_SHARE) * (fractions[pinned[k - 1 : k + 1]] - limits)
                model.earliest[edge], model.latest[edge] = limits.tolist()
        self.nlp.refresh()

    def _run(
        self, start: Array, scales: Scales, options: Mapping[str, Any], duals: Array | None = None
    ) -> PolynomialPath:
        # The barrier must end up small beside the discounted weight of the last elements too.
        fade = float(np.exp(-np.clip(self.numeric.discount * self.mesh.horizon, 0, MAX_FADE)))
        settings = {**options, "compl_inf_tol": max(min(options["tol"], 1e-7 * fade), 1e-15)}
        if options["mu_init"] <= NEAR["mu_init"]:
            settings["mu_init"] *= fade
        # IPOPT's own "mu-based" start for these multipliers can crash it.
        settings["bound_mult_init_val"] = settings["mu_init"]
        point = run_ipopt(self.reduced, start, self.sizes[:-1], settings, duals)
        self.spent.solves += 1
        self.spent.work += point.iterations * self.nlp.n
        self.spent.iterations += point.iterations
        self.spent.ipopt_seconds += point.seconds
        if not point.converged and not point.residual < NEARLY_SOLVED:
            raise NotSolved(point)
        return self._read(point, scales)

    def _read(self, point: Point, scales: Scales) -> PolynomialPath:
        """Unpack a solution, and turn multipliers into costates.

        Adding b to the right side of dx/ds = h·f at a point of weight w adds w·b to the state, which is worth
        e^(−δt)·λ·w·b. So λ = dual/(w·e^(−δt)), and likewise μ = −dual/(h·w·e^(−δt)) for a path condition.
        """
        numeric, mesh = self.numeric, self.mesh
        scheme, shape = radau(mesh.degree), (mesh.size, mesh.degree)
        horizon = point.x[self.horizon_column] if self.horizon_column >= 0 else numeric.problem.horizon_range[1]
        edges = mesh.edges * (horizon / mesh.horizon)
        if self.knot_columns is not None:
            edges = np.interp(
                mesh.edges, mesh.edges[mesh.knots], horizon * np.append(point.x, np.nan)[self.knot_columns]
            )
        edges[-1], edges[list(mesh.breaks)] = horizon, numeric.breaks
        mesh = replace(mesh, edges=edges)
        x = point.x[self.state_columns][:, np.arange(mesh.size)[:, None] * mesh.degree + np.arange(mesh.degree + 1)]
        x[:, 0, 0] = numeric.starting_from(x[numeric.decisions, 0, 0])
        u = np.where(self.control_columns >= 0, point.x[self.control_columns], self._first_controls).reshape(
            numeric.m, *shape
        )
        for c in mesh.held:
            u[c] = u[c, :, -1:]
        for c, periods in mesh.periods.items():
            ends = np.array([*periods, mesh.size])
            u[c] = np.repeat(u[c, ends[1:] - 1, -1], np.diff(ends))[:, None]
        growth = np.exp(np.minimum(numeric.discount * np.column_stack([edges[:-1], mesh.times]), 600))
        duals = point.duals[self.ode_rows].reshape(numeric.n, *shape)
        costates = np.concatenate([-duals @ scheme.derivative[:, :1], duals / scheme.weights], axis=-1) * growth
        multipliers = np.zeros((numeric.k, mesh.times.size))
        multipliers[self.path_rows[0], self.path_rows[1]] = -point.duals[self.path_rows[2]]
        multipliers = multipliers.reshape(numeric.k, *shape) * growth[:, 1:] / mesh.weights
        self._drop_atoms(multipliers)
        # These costates are of a degree lower than the states, and poorest at each element's right end. Integrating
        # the costate equations from the left edge, where they are best, gains that degree back.
        slopes = numeric.slopes(mesh.times, x[..., 1:], u, costates[..., 1:], multipliers)[0] / growth[:, 1:]
        fall = mesh.lengths[:, None] * (slopes @ scheme.integral.T)
        integrated = (costates[..., :1] / growth[:, :1] - fall) * growth[:, 1:]
        # But not where a state constraint touches a refined plain mesh: its multiplier comes in atoms there.
        atoms = self._touching(mesh, x, u, scales) if mesh.hull else np.zeros(mesh.size, bool)
        costates[:, atoms, 0] = costates[:, atoms, 1:] @ scheme.control_basis.values(np.zeros(1))[0]
        costates[:, ~atoms, 1:] = integrated[:, ~atoms]
        found = scales_along(numeric, mesh.times, x[..., 1:], u, (scales.states, scales.controls))
        return PolynomialPath(numeric, found, mesh, point, x, u, costates, multipliers, point.duals[self.initial_rows])

    def _touching(self, mesh: Mesh, x: Array, u: Array, scales: Scales) -> Array:
        """The elements on which some state constraint is at its limit."""
        slacks = self.numeric.running(mesh.times, x[..., 1:], u)[2].min(axis=-1).T / scales.slacks
        touching: Array = ((slacks < NEAR_BOUND) & np.array(self.numeric.pure, bool)).any(axis=1)
        return touching

    def _drop_atoms(self, multipliers: Array) -> None:
        """Keep only the densities. At an element's end a state constraint's multiplier also holds a costate's jump."""
        degree, points = self.mesh.degree, radau(self.mesh.degree).points
        for k, values in enumerate(multipliers):
            if self.mesh.hull and self.numeric.mixed[k] and not self.numeric.equalities[k]:
                # The controls, being of lower degree, leave the multiplier's last Legendre coefficients to chance.
                to_legendre = radau(degree).control_basis.to_legendre
                values[:] = values @ to_legendre[:COEFFICIENTS].T @ np.linalg.inv(to_legendre)[:, :COEFFICIENTS].T
            if self.mesh.modes:
                values[[k not in mode.binding for mode in self.mesh.modes]] = 0
            if self.numeric.pure[k] and degree > 1:
                ends = values if self.mesh.modes else values[-1:]
                ends[:, -1] = ends[:, :-1] @ Basis(points[:-1]).values(points[-1:])[0]

    def sensitivities(self, point: Point) -> dict[str, float]:
        """∂objective/∂parameter, each with the other parameters held."""
        slopes = self.nlp.sensitivities(point.x, point.duals, point.reduced)
        return {name: slopes.get(id(parameter), 0.0) for name, parameter in self.parts.model.parameter.items()}

    def break_sensitivities(self, point: Point) -> Array:
        """∂objective/∂(the time of each break)."""
        slopes = self.nlp.sensitivities(point.x, point.duals, point.reduced)
        return np.array([slopes.get(id(self.parts.model.break_time[j]), 0.0) for j in self.mesh.breaks.values()])
