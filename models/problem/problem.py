"""An optimal control problem, as it stands in a paper.

    maximise   ∫₀ᵀ e^(−δt) L(t, x, u) dt + e^(−δT) φ(T, x(T))
    subject to dx/dt = f(t, x, u),  x(0) given,  bounds on u,  g(t, x, u) ≥ 0,  conditions on x(T)

Formulas are kept as the user's text. `Problem.scope` turns them into floats, arrays, Pyomo or SymPy expressions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..errors import InputError, nearest
from ..lazy import Displayable
from .decisions import decisions_sorted_out, held_decisions
from .expansion import Expansion, IndexedStatement, as_typed, needs_expansion
from .layout import check_layout
from .lookup import Table
from .overrides import overridden
from .parts import NOT_A_KEY, Condition, Control, Decision, EndValue, Formula, FreeHorizon, Objective, Shock, State
from .statement import Statement
from .validation import validate

__all__ = [
    "Condition",
    "Control",
    "Decision",
    "EndValue",
    "Formula",
    "FreeHorizon",
    "Objective",
    "Problem",
    "Shock",
    "State",
    "Table",
]


@dataclass(frozen=True, kw_only=True)
class Problem(Statement, Displayable):
    """A whole problem, checked when it is made. The fields, in `Statement`, are the tables of a problem file.

    One with indices, lists, `sum` or `if` is expanded first. Its fields then hold the ordinary problem, with names
    such as `x[3]`, and `typed` holds what was given. `dataclasses.replace` starts from the ordinary problem.
    In that, every parameter is a constant and every table holds plain numbers.
    """

    typed: IndexedStatement | None = field(default=None, init=False, repr=False, compare=False, metadata=NOT_A_KEY)

    def __post_init__(self) -> None:
        expansion = None
        try:
            check_layout(self)
            if needs_expansion(self):
                expansion = Expansion(as_typed(self))
                self._rewrite(expansion.tables)
            validate(self)
            if changes := decisions_sorted_out(self):
                self._rewrite(changes)
        except InputError as error:
            raise self.error(expansion.reworded(str(error)) if expansion else str(error)) from None

    def _rewrite(self, changes: Mapping[str, Any]) -> None:
        """Replace fields, keep what was typed, and forget what was worked out from the old ones."""
        kept = {item.name: getattr(self, item.name) for item in fields(self)}
        kept |= {"typed": self.typed or as_typed(self), **changes}
        vars(self).clear()
        vars(self).update(kept)

    def with_decisions(self, values: Mapping[str, float]) -> "Problem":
        """The problem in which these decisions are parameters with the given values.

        `upfront` stays. A constraint that is left with nothing to choose is dropped, whether or not it holds.
        """
        for name in values.keys() - self.decisions.keys():
            raise self.error(f"'{name}' is not a decision; {nearest(name, self.decisions)}")
        slacks = {condition.name: condition.slack for condition in self.path_conditions}
        return replace(
            self,
            parameters={**self.parameters, **{name: float(value) for name, value in values.items()}},
            decisions={name: decision for name, decision in self.decisions.items() if name not in values},
            constraints={
                name: text
                for name, text in self.constraints.items()
                if self.variables_in(slacks[f"constraints.{name}"]) - {"t", *values}
            },
        )

    def with_parameters(self, overrides: Mapping[str, Any]) -> "Problem":
        """The same problem with other parameter values. `Emax="2*Emax"` doubles the present one.

        A value is a number, a formula or a list. A name may be a member, `K[3]`, or a whole family, `K[i]`.
        A decision that is given a value is no longer chosen.
        """
        if held := {name: value for name, value in overrides.items() if name in self.decisions}:
            problem = self.with_parameters({name: value for name, value in overrides.items() if name not in held})
            return problem.with_decisions(held_decisions(problem, held))
        typed = self.typed or as_typed(self)
        given = {item.name: getattr(typed, item.name) for item in fields(typed)}
        try:
            given["parameters"] = overridden(typed, self.constants, overrides)
        except InputError as error:
            raise self.error(str(error)) from None
        return type(self)(**given)

    def with_scenario(self, name: str) -> "Problem":
        """The same problem with one scenario's parameter values."""
        if name not in self.scenarios:
            raise self.error(f"there is no scenario '{name}'; {nearest(name, self.scenarios)}")
        return self.with_parameters((self.typed or self).scenarios[name])
