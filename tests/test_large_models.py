"""What many states call for gives the same answers as the plain way does on few."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fisheries import fishery, verified
from fishopt.data import load_problem
from fishopt.models import FreeHorizon
from fishopt.models.formulas.graph import gradient, stacked
from fishopt.models.formulas.sparsity import Slopes
from fishopt.models.problem.numeric import Numeric
from fishopt.models.theory.elimination import eliminate
from fishopt.solve import Options
from fishopt.solve.checks import projection, replay
from fishopt.solve.checks.referee import plan_checks
from fishopt.solve.checks.sufficiency import sufficient_conditions
from fishopt.solve.checks.typed import TypedProblem
from fishopt.solve.direct.solver import optima
from fishopt.solve.indirect import linearised, shooting
from fishopt.solve.indirect.extremals import solve_seeded
from fishopt.solve.indirect.maximum import effects
from fishopt.solve.indirect.smoothed import newton
from fishopt.solve.indirect.smoothed.continuation import follow
from fishopt.solve.paths import Sample
from scipy import sparse


def large(name, n):
    return load_problem(str(Path(__file__).with_name("problems") / "large" / f"{name}.toml"), overrides={"n": n})


def anywhere(numeric, count):
    random = np.random.default_rng(0)
    x, u, costates, multipliers = (
        random.uniform(0.1, 2, (k, count)) for k in (numeric.n, numeric.m, numeric.n, numeric.k)
    )
    return Sample(random.random(count), x, u, costates, multipliers)


@pytest.fixture(scope="module", params=[("price", 15), ("ages", 20), ("grid", 4)], ids=lambda case: case[0])
def numeric(request):
    return Numeric(large(*request.param))


def test_layers_give_what_the_nodes_give(numeric):
    rows, at = numeric.code.compiled("slopes"), anywhere(numeric, 1500)
    arrays = at.x, at.u, at.costates, at.multipliers
    by_node = stacked(rows.compiled.bind(numeric.parameters)(at.t, *np.vstack(arrays)), at.t.shape)
    assert rows.layers and numeric.evaluate(rows, at.t, *arrays) == pytest.approx(by_node, rel=1e-9)


@pytest.mark.parametrize("short_rows", [False, True])
def test_the_blocks_of_a_hessian_add_up_to_it(numeric, short_rows):
    code, at = numeric.code, anywhere(numeric, 1)
    variables, hessian = [*code.x, *code.u], np.zeros((numeric.n + numeric.m,) * 2)

    def values(terms):
        inputs = [code.t, *variables, *code.costates, *code.multipliers]
        rows = type(code.compiled("slopes"))(terms, inputs, code.constants)
        return numeric.evaluate(rows, at.t, at.x, at.u, at.costates, at.multipliers)

    slopes = Slopes(code.slopes, variables, short_rows)
    for _, members, matrices in slopes.blocks(values(slopes.terms)):
        hessian[members[:, :, None], members[:, None]] = matrices[0]
    dense = values([term for slope in code.slopes for term in gradient(slope, variables)])
    assert hessian.ravel() == pytest.approx(dense.ravel(), rel=1e-9, abs=1e-14)
    assert len(slopes.terms) < 12 * len(variables)


def test_each_control_s_own_effect_is_that_of_moving_it(numeric):
    at, typed = anywhere(numeric, 3), TypedProblem(numeric.stated)
    gains = effects(numeric, tuple((c,) for c in range(numeric.m)), at, at.u[..., None] + 0.7)[0][..., 0]
    changes, before = (
        typed.changes(at.t, at.x, at.u, dict.fromkeys(range(numeric.m), 0.7)),
        typed.running(at.t, at.x, at.u),
    )
    for c, move in enumerate(0.7 * np.eye(numeric.m)[..., None]):
        differences = np.vstack(typed.running(at.t, at.x, at.u + move)) - np.vstack(before)
        assert gains[c] == pytest.approx(differences[numeric.n] + (at.costates * differences[: numeric.n]).sum(axis=0))
        for row, difference in enumerate(differences):
            assert changes.get((row, c), 0) + 0 * at.t == pytest.approx(difference, abs=1e-10)


def test_elimination_leaves_a_total_and_its_multiplier_for_last():
    """An arrow, with its long row first and a zero at its tip."""
    matrix = np.diag(np.linspace(0, 0.5, 30))
    matrix[0, 1:], matrix[1:, 0] = 1, 2
    rows = [{int(j): row[j] for j in np.flatnonzero(row)} for row in matrix]
    assert eliminate(rows, range(30), rows) == pytest.approx(np.linalg.solve(matrix, range(30)))


def test_the_fastest_rate_of_many_states_is_near_the_largest_eigenvalue():
    numeric = Numeric(large("ring", 50))
    point = np.zeros(2), np.outer(numeric.initial, [1, 2]), np.full((numeric.m, 1), 0.1)
    assert numeric.fastest_rates(*point) == pytest.approx(np.abs(numeric.eigenvalues(*point)).max(axis=1), rel=0.05)


@pytest.mark.parametrize(
    "problem",
    [
        load_problem("sardinella-quota"),
        load_problem("stock-floor"),
        load_problem("goddard"),
        fishery(horizon=FreeHorizon(1, 2), c2=1e-3),
        fishery(horizon=4.5, effort={"step": 1, "max_change": 0.15, "previous": 2e5}),
    ],
    ids=["quota", "floor", "singular and free time", "time on its limit", "stepped"],
)
@np.errstate(all="ignore")
def test_shooting_converges_with_the_sparse_stand_in_alone(problem, monkeypatch):
    path = optima(problem, Options())[0].path
    exact = solve_seeded(path, 1e-8)
    monkeypatch.setattr(linearised, "MOST_DIFFERENCED", 0)
    monkeypatch.setattr(shooting, "MAX_ENTRIES", 0)
    found = solve_seeded(replace(path, costates=path.costates * 1.001), 1e-8)
    assert found.sound and found.path.objective == pytest.approx(exact.path.objective, rel=1e-9)


@pytest.mark.parametrize(("name", "n"), [("ring", 32), ("floor", 14), ("grid", 4), ("price", 14), ("ages", 14)])
@pytest.mark.long
def test_models_with_a_shared_total_are_verified_on_exact_arcs(name, n, monkeypatch):
    monkeypatch.setattr(shooting, "MAX_ENTRIES", 0)
    assert verified(large(name, n)).exact_arcs


def test_a_hamiltonian_that_is_convex_only_where_all_stocks_are_low_is_not_called_concave():
    """There the price is high, and the square of the margin outweighs the curvature of growth."""
    assert sufficient_conditions(optima(large("price", 14), Options())[0]) == ""


@pytest.fixture(scope="module")
def ring():
    return optima(large("ring", 14), Options())[0]


@np.errstate(all="ignore")
def test_the_smoothed_conditions_are_solved_by_sparse_factors_too(ring, monkeypatch):
    monkeypatch.setattr(newton, "WIDEST_BAND", 0)
    assert follow(ring.path, rough=False).objective == pytest.approx(ring.path.objective, rel=1e-7)


def test_the_replay_of_many_states_still_objects(ring, monkeypatch):
    monkeypatch.setattr(replay, "MOST_DENSE", 0)
    assert all(check.passed for check in plan_checks(ring.problem, ring.path))
    assert not plan_checks(ring.problem, replace(ring.path, u=ring.path.u * 1.0001))[1].passed


def test_the_normal_equations_project_as_the_whole_system_does(monkeypatch):
    """dx/dt = v and v = −x + u + p on a grid, where v has no weight and p is in every equation."""
    count, one = 400, sparse.eye_array(400)
    difference, ones = one - sparse.eye_array(count, k=-1), np.ones((count, 1))
    conditions = sparse.block_array([[difference, -one / count, None, None], [one, one, -one, -ones]], format="csr")
    weights = np.append(np.repeat([1 / count, 0, 1 / count], count), 1)
    slopes = weights * np.random.default_rng(0).standard_normal(len(weights))
    whole = projection.projector(conditions, weights)(slopes)
    monkeypatch.setattr(projection, "MANY", 0)
    monkeypatch.delattr(projection, "_as_it_stands")
    assert projection.projector(conditions, weights)(slopes) == pytest.approx(whole, abs=1e-6)
