"""The parts of a problem: states, controls, decisions, shocks, the objective and conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any

from ..formulas.expressions import MAX_NESTING, Arithmetic, parse

NOT_A_KEY = {"key": False}
"""Marks a field that only the program sets: it is in no problem file, and in no `result.json`."""

Formula = str | float
"""A number, or text such as "r*x*(1 - x/K)"."""


@dataclass(frozen=True)
class State:
    """A stock: where it starts, how it moves, and what it must keep to on the way and at the end.

    In continuous time dx = rate·dt + noise·dW. In discrete time x(t + 1) = next.
    """

    initial: Formula
    rate: Formula = None  # type: ignore[assignment]
    """None in discrete time, where nothing reads it."""
    final: Formula | None = None
    final_min: Formula | None = None
    final_max: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    guess: Formula | None = None
    label: str = ""
    unit: str = ""
    next: Formula | None = None
    noise: Formula | None = None

    @property
    def motion(self) -> Formula:
        """`rate` or `next`, whichever it has."""
        return self.rate if self.next is None else self.next


@dataclass(frozen=True)
class Control:
    """What is chosen at each time. With `step` it is held over periods of that length.

    `max_change` then caps its change from one period to the next, as a fraction of the earlier value, and
    `previous` is its value before the first period.
    """

    min: Formula | None = None
    max: Formula | None = None
    guess: Formula | None = None
    label: str = ""
    unit: str = ""
    step: Formula | None = None
    max_change: Formula | None = None
    previous: Formula | None = None


@dataclass(frozen=True)
class Decision:
    """A number that is chosen once, such as the size of a fleet."""

    min: Formula | None = None
    max: Formula | None = None
    guess: Formula | None = None
    label: str = ""
    unit: str = ""


DISTRIBUTIONS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "cv"),
    "uniform": ("min", "max"),
    "discrete": ("values", "probabilities"),
}


@dataclass(frozen=True)
class Shock:
    """A random number, drawn afresh each period after the controls are chosen. `DISTRIBUTIONS` has the keys of each.

    A lognormal's `mean` and `cv` are those of the variable itself. If left out, a normal's mean is 0, a lognormal's
    is 1, and the `values` are equally likely.
    """

    distribution: str
    mean: Formula | None = None
    sd: Formula | None = None
    cv: Formula | None = None
    min: Formula | None = None
    max: Formula | None = None
    values: Sequence[Formula] | None = None
    probabilities: Sequence[Formula] | None = None
    label: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        freeze_lists(self, "values", "probabilities")
        if self.mean is None and self.distribution in ("normal", "lognormal"):
            object.__setattr__(self, "mean", int(self.distribution == "lognormal"))
        if self.probabilities is None and self.distribution == "discrete" and isinstance(self.values, tuple):
            object.__setattr__(self, "probabilities", tuple(f"1/{len(self.values)}" for _ in self.values))


@dataclass(frozen=True)
class FreeHorizon:
    """A final time that the optimiser chooses."""

    min: Formula
    max: Formula


@dataclass(frozen=True)
class EndValue:
    """What the rest of time is worth at the end of a finite horizon, to second order in the `states`:

    V(x) = level + slopes·(x − centre) + ½ (x − centre)·curvature·(x − centre)
    """

    level: float
    states: tuple[str, ...]
    centre: tuple[float, ...]
    slopes: tuple[float, ...]
    curvature: tuple[tuple[float, ...], ...]

    def evaluate(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
        """V, with the states looked up in `values`."""
        number = arithmetic["number"]
        gaps = [values[name] - number(centre) for name, centre in zip(self.states, self.centre, strict=True)]
        terms = [number(slope) * gap for slope, gap in zip(self.slopes, gaps, strict=True) if slope]
        for i, row in enumerate(self.curvature):
            terms += [number(row[j] / 2 if i == j else row[j]) * gaps[i] * gaps[j] for j in range(i + 1) if row[j]]
        return sum(terms, number(self.level))


@dataclass(frozen=True)
class Objective:
    """The running payoff L under `maximize` or `minimize`, the horizon T, the discount rate δ and the payoff φ at T.

    φ is `terminal`, or the `end_value` where a finite horizon stands in for an infinite one. `upfront` is a payoff
    at t = 0. With `period`, the horizon is infinite and the formulas repeat in t.
    """

    horizon: Formula | FreeHorizon
    maximize: Formula | None = None
    minimize: Formula | None = None
    discount: Formula = 0
    terminal: Formula | None = None
    unit: str = ""
    upfront: Formula | None = None
    period: Formula | None = None
    end_value: EndValue | None = field(default=None, kw_only=True, repr=False, metadata=NOT_A_KEY)

    @property
    def payoff(self) -> Formula:
        """The running payoff L, whichever way it is optimised."""
        return next(formula for formula in (self.maximize, self.minimize) if formula is not None)

    @property
    def sense(self) -> int:
        """+1 to maximise, −1 to minimise."""
        return 1 if self.maximize is not None else -1

    def terminal_payoff(self, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
        """φ, not discounted, with names looked up in `values`; zero if there is none."""
        return (self.end_value or parse(self.terminal or 0)).evaluate(values, arithmetic)


@dataclass(frozen=True)
class Condition:
    """`left relation right`, where the relation is `>=`, `<=` or `==`. The name is its key in a problem file."""

    name: str
    left: str
    relation: str
    right: Formula

    @property
    def slack(self) -> str:
        """The formula g for which the condition reads g ≥ 0 (or g = 0)."""
        return f"({self.right}) - ({self.left})" if self.relation == "<=" else f"({self.left}) - ({self.right})"

    def breach(self, left: Any, right: Any) -> Any:
        """By how much these values of the two sides break it. Below zero, an inequality has room."""
        return {">=": right - left, "<=": left - right, "==": abs(left - right)}[self.relation]

    def __str__(self) -> str:
        return f"{self.left} {self.relation.replace('==', '=')} {self.right}"


def keys_of(part: Any) -> list[Field[Any]]:
    """The fields of a dataclass that are keys of a problem file."""
    return [item for item in fields(part) if item.metadata != NOT_A_KEY]


def freeze_lists(part: Any, *names: str) -> None:
    """Make tuples of the lists, ranges and arrays in these fields of a frozen dataclass, so that it can be hashed."""
    for name in names:
        given = getattr(part, name)
        if isinstance(entries := list(given) if isinstance(given, range) else as_lists(given), list):
            object.__setattr__(part, name, tuple(entries))


def as_lists(value: Any, depth: int = 0) -> Any:
    """Tuples and arrays as the lists that a file would have."""
    if depth < MAX_NESTING and (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0):
        return [as_lists(entry, depth + 1) for entry in (value.tolist() if hasattr(value, "tolist") else value)]
    return value
