"""An infinite horizon: solve until the path nears its steady state, and pay the stable manifold's value there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...models.formulas.expressions import FLOATS, parse
from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Numeric
from ...models.problem.problem import EndValue, Problem
from ...models.theory.arcs import FREE
from ..paths import Path
from ..results import Options, SolveError
from .arc_search import NlpSolution, guess_from
from .mesh_nlp import WorkDone
from .rivals import distinct
from .starts import solve_finite, surveys
from .survey import probe
from .turnpike import SteadyState, turnpike

LONGEST_FADE = 15.0
"""The largest δT to solve over: beyond it the tail weighs less than 3e-7, and its error far less."""
ARRIVED = 1e-3
"""How near the steady state a path must come for its arcs to be known."""
EXTENSIONS = 4


@dataclass(frozen=True, eq=False)
class Tail:
    """How a finite solution goes on for ever. Its last arc is the one in force at `until`."""

    steady: SteadyState
    until: float
    error: float


def _finite(problem: Problem, horizon: float, end_value: EndValue | None = None) -> Numeric:
    return Numeric(replace(problem, objective=replace(problem.objective, horizon=horizon, end_value=end_value)))


def solve_infinite(
    problem: Problem, options: Options, spent: WorkDone, given: list[Guess] | None = None
) -> list[tuple[NlpSolution, Tail]]:
    """The local optima found, best first."""
    discount = problem.discount
    longest = LONGEST_FADE / discount if discount > 0 else math.inf
    horizon = longest if discount > 0 else 1e6
    pace = first_guesses(_finite(problem, horizon))[0].pace
    # States with no pace of their own and no discounting give no time scale: start at ten units and let it grow.
    horizon = min(30 / pace, longest) if discount > 0 or pace * horizon > 1.01 else 10.0
    found: list[tuple[NlpSolution, Tail]] = []
    for _ in range(EXTENSIONS):
        numeric = _finite(problem, horizon)
        guesses = [guess.over(horizon) for guess in given or ()] or first_guesses(numeric, max(options.starts, 3))
        for rough in surveys(numeric, replace(options, elements=None), spent, guesses, probe):
            path, steady = rough.path, turnpike(rough.path)
            if steady and steady.attracts(path, math.inf if horizon == longest else 100 * ARRIVED):
                _check_finite(path, steady)
                found += _with_tail(problem, options, spent, path, guesses[0], steady, longest)
        if found or horizon == longest:
            break
        horizon = min(3 * horizon, longest)
    if not found:
        raise SolveError(
            "with horizon = inf the path must settle at a steady state, and none was found: over "
            f"{horizon:.4g} units of time the best path keeps growing, shrinking or cycling, and the objective may "
            "have no finite value. Give a finite horizon"
        )
    return distinct(found, lambda item: item[0].path)


def _check_finite(path: Path, steady: SteadyState) -> None:
    discount = path.numeric.discount
    if discount < 0 or (discount == 0 and abs(steady.payoff) > 1e-9 * path.sizes.hamiltonian):
        raise SolveError(
            f"the objective has no finite value: the steady state pays {steady.payoff:.6g} per unit of time for ever, "
            f"and the discount rate is {discount:g}. Give a discount rate above zero or a finite horizon, or see "
            "`fishopt equilibria` for the steady state itself"
        )


def _with_tail(
    problem: Problem, options: Options, spent: WorkDone, rough: Path, like: Guess, steady: SteadyState, longest: float
) -> list[tuple[NlpSolution, Tail]]:
    """Solve with the tail's value as a terminal payoff, for longer and longer until its error is in tolerance."""
    at = rough.dense
    distance = steady.distance(rough, at)
    nearest = int(np.argmax(distance <= max(ARRIVED, distance.min())))
    horizon = min(2 * at.t[nearest] + 4 / like.pace, longest)
    last = guess_from(rough, like)
    t, x, u = np.append(at.t[: nearest + 1], horizon + at.t[nearest]), at.x[:, : nearest + 1], at.u[:, : nearest + 1]
    last = replace(last, t=t, x=np.column_stack([x, x[:, -1]]), u=np.column_stack([u, steady.u]))
    for _ in range(EXTENSIONS):
        grid = np.linspace(0, horizon, 400)
        guess = Guess(grid, *last.at(grid), last.scales, last.pace)
        numeric = _finite(problem, float(horizon), steady.value(rough.numeric))
        solved = solve_finite(numeric, replace(options, starts=1), spent, [guess])[0]
        path = solved.path
        left = float(steady.distance(path, path.dense)[-1])
        wealth = (path.sizes.costates * path.scales.states).max() * math.exp(-problem.discount * horizon)
        error = wealth / path.sizes.objective * left ** (3 if steady.curvature.any() else 2)
        ends = [phase.end for phase in path.phases if phase.mode == steady.mode]
        if error <= options.tolerance / 3 and (horizon == longest or (left < ARRIVED and ends)):
            # A path that ends short of the steady state may leave its arc at the last, which the true one does not.
            until = ends[-1] if ends and ends[-1] > 0.8 * horizon else horizon
            return [(solved, Tail(steady, float(until), float(error)))]
        if horizon == longest:
            break
        horizon, last = min(2 * horizon, longest), guess_from(path, like)
    return []


def tail_sensitivities(problem: Problem, tail: Tail, path: Path) -> dict[str, float]:
    """What each parameter does to the tail's value, which the finite problem holds fixed: e^(−δT)·∂(H*/δ)/∂p."""
    steady, discount, result = tail.steady, problem.discount, {}
    if discount <= 0:
        return dict.fromkeys(problem.parameters, 0.0)
    values, sides = problem.values, np.array(steady.mode.controls)
    for name, value in values.items():
        step, worth = 1e-6 * (abs(value) or 1), []
        for sign in (1, -1) if math.isfinite(value) else ():
            constants = problem.scope(values | {name: value + sign * step}, FLOATS)
            bounds = [
                parse(getattr(c, side) if side != FREE else u).evaluate(constants, FLOATS)
                for c, side, u in zip(problem.controls.values(), sides, steady.u, strict=True)
            ]
            point = (
                values
                | {name: value + sign * step, "t": 0}
                | dict(zip((*problem.states, *problem.controls), (*steady.x, *bounds), strict=True))
            )
            terms = [problem.evaluate(formula, point) for formula in problem.running_formulas]
            lagrangian = np.dot(terms, [*steady.costates, 1, *steady.multipliers])
            worth.append(lagrangian / parse(problem.objective.discount).evaluate(constants, FLOATS))
        result[name] = float(math.exp(-discount * path.horizon) * (worth[0] - worth[1]) / (2 * step)) if worth else 0.0
    return result
