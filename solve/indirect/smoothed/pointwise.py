"""The derived conditions at one instant, as functions of v = (x, λ, u, μ), scaled so that everything is near 1.

A scaled multiplier is positive whichever way the problem is optimised, and so is a scaled ∂H/∂u that asks for more u.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ....models.formulas.graph import gradient
from ....models.problem.extras import IDLE
from ....models.problem.numeric import Array, Numeric
from ....models.theory.pontryagin import derivative
from ...paths import Path
from ..derivation import Derivation
from ..system import System
from .stacks import Stack

FILL = 10
"""About how many entries Newton's matrix has on an element, for each in the flow's Jacobian."""


class _Code:
    """Some expressions compiled, and those of their derivatives in v that are not always zero."""

    def __init__(self, derivation: Derivation, expressions: Sequence[Any]) -> None:
        translate = derivation.translate
        terms = [translate(expression) for expression in expressions]
        slopes = {
            (row, column): slope
            for row, term in enumerate(terms)
            for column, slope in enumerate(gradient(term, translate.inputs[1:]))
            if slope.value != 0
        }
        self.rows, self.columns = np.array(list(slopes), int).reshape(-1, 2).T
        self.values, self.slopes = translate.compile(terms), translate.compile(list(slopes.values()))


@lru_cache(maxsize=16)
def _compiled(derivation: Derivation) -> tuple[_Code, _Code, _Code]:
    """The code for `flow`, `contact` and `end`."""
    conditions, problem = derivation.conditions, derivation.numeric.problem
    t, states = conditions.symbols["t"], [conditions.symbols[name] for name in problem.states]
    slacks = list(conditions.slacks.values())
    products = [mu * slack for mu, slack in zip(conditions.multipliers.values(), slacks, strict=True)]
    mixed = sp.Add(*(product for product, controls in zip(products, derivation.numeric.mixed, strict=True) if controls))
    pure = sp.Add(*products) - mixed
    flow = [
        *conditions.rates.values(),
        *(rate - derivative(mixed, x) for x, rate in zip(states, conditions.costate_rates.values(), strict=True)),
        *(slope + derivative(mixed, conditions.symbols[name]) for name, slope in conditions.switching.items()),
        *slacks,
    ]
    terminal = conditions.terminal
    worth_of_time = conditions.hamiltonian + derivative(terminal, t) - conditions.discount * terminal
    return (
        _Code(derivation, flow),
        _Code(derivation, [derivative(pure, x) for x in states]),
        _Code(derivation, [*conditions.transversality.values(), worth_of_time, derivative(pure, t)]),
    )


class Function:
    """Scaled values and Jacobians at many instants. The instant is the first axis of v and of the values."""

    def __init__(self, code: _Code, parameters: Array, sizes: Array, row_sizes: Array) -> None:
        self._code, self._sizes, self._row_sizes = code, sizes, row_sizes
        self._values, self._slopes = code.values.bind(parameters), code.slopes.bind(parameters)

    def __call__(self, t: Array, v: Array) -> Array:
        values = self._values(t, (v * self._sizes).T).T
        return np.where(values == IDLE, 1.0, values / self._row_sizes)

    def jacobian(self, t: Array, v: Array) -> Stack:
        rows, columns = self._code.rows, self._code.columns
        slopes = self._slopes(t, (v * self._sizes).T)
        return Stack(rows, columns, slopes * (self._sizes[columns] / self._row_sizes[rows])[:, None])


class Flow(Function):
    """A control whose bounds meet does not move, so its slopes do not matter. They may be infinite, as of √u at 0."""

    def __init__(self, numeric: Numeric, *args: Any) -> None:
        super().__init__(*args)
        self._numeric = numeric

    def _pinned(self, t: Array) -> Array:
        numeric = self._numeric
        return np.pad(np.equal(*numeric.limits(t)).T, ((0, 0), (2 * numeric.n, numeric.k)))

    def __call__(self, t: Array, v: Array) -> Array:
        values = super().__call__(t, v)
        return np.where(self._pinned(t) & ~np.isfinite(values), 0, values) if self._numeric.extras.limits else values

    def jacobian(self, t: Array, v: Array) -> Stack:
        slopes = super().jacobian(t, v)
        if self._numeric.extras.limits:
            pinned = self._pinned(t).T
            slopes.values[(pinned[slopes.rows] | pinned[slopes.columns]) & ~np.isfinite(slopes.values)] = 0
        return slopes


class Pointwise:
    """With μ·g summed over the constraints that have a control in them, and ν·g over the state constraints:

        flow      f,  δλ − ∂(H + μ·g)/∂x,  ∂(H + μ·g)/∂u,  g      one row for each part of v
        contact   ν·∂g/∂x                                         what a state constraint takes off the costates
        end       ∂φ/∂x,  H + ∂φ/∂t − δφ,  ν·∂g/∂t

    The sizes come from `seed`.
    """

    def __init__(self, seed: Path) -> None:
        self.numeric = numeric = seed.numeric
        self.seed, scales, sizes = seed, seed.scales, seed.sizes
        self.work = 0.0
        """Newton steps times elements, so far."""
        n, m = numeric.n, numeric.m
        self.x, self.costates, self.z = slice(n), slice(n, 2 * n), slice(2 * n)
        self.u, self.multipliers = slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        self.state_constraints = np.array([2 * n + m + k for k in range(numeric.k) if not numeric.mixed[k]], int)
        ranges = numeric.upper - numeric.lower
        controls = np.where(ranges > 0, np.minimum(scales.controls, ranges), scales.controls)
        gain = numeric.sense * sizes.hamiltonian
        self.sizes = np.concatenate([scales.states, sizes.costates, controls, gain / scales.slacks])

        self.pulls = gain / (scales.states * sizes.costates)
        """What a unit of scaled ∂H/∂x does to the rate of a scaled costate."""

        self.system = system = System(numeric, scales)
        (flow, contact, end), given = _compiled(system.derivation), (numeric.parameters, self.sizes)
        self.entries = min(len(self.sizes) ** 2, FILL * len(flow.rows))
        """What an element costs: the size of a dense block, or less where the model is sparse."""
        self.flow = Flow(numeric, flow, *given, np.concatenate([self.sizes[self.z], gain / controls, scales.slacks]))
        self.contact = Function(contact, *given, sizes.costates)
        self.end = Function(end, *given, np.append(sizes.costates, [gain, gain]))

    def limits(self, t: Array) -> tuple[Array, Array]:
        """The controls' scaled plain bounds at some times."""
        lower, upper = self.numeric.limits(t)
        return lower.T / self.sizes[self.u], upper.T / self.sizes[self.u]

    def scaled(self, path: Path, t: Array) -> Array:
        """A path's v at some times."""
        at = path.sample(t)
        v: Array = np.vstack([at.x, at.costates, at.u, at.multipliers]).T / self.sizes
        return v
