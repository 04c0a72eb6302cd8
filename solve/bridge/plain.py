"""A private copy of a user's model, in the form that `reader` takes. The user's own is only read."""

import math
import numbers
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core import expr as ex

from ...models.errors import InputError
from ...models.problem.numeric import Array
from ..results import InfeasibleError
from .components import check_components, suffixes
from .nlp import Nlp
from .rewriting import Rewriter
from .rows import the_objective

NO_BOUND = 1e19
"""As in IPOPT, an upper bound from here up, or a lower one from minus this down, is no bound."""
FIXED_ERROR, FIXED_NOISE = 1e-8, 1e-10
"""Fixed variables may miss a constraint by this share of its terms plus this amount: they often come from a solve."""


class PlainModel:
    """`nlp` has the user's `constraints` first, and then the definitions of the parts that `rewriting` split off.

    `origins` gives the user's variable for each column, or else the expression that the column stands for.
    """

    def __init__(self, model: Any) -> None:
        check_components(model)
        self.model, self.objective = model, the_objective(model)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._copy = pyo.ConcreteModel()
        self._copy.x = pyo.VarList()
        self._origins: dict[int, Any] = {}
        self._definitions: list[tuple[Any, Any]] = []
        self._bounds = Rewriter((), _refuse_as_a_bound)
        with PauseGC():
            self._write()
            self._copy_bounds()
            self.nlp = nlp = Nlp(self._copy)
        self.origins = [self._origins[id(variable)] for variable in nlp.variables]
        self.own = np.array([origin.is_variable_type() for origin in self.origins], bool)
        """Which columns are the user's variables."""
        if not self.own.any():
            raise InputError("the model has no free variable in its objective or constraints")
        self._check_fixed_variables()
        self._drop_settled_constraints()

    def _write(self) -> None:
        relations = [_relation(constraint) for constraint in self.constraints]
        if self.objective.expr is None:
            raise InputError(f"the objective {self.objective.name} has no formula")
        rewrite = Rewriter([self.objective.expr, *(body for _, body, _ in relations)], self._variable, self._define)
        cost = rewrite(self.objective.expr, self.objective)
        rows = []
        for constraint, (lower, body, upper) in zip(self.constraints, relations, strict=True):
            lower, upper = self._range(constraint, lower, upper)
            rows.append((lower, rewrite(body, constraint), upper))
        rows += [(0.0, ex.SumExpression([variable, -part]), 0.0) for variable, part in self._definitions]
        self._copy.objective = pyo.Objective(expr=cost, sense=self.objective.sense)
        self._copy.rows = pyo.Constraint(range(len(rows)), rule=lambda _, k: ex.RangedExpression(rows[k], False))

    def _variable(self, variable: Any) -> Any:
        copy = self._copy.x.add()
        self._origins[id(copy)] = variable
        return copy

    def _copy_bounds(self) -> None:
        for copy in self._copy.x.values():
            if (variable := self._origins[id(copy)]).is_variable_type():
                least, most, step = variable.domain.get_interval()
                if step != 0:
                    raise InputError(
                        f"the variable {variable.name} is not continuous; IPOPT solves continuous problems only"
                    )
                # Its `lower` would be max(bound, least), which has no derivative in the bound's parameters.
                copy.lower, copy.upper = self._range(variable, variable._lb, variable._ub, least, most)

    def _define(self, original: Any, part: Any) -> Any:
        variable = self._copy.x.add()
        self._origins[id(variable)] = original
        self._definitions.append((variable, part))
        return variable

    def _range(
        self, owner: Any, lower: Any, upper: Any, least: float | None = None, most: float | None = None
    ) -> tuple[Any, Any]:
        """Two bounds as None, numbers or expressions. Where a domain's `least` or `most` is tighter, that stands."""
        low, high = _number(owner, lower, -math.inf), _number(owner, upper, math.inf)
        if least is not None and least > low:
            lower = low = least
        if most is not None and most < high:
            upper = high = most
        if (low > high and not math.isclose(low, high, rel_tol=1e-14)) or low == math.inf or high == -math.inf:
            raise InputError(f"{owner.name} has crossed bounds: it must be at least {low:g} and at most {high:g}")
        if low < high:
            lower, upper = None if low <= -NO_BOUND else lower, None if high >= NO_BOUND else upper
        return self._bound(lower, owner), self._bound(upper, owner)

    def _bound(self, bound: Any, owner: Any) -> Any:
        return bound if bound is None or isinstance(bound, int | float) else self._bounds(bound, owner)

    def _check_fixed_variables(self) -> None:
        for variable in self.nlp.terms.parameters:
            if variable.is_variable_type():
                lower, upper = _number(variable, variable.lower, -math.inf), _number(variable, variable.upper, math.inf)
                slack = FIXED_ERROR * abs(variable.value) + FIXED_NOISE
                if not lower - slack <= variable.value <= upper + slack:
                    raise InfeasibleError(f"{variable.name} is fixed at {variable.value:g}, outside its bounds")

    def _drop_settled_constraints(self) -> None:
        """A constraint in which no variable can move is true or false as it stands. IPOPT would count it even so."""
        nlp = self.nlp
        lower, upper = nlp.limits.values[:, : nlp.n]
        moving = np.bincount(nlp.first.rows, (lower < upper)[nlp.first.columns], nlp.m + 1) > 0
        x = np.clip(1.0, lower, upper)
        with np.errstate(all="ignore"):
            values, magnitudes = nlp.evaluate(x)[0], nlp.magnitudes(x)
        for k in np.flatnonzero(~moving[1 : 1 + len(self.constraints)]):
            limits, value = nlp.limits.values[:, nlp.n + k], values[k + 1]
            slack = FIXED_ERROR * magnitudes[k + 1] + FIXED_NOISE
            if not (math.isfinite(value) and limits[0] - slack <= value <= limits[1] + slack):
                raise InfeasibleError(f"the constraint {self.constraints[k].name} is false, and has no free variable")
            limits[:] = -math.inf, math.inf

    def column_name(self, column: int) -> str:
        origin = self.origins[column]
        return str(origin.name) if hasattr(origin, "parent_component") else "a part of an expression"

    def row_name(self, row: int) -> str:
        named = [self.objective, *self.constraints]
        return str(named[row].name) if row < len(named) else "a part of an expression"

    def given_values(self) -> Array:
        """The user's starting values, with NaN where there is none."""
        values = np.array([origin.value if origin.is_variable_type() else None for origin in self.origins], float)
        return np.where(np.isfinite(values), values, np.nan)

    def completed(self, x: Array) -> Array:
        """`x` with each split-off part worked out from its definition, as far as they have finite values."""
        if not self._definitions:
            return x
        for variable, number in zip(self.nlp.variables, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        for variable, part in self._definitions:
            try:
                number = part(exception=True)
                if abs(number) < NO_BOUND:
                    variable.set_value(float(number), skip_validation=True)
            except (ArithmeticError, ValueError, TypeError):
                continue
        return np.array([variable.value for variable in self.nlp.variables], float)

    def stated_scales(self) -> tuple[Array, Array]:
        """The `scaling_factor` of each column and of each row, with NaN where the user gave none."""
        stated = suffixes(self.model, "scaling_factor")

        def factor(item: Any) -> float:
            for suffix in stated:
                found = suffix.get(item, suffix.get(item.parent_component()))
                if found is not None:
                    if not (isinstance(found, numbers.Real) and 0 < abs(float(found)) < math.inf):
                        raise InputError(f"the scaling_factor of {item.name} must be a positive number, not {found!r}")
                    return abs(float(found))
            return math.nan

        columns, rows = np.full(self.nlp.n, np.nan), np.full(self.nlp.m + 1, np.nan)
        columns[self.own] = [factor(self.origins[column]) for column in np.flatnonzero(self.own)]
        rows[: 1 + len(self.constraints)] = [factor(item) for item in (self.objective, *self.constraints)]
        return columns, rows


def _relation(constraint: Any) -> tuple[Any, Any, Any]:
    """Lower bound, body and upper bound as Pyomo has them, which sets the sign of the dual."""
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError:
        raise InputError(
            f"the range {constraint.name} has a variable as a bound; write it as two constraints"
        ) from None
    return lower, body, upper


def _refuse_as_a_bound(variable: Any) -> Any:
    raise InputError(f"the free variable {variable.name} as a bound; write it as a constraint of its own")


def _number(owner: Any, bound: Any, missing: float) -> float:
    if bound is None:
        return missing
    try:
        number = float(pyo.value(bound, exception=False))
    except (ArithmeticError, ValueError, TypeError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"a bound of {owner.name} has no value")
    return number
