"""The Pyomo-to-IPOPT bridge: its derivatives against CasADi's, and `solve_model` on users' own models."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from fishopt.data import load_problem
from fishopt.models import InputError, transcribe
from fishopt.models.transcription.collocation import add_points, add_states
from fishopt.solve import InfeasibleError, solve_model
from fishopt.solve.bridge.nlp import Nlp
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import sparse

SIZE = 6


def random_formula(random, depth):
    """A function of (library, leaves) that is smooth everywhere."""
    if depth == 0:
        k = int(random.integers(4))
        return lambda lib, v: v[k]
    a, b, c = (
        random_formula(random, depth - 1),
        random_formula(random, int(random.integers(depth))),
        random.uniform(0.5, 2),
    )
    forms = [
        lambda lib, v: a(lib, v) + c * b(lib, v),
        lambda lib, v: a(lib, v) - b(lib, v) + c,
        lambda lib, v: -a(lib, v) * b(lib, v),
        lambda lib, v: a(lib, v) / (c + b(lib, v) ** 2),
        lambda lib, v: (c + a(lib, v) ** 2) ** lib.sin(b(lib, v)),
        lambda lib, v: lib.sqrt(c + a(lib, v) ** 2) * lib.cos(b(lib, v)),
        lambda lib, v: lib.log(c + lib.exp(lib.tanh(a(lib, v)))) + lib.atan(b(lib, v)) ** 3,
    ]
    return forms[random.integers(len(forms))]


@pytest.mark.parametrize("seed", range(25))
def test_values_and_derivatives_equal_casadi_s(seed):
    """Each formula is used on several choices of variables, some of them repeated, so shapes have many members."""
    random = np.random.default_rng(seed)
    formulas = [random_formula(random, 3) for _ in range(3)]
    uses = [(formula, random.integers(SIZE, size=3)) for formula in formulas for _ in range(5)]

    def rows(lib, x, p):
        terms = [
            formula(lib, [*(x[int(k)] for k in picks), p]) + x[k % SIZE] for k, (formula, picks) in enumerate(uses)
        ]
        return [p * sum(terms[k % 7] * (k + 1) for k in range(25)), *terms]

    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(range(SIZE)), pyo.Param(initialize=0.7, mutable=True)
    objective, *bodies = rows(pyo, model.x, model.p)
    model.objective = pyo.Objective(expr=objective)
    model.c = pyo.Constraint(range(len(bodies)), rule=lambda m, k: bodies[k] <= 0)
    nlp = Nlp(model)
    order = [variable.index() for variable in nlp.variables]
    point, weights = random.normal(size=SIZE), random.normal(size=len(bodies) + 1)

    x, p = casadi.SX.sym("x", SIZE), casadi.SX.sym("p")
    theirs = casadi.vertcat(*rows(casadi, x, p))
    lagrangian = casadi.dot(theirs, weights)
    outputs = [
        theirs,
        casadi.jacobian(theirs, x),
        casadi.hessian(lagrangian, x)[0],
        casadi.jacobian(lagrangian / weights[0], p),
    ]
    values, jacobian, hessian, by_p = (np.array(v) for v in casadi.Function("f", [x, p], outputs)(point, 0.7))

    ours, slopes = nlp.evaluate(point[order])
    lower = sparse.coo_array((nlp.hessian(point[order], weights), (nlp.second.rows, nlp.second.columns)), (SIZE, SIZE))
    close = {"rel": 1e-10, "abs": 1e-10}
    assert len(nlp.groups) < len(uses)
    assert ours == pytest.approx(values[:, 0], **close)
    assert sparse.coo_array((slopes, (nlp.first.rows, nlp.first.columns))).toarray() == pytest.approx(
        jacobian[:, order], **close
    )
    assert lower.toarray() == pytest.approx(np.tril(hessian[np.ix_(order, order)]), **close)
    found = nlp.sensitivities(point[order], -weights[1:] / weights[0], np.zeros(SIZE))
    assert found[id(model.p)] == pytest.approx(by_p.item(), **close)


def hock_schittkowski_71():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.level = pyo.Param(initialize=25, mutable=True)
    model.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= model.level)
    model.sphere = pyo.Constraint(expr=sum(x[k] ** 2 for k in range(4)) == 40)
    return model


def test_a_user_s_own_model_gets_values_duals_and_sensitivities():
    model = hock_schittkowski_71()
    found = solve_model(model)
    assert found.objective == pytest.approx(17.0140173, rel=1e-8)
    assert [model.x[k].value for k in range(4)] == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], rel=1e-6)
    dual = model.dual[model.product]
    model.level = 25.001
    assert (solve_model(model).objective - found.objective) / 0.001 == pytest.approx(dual, rel=1e-3)
    assert found.sensitivities[model.level] == pytest.approx(dual)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_stock_pyomo_dae_model_in_any_units(size):
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x, model.u, model.cost = pyo.Var(model.t), pyo.Var(model.t), pyo.Var(model.t)
    model.dx, model.dcost = DerivativeVar(model.x), DerivativeVar(model.cost)
    model.move = pyo.Constraint(model.t, rule=lambda m, t: m.dx[t] == m.u[t] if t else pyo.Constraint.Skip)
    model.pay = pyo.Constraint(
        model.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2 if t else pyo.Constraint.Skip
    )
    model.objective = pyo.Objective(expr=model.cost[1])
    with pytest.raises(InputError, match="discretise"):
        solve_model(model)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=8, ncp=3)
    model.x[0].fix(size)
    model.cost[0].fix(0)
    assert solve_model(model).objective / size**2 == pytest.approx(np.tanh(1), rel=1e-6)
    assert model.dx[1].value == pytest.approx(model.u[1].value, abs=1e-9 * size)


def test_a_constraint_added_to_the_transcription_changes_the_answer():
    model = transcribe(load_problem("sardinella-quota"))
    assert solve_model(model).objective == pytest.approx(139082443.90, rel=1e-8)
    assert pyo.value(model.control["E", 0]) == pytest.approx(310528, rel=1e-5)
    model.cap = pyo.Constraint(model.t, rule=lambda m, s: m.control["E", s] <= 290_000)
    capped = load_problem("sardinella-quota", overrides={"Emax": 290_000})
    assert solve_model(model).objective == pytest.approx(solve_model(transcribe(capped)).objective, rel=1e-9)
    assert pyo.value(model.objective) < 139_080_000


def test_collocation_writes_the_equations_that_stock_pyomo_does():
    def residuals(model):
        for name, t in model.state:
            model.state[name, t], model.rate[name, t] = np.sin(t), np.cos(3 * t)
        return {index: pyo.value(equation.body) for index, equation in model.rate_disc_eq.items()}

    stock, ours = pyo.ConcreteModel(), pyo.ConcreteModel()
    stock.t = ContinuousSet(initialize=range(4))
    stock.state = pyo.Var(["x"], stock.t)
    stock.rate = DerivativeVar(stock.state, wrt=stock.t)
    pyo.TransformationFactory("dae.collocation").apply_to(stock, nfe=3, ncp=4)
    add_points(ours, 3, 4)
    add_states(ours, {"x": None}, 4)
    assert residuals(ours) == pytest.approx(residuals(stock), abs=1e-11)


def test_what_cannot_be_solved_is_refused_and_the_model_is_left_alone():
    model = hock_schittkowski_71()
    model.level = 1000
    with pytest.raises(InfeasibleError):
        solve_model(model)
    assert model.x[1].value == 5
    with pytest.raises(InputError, match="option"):
        solve_model(model, options={"no_such_option": 1})
    model.x[0].domain = pyo.Integers
    with pytest.raises(InputError, match=r"x\[0\] is not continuous"):
        solve_model(model)
    model.step = pyo.Constraint(expr=pyo.floor(model.x[1]) <= 3)
    with pytest.raises(InputError, match="floor"):
        solve_model(model)
