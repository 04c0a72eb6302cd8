"""The referee's derivative of the objective in a parameter, against solving again on either side."""

import math
from dataclasses import replace

import pytest
from fisheries import fishery
from fishopt.solve import Options
from fishopt.solve.checks.slopes import parameter_slopes
from fishopt.solve.direct.solver import optima

CASES = {
    "a bound and the start": (fishery(3, c2=1e-3, Emax=3e5), ["Emax", "x0", "delta"]),
    "a floor and a cap": (
        fishery(3, c2=1e-3, floor=7e5, cap=3.5e5, stock={"min": "floor"}, constraints={"cap": "h <= cap"}),
        ["floor", "cap"],
    ),
    "a floor with a jump in the costate": (fishery(3, floor=7e5, stock={"min": "floor"}), ["floor"]),
}


def solved(problem):
    return optima(problem, Options())[0].path


@pytest.mark.parametrize(
    ("case", "sense"), [*((case, "maximize") for case in CASES), ("a bound and the start", "minimize")]
)
def test_slopes_are_those_of_the_optimal_value(case, sense):
    problem, names = CASES[case]
    if sense == "minimize":
        loss = f"-({problem.objective.maximize})"
        problem, names = replace(problem, objective=replace(problem.objective, maximize=None, minimize=loss)), names[:1]
    path = solved(problem)
    for name, slope in parameter_slopes(problem, path, names).items():
        if name == "floor":  # It is an end condition too.
            slope -= math.exp(-problem.discount * path.horizon) * path.dense.costates[0, -1]
        step = 1e-3 * problem.values[name]
        up, down = (solved(problem.with_parameters({name: problem.values[name] + s})).objective for s in (step, -step))
        assert slope == pytest.approx((up - down) / (2 * step), rel=1e-4)
