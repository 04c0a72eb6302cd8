"""Small problems, and tests of them, that several test files share."""

import numpy as np
from fishopt.models import Control, Objective, Problem, State
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import Options, cross_check
from fishopt.solve.checks.comparison import compare_without_arcs
from fishopt.solve.checks.referee import plan_checks
from fishopt.solve.direct.adaptive import on_plain_mesh, smoothed_from
from fishopt.solve.direct.mesh_nlp import WorkDone
from fishopt.solve.direct.solver import optima
from fishopt.solve.direct.starts import surveys
from fishopt.solve.indirect.extremals import judge_smoothed

SARDINELLA = {"r": 1.42, "K": 1e6, "q": 1.8e-6, "p": 600, "c": 195, "c2": 0, "delta": 0.15, "x0": 8e5, "Emax": 8e5}


def fishery(horizon=10, stock=None, effort=None, quota=None, price="p", constraints=None, **parameters):
    """The Schaefer fishery; `stock`, `effort` and `quota` add keys to x, to E, and to a catch-to-date state."""
    states = {"x": State("x0", "r*x*(1 - x/K) - h", **(stock or {}))}
    if quota:
        states["z"] = State(0, "h", **quota)
    return Problem(
        parameters=SARDINELLA | parameters,
        definitions={"h": "q*E*x"},
        states=states,
        controls={"E": Control(0, "Emax", **(effort or {}))},
        constraints=constraints or {},
        objective=Objective(horizon, maximize=f"{price}*h - c*E - c2/2*E^2", discount="delta"),
        harvest="h",
    )


def small(states, controls, horizon, **objective):
    """A problem with no parameters."""
    return Problem(states=states, controls=controls, objective=Objective(horizon, **objective))


def kinds(result, control="E"):
    return [arc.kind for arc in result.arcs[control]]


def verified(problem, search=False, **options):
    result = cross_check(problem, search=search, **options)
    assert result.status == "verified", result.messages
    return result


def both_fallbacks_agree(problem):
    """Hold the smoothed conditions and the plain mesh, each alone, against exact arcs. Gives the exact and smoothed."""
    exact = optima(problem, Options())[0]
    with np.errstate(all="ignore"):
        first = surveys(Numeric(problem), Options(), WorkDone())[0]
        path, plain = smoothed_from(first.path, rough=True), on_plain_mesh(first.setup, first, first.path)
        assert exact.exact_arcs and compare_without_arcs(exact.path, path).agree and judge_smoothed(path).sound
        assert plain.path.mesh.hull and all(check.passed for check in plan_checks(problem, plain.path))
    true_error = abs(plain.path.objective / exact.path.objective - 1)
    assert true_error < 1e-6 and true_error < plain.error + 1e-8
    return exact.path, path
