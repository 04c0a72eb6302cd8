"""A problem with no controls. Its whole path is known by simulation, so there is nothing to sketch or to optimise.

The finite part is still collocated, for its costates. It is paid what the simulation earns after it. The path
conditions are either met or not, and have no price, so they are tested on the simulation and left out of the NLP.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import odeint

from ....models.problem.constant_controls import pace_at
from ....models.problem.easing import without_conditions
from ....models.problem.first_guess import Guess, first_guesses
from ....models.problem.numeric import Array, Numeric
from ....models.problem.problem import Problem
from ... import clock
from ...checks.tolerances import ON_BOUND
from ...results import InfeasibleError, Options, Shortfall
from ..arc_search import NlpSolution
from ..mesh_nlp import WorkDone
from .plans import plan_with
from .resting import LONGEST
from .rules import Feedback, Repetition
from .simulation import FADED, OUTGROWN, PRECISION, simulate
from .sketch import ARRIVED, LEAST_SWING, resized, swings
from .tail import Job, NoFiniteValue, Tail

LOOKS, LOOKS_PER_TURN = 64, 24
"""The path is looked at this many times in each stretch, and for each time that it turned in the stretch before."""
MAX_STRETCHES = 200
MOST_TURNS, MOST_TURNS_UNDAMPED = 2000, 60
"""A path that goes up and down is followed for this many turns; the second, if its swings are not dying away."""
UNDAMPED = 0.99
SWINGS_SHOWN = 8
STRIDES = 40
"""A path that swings is valued in equal stretches, this many of which cover the simulation."""
GROWN = 100.0
"""A path that grows for ever is shown until it is this many times its first size."""
RECENTRINGS = 2


@dataclass(frozen=True, eq=False)
class Course:
    """The path until it has come to `rest`, or shown that it never will. One that has `ended` cannot be followed on."""

    numeric: Numeric
    t: Array
    x: Array
    like: Guess
    turns: int
    rest: bool = False
    ended: bool = False

    @cached_property
    def guess(self) -> Guess:
        return replace(self.like, t=self.t, x=self.x, u=np.zeros((0, len(self.t))))

    def worst_points(self) -> tuple[Array, Array]:
        """For each path condition, its least slack as a share of its size, and the states there (by column)."""
        numeric, slacks, points = self.numeric, [], []
        for k, row in enumerate(self._slacks(self.x)):
            x, least = self.x, int(np.argmin(row))
            if 0 < least < len(self.t) - 1:
                t = np.linspace(self.t[least - 1], self.t[least + 1], 100 * LOOKS)
                x = _integrated(numeric, self.x[:, least - 1], t - t[0], self.like)
            row = self._slacks(x)[k]
            slacks.append(row.min())
            points.append(x[:, np.argmin(row)])
        return np.array(slacks), np.reshape(points, (-1, numeric.n)).T

    def _slacks(self, x: Array) -> Array:
        slacks = -self.numeric.breaches(self.numeric.running(0.0, x, np.zeros(0))[2])
        return np.asarray(np.nan_to_num(slacks.T / self.like.scales.slacks, nan=-1.0).T)


def course(job: Job, closely: bool = True) -> Course:
    """Simulate in stretches that double in length. If the path ends, its last moments are followed `closely`."""
    numeric = job.numeric
    pace = max(pace_at(numeric, 0.0, numeric.initial, np.zeros(0)), abs(numeric.discount)) or 1.0
    like = first_guesses(job.finite(1 / pace))[0]
    times, states, length = [np.zeros(1)], [numeric.initial[:, None]], job.response_time(like)
    turns = lately = 0
    now, height = 0.0, math.inf
    for _ in range(MAX_STRETCHES):
        clock.check()
        t = np.linspace(0, length, LOOKS + LOOKS_PER_TURN * lately + 1)
        x = _integrated(numeric, states[-1][:, -1], t, like)
        reached = x.shape[1] == len(t)
        t, x = _to_the_end(numeric, t, x, like) if closely and not reached else (t[: x.shape[1]], x)
        times, states, now = [*times, now + t[1:]], [*states, x[:, 1:]], now + t[-1]
        sizes = np.maximum(np.abs(x).max(axis=1), like.scales.states)[job.telling]
        moves = np.diff(x[job.telling], axis=1) / sizes[:, None]
        lately = int((moves[:, 1:] * moves[:, :-1] < -(PRECISION**2)).sum(axis=1).max(initial=0))
        earlier, height = height, float((np.ptp(x[job.telling], axis=1) / sizes).max(initial=0))
        turns += lately
        faded = numeric.discount <= 0 or now > job.after(FADED)
        lasting = faded and turns > (MOST_TURNS_UNDAMPED if height > UNDAMPED * earlier else MOST_TURNS)
        outgrown = (np.abs(x[:, -1]) > OUTGROWN * like.scales.states).any()
        ended, rest = not (reached or outgrown), height <= 10 * PRECISION
        if ended or rest or lasting or outgrown:
            return Course(numeric, np.concatenate(times), np.hstack(states), like, turns, rest and not ended, ended)
        length *= 2
    return Course(numeric, np.concatenate(times), np.hstack(states), like, turns)


def _to_the_end(numeric: Numeric, t: Array, x: Array, like: Guess) -> tuple[Array, Array]:
    """A stretch that was cut short, looked at ever more closely near its end: a collapse can be sudden."""
    t, step = t[: x.shape[1]], t[1]
    for _ in range(3):
        closer = np.linspace(0, step, LOOKS + 1)
        further = _integrated(numeric, x[:, -1], closer, like)[:, 1:]
        t, x, step = np.append(t, t[-1] + closer[1 : further.shape[1] + 1]), np.hstack([x, further]), closer[1]
    return t, x


def _integrated(numeric: Numeric, start: Array, t: Array, like: Guess) -> Array:
    """The states at as many of the times as can be reached."""
    function, n = numeric.raw(floats=True), numeric.n

    def rate(x: Array, _: float) -> list[float]:
        try:
            return function(0.0, *x.tolist())[:n]
        except (ArithmeticError, ValueError):
            return [math.nan] * n

    settings = {"rtol": PRECISION, "atol": PRECISION / 100 * like.scales.states, "mxstep": 1000, "full_output": True}
    with warnings.catch_warnings(action="ignore"):
        x, report = odeint(rate, start, t, h0=1e-4 / like.pace, **settings)
    reached = np.append(True, report["tcur"] >= t[1:]) & np.isfinite(x).all(axis=1)
    return np.array(x[: np.argmin(np.append(reached, False))].T)


def least_slacks(problem: Problem) -> Array:
    """How near the path comes to breaking each path condition, at any time, as a share of that condition's size."""
    path = course(Job(problem, Options(), WorkDone()), closely=False)
    return np.full(path.numeric.k, -1.0) if path.ended else path.worst_points()[0].clip(min=-1)


def solve_uncontrolled(job: Job) -> tuple[NlpSolution, Tail]:
    """Raises `InfeasibleError` if the path ever breaks a condition or ends, and `NoFiniteValue`."""
    clock.stage("simulating")
    problem, path = job.problem, course(job)
    _check_conditions(problem, path)
    free = replace(job, problem=without_conditions(problem, list(problem.path_conditions)))
    shown = free.sized(resized(path.guess.over(_shown(job, path))))
    nothing = np.zeros((0, job.numeric.n))
    at_rest = Feedback(job.numeric.initial, np.zeros(0), nothing)
    rule = free.rule(Repetition([0.0, path.t[-1] / STRIDES], [[]]) if path.turns > 2 * SWINGS_SHOWN else at_rest, shown)
    if math.isinf(simulate(rule, shown.x[:, -1]).value):
        raise NoFiniteValue(
            "the objective has no finite value: the payoff does not fall off faster than the discounting allows for. "
            "Give a higher discount rate or a finite horizon"
        )
    plan = plan_with(free, shown, rule, RECENTRINGS)
    return plan.solved, _described(job, path, plan.tail(0.0))


def _check_conditions(problem: Problem, path: Course) -> None:
    slacks, points = path.worst_points()
    for condition, slack, x in zip(problem.path_conditions, slacks, points.T, strict=True):
        if slack < -ON_BOUND:
            at = dict(zip(problem.states, x, strict=True))
            left, right = (float(problem.evaluate(side, at)) for side in (condition.left, condition.right))
            unlimited = slack < -1 and not path.rest and not path.turns
            raise InfeasibleError(
                f"{condition.name} cannot be met: it asks for {condition} at all times, nothing is chosen, and "
                + (
                    f"{condition.left} passes that limit for good"
                    if unlimited
                    else f"{condition.left} reaches {left:.6g}"
                ),
                None if unlimited else Shortfall(condition.name, right, left),
            )
    if path.ended:
        raise InfeasibleError(
            f"the path cannot be followed beyond t = {path.t[-1]:.4g}: a state runs off to infinity there, or a "
            "formula has no value"
        )


def _shown(job: Job, path: Course) -> float:
    """The length of the finite part: until the path has all but come to rest, or has shown what else it does."""
    x, first = path.x[job.telling], path.like.scales.states[job.telling, None]
    response = job.response_time(path.like)
    if path.rest:
        away = (np.abs(x - x[:, -1:]) > ARRIVED * np.abs(x).max(axis=1, keepdims=True)).any(axis=0)
    else:
        away = np.logical_and.accumulate((np.abs(x) <= GROWN * first).all(axis=0))
    ends = [path.t[away].max(initial=0) + 3 * response, job.after(LONGEST if path.rest or path.turns else 5)]
    turning = np.flatnonzero((np.diff(np.sign(np.diff(x)), axis=1) != 0).any(axis=0))
    return float(min(*ends, *path.t[turning[2 * SWINGS_SHOWN * len(x) :][:1]]))


def _described(job: Job, path: Course, tail: Tail) -> Tail:
    names = list(job.problem.states)
    if path.rest:
        last = np.where(np.abs(path.x[:, -1]) < 10 * PRECISION * np.abs(path.x).max(axis=1), 0.0, path.x[:, -1])
        return replace(tail, steady_state={names[i]: float(last[i]) for i in job.telling})
    swinging = swings(job, resized(path.guess))
    if len(swinging.heights) > 1 and swinging.heights[-1] > LEAST_SWING:
        period = float(np.diff(swinging.times[len(swinging.times) // 2 - 1 :]).mean())
        found = f"The path does not settle: it cycles, with a period of {period:.4g}."
    else:
        found = "No steady state was found."
    return replace(tail, message=f"{found} It is shown until t = {tail.until:.4g}, and the objective counts all time.")
