"""A problem's formulas as a graph, with their derivatives. None of it depends on the parameters' values."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..formulas.expressions import parse
from ..formulas.graph import Graph, Term, gradient
from ..formulas.layers import Array, Rows
from ..formulas.sparsity import Slopes, changes
from .extras import extras_of
from .problem import Problem

_PRICED = ("slopes", "control_slopes", "curvatures", "hessian", "control_hessian")
"""The functions that take the costates and multipliers too."""

Groups = tuple[tuple[int, ...], ...]


class Code:
    """Each function is compiled when first asked for. The `plain` parameters are written into the formulas."""

    def __init__(self, problem: Problem, plain: Mapping[str, float]) -> None:
        graph = Graph()
        self.constants = graph.constants(len(problem.parameters))
        (self.t,), self.x, self.u = (graph.inputs(size) for size in (1, len(problem.states), len(problem.controls)))
        self.costates, self.multipliers = graph.inputs(len(self.x)), graph.inputs(len(problem.path_conditions))
        names = ("t", *problem.states, *problem.controls, *problem.parameters)
        leaves = dict(zip(names, (self.t, *self.x, *self.u, *self.constants), strict=True))
        leaves |= {name: graph.term(value) for name, value in plain.items()}
        leaves |= {name: graph.node(signal, self.t) for name, signal in extras_of(problem).signals}
        scope = problem.scope(leaves, graph.arithmetic)
        self.running = [parse(formula).evaluate(scope, graph.arithmetic) for formula in problem.running_formulas]
        self.terminal = [problem.objective.terminal_payoff(scope, graph.arithmetic)]
        self.rates, self.slacks = self.running[: len(self.x)], self.running[len(self.x) + 1 :]
        weights = (*self.costates, graph.term(1), *self.multipliers)
        self.lagrangian = sum((w * term for w, term in zip(weights, self.running, strict=True)), graph.term(0))
        self._compiled: dict[str, Rows] = {}
        self._moved: dict[tuple[str, Groups], tuple[Rows, Array]] = {}

    def used_by(self, term: Term) -> list[int]:
        """The places in (x, u) of what a term depends on."""
        mask, places = term.mask >> 1 & (1 << len(self.x) + len(self.u)) - 1, []
        while mask:
            places.append(mask.bit_length() - 1)
            mask ^= 1 << places[-1]
        return places[::-1]

    def _partials(self, term: Term) -> dict[int, Term]:
        places, n = self.used_by(term), len(self.x)
        slopes = gradient(term, [self.x[j] if j < n else self.u[j - n] for j in places])
        return {j: slope for j, slope in zip(places, slopes, strict=True) if slope.value != 0}

    def is_linear(self, term: Term) -> bool:
        """Whether a term's form shows it to be linear in the states and controls."""
        return not any(self.used_by(slope) for slope in self._partials(term).values())

    @cached_property
    def hamiltonian_and_slacks(self) -> list[Term]:
        terms = (price * rate for price, rate in zip(self.costates, self.rates, strict=True))
        return [sum(terms, self.running[len(self.x)]), *self.slacks]

    @cached_property
    def slopes(self) -> list[Term]:
        return gradient(self.lagrangian, [*self.x, *self.u])

    @property
    def control_slopes(self) -> list[Term]:
        return self.slopes[len(self.x) :]

    @cached_property
    def curvatures(self) -> list[Term]:
        return [gradient(slope, [u])[0] for slope, u in zip(self.control_slopes, self.u, strict=True)]

    @cached_property
    def hessian(self) -> Slopes:
        return Slopes(self.slopes, [*self.x, *self.u])

    @cached_property
    def control_hessian(self) -> Slopes:
        return Slopes(self.control_slopes, self.u)

    @cached_property
    def turns(self) -> list[list[int]]:
        """The controls in sets, so that no two of a set act on each other's slopes."""
        groups = self.control_hessian.groups
        places = range(max((members.shape[1] for members in groups), default=0))
        return [[int(c) for members in groups for c in members[:, k : k + 1].flat] for k in places]

    @cached_property
    def guards(self) -> list[Term]:
        """The slacks g, then their rates of change ∂g/∂x·f."""
        pairs = (zip(gradient(slack, self.x), self.rates, strict=True) for slack in self.slacks)
        return [*self.slacks, *(sum((a * b for a, b in terms), self.t.graph.term(0)) for terms in pairs)]

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Term]:
        return {(i, j): slope for i, term in enumerate(self.running) for j, slope in self._partials(term).items()}

    @cached_property
    def single_rates(self) -> list[Rows]:
        """Each state's rate as a function of t and of just those states and controls that it uses."""
        variables = [*self.x, *self.u]
        return [Rows([f], [self.t, *(variables[j] for j in self.used_by(f))], self.constants) for f in self.rates]

    def compiled(self, name: str) -> Rows:
        if name not in self._compiled:
            inputs = [self.t, *self.x, *self.u, *((*self.costates, *self.multipliers) if name in _PRICED else ())]
            found = getattr(self, name)
            outputs = found.terms if isinstance(found, Slopes) else [*found.values()] if name == "jacobian" else found
            self._compiled[name] = Rows(outputs, inputs, self.constants)
        return self._compiled[name]

    def moved(self, name: str, groups: Groups) -> tuple[Rows, Array]:
        """How a list of terms changes when each group of controls alone takes other values, which are further inputs.

        Changes that are always zero are left out. With the others comes the term and the group of each.
        """
        if (name, groups) not in self._moved:
            graph = self.t.graph
            moves = [dict(zip((self.u[c] for c in group), graph.inputs(len(group)), strict=True)) for group in groups]
            found = changes(getattr(self, name), moves)
            inputs = [self.t, *self.x, *self.u, *self.costates, *(value for move in moves for value in move.values())]
            rows = Rows([change for row in found for change in row.values()], inputs, self.constants)
            places = np.array([(i, j) for i, row in enumerate(found) for j in row], int).reshape(-1, 2)
            self._moved[name, groups] = rows, places.T
        return self._moved[name, groups]
