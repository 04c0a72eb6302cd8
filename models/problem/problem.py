"""An optimal control problem, as it stands in a paper.

    maximise   ∫₀ᵀ e^(−δt) L(t, x, u) dt + e^(−δT) φ(T, x(T))
    subject to dx/dt = f(t, x, u),  x(0) given,  bounds on u,  g(t, x, u) ≥ 0,  conditions on x(T)

Formulas are kept as the user's text. `Problem.scope` turns them into floats, arrays, Pyomo or SymPy expressions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import InputError, nearest
from ..lazy import Displayable
from .expansion import Expansion, IndexedStatement, as_typed, needs_expansion
from .overrides import overridden
from .parts import NOT_A_KEY, Condition, Control, EndValue, Formula, FreeHorizon, Objective, State
from .statement import Statement
from .validation import check_layout, validate

__all__ = ["Condition", "Control", "EndValue", "Formula", "FreeHorizon", "Objective", "Problem", "State"]


@dataclass(frozen=True, kw_only=True)
class Problem(Statement, Displayable):
    """A whole problem, checked when it is made. The fields, in `Statement`, are the tables of a problem file.

    One with indices, lists, `sum` or `if` is expanded first. Its fields then hold the ordinary problem, with names
    such as `x[3]`, and `typed` holds what was given. `dataclasses.replace` starts from the ordinary problem.
    """

    typed: IndexedStatement | None = field(default=None, init=False, repr=False, compare=False, metadata=NOT_A_KEY)

    def __post_init__(self) -> None:
        expansion = None
        try:
            check_layout(self)
            if needs_expansion(self):
                typed = as_typed(self)
                expansion = Expansion(typed)
                for name, value in {**expansion.tables, "typed": typed}.items():
                    object.__setattr__(self, name, value)
            validate(self)
        except InputError as error:
            raise self.error(expansion.reworded(str(error)) if expansion else str(error)) from None

    def with_parameters(self, overrides: Mapping[str, Any]) -> "Problem":
        """The same problem with other parameter values. `Emax="2*Emax"` doubles the present one.

        A value is a number, a formula or a list. A name may be a member, `K[3]`, or a whole family, `K[i]`.
        """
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
        return self.with_parameters(self.scenarios[name])
