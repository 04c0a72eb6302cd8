"""What the steady-state analysis returns. Everything is in the user's units, under the user's names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...models.problem.problem import Problem
from ..results import Series

Values = Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """A state of rest under constant controls. `harvest` and `payoff` are rates."""

    states: Values
    controls: Values
    harvest: float | None
    payoff: float
    eigenvalues: tuple[complex, ...]
    """Of ∂f/∂x with the controls held, largest real part first; empty where the rates have no derivative.

    In discrete time they are the map's multipliers, largest modulus first.
    """
    stability: str
    """`stable node`, `unstable focus`, `saddle`, `centre`, `non-hyperbolic` and so on."""
    stable: bool
    violations: tuple[str, ...]
    """The key of each bound or constraint that the point breaks, such as `controls.E.max`."""
    within_bounds: bool
    """Whether every control is within its bounds."""
    costates: Values = field(default_factory=dict)
    """Of an optimal steady state: current-value shadow prices, signed as in a `Trajectory`."""
    binding: Values = field(default_factory=dict)
    """Of an optimal steady state: the multiplier of each bound or constraint that holds it back."""

    @property
    def levels(self) -> dict[str, float]:
        """The states and controls, then `[harvest]` and `[payoff]`. Square brackets cannot occur in a user's name."""
        harvest = {} if self.harvest is None else {"[harvest]": self.harvest}
        return {**self.states, **self.controls, **harvest, "[payoff]": self.payoff}


@dataclass(frozen=True)
class Sensitivity:
    """How the optimal steady state moves with one parameter p.

    For each y of `SteadyState.levels`: dy/dp, and the elasticity (p/y)·dy/dp.
    """

    derivatives: Values
    elasticities: Values


@dataclass(frozen=True, kw_only=True)
class ReferencePoints:
    """`points` has those of `msy`, `mey`, `open_access` and `optimal` that exist; `omitted` says why not."""

    points: Mapping[str, SteadyState]
    omitted: Mapping[str, str]
    alternatives: Mapping[str, tuple[SteadyState, ...]] = field(default_factory=dict)
    """Other steady states that meet a point's conditions locally."""
    bounded_optimum: SteadyState | None = None
    """The optimal steady state within the controls' bounds, where `optimal` is outside them or does not exist."""
    sensitivity: Mapping[str, Sensitivity] = field(default_factory=dict)
    messages: tuple[str, ...] = ()


@dataclass(frozen=True)
class Bifurcation:
    """A `transcritical` point, `fold` or `hopf` point, or a map's `flip`, at the `value` of the varied control."""

    kind: str
    value: float
    point: SteadyState


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of steady states, in order along it."""

    control: NDArray[np.float64]
    states: Series
    harvest: NDArray[np.float64] | None
    payoff: NDArray[np.float64]
    stable: NDArray[np.bool_]

    @property
    def levels(self) -> Series:
        """The states, `[harvest]` and `[payoff]`."""
        harvest = {} if self.harvest is None else {"[harvest]": self.harvest}
        return {**self.states, **harvest, "[payoff]": self.payoff}

    def stretches(self) -> list[tuple[bool, slice]]:
        """Runs of points that are stable or not. The bifurcation between two runs belongs to both."""
        stable = self.stable[1:] | self.stable[:-1]
        edges = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(stable)]
        return [(bool(stable[first]), slice(first, last + 1)) for first, last in pairwise(edges)]


@dataclass(frozen=True, kw_only=True)
class Diagram:
    """The steady states as one `control` runs over `window`, with any others `held`. With none, it is empty."""

    control: str
    window: tuple[float, float]
    held: Values
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]


@dataclass(frozen=True, eq=False)
class Curve:
    """A solution of the state equations under constant controls."""

    t: NDArray[np.float64]
    states: Series


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedControl:
    """The dynamics under constant controls: every steady state, and solutions from a spread of starts."""

    controls: Values
    steady_states: tuple[SteadyState, ...]
    curves: tuple[Curve, ...] = field(repr=False)
    grid: Series = field(repr=False)
    """With one or two states, a regular grid over the region of interest; `rates` has dx/dt on it."""
    rates: Series = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Equilibria(ReferencePoints):
    """The whole analysis. `left_out` names the states that only accumulate, and `decisions` are as held."""

    problem: Problem = field(repr=False)
    left_out: tuple[str, ...]
    at: FixedControl
    diagram: Diagram = field(repr=False)
    decisions: Values = field(default_factory=dict)
