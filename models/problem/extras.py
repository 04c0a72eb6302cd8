"""What a standard form holds besides the fields of a problem. `standard_form.py` makes one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..formulas.expressions import Arithmetic
from .breaks import Signal
from .parts import Condition, Decision, Formula
from .problem import Problem

IDLE = 1e30
"""The slack of a path condition at the times when it asks for nothing."""


@dataclass(frozen=True)
class PartTime(Condition):
    """A path condition that is idle wherever the formula `idle` is above zero."""

    idle: str

    @property
    def slack(self) -> str:
        return repr(IDLE) if self.idle == "1" else f"if({self.idle} > 0, {IDLE!r}, {super().slack})"


@dataclass(frozen=True)
class Extras:
    """What a standard form has besides a problem's fields. All of it can be hashed."""

    decisions: tuple[tuple[str, Decision], ...] = ()
    initial: tuple[tuple[str, Formula], ...] = ()
    """The states whose initial values depend on decisions."""
    opening: tuple[Condition, ...] = ()
    """The decisions' bounds, and the constraints on them alone."""
    closing: tuple[Condition, ...] = ()
    """The end conditions that depend on decisions."""
    breaks: tuple[float, ...] = ()
    signals: tuple[tuple[str, Signal], ...] = ()
    idle: tuple[tuple[str, str], ...] = ()
    """For a path condition's name, the formula that says when it is idle."""
    limits: tuple[tuple[str, tuple[float, ...], tuple[float, ...]], ...] = ()
    """For each control, the plain lower and upper bound on each piece between two breaks."""


@dataclass(frozen=True, kw_only=True)
class StandardForm(Problem):
    """It comes from a problem that has been checked, and is not checked again."""

    extras: Extras = field(default_factory=Extras)

    def __post_init__(self) -> None:
        pass

    def scope(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> dict[str, Any]:
        """The signals are looked up by `t`, unless they are among the `values`."""
        missing = (pair for pair in self.extras.signals if "t" in values and pair[0] not in values)
        return super().scope({**{name: signal(values["t"]) for name, signal in missing}, **values}, arithmetic)

    def varies(self, formula: Formula | None) -> bool:
        return super().varies(formula) or not self.names_in([formula]).isdisjoint(dict(self.extras.signals))

    @property
    def autonomous(self) -> bool:
        return not self.extras.breaks and super().autonomous

    def bounds(self, name: str) -> tuple[float, float]:
        """For a control, the widest that its plain bounds ever are."""
        for control, lower, upper in self.extras.limits:
            if control == name:
                return min(lower), max(upper)
        item = self.states.get(name) or self.controls.get(name) or self.decisions[name]
        low, high = (None if self.varies(bound) else bound for bound in (item.min, item.max))
        return self.number(low, -math.inf), self.number(high, math.inf)

    @cached_property
    def path_conditions(self) -> tuple[Condition, ...]:
        idle = dict(self.extras.idle)
        return tuple(
            PartTime(c.name, c.left, c.relation, c.right, idle[c.name]) if c.name in idle else c
            for c in super().path_conditions
        )


def extras_of(problem: Problem) -> Extras:
    return problem.extras if isinstance(problem, StandardForm) else Extras()
