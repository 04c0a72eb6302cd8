"""A problem's formulas as a graph, with their derivatives. None of it depends on the parameters' values."""

from collections.abc import Mapping
from functools import cached_property

from ..formulas.expressions import parse
from ..formulas.graph import Graph, Term, gradient
from ..formulas.layers import Rows
from ..formulas.sparsity import Slopes
from .extras import extras_of
from .problem import Problem

_PRICED = ("slopes", "curvatures", "hessian", "control_hessian")
"""The functions that take the costates and multipliers too."""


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
        self.payoff = self.running[len(self.x)]
        weights = (*self.costates, graph.term(1), *self.multipliers)
        self.lagrangian = sum((w * term for w, term in zip(weights, self.running, strict=True)), graph.term(0))
        self._compiled: dict[str, Rows] = {}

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
    def slopes(self) -> list[Term]:
        return gradient(self.lagrangian, [*self.x, *self.u])

    @cached_property
    def curvatures(self) -> list[Term]:
        return [gradient(slope, [u])[0] for slope, u in zip(self.slopes[len(self.x) :], self.u, strict=True)]

    @cached_property
    def hessian(self) -> Slopes:
        return Slopes(self.slopes, [*self.x, *self.u])

    @cached_property
    def control_hessian(self) -> Slopes:
        return Slopes(self.slopes[len(self.x) :], self.u)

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
