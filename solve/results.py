"""What the solvers return. Everything is in the user's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.errors import InputError
from ..models.lazy import Displayable
from ..models.problem.problem import Problem
from ..models.problem.validation import MAX_ELEMENTS

if TYPE_CHECKING:
    import pandas as pd

Series = Mapping[str, NDArray[np.float64]]

METHODS = ("both", "direct", "indirect")
MAX_DEGREE = 20
MAX_STARTS = 1000


@dataclass(frozen=True)
class Options:
    """How to solve. `elements` fixes a uniform mesh; `starts` above 1 searches for rival local optima."""

    method: str = "both"
    tolerance: float = 1e-8
    elements: int | None = None
    degree: int | None = None
    starts: int = 1
    time_limit: float | None = None
    """Seconds after which the best admissible plan so far is returned."""
    search: bool = True
    """Whether `cross_check` looks for a better optimum, on a grid or from other starts."""
    rule: bool = False
    """Whether `cross_check` works out the feedback rule."""
    seed: int = 0
    """With randomness: the same seed gives the same simulated futures."""
    level: float | None = None
    """With randomness: the report gives the chance that the first state falls under this."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method: must be one of {', '.join(METHODS)}, not {self.method!r}")
        if not 1e-13 <= self.tolerance <= 0.1:
            raise InputError(f"tolerance: must be between 1e-13 and 0.1, not {self.tolerance}")
        if self.time_limit is not None and not 0 < self.time_limit < math.inf:
            raise InputError(f"time_limit: must be a finite number of seconds above zero, not {self.time_limit}")
        if not (0 <= self.seed < 2**63 and self.seed == int(self.seed)):
            raise InputError(f"seed: must be a whole number, zero or more, not {self.seed}")
        if self.level is not None and not math.isfinite(self.level):
            raise InputError(f"level: must be a finite number, not {self.level}")
        for name, limit in (("elements", MAX_ELEMENTS), ("degree", MAX_DEGREE), ("starts", MAX_STARTS)):
            value = getattr(self, name)
            if value is not None and not (1 <= value <= limit and value == int(value)):
                raise InputError(f"{name}: must be a whole number from 1 to the limit of {limit:,}, not {value}")


@dataclass(frozen=True)
class Arc:
    """A stretch of time on which a control is `min`, `max`, `interior`, `singular` or `constrained`."""

    kind: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Cycle:
    """The seasons that a path tends to, at times `t` from 0 to the period. Costates are in current value."""

    t: NDArray[np.float64]
    states: Series
    controls: Series
    costates: Series


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory(Displayable):
    """One method's solution, sampled at the rising times `t`.

    Where a control jumps, two samples a rounding error apart hold its left and right limits. With an infinite
    horizon the samples stop where the path has settled, and the last arcs end at `inf`.
    """

    objective: float
    horizon: float
    t: NDArray[np.float64] = field(repr=False)
    states: Series = field(repr=False)
    controls: Series = field(repr=False)
    costates: Series = field(repr=False)
    """Current-value shadow prices: at t = 0, the derivative of the objective with respect to the initial state."""
    switching: Series = field(repr=False)
    """∂H/∂u for each control."""
    multipliers: Series = field(repr=False)
    """Current-value multiplier of each of `Problem.path_conditions`: the gain per unit of time from easing it."""
    arcs: Mapping[str, tuple[Arc, ...]]
    method: str
    """`collocation`, `sweep` (polished by shooting), `shooting` or `smoothed`."""
    error: float
    """Direct: the estimated relative error of the objective. Indirect: the largest scaled residual."""
    seeded: bool = False
    """Whether the indirect method took its arc order or first guess from the direct solution."""
    sensitivities: Mapping[str, float] = field(default_factory=dict, repr=False)
    """∂objective/∂parameter, from the direct method's multipliers."""
    steady_state: Mapping[str, float] = field(default_factory=dict, repr=False)
    """With an infinite horizon, the states and controls that the path tends to; empty if it grows or cycles."""
    statistics: Mapping[str, float] = field(default_factory=dict, repr=False)
    """Sizes and effort. Direct: elements, degree, variables, constraints, solves, iterations, ipopt_seconds."""
    messages: tuple[str, ...] = field(default=(), repr=False)
    decisions: Mapping[str, float] = field(default_factory=dict, repr=False)
    """The value of each number that is chosen once."""
    cycle: Cycle | None = field(default=None, repr=False)
    """With a `period`, the long-run cycle."""
    standard_error: float | None = field(default=None, repr=False)
    """Of an objective that is a mean over simulated futures."""

    def at(self, times: ArrayLike) -> dict[str, NDArray[np.float64]]:
        """`t`, states, controls and decisions at other times, by linear interpolation; for `Problem.evaluate`."""
        t = np.asarray(times, float)
        moving = {name: np.interp(t, self.t, v) for name, v in {**self.states, **self.controls}.items()}
        return {"t": t} | moving | {name: np.full(t.shape, value) for name, value in self.decisions.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A table with columns `t`, each state, each control, and `costate_NAME` for each state."""
        import pandas as pd

        columns = [("t", self.t), *self.states.items(), *self.controls.items()]
        columns += [(f"costate_{name}", values) for name, values in self.costates.items()]
        return pd.DataFrame(np.column_stack([v for _, v in columns]), columns=[name for name, _ in columns])


@dataclass(frozen=True)
class Check:
    """One test of a solution. It passes when `value` ≤ `limit`; a NaN value means that it could not be run."""

    name: str
    value: float
    limit: float
    meaning: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)


@dataclass(frozen=True)
class Shortfall:
    """Why a problem is infeasible: a condition's key, the value that it asks for, and the nearest that can be met."""

    condition: str
    required: float
    nearest: float


class SolveError(RuntimeError):
    """No solution was found. The message says why and what to try."""


class InfeasibleError(SolveError):
    """The problem's conditions cannot all be met."""

    def __init__(self, message: str, shortfall: Shortfall | None = None) -> None:
        super().__init__(message)
        self.shortfall = shortfall


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Displayable):
    """A verdict with its evidence. `status` is `verified`, `solved`, `unverified`, `infeasible` or `failed`."""

    status: str
    problem: Problem = field(repr=False)
    options: Options = field(default_factory=Options, repr=False)
    direct: Trajectory | None = None
    indirect: Trajectory | None = None
    checks: tuple[Check, ...] = field(default=(), repr=False)
    messages: tuple[str, ...] = ()
    differences: Series = field(default_factory=dict, repr=False)
    """Direct minus indirect at `direct.t`, without interpolation error, under the column names of `to_frame`."""
    rivals: tuple[Trajectory, ...] = field(default=(), repr=False)
    """Other local optima that were found, each converged and admissible, best first."""
    shortfall: Shortfall | None = field(default=None, repr=False)
    exact_arcs: bool = field(default=False, repr=False)
    """Whether the switch times are exact too. If not, the list of arcs is read off the path and is approximate."""
    timed_out: bool = field(default=False, repr=False)
    """Whether the time limit ended the solve."""
    optimality: str | None = None
    """`global` on numerical evidence, for a verified result only; else `local`, or None where there is no solution."""
    optimality_evidence: str = field(default="", repr=False)
    rule: Any = field(default=None, repr=False)
    """With randomness, or if it was asked for, the feedback rule: a `fishopt.solve.dynamic.Rule`."""
    uncertainty: Any = field(default=None, repr=False)
    """With randomness, what the simulated futures show."""

    @property
    def solution(self) -> Trajectory | None:
        """The trajectory that the headline figures come from."""
        return self.direct or self.indirect

    @property
    def objective(self) -> float:
        """The objective's value, or NaN where there is no solution."""
        return self.solution.objective if self.solution else math.nan

    @property
    def initial_controls(self) -> dict[str, float]:
        """What to do now: each control at t = 0."""
        return {name: float(values[0]) for name, values in self.solution.controls.items()} if self.solution else {}

    @property
    def decisions(self) -> dict[str, float]:
        return dict(self.solution.decisions) if self.solution else {}

    @property
    def cycle(self) -> Cycle | None:
        return self.solution.cycle if self.solution else None

    @property
    def arcs(self) -> Mapping[str, tuple[Arc, ...]]:
        return self.solution.arcs if self.solution else {}
