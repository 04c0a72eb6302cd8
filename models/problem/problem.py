"""An optimal control problem, as it stands in a paper.

    maximise   ∫₀ᵀ e^(−δt) L(t, x, u) dt + e^(−δT) φ(T, x(T))
    subject to dx/dt = f(t, x, u),  x(0) given,  bounds on u,  g(t, x, u) ≥ 0,  conditions on x(T)

Formulas are kept as the user's text. `Problem.scope` turns them into floats, arrays, Pyomo or SymPy expressions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..errors import InputError, nearest
from ..formulas.expressions import parse
from ..lazy import Displayable
from .parts import Condition, Control, EndValue, Formula, FreeHorizon, Objective, State
from .statement import Statement
from .validation import validate

__all__ = ["Condition", "Control", "EndValue", "Formula", "FreeHorizon", "Objective", "Problem", "State"]


@dataclass(frozen=True, kw_only=True)
class Problem(Statement, Displayable):
    """A whole problem, checked when it is made. The fields, in `Statement`, are the tables of a problem file."""

    def __post_init__(self) -> None:
        try:
            validate(self)
        except InputError as error:
            raise self.error(str(error)) from None

    def with_parameters(self, overrides: Mapping[str, Formula]) -> "Problem":
        """The same problem with other parameter values. `Emax="2*Emax"` doubles the present one."""
        parameters = dict(self.parameters)
        for name, value in overrides.items():
            if name not in parameters:
                raise self.error(f"cannot set '{name}': it is not a parameter; {nearest(name, parameters)}")
            try:
                relative = isinstance(value, str) and name in parse(value).uses
                relative = relative and parse(value).uses.keys() <= self.constants.keys()
                parameters[name] = self.number(value) if relative else value
            except (InputError, ArithmeticError, ValueError) as error:
                raise self.error(f"cannot set '{name}' to {str(value)[:60]!r}: {error}") from None
        return replace(self, parameters=parameters)

    def with_scenario(self, name: str) -> "Problem":
        """The same problem with one scenario's parameter values."""
        if name not in self.scenarios:
            raise self.error(f"there is no scenario '{name}'; {nearest(name, self.scenarios)}")
        return self.with_parameters(self.scenarios[name])
