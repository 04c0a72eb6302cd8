"""Small problems that several test files share."""

from fishopt.models import Control, Objective, Problem, State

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
