"""A problem that the solvers are given in place of the one that was typed, since it has finite slopes at zero."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .problem import Problem


@dataclass(frozen=True, eq=False)
class Substitution:
    """`smooth` has the same optimum as the problem that was `stated`, and the same names."""

    stated: Problem
    smooth: Problem
    exponents: Mapping[str, float] = field(default_factory=dict)
    """In `smooth`, each of these controls u stands for u^exponent. See `roots.py`."""
    stocks: tuple[str, ...] = ()
    """In `smooth`, the formulas of these states go on through zero. See `extinction.py`."""
    needed: bool = False
    """Whether the problem as stated is so likely to fail that `smooth` should be tried first."""
    steep: frozenset[str] = frozenset()
    """The parameters of a bound that is zero. Under a root, the objective may have no slope in them."""
