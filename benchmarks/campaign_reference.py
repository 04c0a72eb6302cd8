"""The wide campaign's reference: multiple shooting in CasADi, from several starts, with an estimate of its own error.

Controls are held over each element, so a solution is a plan that can be followed, and its value a lower bound but for
the Runge-Kutta error and a floor's dips between the nodes. Both that and the cost of holding fall at least as h², so
the best start is solved on a graded mesh, which is then halved twice and extrapolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import casadi
import numpy as np

SURVEY_ELEMENTS = 40
GRADED_ELEMENTS = 60
START_LEVELS = (0.05, 0.35, 0.9)
"""Constant starts, as shares of each control's range. Two more are drawn at random."""
LONGEST_STEP = 0.8
"""Of a Runge-Kutta step, in units of the model's quickest time scale."""
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 300, "bound_relax_factor": 0}
SETTINGS = (SURVEY_ELEMENTS, GRADED_ELEMENTS, START_LEVELS, LONGEST_STEP, IPOPT)


@dataclass(frozen=True)
class Model:
    """Maximise ∫ e^(−δt)·profit dt + e^(−δT)·scrap·x(T), in years and in quantities of order one.

    `flows(t, x, u)` gives the rates and the profit, and `slacks(u)` what must not be negative. `floors` and `ends` are
    by state: a least value at all times, and the range at the end. `pace` is the quickest rate in the model.
    """

    flows: Callable
    start: tuple
    lower: tuple
    upper: tuple
    years: float
    discount: float
    pace: float
    scrap: dict = field(default_factory=dict)
    floors: dict = field(default_factory=dict)
    ends: dict = field(default_factory=dict)
    slacks: Callable = lambda u: []

    def reaching(self, state):
        """The problem of making one final state as large as it can be."""
        flows = self.flows
        return replace(self, flows=lambda t, x, u: (flows(t, x, u)[0], 0), discount=0.0, scrap={state: 1.0}, ends={})


@dataclass(frozen=True)
class Plan:
    """Controls by element, states by node, and the objective."""

    edges: np.ndarray
    u: np.ndarray
    x: np.ndarray
    value: float = math.nan

    def on(self, edges):
        elements = np.searchsorted(self.edges, (edges[:-1] + edges[1:]) / 2) - 1
        return Plan(edges, self.u[:, elements], np.array([np.interp(edges, self.edges, row) for row in self.x]))


@dataclass(frozen=True)
class Estimate:
    """An optimum is `value` ± `error`. Both are NaN where CasADi found none."""

    value: float = math.nan
    error: float = math.nan


def best_of_starts(model):
    """The best optimum that the starts lead to."""
    shooting = Shooting(model, SURVEY_ELEMENTS)
    random, controls = np.random.default_rng(0), len(model.lower)
    levels = [np.full((controls, 1), level) for level in START_LEVELS]
    levels += [random.uniform(size=(controls, 1)) ** 2, random.uniform(size=(controls, 5)) ** 2]
    found = [shooting.solve(shooting.simulated(level)) for level in levels]
    found = [plan for plan in found if plan]
    if not found:
        return Estimate()
    best = max(found, key=lambda plan: plan.value)
    return refined(model, best.on(_graded(model, best)))


def refined(model, plan):
    """Solve on a plan's mesh and on two halvings of it.

    A switch's place within its element makes the convergence uneven, so the error is put at three times the last
    correction, or at what the first halving suggests if that is more.
    """
    values, substeps = [], _substeps(model, np.diff(plan.edges).max())
    for _ in range(3):
        plan = Shooting(model, len(plan.edges) - 1, substeps).solve(plan, warm=True)
        if not plan:
            return Estimate()
        values.append(plan.value)
        plan = plan.on(np.interp(np.arange(2 * len(plan.edges) - 1) / 2, np.arange(len(plan.edges)), plan.edges))
    first, last = np.diff(values)
    return Estimate(float(values[-1] + last / 3), float(max(abs(last), abs(first) / 4)))


def constant_ends(model):
    """The final states under each of some constant controls that keep to the floors and leave some fish, by row."""
    shooting = Shooting(model, SURVEY_ELEMENTS)
    paths = [shooting.simulated(np.full((len(model.lower), 1), level)).x for level in (0, *np.geomspace(1e-3, 1, 16))]
    floors = {0: 1e-9} | model.floors
    return np.array([x[:, -1] for x in paths if all(x[i].min() >= floor for i, floor in floors.items())])


def _graded(model, plan):
    """Edges of which half are spread evenly, and half go where the controls change."""
    changes = (np.abs(np.diff(plan.u)).T / np.subtract(model.upper, model.lower)).max(axis=1)
    changes = np.sqrt(changes * np.exp(-model.discount * plan.edges[1:-1]))
    weights = np.append(changes, changes[-1]) + np.append(changes[0], changes)
    total = np.append(0, np.cumsum(weights + weights.mean() + 1e-3))
    return np.interp(np.linspace(0, total[-1], GRADED_ELEMENTS + 1), total, plan.edges)


def _substeps(model, length):
    return math.ceil(length * model.pace / LONGEST_STEP)


class Shooting:
    """The nonlinear program for a number of elements. Their edges are its parameters."""

    def __init__(self, model, elements, substeps=None):
        self.model, self.elements, self._solvers = model, elements, {}
        self.step = _element(model, substeps or _substeps(model, model.years / elements))

    def simulated(self, levels):
        """The plan that holds each control at these shares of its range, one column after another."""
        model, edges = self.model, np.linspace(0, self.model.years, self.elements + 1)
        shares = levels[:, np.arange(self.elements) * levels.shape[1] // self.elements]
        u = (model.lower + shares.T * np.subtract(model.upper, model.lower)).T
        later = self.step.mapaccum(self.elements)(model.start, u, edges[None, :-1], np.diff(edges)[None])[0]
        # A stock that is fished from schools can die out, and its formula then has no value.
        return Plan(edges, u, np.column_stack([model.start, np.fmax(later.full(), 0)]))

    def solve(self, plan, warm=False):
        """The local optimum that IPOPT reaches from a plan, or None. A `warm` solve stays near the plan."""
        if warm not in self._solvers:
            self._solvers[warm] = self._solver(warm)
        solver, model, count = self._solvers[warm], self.model, self.elements
        low, high = np.zeros(plan.x.shape), np.full(plan.x.shape, math.inf)
        # Stocks are kept above zero, where their formulas have a value. A tally may stay at zero, so it is left free.
        low[np.equal(model.start, 0)] = -math.inf
        for state, floor in model.floors.items():
            low[state] = floor
        for state, (least, most) in model.ends.items():
            low[state, -1], high[state, -1] = max(least, low[state, -1]), most
        low[:, 0] = high[:, 0] = model.start
        equations = count * len(model.start)
        found = solver(
            x0=np.append(plan.x.T, plan.u.T),
            p=plan.edges,
            lbx=np.append(low.T, np.tile(model.lower, count)),
            ubx=np.append(high.T, np.tile(model.upper, count)),
            lbg=0,
            ubg=np.where(np.arange(solver.size1_out("g")) < equations, 0, math.inf),
        )
        if not solver.stats()["success"]:
            return None
        x, u = np.split(found["x"].full().ravel(), [plan.x.size])
        return Plan(plan.edges, u.reshape(count, -1).T, x.reshape(count + 1, -1).T, -float(found["f"]) / count)

    def _solver(self, warm):
        model, count = self.model, self.elements
        x, u = casadi.MX.sym("x", len(model.start), count + 1), casadi.MX.sym("u", len(model.lower), count)
        edges = casadi.MX.sym("edges", 1, count + 1)
        arrivals, profits, slacks = self.step.map(count)(x[:, :-1], u, edges[:-1], edges[1:] - edges[:-1])
        scrap = math.exp(-model.discount * model.years) * sum(price * x[i, -1] for i, price in model.scrap.items())
        program = {
            "x": casadi.veccat(x, u),
            "p": edges.T,
            # Times the count, so that the barrier on each element's bounds adds up to no more than IPOPT's tolerance.
            "f": -count * (casadi.sum2(profits) + scrap),
            "g": casadi.veccat(arrivals - x[:, 1:], slacks),
        }
        near = {"mu_init": 1e-5, "bound_push": 1e-4, "bound_frac": 1e-4} if warm else {"mu_init": 1e-2}
        options = {"ipopt": IPOPT | near, "print_time": False, "show_eval_warnings": False}
        return casadi.nlpsol("reference", "ipopt", program, options)


def _element(model, substeps):
    """(x, u, t, length) → the state at the element's end, its discounted profit, and the slacks. By classical RK4."""
    x, u = casadi.SX.sym("x", len(model.start)), casadi.SX.sym("u", len(model.lower))
    begin, length = casadi.SX.sym("t"), casadi.SX.sym("length")
    controls = casadi.vertsplit(u)

    def slope(t, y):
        rates, profit = model.flows(t, casadi.vertsplit(y[:-1]), controls)
        return casadi.vertcat(*rates, casadi.exp(-model.discount * t) * profit)

    y, h = casadi.vertcat(x, 0), length / substeps
    for t in (begin + k * h for k in range(substeps)):
        k1 = slope(t, y)
        k2 = slope(t + h / 2, y + h / 2 * k1)
        k3 = slope(t + h / 2, y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(t + h, y + h * k3))
    outputs = [y[:-1], y[-1], casadi.vertcat(*model.slacks(controls))]
    return casadi.Function("element", [x, u, begin, length], outputs, {"cse": True})
