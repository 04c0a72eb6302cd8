"""YAPSS: one phase, with automatic first and second derivatives."""

from typing import Any

import yapss
from yapss._private.mseipopt import initialize_ipopt
from yapss.math import exp

from .works import Setting, Work

FAMILIES = [Setting(1, degree, scheme=scheme) for scheme in ("lgr", "lgl") for degree in (4, 3, 6, 10)]
initialize_ipopt()  # Loading IPOPT counts as an import, as it does for the others.


def solve(work: Work, setting: Setting) -> dict[str, Any]:
    model, weight = work.model, setting.weight(work.model)
    start = [model.x0 / model.K, *[0] * bool(model.quota)]
    end = [start[0], *([model.quota / model.K] if model.quota else [])]
    problem = yapss.Problem(name="sardinella", nx=[len(start)], nu=[1], nq=[1])

    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].integral[0]

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        x, u = phase.state[0], phase.control[0]
        phase.dynamics[:] = (model.growth(x, u), model.catch(x, u))[: len(start)]
        phase.integrand[0] = exp(-model.delta * phase.time) * model.profit(x, u)

    problem.functions.objective, problem.functions.continuous = objective, continuous
    problem.sense = "maximize"
    problem.scale.objective = 1 / weight
    bounds, guess, mesh = problem.bounds.phase[0], problem.guess.phase[0], problem.mesh.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower = bounds.final_time.upper = model.T
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = start
    bounds.control.lower[:], bounds.control.upper[:] = 0, 1
    if model.quota:
        bounds.final_state.lower[1] = bounds.final_state.upper[1] = end[1]
    guess.time, guess.state, guess.control = [0, model.T], list(zip(start, end, strict=True)), [(0.5, 0.5)]
    mesh.collocation_points = setting.elements * [setting.degree]
    mesh.fraction = setting.elements * [1 / setting.elements]
    problem.spectral_method = setting.scheme
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    for name, value in setting.ipopt.items():
        setattr(problem.ipopt_options, name, value)
    return {"objectives": [float(problem.solve().objective) * model.money]}
