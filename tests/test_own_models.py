"""`solve_model` on the models that students write: it finds the optimum, or says what it cannot do and why."""

import io
import math
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from fishopt.models import InputError
from fishopt.solve import InfeasibleError, SolveError, solve_model
from pyomo.core.base.component import Component
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

SENSES = pytest.mark.parametrize("sense", [1, -1])


def one_variable(cost, sense=1, **given):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**given)
    m.cost = pyo.Objective(expr=sense * cost(m.x), sense=sense)
    return m


def bowl(sense=1):
    """Its free optimum is (3, 2)."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Param(initialize=1.0, mutable=True)
    m.cost = pyo.Objective(expr=sense * ((m.x - 3) ** 2 + (m.y - 2) ** 2), sense=sense)
    return m


def printed(m):
    m.pprint(stream := io.StringIO())
    return stream.getvalue()


def refused(m, error, words, **arguments):
    before = printed(m)
    with pytest.raises(error, match=words):
        solve_model(m, **arguments)
    assert printed(m) == before


POOR_STARTS = {
    "log at its bound": (lambda x: x - pyo.log(x), 1, {"bounds": (0, None)}),
    "log with no bound": (lambda x: x - pyo.log(x), 1, {}),
    "log started outside": (lambda x: x - pyo.log(x), 1, {"initialize": -4}),
    "log started beside zero": (lambda x: x - pyo.log(x), 1, {"initialize": 1e-200}),
    "log defined far away": (lambda x: x - pyo.log(x - 500), 501, {}),
    "log of a negative": (lambda x: -x - pyo.log(-x), -1, {}),
    "root": (lambda x: x - pyo.sqrt(x), 0.25, {"initialize": 0}),
    "root with its optimum at zero": (lambda x: pyo.sqrt(x), 0, {"bounds": (0, 4)}),
    "reciprocal": (lambda x: x + 4 / x, 2, {"within": pyo.PositiveReals}),
    "entropy": (lambda x: x * pyo.log(x), 1 / math.e, {"bounds": (0, 1e15)}),
    "steep middle": (lambda x: pyo.exp(x) - 2 * x, math.log(2), {"bounds": (0, 100)}),
    "overflow in the middle": (lambda x: pyo.exp(x) - 2 * x, math.log(2), {"bounds": (0, 1e6)}),
    "steep start": (lambda x: pyo.cosh(x - 1), 1, {"initialize": 300}),
    "1e20 for no bound": (lambda x: (x - 3) ** 2, 3, {"bounds": (-1e20, 1e30)}),
    "1e12 for no bound": (lambda x: (x - 3) ** 2, 3, {"bounds": (0, 1e12)}),
    "huge constant": (lambda x: 1e12 + x - pyo.log(x), 1, {"initialize": 20, "bounds": (0, None)}),
    "tiny objective": (lambda x: 1e-14 * (x - pyo.log(x)), 1, {"initialize": 20}),
    "tiny answer": (lambda x: x + 1e-14 / x, 1e-7, {"bounds": (0, None)}),
    "huge answer": (lambda x: x - 1e11 * pyo.log(x), 1e11, {"bounds": (0, None)}),
    "flat bottom": (lambda x: (x - 3) ** 4, 3, {}),
    "flat bottom at zero": (lambda x: x**4, 0, {"initialize": 1}),
    "linear": (lambda x: x, 0, {"bounds": (0, None)}),
    "started on a maximum": (lambda x: pyo.cos(x) + 0 * x, math.pi, {"initialize": 0, "bounds": (-1e-9, 4)}),
    "past an inflection": (lambda x: x**3, -1, {"initialize": 0.5, "bounds": (-1, 1)}),
    "pinned": (lambda x: pyo.sqrt(x), 0, {"bounds": (0, 0)}),
}


@SENSES
@pytest.mark.parametrize("name", POOR_STARTS)
def test_the_optimum_is_found_from_a_poor_start(name, sense):
    cost, best, given = POOR_STARTS[name]
    m = one_variable(cost, sense, **given)
    found = solve_model(m)
    assert m.x.value == pytest.approx(best, rel=1e-5, abs=0 if best else 1e-7)
    assert found.objective == pytest.approx(pyo.value(m.cost), abs=1e-12)


def test_a_maximum_or_a_saddle_is_not_returned():
    assert solve_model(one_variable(lambda x: (x**2 - 1) ** 2)).objective == pytest.approx(0, abs=1e-12)
    m = bowl()
    m.x.value = m.y.value = None
    m.cost.expr = m.x * m.y
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    assert solve_model(m).objective == pytest.approx(-1)


def test_a_maximum_in_small_units_is_not_returned():
    m = one_variable(lambda x: 100 * ((1e4 * x) ** 2 - 1) ** 2, initialize=1e-3)
    m.ball = pyo.Constraint(expr=(1e4 * m.x) ** 2 <= 2)
    assert solve_model(m).objective == pytest.approx(0, abs=1e-9)


def test_a_variable_of_little_weight_is_still_optimised():
    m = bowl()
    m.y.value = 30
    m.cost.expr = 1e8 * (m.x - 3) ** 2 + 1e-4 * (m.y - pyo.log(m.y))
    solve_model(m)
    assert (m.x.value, m.y.value) == pytest.approx((3, 1), rel=1e-5)


def test_a_narrow_valley_is_followed_to_its_end():
    m = bowl()
    m.x.value = 400
    m.cost.expr = 1e10 * (m.x - m.y) ** 2 + (m.x + m.y - 7) ** 4 + m.x
    assert solve_model(m).objective == pytest.approx(3.3125)


UNBOUNDED = {
    "x": (lambda x: x, {}),
    "1e20 is no bound": (lambda x: -x, {"bounds": (0, 1e20)}),
    "log": (lambda x: -pyo.log(x), {"bounds": (1, None)}),
    "root": (lambda x: -pyo.sqrt(x), {"bounds": (0, None)}),
    "log at zero": (lambda x: pyo.log(x), {"bounds": (0, 1)}),
    "pole": (lambda x: -1 / x, {"bounds": (0, 1)}),
    "hill": (lambda x: -(x**2), {}),
    "cube": (lambda x: x**3, {}),
    "gentle slope": (lambda x: 5 + 1e-13 * x, {}),
    "never reached": (lambda x: 1 / x, {"bounds": (1, None)}),
    "decay": (lambda x: pyo.exp(-x), {}),
    "saturation": (lambda x: -x / (1 + x), {"bounds": (0, None)}),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_model_with_no_optimum_gets_no_answer(name):
    cost, given = UNBOUNDED[name]
    refused(one_variable(cost, **given), SolveError, "unbounded" if name in ("x", "log", "hill") else "no optimum|unb")


FORMS = {
    "at most": lambda m, b: m.x + m.y <= b,
    "at least": lambda m, b: -m.x - m.y >= b - 2,
    "bound on the left": lambda m, b: b >= m.x + m.y,
    "equal": lambda m, b: m.x * m.y == b,
    "equal, on the left": lambda m, b: b == m.x * m.y,
    "variables on both sides": lambda m, b: m.x == b - m.y,
    "top of a range": lambda m, b: pyo.inequality(-5, m.x + m.y, b),
    "foot of a range": lambda m, b: (b, m.y - m.x, 9),
    "closed range": lambda m, b: (b, m.x + m.y, b),
    "slack": lambda m, b: m.x - m.y <= b + 5,
    "definition in the objective": lambda m, b: m.spent == 2 * m.x + b,
    "scaled definition": lambda m, b: -4 * m.spent == m.x + b,
}


@SENSES
@pytest.mark.parametrize("name", FORMS)
def test_a_dual_is_the_objective_s_slope_in_the_bound(name, sense):
    def solved(level):
        m = bowl(sense)
        m.spent = pyo.Var()
        m.cost.expr += sense * m.spent if "definition" in name else 0
        m.rule = pyo.Constraint(expr=FORMS[name](m, level))
        return m, solve_model(m).objective

    m = solved(1.0)[0]
    slope = (solved(1.001)[1] - solved(0.999)[1]) / 0.002
    assert m.dual[m.rule] == pytest.approx(slope, rel=1e-5, abs=1e-6)


BOUNDS = {
    "lower, in a domain": (lambda m: (5 * m.p, None), pyo.NonNegativeReals, 20),
    "upper, in a domain": (lambda m: (None, m.p / 2), pyo.UnitInterval, -2.5),
    "the domain is tighter": (lambda m: (None, 2 * m.p), pyo.UnitInterval, 0),
    "pinned": (lambda m: (m.p, m.p), pyo.PositiveReals, -4),
    "any function": (lambda m: (None, pyo.tanh(m.p - 1) + pyo.floor(m.p + 0.5)), pyo.Reals, -4),
}


@SENSES
@pytest.mark.parametrize("name", BOUNDS)
def test_sensitivities_pass_through_a_variable_s_bounds(name, sense):
    m, (bounds, domain, slope) = bowl(sense), BOUNDS[name]
    m.x.bounds, m.x.domain = bounds(m), domain
    assert solve_model(m).sensitivities[m.p] == pytest.approx(sense * slope, abs=1e-6)


def test_crossed_bounds_are_refused():
    m = bowl()
    m.total = pyo.Constraint(expr=pyo.inequality(5 * m.p, m.x + m.y, 1))
    refused(m, InputError, "total has crossed bounds")
    m.total.deactivate()
    m.x.domain, m.x.upper = pyo.NonNegativeReals, -1
    refused(m, InputError, "x has crossed bounds")


@pytest.mark.parametrize("pin", [lambda x: x.fix(1), lambda x: setattr(x, "bounds", (1, 1))])
def test_a_constraint_with_no_free_variable_is_true_or_false(pin):
    m = bowl()
    pin(m.x)
    m.kept, m.link = pyo.Constraint(expr=0.1 * m.x + 0.2 * m.x == 0.3 * m.p), pyo.Constraint(expr=m.y == 3 * m.x)
    m.trivial = pyo.Constraint(expr=pyo.Constraint.Feasible)
    assert solve_model(m).objective == pytest.approx(5) and m.dual[m.kept] == pytest.approx(0, abs=1e-9)
    m.p = 1.001
    refused(m, InfeasibleError, "kept is false")


def test_more_equations_than_variables_may_agree():
    m = bowl()
    m.data = pyo.Constraint(expr=m.p <= 2)
    assert solve_model(m).objective == pytest.approx(0, abs=1e-12)
    m.rules = pyo.ConstraintList(rule=[m.x == 1, m.y == m.x, m.x + m.y == 2 * m.p])
    assert solve_model(m).objective == pytest.approx(5)
    m.p = 1.1
    refused(m, SolveError, r"rules\[\d\]")


def test_an_infeasible_model_names_a_constraint():
    m = bowl()
    m.x.bounds = (0, 1e-9)
    m.floor = pyo.Constraint(expr=m.x >= 2e-9)
    refused(m, InfeasibleError, "floor")


class Homemade(Component):
    def __init__(self):
        super().__init__(ctype=Homemade)


def arc(m):
    m.a, m.b = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    return Arc(source=m.a, destination=m.b)


def external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    return pyo.Constraint(expr=m.f(m.x) <= 1)


def unset(m):
    m.q = pyo.Param(mutable=True)
    return pyo.Constraint(expr=m.q * m.x <= 1)


def special_set(m):
    m.z = pyo.Var(range(2), bounds=(0, 1))
    return pyo.SOSConstraint(var=m.z, sos=1)


REFUSED = {
    "Complementarity": lambda m: Complementarity(expr=complements(m.x >= 0, m.y >= 0)),
    "Disjunct": lambda m: Disjunction(expr=[[m.x <= 0], [m.y <= 0]]),
    "SOSConstraint": special_set,
    "Homemade": lambda m: Homemade(),
    "Arc": arc,
    "external function": external,
    "parameter q": unset,
    "Expr_if": lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 0, m.x, m.y) <= 1),
    "ceil": lambda m: pyo.Constraint(expr=pyo.ceil(m.x) <= 1),
    "nan": lambda m: pyo.Constraint(expr=m.x * m.y + math.nan * m.x**2 <= 1),
    "variable as a bound": lambda m: pyo.Constraint(expr=pyo.inequality(m.y, m.x, 4)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_understood_is_refused_by_name_unless_it_is_switched_off(name):
    m = bowl()
    m.part = pyo.Block()
    m.part.extra = REFUSED[name](m)
    with pytest.raises(InputError, match=name):
        solve_model(m)
    m.part.deactivate()
    assert solve_model(m).objective == pytest.approx(0, abs=1e-12)


def test_units_work():
    pytest.importorskip("pint")
    m, metre = bowl(), pyo.units.m
    m.length = pyo.Var(units=metre, bounds=(None, 0.002 * pyo.units.km))
    m.tie = pyo.Constraint(expr=m.x * metre == m.length)
    assert solve_model(m).objective == pytest.approx(1)


def test_choices_that_the_data_settle_work():
    m = bowl()
    m.pipe = arc(m)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.boats = pyo.Var(within=pyo.Integers, initialize=2)
    m.boats.fix()
    m.parts = pyo.Block(range(2))
    m.parts[0].cap = pyo.Constraint(expr=m.x <= pyo.Expr_if(m.p >= 0, m.boats, pyo.floor(m.y)) * pyo.ceil(m.p / 2))
    m.parts[1].cap = pyo.Constraint(expr=m.x <= 0)
    m.parts[1].deactivate()
    assert solve_model(m).objective == pytest.approx(1) and m.y.value == pytest.approx(2)


def test_a_discretised_integral_works():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.dx[t] ** 2)
    m.cost = pyo.Objective(expr=m.total)
    m.x[0].fix(1)
    refused(m, InputError, "discretise")
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=200)
    assert solve_model(m).objective == pytest.approx(math.tanh(1), rel=1e-2)


@pytest.mark.parametrize(("years", "named"), [(30, False), (3000, True)])
def test_a_long_chain_of_shared_expressions(years, named):
    """At the stock of largest growth, a catch of r/4 a year can be kept up."""
    m = pyo.ConcreteModel()
    m.h, m.x = pyo.Var(range(years), bounds=(0, 0.25), initialize=0.1), pyo.Expression(range(years))
    m.r, stock = pyo.Param(initialize=0.8, mutable=True), 0.5
    for t in range(years):
        m.x[t] = stock = stock + m.r * stock * (1 - stock) - m.h[t]
        stock = m.x[t] if named else stock
    m.gain = pyo.Objective(expr=sum(m.h.values()) + stock, sense=pyo.maximize)
    found = solve_model(m)
    assert (found.objective, found.sensitivities[m.r]) == pytest.approx((0.5 + 0.2 * years, years / 4), rel=1e-7)
    assert (found.variables, found.constraints) == (years, 0)


def test_a_chain_that_magnifies_rounding_is_solved_and_said_to_drift():
    m = pyo.ConcreteModel()
    m.u, m.x = pyo.Var(range(90)), pyo.Expression(range(91))
    m.x[0] = 0.0
    for t in range(90):
        m.x[t + 1] = 3 * m.x[t] + m.u[t]
    m.cost = pyo.Objective(expr=sum((m.x[t + 1] - 1 / (t + 1)) ** 2 for t in range(90)))
    assert "drift" in solve_model(m).message and m.u[1].value == pytest.approx(0.5 - 3)


def test_deep_nests_and_functions_of_long_sums():
    m, count = pyo.ConcreteModel(), 2000
    m.x, m.keep = pyo.Var(range(count)), pyo.Param(initialize=0.999, mutable=True)
    total = 0
    for variable in m.x.values():
        total = m.keep * total + variable
    m.target = pyo.Constraint(expr=total == 1)
    m.cost = pyo.Objective(expr=pyo.log(1 + sum(variable**2 for variable in m.x.values())))
    assert solve_model(m).objective == pytest.approx(math.log1p(1 / sum(0.999 ** (2 * k) for k in range(count))))


@pytest.mark.parametrize("name", ["dual", "scaling_factor", "rc"])
@pytest.mark.parametrize(
    "make",
    [lambda: pyo.Var(range(2), initialize=7), lambda: pyo.Param(initialize=7), lambda: pyo.Set(initialize=[7]), dict],
)
def test_a_component_that_only_has_a_suffix_s_name_is_left_alone(name, make):
    m = bowl()
    m.cap = pyo.Constraint(expr=m.x <= 1)
    setattr(m, name, mine := make())
    before = str(mine) if isinstance(mine, dict) else printed(mine)
    assert solve_model(m).duals[m.cap] == pytest.approx(-4)
    assert getattr(m, name) is mine and before == (str(mine) if isinstance(mine, dict) else printed(mine))


def test_only_import_suffixes_are_filled():
    m = bowl()
    m.x.setub(1)
    m.dual, m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.x] = 7
    solve_model(m)
    assert list(m.dual.values()) == [7] and m.ipopt_zU_out[m.x] == pytest.approx(-4)


def test_a_suffix_s_scale_cannot_spoil_the_answer():
    m = bowl()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 1e-20
    assert solve_model(m).objective == pytest.approx(0, abs=1e-12)
    m.scaling_factor[m.x] = 0
    refused(m, InputError, "scaling_factor of x")


def test_options_take_any_kind_of_number(capfd):
    options = {"max_cpu_time": 100, "max_iter": 1e3, "mu_init": np.int64(1), "print_user_options": False}
    assert solve_model(bowl(), options=options).objective == pytest.approx(0, abs=1e-12)
    assert capfd.readouterr().out == ""
    refused(bowl(), InputError, "max_iter", options={"max_iter": 2.5})
    refused(bowl(), InputError, "tolerance", tolerance=0)
    refused(one_variable(lambda x: pyo.cosh(x), initialize=9), SolveError, "iterations", options={"max_iter": 2})


@pytest.mark.long
def test_random_models_against_stock_ipopt():
    compare = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "own_models.py"))["compare"]
    outcomes = {seed: compare(seed) for seed in range(24)}
    assert {seed: word for seed, word in outcomes.items() if word in ("WRONG", "only stock solved")} == {}
    assert list(outcomes.values()).count("same objective") >= 8
