"""A path that comes to rest: solve until it nears its steady state, and pay the stable manifold's value there."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array
from ....models.theory.arcs import FREE, Mode
from ...checks.tolerances import OBJECTIVE_GAP, ON_BOUND, VIOLATION
from ...equilibria.turnpike import Turnpike, nearest_turnpike
from ...paths import Path
from ..arc_search import NlpSolution, guess_from
from .exhaustion import solve_to_rest
from .rules import FORESIGHT, Feedback
from .simulation import simulate
from .sketch import ARRIVED, approached, distances, resized
from .tail import Job, NoFiniteValue, Tail, continued, final_state

LONGEST = 17.0
"""The largest δT of a finite part: the tail then weighs 4e-8, and its error far less."""
LONGEST_WITH_QUOTA = 23.0
"""A cap must be reached within the finite part, if leaving it to the tail would cost more than the tolerance."""
NO_PAYOFF = 1e-9

_AGES = np.logspace(-10, 40, 101)


def close_at_rest(
    job: Job, sketch: Guess, turnpike: Turnpike, shortest: float
) -> tuple[NlpSolution, Tail, Guess | None]:
    """A finite part at least `shortest` long, and its tail. If they do not fit yet, also a sketch to go on from."""
    problem, with_quota = job.problem, len(turnpike.model.states) > len(job.stocks)
    _check_finite(job, turnpike)
    longest = job.after(LONGEST_WITH_QUOTA if with_quota else LONGEST)
    guess, horizon = _arriving(job, sketch, turnpike)
    horizon = min(max(horizon, shortest), longest)
    solved = solve_to_rest(job, guess.over(horizon), turnpike)
    path = solved.path
    found = resized(guess_from(path, sketch))
    sizes = found.scales.states

    # A path that ends short of the steady state may leave its arc at the last, which the true one does not.
    ends = [phase.end for phase in path.phases if _holds_at(turnpike, path, phase.mode)]
    until = ends[-1] if ends and ends[-1] > 0.8 * horizon else horizon
    turnpike = _nearer(job, turnpike, path, until)

    law = _along_walls(job, turnpike, _feedback(job, turnpike, final_state(solved)), found)
    rule = job.rule(law, found)
    start = np.where(np.abs(final_state(solved) - law.states) < ON_BOUND * sizes, law.states, final_state(solved))
    limit_ahead = _limit_ahead(job, law)
    run = simulate(rule, start, job.telling if limit_ahead else job.stocks)
    left = float(distances(job, turnpike, start[:, None], sizes)[0])

    # V is an estimate of the best that the tail can earn, and the run is a tail that can be carried out.
    weight = math.exp(-problem.discount * horizon) / path.sizes.objective
    expansion_error = weight * (path.sizes.costates * sizes).max() * left**turnpike.order
    shortfall = weight * abs(run.value - float(path.numeric.terminal(horizon, start)))
    error = float(expansion_error + shortfall)

    resting = [name in turnpike.point for name in problem.states]
    tail = Tail(rule, float(until), error, partial(tail_sensitivities, turnpike, start[resting]), turnpike.point)
    plan = continued(found, rule, run)
    if capped := limit_ahead and math.isfinite(run.value):
        tail = _wound_down(job, tail, turnpike, plan)
    elif not math.isfinite(run.value):
        message = f"No way was found to go on from t = {horizon:.4g} that keeps to every condition for ever."
        tail = replace(tail, steady_state={}, same_arcs=False, message=message)
    arrived = left < ARRIVED and bool(ends)
    if solved.doubt and not capped and error <= OBJECTIVE_GAP / 3 and (there := _last_near(job, turnpike, path, sizes)):
        # A plain mesh is costly, and leaves the last states all but open on a singular arc, however long it is.
        return solved, replace(tail, until=there), None
    if error <= job.options.tolerance / 3 and (arrived or horizon == longest):
        return solved, tail, None
    if capped and (arrived or horizon == longest):
        return solved, tail, plan
    return solved, tail, found if horizon < longest else None


def _last_near(job: Job, turnpike: Turnpike, path: Path, sizes: Array) -> float:
    """The last time at which a path has arrived at the steady state; zero if it never does."""
    at = path.dense
    return float(at.t[distances(job, turnpike, at.x, sizes) < ARRIVED].max(initial=0))


def tail_sensitivities(turnpike: Turnpike, x: Array) -> dict[str, float]:
    """∂V(x)/∂p = ∫ e^(−δt)·∂(H + μ·g)/∂p dt, for a path that starts near the steady state, at its states `x`.

    To first order in x − x*, that is the steady state's formula at the discounted mean of the path and its prices.
    """
    extremal, model, value = turnpike.extremal, turnpike.model, turnpike.value
    n, width, matrix, discount = model.n, len(model.names), extremal.matrix, extremal.goal.discount
    if discount <= 0 or not n:
        return turnpike.sensitivities()
    sizes = model.sizes[:n]
    lift = np.vstack([np.eye(n), turnpike.feedback * sizes / model.sizes[n:, None]])
    motion = model.speeds[:, None] * matrix[width : width + n, :width] @ lift
    mean = np.linalg.lstsq(np.eye(n) - motion / discount, (x - value.centre) / sizes)[0]
    worth = model.problem.objective.sense * model.row_sizes[n]
    shift = np.append(lift @ mean, model.speeds * sizes * (np.array(value.curvature) @ (mean * sizes)) / worth)
    # The multipliers of the limits that press keep ∂H/∂u at zero.
    pressing = len(shift) + np.flatnonzero(list(turnpike.limits.values()))
    w = extremal.w + np.pad(shift, (0, len(extremal.w) - len(shift)))
    w[pressing] -= np.linalg.lstsq(matrix[n:width, pressing], matrix[n:width, : len(shift)] @ shift)[0]
    return Turnpike(replace(extremal, w=w)).sensitivities()


def _check_finite(job: Job, turnpike: Turnpike) -> None:
    discount = job.problem.discount
    if discount <= 0 and abs(turnpike.extremal.value) > NO_PAYOFF:
        raise NoFiniteValue(
            f"the objective has no finite value: the steady state pays {turnpike.payoff:.6g} per unit of time for "
            f"ever, and the discount rate is {discount:g}. Give a discount rate above zero or a finite horizon, or "
            "see `fishopt equilibria` for the steady state itself"
        )


def _arriving(job: Job, sketch: Guess, turnpike: Turnpike) -> tuple[Guess, float]:
    """The sketch until it arrives and the steady state from then on; and a horizon that leaves some time there."""
    gaps = distances(job, turnpike, sketch.x, sketch.scales.states)
    away = np.flatnonzero(gaps[: np.argmin(gaps) + 1] > max(ARRIVED, gaps.min()))
    count = away[-1] + 2 if len(away) else 1
    arrival, response = float(sketch.t[count - 1]), job.response_time(sketch)
    horizon = arrival + min(arrival / 2, job.after(2)) + 3 * response
    law = _feedback(job, turnpike, sketch.x[:, count - 1])
    guess = replace(
        sketch,
        t=np.append(sketch.t[:count], horizon),
        x=np.column_stack([sketch.x[:, :count], law.states]),
        u=np.column_stack([sketch.u[:, :count], [turnpike.point[name] for name in job.problem.controls]]),
    )
    return guess, horizon


def _nearer(job: Job, turnpike: Turnpike, path: Path, time: float) -> Turnpike:
    """Where steady states form a continuum, the solved path knows better than the sketch which one it comes to."""
    at, resting = path.sample(np.array([time])), [name in turnpike.point for name in job.problem.states]
    model, point = turnpike.model, np.vstack([at.x[resting], at.u]).T
    exact = None if turnpike.extremal.is_isolated else nearest_turnpike(model, point, hold_states=True)
    again = exact or nearest_turnpike(model, point)
    moved = np.abs(again.extremal.z - turnpike.extremal.z)[: model.n].max(initial=0) if again else math.inf
    return again if again and (exact or moved < ARRIVED) else turnpike


def _feedback(job: Job, turnpike: Turnpike, x: Array) -> Feedback:
    """The law u* + K·(x − x*) in all the states. Tallies that do not rest keep their values in `x`, and have no say."""
    problem, point = job.problem, turnpike.point
    gain = np.zeros((len(problem.controls), len(x)))
    gain[:, [name in point for name in problem.states]] = turnpike.feedback
    states = [point.get(name, value) for name, value in zip(problem.states, x, strict=True)]
    return Feedback(np.array(states), np.array([point[name] for name in problem.controls]), gain)


def _along_walls(job: Job, turnpike: Turnpike, law: Feedback, along: Guess) -> Feedback:
    """The law, changed as little as it must be to give g + τ·dg/dt = 0 for each state constraint that holds it back.

    The rule's filter asks that of one side. Any other rate on the other would put a corner in the rule at the very
    point where the tail rests, and an integrator would crawl there.
    """
    numeric, n, sizes = job.numeric, job.numeric.n, along.scales.controls
    conditions = enumerate(job.problem.path_conditions)
    walls = [n + 1 + k for k, condition in conditions if numeric.pure[k] and turnpike.limits.get(condition.name)]
    jacobian = numeric.jacobian(0.0, law.states, law.controls)
    if not walls or not np.isfinite(jacobian).all():
        return law
    free = (numeric.lower < law.controls) & (law.controls < numeric.upper)
    normals, motion = jacobian[walls, :n], jacobian[:n, :n] + jacobian[:n, n:] @ law.gain
    excess = normals @ motion + normals / (FORESIGHT * job.response_time(along))
    change = sizes[:, None] * np.linalg.pinv(normals @ jacobian[:n, n:] * sizes * free) @ excess
    return replace(law, gain=law.gain - change)


def _holds_at(turnpike: Turnpike, path: Path, mode: Mode) -> bool:
    """Whether an arc can be the steady state's: it touches no more, and binds all that it should and can."""
    numeric, problem = path.numeric, path.numeric.problem
    conditions = [condition.name for condition in problem.path_conditions]
    sides = zip(problem.controls, mode.controls, strict=True)
    touched = {f"controls.{name}.{side}" for name, side in sides if side != FREE} | {
        conditions[k] for k in mode.binding
    }
    excused = {name for k, name in enumerate(conditions) if not mode.can_hold(numeric, k)}
    fixed = np.flatnonzero(numeric.lower == numeric.upper)
    excused |= {f"controls.{list(problem.controls)[c]}.{side}" for c in fixed for side in ("min", "max")}
    always = {conditions[k] for k in np.flatnonzero(numeric.equalities)}
    imposed = {*conditions, *(name for name in turnpike.limits if name.startswith("controls."))}
    pressed = {name for name, presses in turnpike.limits.items() if presses and name in imposed}
    return pressed - excused - always <= touched - always <= turnpike.limits.keys()


def _limit_ahead(job: Job, law: Feedback) -> bool:
    """Whether a tally that went on growing as it does at the steady state would ever break a condition."""
    numeric, tallies = job.numeric, [i for i in job.telling if i not in job.stocks]
    rates, _, slacks = numeric.running(0.0, law.states, law.controls)
    later = np.repeat(law.states[:, None], len(_AGES), axis=1)
    later[tallies] += rates[tallies, None] * _AGES
    ahead = numeric.breaches(numeric.running(0.0, later, law.controls[:, None])[2])
    return bool((np.maximum(numeric.breaches(slacks), 0) < ahead.T).any())


def _wound_down(job: Job, tail: Tail, turnpike: Turnpike, plan: Guess) -> Tail:
    """The tail of a plan that leaves its steady state when a tally runs into a condition.

    Where it then comes to rest is reported only if that is an optimal steady state too.
    """
    steady = [turnpike.point[name] for name in job.problem.controls]
    staying = (np.abs(plan.u.T - steady) <= ARRIVED * plan.scales.controls).all(axis=1)
    levels = ", ".join(f"{name} = {value:.6g}" for name, value in turnpike.point.items())
    message = (
        f"The plan holds {levels} until about t = {plan.t[staying].max(initial=tail.until):.3g}, when a limit on a "
        "running total is reached and the plan winds down to keep to it. That is beyond the arcs shown."
    )
    last = approached(job, resized(plan), VIOLATION)
    return replace(tail, steady_state=last.point if last else {}, same_arcs=False, message=message)
