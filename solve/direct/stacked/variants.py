"""Problems that differ from a seed only in their parameters' values, without making a `Problem` of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ....models.errors import InputError
from ....models.formulas.expressions import Node, arithmetic_of, evaluate, parse
from ....models.problem.layout import formulas_of
from ....models.problem.numeric import Array, Numeric
from ....models.problem.problem import Formula, FreeHorizon, Problem
from ....models.problem.standard_form import standard_form
from ..solver import same_model
from ..windows import LONGEST

_ARRAYS = arithmetic_of(np, number=np.float64)
_ORDERED = ("initial", "min", "max", "final", "final_min", "final_max", "max_change")
_NUDGE = 1e-100
"""The imaginary step that differentiates a parameter's formula."""


@dataclass(frozen=True, eq=False)
class Variants:
    """`given` has each case's value of the parameters that it sets. Those worked out from them follow."""

    seed: Numeric
    given: Mapping[str, Array]

    @property
    def count(self) -> int:
        return len(next(iter(self.given.values())))

    def take(self, cases: Array) -> "Variants":
        return Variants(self.seed, {name: values[cases] for name, values in self.given.items()})

    @np.errstate(all="ignore")
    def _constants(self, given: Mapping[str, Array]) -> dict[str, Any]:
        return self.seed.problem.scope(given, _ARRAYS)

    @cached_property
    def constants(self) -> dict[str, Any]:
        return self._constants(self.given)

    @np.errstate(all="ignore")
    def number(self, formula: Formula | Node) -> Array:
        """A formula in the parameters."""
        root = formula if isinstance(formula, Node) else parse(formula).root
        result: Array = evaluate(root, self.constants, _ARRAYS) + np.zeros(self.count)
        return result

    @cached_property
    def values(self) -> Array:
        """By parameter, in the problem's order."""
        return np.array([self.constants[name] + np.zeros(self.count) for name in self.seed.problem.parameters])

    @cached_property
    def numeric(self) -> Numeric:
        """For the formulas. Its bounds, discount rate and initial states are the seed's."""
        return self.seed.with_values(self.values)

    @cached_property
    def discount(self) -> Array:
        return self.number(self.seed.problem.objective.discount)

    @cached_property
    def longest(self) -> Array:
        """The final time, or the latest that it may be."""
        horizon = self.seed.problem.objective.horizon
        return self.number(horizon.max if isinstance(horizon, FreeHorizon) else horizon)

    def limits(self, t: Array) -> Array:
        """The controls' plain lower and upper bounds, on the pieces between two breaks that hold the seed's times t."""
        problem = self.seed.problem
        table = np.array(self.seed.limits(t))[..., None] + np.zeros(self.count)
        seasonal = {name for name, *_ in self.seed.extras.limits}
        for c, (name, control) in enumerate(problem.controls.items()):
            for side, bound in enumerate((control.min, control.max)):
                if bound is not None and name not in seasonal and not problem.varies(bound):
                    table[side, c] = self.number(bound)
        result: Array = table
        return result

    def decision(self, name: str, values: Array) -> Array:
        """A decision's values, with any rounding beyond its bounds taken off."""
        decision = dict(self.seed.extras.decisions)[name]
        low, high = (None if bound is None else self.number(bound) for bound in (decision.min, decision.max))
        result: Array = np.clip(values, low, high)
        return result

    def total_slopes(self, slopes: Mapping[str, Array]) -> dict[str, Array]:
        """From the effect of each parameter by itself to that of each given one, with those that follow from it."""
        totals = {}
        for name, values in self.given.items():
            nudged = self._constants({**self.given, name: values + _NUDGE * 1j})
            followers = [other for other in slopes if other != name and np.iscomplexobj(nudged[other])]
            totals[name] = slopes[name] + sum(slopes[other] * nudged[other].imag / _NUDGE for other in followers)
        return totals


def sharing_the_model(problem: Problem, seed: Numeric, cases: Sequence[Mapping[str, float]]) -> tuple[Variants, Array]:
    """Of these cases of `problem`, those that are valid and that the seed's Pyomo model serves; and their indices.

    The seed is a case too, and all set the same names.
    """
    own = seed.problem.values
    variants = Variants(seed, {name: np.array([own[name], *(case[name] for case in cases)]) for name in cases[0]})
    # A value may change what such a problem expands to, or where it breaks. Only making the problem will tell.
    rewritten = problem.typed or problem.decisions or problem.tables or standard_form(problem) is not problem
    traits = np.array([*_mesh_traits(variants), *([] if rewritten else _model_traits(variants))])
    (indices,) = np.nonzero((traits[:, 1:] == traits[:, :1]).all(axis=0))
    if rewritten:
        indices = indices[[_shares(problem, seed, cases[k], variants.values[:, k + 1]) for k in indices.tolist()]]
    return variants.take(indices + 1), indices


def _shares(problem: Problem, seed: Numeric, given: Mapping[str, float], values: Array) -> bool:
    try:
        case = problem.with_parameters(given)
        return same_model(seed.stated, case) and np.allclose(list(case.values.values()), values, rtol=1e-14, atol=0)
    except InputError:
        return False


def _mesh_traits(variants: Variants) -> Iterator[Array]:
    """What decides whether the problem is solved in windows, and where the periods of a stepped control start."""
    yield variants.discount * variants.longest > LONGEST
    for control in variants.seed.problem.controls.values():
        if control.step is not None:
            yield from (variants.number(control.step), variants.longest)


def _model_traits(variants: Variants) -> Iterator[Array]:
    """All that validation and `same_model` ask of the values: what is zero, one or infinite, and the limits' order."""
    problem = variants.seed.problem
    yield from variants.values == 1
    nodes = problem.nodes_in(formula for _, formula in formulas_of(problem) if isinstance(formula, str))
    for node in [*nodes, *(parse(name).root for name in problem.parameters)]:
        if node.op not in ("number", "divide") and not problem.variables_in(node):
            value = variants.number(node)
            yield np.where(np.isfinite(value), value != 0, value)
    yield variants.longest > 0
    for part in (*problem.states.values(), *problem.controls.values(), problem.objective.horizon):
        formulas = [0, *(getattr(part, key, None) for key in _ORDERED)]
        numbers = [variants.number(one) for one in formulas if one is not None and not problem.varies(one)]
        for a, b in combinations(numbers, 2):
            yield from (a < b, a > b)
