"""The direct method as a whole: any horizon, several starts, and warm re-solves."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.formulas.expressions import arithmetic_of, parse
from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Formulas, Numeric
from ...models.problem.problem import Problem
from ...models.problem.standard_form import break_shifts, standard_form
from ..paths import Path
from ..results import Options, Trajectory
from .adaptive import BUDGET
from .arc_search import NlpSolution, Unsettled, resettle
from .feasibility import check_start
from .infinite.tail import Tail
from .mesh_nlp import NotSolved, WorkDone
from .starts import solve_finite
from .windows import needs_windows, solve_in_windows

_COMPLEX = arithmetic_of(cmath)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum. With an infinite horizon `path` is the finite part, and `tail` the rest."""

    problem: Problem
    solved: NlpSolution
    spent: WorkDone
    tail: Tail | None = None

    @property
    def path(self) -> Path:
        return self.solved.path

    @property
    def exact_arcs(self) -> bool:
        """Whether the mesh has an edge at every junction, or the path has none."""
        solved = self.solved
        if self.tail and not (self.tail.same_arcs or self.tail.rule.period):
            return False
        return not solved.doubt and (solved.path.mesh.modes is not None or solved.setup.finished(solved.path))

    @property
    def error(self) -> float:
        return self.solved.error + (self.tail.error if self.tail else 0)

    @cached_property
    @np.errstate(all="ignore")
    def trajectory(self) -> Trajectory:
        mesh_nlp, path = self.solved.mesh_nlp, self.solved.path
        slopes = mesh_nlp.sensitivities(path.point)
        if self.tail:
            weight = math.exp(-self.problem.discount * path.horizon)
            slopes = {name: slopes[name] + weight * extra for name, extra in self.tail.sensitivities().items()}
        sizes = {
            "elements": path.mesh.size,
            "degree": path.mesh.degree,
            "variables": mesh_nlp.nlp.n,
            "constraints": mesh_nlp.nlp.m,
        }
        doubt = self.solved.doubt
        messages = (
            f"The list of arcs is approximate: {doubt}." if doubt else "",
            self.tail.message if self.tail else "",
        )
        return self.named(
            path,
            method="collocation",
            error=self.error,
            sensitivities=self._with_moving_breaks(_through_formulas(self.problem, slopes)),
            statistics=sizes | asdict(self.spent),
            messages=tuple(filter(None, messages)),
        )

    def _with_moving_breaks(self, slopes: dict[str, float]) -> dict[str, float]:
        """Add the effect that a parameter has by moving a break, such as the first day of a closed season."""
        numeric = self.path.numeric
        if not numeric.breaks.size:
            return slopes
        by_time = self.solved.mesh_nlp.break_sensitivities(self.solved.path.point)
        # A path that was solved in windows has those of the first window only, and the later ones count for nothing.
        shifts = {name: shift[: len(by_time)] for name, shift in break_shifts(numeric.stated).items()}
        return {name: slope + float(by_time @ shifts[name] if name in shifts else 0) for name, slope in slopes.items()}

    def named(self, path: Path, **details: Any) -> Trajectory:
        """Either method's path as a `Trajectory`, with its last arcs run on for ever if the tail keeps to them."""
        trajectory = path.trajectory(**details)
        if not self.tail:
            return trajectory
        until = self.tail.until
        keep = trajectory.t <= until
        # A limit that was imposed only at the end of the finite part has no price along the way.
        unpriced = {condition.name: np.zeros(len(keep)) for condition in self.problem.path_conditions}
        trajectory = replace(trajectory, multipliers=unpriced | dict(trajectory.multipliers))
        series = {
            key: {name: values[keep] for name, values in getattr(trajectory, key).items()}
            for key in ("states", "controls", "costates", "switching", "multipliers")
        }
        arcs = {
            name: [arc for arc in found if arc.start < until * (1 - 1e-4)] for name, found in trajectory.arcs.items()
        }
        if self.tail.same_arcs:
            arcs = {name: [*found[:-1], replace(found[-1], end=math.inf)] for name, found in arcs.items()}
        return replace(
            trajectory,
            horizon=math.inf,
            t=trajectory.t[keep],
            arcs={name: tuple(found) for name, found in arcs.items()},
            steady_state=dict(self.tail.steady_state),
            **series,  # type: ignore[arg-type]
        )


def _through_formulas(problem: Problem, slopes: Mapping[str, float]) -> dict[str, float]:
    """Add to each parameter's effect those of the parameters that are worked out from it (complex-step chain rule)."""
    totals = dict(slopes)
    if any(isinstance(formula, str) for formula in problem.parameters.values()):
        totals = dict.fromkeys(problem.constants, 0.0) | totals
        formulas = {**problem.parameters, **problem.definitions}
        for name in reversed([name for name in problem.order if totals.get(name) is not None]):
            formula = parse(formulas[name])
            for used in formula.uses if totals[name] else ():
                nudged = problem.constants | {used: problem.constants[used] + 1e-100j}
                totals[used] += totals[name] * complex(formula.evaluate(nudged, _COMPLEX)).imag * 1e100
    return {name: totals[name] + 0.0 for name in problem.parameters}


@np.errstate(all="ignore")
def optima(problem: Problem, options: Options, guesses: list[Guess] | None = None) -> list[Optimum]:
    """The local optima that `options.starts` starts lead to, best first. Raises `SolveError`.

    Any `guesses` are the starts. Over an infinite or very long horizon a guess may be of any length: its end is held.
    """
    spent, numeric = WorkDone(), Numeric(problem)
    if math.isinf(problem.horizon_range[1]):
        from .infinite.solver import solve_infinite  # Its steady states need SymPy, which nothing else here does.

        return [
            Optimum(problem, solved, spent, tail) for solved, tail in solve_infinite(problem, options, spent, guesses)
        ]
    if needs_windows(numeric) and not options.elements:
        return [Optimum(problem, solved, spent) for solved in solve_in_windows(numeric, options, spent, guesses)]
    return [Optimum(problem, solved, spent) for solved in solve_finite(numeric, options, spent, guesses)]


class WarmSolver:
    """Like `optima`, but starts from the last model and solution where only parameter values differ."""

    def __init__(
        self, *, tolerance: float = 1e-8, elements: int | None = None, degree: int | None = None, starts: int = 1
    ) -> None:
        self.options = Options("direct", tolerance, elements, degree, starts)
        self.last: Optimum | None = None
        self.verified: Any = None
        """The last `Verification`, from which the indirect method starts in the same way."""

    def optima(self, problem: Problem) -> list[Optimum]:
        warm = self._warm(problem)
        found = [warm] if warm else optima(problem, self.options)
        self.last = found[0]
        return found

    @np.errstate(all="ignore")
    def _warm(self, problem: Problem) -> Optimum | None:
        last, options = self.last, self.options
        if not last or last.tail or last.solved.doubt or options.starts > 1 or not same_model(last.problem, problem):
            return None
        if last.path.numeric.stated is not last.problem:
            return None
        setup = replace(last.solved.setup, numeric=Numeric(problem), spent=WorkDone(), budget=BUDGET)
        if needs_windows(last.path.numeric) or needs_windows(setup.numeric):
            return None
        check_start(setup.numeric)
        try:
            return Optimum(problem, resettle(setup, last.solved, fixed_mesh=bool(options.elements)), setup.spent)
        except (NotSolved, Unsettled):
            return None


def same_model(a: Problem, b: Problem) -> bool:
    """Whether one Pyomo model serves both, given new parameter values."""

    def outline(stated: Problem) -> Any:
        problem = standard_form(stated)
        steps = [
            (problem.number(c.step), problem.horizon_range) for c in problem.controls.values() if c.step is not None
        ]
        starts = [problem.number(state.initial) > 0 for state in problem.states.values()]
        finite = [math.isfinite(value) for value in problem.constants.values() if isinstance(value, float)]
        meeting = [low == high for low, high in map(problem.bounds, problem.controls)]
        return Formulas(problem), problem.states, problem.controls, problem.objective, steps, starts, finite, meeting

    return bool(outline(a) == outline(b))
