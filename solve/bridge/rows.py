"""A Pyomo model's objective and constraints, as rows of terms with their limits.

This reads fishopt's own models, and reads them fast. A user's model is first copied into the same form by `plain`.
"""

from itertools import groupby
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core import expr as ex
from pyomo.core.expr.numvalue import is_potentially_variable

from ...models.errors import InputError
from ...models.transcription import templates
from .reader import Terms


class ModelTerms(Terms):
    """A model's active part. Row 0 is the objective and row i is constraint i − 1."""

    def __init__(self, model: Any) -> None:
        self.objective = the_objective(model)
        self.constraints = [
            c
            for component in model.component_objects(pyo.Constraint, active=True)
            for c in component._data.values()  # `values()` would walk the whole index set.
            if c.active
        ]
        super().__init__(1 + len(self.constraints))
        self.limits: list[tuple[Any, Any]] = []
        self.add(0, self.objective.expr, 1.0)
        for templated, run in groupby(self.constraints, _template_id):
            constraints = list(run)
            if templated and len(constraints) == len((template := constraints[0].template_expr()).each):
                self._add_template(template)
            else:
                for constraint in constraints:
                    self._add_constraint(constraint)

    def _add_constraint(self, constraint: Any) -> None:
        row, relation = 1 + len(self.limits), constraint.expr
        if relation.__class__ is ex.EqualityExpression and all(map(is_potentially_variable, relation.args)):
            # What Pyomo would make of it, left − right = 0, without building that expression.
            self.add(row, relation.args[0], 1.0)
            self.add(row, relation.args[1], -1.0)
            self.limits.append((0.0, 0.0))
        else:
            lower, body, upper = constraint.to_bounded_expression()
            self.add(row, body, 1.0)
            self.limits.append((lower, upper))

    def _add_template(self, template: templates.Template) -> None:
        """As left − right = 0, or for left ≤ right as right − left ≥ 0."""
        (left, right), count = template.relation.args, len(template.each)
        sign = 1.0 if template.relation.__class__ is ex.EqualityExpression else -1.0
        self.add_each(1 + len(self.limits) + np.arange(count), [(left, sign), (right, -sign)])
        self.limits += [(0.0, 0.0 if sign > 0 else None)] * count


def _template_id(constraint: Any) -> int:
    return id(constraint.template_expr()) if constraint.__class__ is templates.TemplateRow else 0


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]
