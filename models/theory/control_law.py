"""What determines the controls on each kind of arc, derived with SymPy.

On an arc, each free control satisfies ∂(H + μ·g)/∂u = 0 and each binding condition g = 0. Some of these equations say
nothing about the unknowns: the switching function of a linear control has no u in it, nor has a state constraint.
Such an equation holds all along the arc, so its time derivative is zero too. It is kept as an *invariant* and replaced
by that derivative, until the equations determine every unknown. One rule thus gives

    an interior arc         ∂H/∂u = 0                    gives u
    a singular arc          σ = 0, dσ/dt = 0;            d²σ/dt² = 0 gives u
    a state constraint      g = 0, ∂H/∂u = 0;            dg/dt = 0 gives u, and d(∂H/∂u)/dt = 0 gives μ
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..formulas.graph import Graph, Term
from ..formulas.layers import Rows
from ..formulas.sparsity import Slopes
from ..problem.first_guess import Scales, first_guesses
from ..problem.numeric import Array, Numeric
from .arcs import FREE, Mode
from .elimination import eliminate
from .pontryagin import Conditions, Gate, derivative, symbols_in

NEGLIGIBLE = 1e-10
"""A scaled derivative this small, at a point in general position, is zero up to rounding."""
SMALL_BLOCK = 4
"""Up to this many unknowns are solved for by Cramer's rule, which divides by nothing but the determinant."""


class BeyondTheory(Exception):
    """The conditions on this arc are not ones that fishopt can solve. The message says why."""


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """`equations` = 0 determine `unknowns`: the binding conditions' multipliers, then the free controls.

    Equation k belongs to unknown k and is the `orders[k]`-th time derivative of its original. The derivatives passed
    on the way are the `invariants`. Controls on a bound stay in the formulas as symbols.
    """

    unknowns: tuple[Any, ...]
    equations: tuple[Any, ...]
    orders: tuple[int, ...]
    invariants: tuple[Any, ...]
    costate_rates: Mapping[str, Any]
    lagrangian: Any


class Translator:
    """Turns SymPy expressions into a graph whose inputs are (t, states, costates, controls, multipliers)."""

    def __init__(self, conditions: Conditions, numeric: Numeric) -> None:
        problem, named = numeric.problem, conditions.symbols
        self.symbols = [
            named["t"],
            *(named[name] for name in problem.states),
            *conditions.costates.values(),
            *(named[name] for name in problem.controls),
            *conditions.multipliers.values(),
        ]
        self.places = {symbol: place for place, symbol in enumerate(self.symbols)}
        self.graph = Graph()
        self.inputs, self.constants = (
            self.graph.inputs(len(self.symbols)),
            self.graph.constants(len(problem.parameters)),
        )
        self._terms: dict[Any, Term] = dict(zip(self.symbols, self.inputs, strict=True))
        self._terms.update(zip((named[name] for name in problem.parameters), self.constants, strict=True))
        self._terms |= {named[name]: self.graph.node(signal, self.inputs[0]) for name, signal in numeric.extras.signals}

    def __call__(self, expression: Any) -> Term:
        if expression not in self._terms:
            self._terms[expression] = self._translate(expression)
        return self._terms[expression]

    def _translate(self, expression: Any) -> Term:
        if not expression.args:
            return self.graph.term(float(expression) if expression.is_extended_real else np.nan)
        first, *others = (self(arg) for arg in expression.args)
        if expression.is_Pow:
            return first ** others[0]
        if isinstance(expression, Gate):
            return first.gate(others[0])
        for other in others:
            first = first + other if expression.is_Add else first * other
        return first if others else first.apply(expression.func.__name__.lower())

    def compile(self, outputs: Sequence[Term]) -> Rows:
        return Rows(outputs, self.inputs, self.constants)

    @staticmethod
    @np.errstate(all="ignore")
    def at_point(rows: Rows, numeric: Numeric, point: Array) -> Array:
        """Complex numbers carry the values through a root or log that has no real one at this point."""
        return np.array(rows.compiled.bind(numeric.parameters)(*point.astype(complex)), complex)


def control_law(
    conditions: Conditions,
    numeric: Numeric,
    mode: Mode,
    scales: Scales | None = None,
    translate: Translator | None = None,
) -> ControlLaw:
    """Derive the law for one mode. `scales` says where to test which derivatives vanish."""
    problem = numeric.problem
    binding = [problem.path_conditions[k].name for k in sorted(mode.binding)]
    free = [c for c, status in enumerate(mode.controls) if status == FREE and c not in numeric.steps]
    names = list(problem.controls)
    controls = [conditions.symbols[names[c]] for c in free]
    constraints = sp.Add(*(conditions.multipliers[name] * conditions.slacks[name] for name in binding))
    costate_rates = {
        name: rate - derivative(constraints, conditions.symbols[name]) if binding else rate
        for name, rate in conditions.costate_rates.items()
    }
    unknowns = [*(conditions.multipliers[name] for name in binding), *controls]
    equations = [conditions.slacks[name] for name in binding]
    equations += [conditions.switching[u.name] + derivative(constraints, u) for u in controls]
    orders, invariants = [0] * len(unknowns), []
    linear = {u for c, u in zip(free, controls, strict=True) if numeric.linear[c]}
    jacobian_of = (
        _scaled_jacobian(translate or Translator(conditions, numeric), numeric, unknowns, scales) if unknowns else None
    )

    while jacobian_of:
        jacobian = jacobian_of(equations)
        rows, columns = _pivots(jacobian)
        if len(rows) == len(unknowns):
            break
        solved = jacobian[np.ix_(rows, columns)]
        for k in set(range(len(unknowns))) - set(rows):
            if orders[k] == (1 if k < len(binding) else 2):
                raise BeyondTheory(
                    f"the constraint {binding[k]} is of higher order: no control appears in its rate of change"
                    if k < len(binding)
                    else f"on a singular arc of {unknowns[k]}, two derivatives of the switching function do not "
                    "determine the control"
                )
            # Terms in a linear control that only cancel would swell every later derivative.
            present = symbols_in(equations[k]) & linear
            absent = {u: 0 for j, u in enumerate(unknowns) if u in present and not jacobian[k, j]}
            invariants.append(equations[k].xreplace(absent))
            needed = _needed(invariants[-1], [unknowns[j] for j in columns], solved)
            equations[k] = _rate(
                conditions,
                costate_rates,
                invariants[-1],
                {unknowns[columns[i]]: equations[rows[i]] for i in needed},
                solved[np.ix_(needed, needed)],
            )
            orders[k] += 1
    return ControlLaw(
        tuple(unknowns),
        tuple(equations),
        tuple(orders),
        tuple(invariants),
        costate_rates,
        conditions.hamiltonian + constraints if binding else conditions.hamiltonian,
    )


def _needed(expression: Any, unknowns: list[Any], jacobian: Array) -> list[int]:
    """Of a solved block, the unknowns that an expression depends on through any chain."""
    present = symbols_in(expression)
    needed = {k for k, unknown in enumerate(unknowns) if unknown in present}
    while more := {int(j) for k in needed for j in np.flatnonzero(jacobian[k])} - needed:
        needed |= more
    return sorted(needed)


def _rate(
    conditions: Conditions, costate_rates: Mapping[str, Any], expression: Any, solved: dict[Any, Any], typical: Array
) -> Any:
    """d/dt of an expression whose unknowns w move so as to keep A(w) = 0: dw/dt = −(∂A/∂w)⁻¹ dA/dt.

    `solved` has the equation in A for each unknown, and `typical` some values of ∂A/∂w.
    """
    rate = conditions.along_path(expression, costate_rates)
    if not solved:
        return rate
    drift = [conditions.along_path(equation, costate_rates) for equation in solved.values()]
    if len(solved) <= SMALL_BLOCK:
        block = sp.Matrix([[derivative(equation, w) for w in solved] for equation in solved.values()])
        motion = block.adjugate(method="berkowitz") * sp.Matrix(drift) / block.det(method="berkowitz")
    else:
        unknowns, numbers = list(solved), [{int(j): row[j] for j in np.flatnonzero(row)} for row in typical]
        matrix = [{j: derivative(a, unknowns[j]) for j in row} for a, row in zip(solved.values(), numbers, strict=True)]
        motion = eliminate(matrix, drift, numbers)
    return rate - sp.Add(*(derivative(expression, w) * speed for w, speed in zip(solved, motion, strict=True)))


def _pivots(jacobian: Array) -> tuple[list[int], list[int]]:
    """Independent rows, the earliest first, and the column that each one determines: Gaussian elimination."""
    left, rows, columns = jacobian.copy(), [], []
    for i, row in enumerate(left):
        j = int(np.argmax(np.abs(row)))
        if abs(row[j]) > NEGLIGIBLE:
            rows.append(i)
            columns.append(j)
            below = i + 1 + np.flatnonzero(left[i + 1 :, j])
            left[below] -= np.outer(left[below, j] / row[j], row)
    return rows, columns


def _scaled_jacobian(
    translate: Translator, numeric: Numeric, unknowns: list[Any], scales: Scales | None
) -> Callable[[list[Any]], Array]:
    """A function from equations to their derivatives in the unknowns, each relative to the equation's own size."""
    point = general_point(numeric, scales or first_guesses(numeric)[0].scales)
    columns = [translate.places[unknown] for unknown in unknowns]

    def jacobian_of(equations: list[Any]) -> Array:
        slopes = Slopes([translate(equation) for equation in equations], translate.inputs)
        with np.errstate(all="ignore"):
            whole = slopes.dense(translate.at_point(translate.compile(slopes.terms), numeric, point)) * point
            whole = whole.real + whole.imag
            scaled = np.nan_to_num(whole / np.abs(whole).sum(axis=1, keepdims=True))[:, columns]
        return np.where(np.abs(scaled) > NEGLIGIBLE, scaled, 0)

    return jacobian_of


def general_point(numeric: Numeric, scales: Scales) -> Array:
    """(t, x, λ, u, μ) of natural sizes, and in general position: nothing vanishes there by chance."""
    random = np.random.default_rng(1)
    x = scales.states * random.uniform(0.6, 0.9, numeric.n) * np.where(numeric.initial < 0, -1, 1)
    # A formula may be sane only near where its state lives, as air density is near the Earth's radius.
    near_start = numeric.initial * (1 - 0.03 * np.abs(x) / scales.states)
    x = np.where(np.abs(numeric.initial) > 0.9 * scales.states, near_start, x)
    u = scales.controls * random.uniform(0.3, 0.7, numeric.m)
    t = 0.37 * (1.0 if numeric.problem.autonomous else numeric.problem.horizon_range[1])
    terms = np.abs(np.nan_to_num(numeric.jacobian(t, x, u))) @ np.concatenate([scales.states, scales.controls])
    pace = (terms[: numeric.n] / scales.states).max() or 1.0
    flow = terms[numeric.n] + pace * np.abs(np.nan_to_num(numeric.terminal(t, x))) or 1.0
    costates = flow / pace / scales.states * random.uniform(0.3, 0.7, numeric.n)
    return np.concatenate([[t], x, costates, u, flow / scales.slacks * random.uniform(0.3, 0.7, numeric.k)])
