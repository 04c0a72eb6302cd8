"""One solve of the smooth problem in one set of forms, started from the last."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.first_guess import Guess, first_guesses, scales_along
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Problem
from ..checks.verdict import verdict
from ..direct.solver import Optimum, WarmSolver, optima
from ..kinds import kind_of
from ..outcome import Inner, Outcome
from ..results import Options, Result, SolveError, Trajectory
from .forms import Forms, Sharp, Slack, helper_of, smooth_problem
from .limits import Split, split_limits
from .naming import Kink, Named, name_kinks
from .reading import Along, Reading, kink_sizes, values_of

FIRST_LOOK = 2.0
"""An infinite horizon's sizes are first taken from a path up to this δt."""


@dataclass(frozen=True, eq=False)
class Job:
    """What every step of one solve needs. `problem` is the one that was typed."""

    problem: Problem
    options: Options
    inner: Inner

    @cached_property
    def split(self) -> Split:
        return split_limits(self.problem)

    @cached_property
    def named(self) -> Named:
        return name_kinks(self.split.problem)

    @cached_property
    def sharp(self) -> Problem:
        """The kinked problem, for what needs only its values."""
        return smooth_problem(self.named, dict.fromkeys(self.named.kinks, Sharp()))

    @cached_property
    def first_guess(self) -> Guess:
        return first_guesses(finite_numeric(self.sharp))[0]

    @cached_property
    def typical(self) -> dict[str, float]:
        """The size of each state, decision and control, before anything is solved."""
        scales = self.first_guess.scales
        return {name: float(size) for name, size in self.by_name(scales.states, scales.controls).items()}

    def by_name(self, x: Array, u: Array) -> dict[str, Array]:
        problem = self.problem
        return dict(zip((*problem.states, *problem.decisions, *problem.controls), (*x, *u), strict=True))

    def point_of(self, guess: Guess) -> dict[str, Array]:
        return {"t": guess.t, **self.by_name(guess.x, guess.u)}

    def smooth(self, forms: Forms, horizon: float | None = None) -> Problem:
        problem = smooth_problem(self.named, forms)
        return cut_short(problem, horizon) if horizon else problem

    def attempt(
        self, forms: Forms, options: Options, start: Mapping[str, Array] | None = None, horizon: float | None = None
    ) -> "Attempt":
        """A direct solution, unless the smooth problem has a solver of its own, which is run with all the `options`.

        `start` has `t` and the user's variables. A `horizon` stands in for an infinite one.
        """
        problem = self.smooth(forms, horizon)
        if kind_of(problem):
            guesses = {name: float(start[name][0]) for name in problem.decisions} if start else {}
            guessed = {
                name: replace(item, guess=guesses.get(name, item.guess)) for name, item in problem.decisions.items()
            }
            return Attempt(self, forms, problem, self.inner(replace(problem, decisions=guessed), options))
        options = replace(options, method="direct")
        try:
            optimum = optima(problem, options, [self.guess(problem, forms, start)] if start else None)[0]
        except SolveError as error:
            return Attempt(
                self, forms, problem, self.inner(problem, replace(options, search=False), solver=_Known(error))
            )
        return self.found(forms, optimum, options)

    def found(self, forms: Forms, optimum: Optimum, options: Options) -> "Attempt":
        """A direct solution that has had no checks as yet."""
        result = verdict(optimum.problem, options, [], [], direct=optimum.trajectory)
        return Attempt(self, forms, optimum.problem, Outcome(result, optimum))

    def guess(self, problem: Problem, forms: Forms, start: Mapping[str, Array]) -> Guess:
        """Each added control starts where it makes its kink exact."""
        point = {name: start[name] for name in ("t", *self.typical)}
        lifted = {kink: helper for kink, form in forms.items() if (helper := helper_of(kink, form))}
        sizes = {name: float(np.abs(point[name]).max()) or size for name, size in self.typical.items()}
        added = {}
        if lifted:
            leads = values_of(self.sharp, [kink.lead for kink in lifted], point)
            for (kink, helper), lead, size in zip(
                lifted.items(), np.nan_to_num(leads), kink_sizes(self.sharp, list(lifted), point, sizes), strict=True
            ):
                if isinstance(form := forms[kink], Slack):
                    added[helper] = np.maximum(-lead if form.second else lead, 0), size
                else:
                    added[helper] = 1.0 * (lead > 0), 1.0
        rows = {name: (point[name], size) for name, size in self.typical.items()} | added
        groups = (*problem.states, *problem.decisions), problem.controls
        x, u = (np.reshape([rows[name][0] for name in names], (-1, len(point["t"]))) for names in groups)
        states, controls = (np.array([rows[name][1] for name in names]) for names in groups)
        scales = scales_along(finite_numeric(problem), point["t"], x, u, (states, controls))
        scales = replace(scales, controls=np.maximum(scales.controls, controls))
        guess, (shortest, longest) = Guess(point["t"], x, u, scales, self.first_guess.pace), problem.horizon_range
        return guess.over(longest) if shortest == longest < math.inf else guess


class _Known(WarmSolver):
    """Stands for the direct method, where that has been run."""

    def __init__(self, found: Optimum | SolveError) -> None:
        super().__init__()
        self._found = found

    def optima(self, problem: Problem) -> list[Optimum]:
        if isinstance(self._found, SolveError):
            raise self._found
        return [self._found]


def cut_short(problem: Problem, horizon: float) -> Problem:
    return replace(problem, objective=replace(problem.objective, horizon=horizon, period=None))


def finite_numeric(problem: Problem, horizon: float | None = None) -> Numeric:
    """An infinite horizon is cut short; by default, at what is enough to find sizes."""
    if math.isfinite(problem.horizon_range[1]):
        return Numeric(problem)
    look = FIRST_LOOK / problem.discount if problem.discount > 0 else 1.0
    return Numeric(cut_short(problem, horizon or min(look, 10 * (problem.period or math.inf))))


@dataclass(frozen=True, eq=False)
class Attempt:
    """`problem` is the smooth one. `earlier` is the direct solve that an indirect one followed."""

    job: Job
    forms: Forms
    problem: Problem
    outcome: Outcome
    earlier: "Attempt | None" = None

    @property
    def result(self) -> Result:
        return self.outcome.result

    @property
    def helpers(self) -> list[str]:
        """The controls that the forms added."""
        return [name for name in self.problem.controls if name not in self.job.problem.controls]

    def completed(self, options: Options) -> "Attempt":
        """With the checks, the indirect method and the search that the options ask for, on the smooth problem."""
        optimum, job = self.outcome.optimum, self.job
        if kind_of(self.problem):
            again = self if options == self.result.options else job.attempt(self.forms, options, self.solution.point)
            return replace(again, earlier=self)
        if optimum and (options.elements or options.degree):
            uniform = job.attempt(self.forms, options, self.solution.point)
            if not (optimum := uniform.outcome.optimum):
                return uniform
        outcome = job.inner(self.problem, options, solver=_Known(optimum) if optimum else None)
        return replace(self, outcome=outcome, earlier=self)

    def along(self, plan: Trajectory) -> Along:
        direct = self.result.direct or (self.earlier and self.earlier.result.direct)
        return Along(self.problem, plan, self.job.typical, direct.sensitivities if direct else {})

    @property
    def is_cut_short(self) -> bool:
        """Whether a finite horizon stands in for the problem's own."""
        return self.problem.horizon_range != self.job.problem.horizon_range

    @property
    def worth(self) -> float:
        """The objective less what the forms' errors add to it, signed to be maximised."""
        added = sum(reading.gain for reading in self.readings.values()) * self.solution.objective_size
        return self.problem.objective.sense * self.result.objective - added

    @cached_property
    def solution(self) -> Along:
        assert self.result.solution
        return self.along(self.result.solution)

    @cached_property
    def as_kinked(self) -> Along:
        """The kinked problem along the plan, which has no use for the added controls."""
        plan, sharp = self.solution.plan, self.job.sharp
        plan = replace(plan, controls={name: plan.controls[name] for name in sharp.controls})
        return replace(self.solution, problem=sharp, plan=plan)

    @cached_property
    def readings(self) -> dict[Kink, Reading]:
        return self.solution.readings(list(self.forms))

    @property
    def gap(self) -> float:
        """What the forms' errors are worth together, as a share of the objective."""
        return sum(abs(reading.gain) for reading in self.readings.values())
