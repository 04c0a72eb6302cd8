"""Stock Pyomo.DAE: its own Radau transformation, solved by cyipopt through PyNumero's ASL interface."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.dae import ContinuousSet, DerivativeVar

from .works import Setting, Work

FAMILIES = [Setting(1, degree, held) for held in (False, True) for degree in (3, 2, 5, 8)]
if not AmplInterface.available():
    raise ImportError("PyNumero's ASL library is not built; see benchmarks/speed/README.md")


def solve(work: Work, setting: Setting) -> dict[str, Any]:
    fishery, count = work.model, setting.elements
    step, weight = fishery.T / count, setting.weight(fishery)
    m = pyo.ConcreteModel()
    # Time counts elements, because Pyomo.DAE rounds its points to six decimals.
    m.s = ContinuousSet(bounds=(0, count))
    m.u = pyo.Var(m.s, bounds=(0, 1), initialize=0.5)

    def add_state(name: str, start: float, rate: Any) -> Any:
        state = pyo.Var(m.s, initialize=start)
        m.add_component(name, state)
        slope = DerivativeVar(state, initialize=0)
        m.add_component(f"d{name}", slope)
        ode = pyo.Constraint(m.s, rule=lambda _, s: slope[s] == step * rate(s) if s else pyo.Constraint.Skip)
        m.add_component(f"ode_{name}", ode)
        state[0].fix(start)
        return state

    add_state("x", fishery.x0 / fishery.K, lambda s: fishery.growth(m.x[s], m.u[s]))
    add_state("payoff", 0, lambda s: math.exp(-fishery.delta * step * s) * fishery.profit(m.x[s], m.u[s]))
    if fishery.quota:
        add_state("z", 0, lambda s: fishery.catch(m.x[s], m.u[s]))[count].fix(fishery.quota / fishery.K)
    m.objective = pyo.Objective(expr=-weight * m.payoff[count])
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=count, ncp=setting.degree, scheme="LAGRANGE-RADAU")
    if setting.held:
        collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.s)
    pyo.assert_optimal_termination(pyo.SolverFactory("cyipopt").solve(m, options=setting.ipopt))
    return {"objectives": [m.payoff[count].value * fishery.money]}
