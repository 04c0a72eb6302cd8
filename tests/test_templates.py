"""A model that is read as templates is the same NLP as that model written out by Pyomo, point by point."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from fishopt.data import load_problem
from fishopt.models.problem.numeric import Numeric
from fishopt.models.theory.arcs import FREE, MAX, MIN, Mode
from fishopt.models.transcription.mesh import plain_mesh
from fishopt.models.transcription.templates import TemplateRow, write_out
from fishopt.models.transcription.transcription import Transcription
from fishopt.solve.bridge.nlp import Nlp
from scipy import sparse


def by_name(model):
    """The NLP's values, slopes, curvature and limits at one point, in the order of the variables' names."""
    nlp = Nlp(model)
    order = np.argsort([variable.name for variable in nlp.variables])
    x, random = np.empty(nlp.n), np.random.default_rng(0)
    x[order] = random.uniform(0.3, 0.9, nlp.n)
    values, slopes = nlp.evaluate(x)
    jacobian = sparse.coo_array((slopes, (nlp.first.rows, nlp.first.columns)), (nlp.m + 1, nlp.n)).toarray()
    entries = nlp.hessian(x, random.uniform(0.5, 1, nlp.m + 1))
    triangle = sparse.coo_array((entries, (nlp.second.rows, nlp.second.columns)), (nlp.n, nlp.n)).toarray()
    # A constant may stand on either side of a constraint.
    room = np.append(x[order], values[1:]) - nlp.limits.values[:, np.append(order, np.arange(nlp.n, nlp.n + nlp.m))]
    return values[:1], room, jacobian[:, order], (triangle + triangle.T)[np.ix_(order, order)]


def assert_same_when_written_out(numeric, mesh):
    model = Transcription(numeric, mesh, np.zeros(numeric.n)).model
    as_templates = by_name(model)
    assert all(isinstance(row, TemplateRow) for row in model.ode.values())
    write_out(model)
    assert not any(isinstance(row, TemplateRow) for row in model.component_data_objects(pyo.Constraint))
    for ours, pyomos in zip(as_templates, by_name(model), strict=True):
        assert not np.isnan(ours).any()
        np.testing.assert_allclose(ours, pyomos, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("hull", [False, True])
@pytest.mark.parametrize(
    "name",
    ["sardinella-quota", "sardinella-july", "fastest-recovery", "marine-reserve", "monthly-prices", "stock-floor"],
)
def test_a_plain_mesh(name, hull):
    numeric = Numeric(load_problem(name))
    edges = numeric.problem.horizon_range[1] * np.array([0, 0.1, 0.45, 1])
    assert_same_when_written_out(numeric, replace(plain_mesh(numeric, edges, 5), hull=hull))


def test_a_mesh_with_free_switches_and_a_singular_arc():
    numeric = Numeric(load_problem("sardinella-effort", "large-fleet"))
    modes = tuple(Mode((status,), frozenset()) for status in (MAX, FREE, FREE, MIN))
    mesh = plain_mesh(numeric, np.array([0, 1, 8, 19, 20.0]), 4)
    assert_same_when_written_out(numeric, replace(mesh, modes=modes, switches=frozenset({1, 3})))


def test_a_row_that_was_changed_or_switched_off_is_read_as_it_now_stands():
    numeric = Numeric(load_problem("sardinella-quota"))
    parts = Transcription(numeric, plain_mesh(numeric, np.linspace(0, 1, 3), 2), np.zeros(numeric.n))
    rows = Nlp(parts.model).m
    parts.odes[0][0].deactivate()
    parts.odes[1][2].set_value(parts.states[0][1] <= 7)
    nlp = Nlp(parts.model)
    assert nlp.m == rows - 1
    assert nlp.limits.values[1, nlp.n + nlp.constraints.index(parts.odes[1][2])] == 7
