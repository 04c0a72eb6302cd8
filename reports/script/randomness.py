"""What the two scripts for random problems share: one step of the model, over NumPy arrays."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...models import FreeHorizon, Problem
from ...solve.crosscheck import cross_check
from ...solve.results import Result, SolveError
from . import sections
from .code import Code, Names, literal
from .plan import cut, rounded

_SHARED_NAMES = ("math", "np", "CubicSpline", "DT", "horizon", "factor", "step", "payoff", "following", "allowed", "k")


def array_code(problem: Problem, reserved: tuple[str, ...]) -> Code:
    """Raises `InputError` for what neither script can do."""
    obstacles = [f"{c.name}: an equality" for c in problem.path_conditions if c.relation == "=="]
    obstacles += [f"controls.{u}.step: a stepped control" for u, c in problem.controls.items() if c.step is not None]
    obstacles += ["objective.horizon: a free final time"] * isinstance(problem.objective.horizon, FreeHorizon)
    if obstacles:
        raise problem.error(f"{obstacles[0]} is beyond a short script for a random problem; use fishopt solve")
    cut(problem)
    return Code(problem, Names(problem, {*_SHARED_NAMES, *reserved}))


def solved(problem: Problem) -> Result:
    """fishopt's own solution, which shows the size of things."""
    result = cross_check(problem, method="direct", search=False)
    if result.solution is None:
        raise SolveError(f"The script takes its ranges from a solution, and there is none. {' '.join(result.messages)}")
    return result


def noisy(problem: Problem) -> list[str]:
    return [name for name, state in problem.states.items() if state.noise is not None]


def time_step(problem: Problem, choices: Mapping[str, float], share: float) -> float:
    """A share of the time in which the quickest state responds to itself, near the start and under these `choices`."""
    start = {name: float(problem.evaluate(state.initial, choices)) for name, state in problem.states.items()}
    paces = [problem.discount, 1 / cut(problem)]
    for name, state in problem.states.items():
        levels = (start[name] or 1.0) * np.array([0.25, 0.5, 1.0, 1.5])
        values = {"t": 0.0, **start, **choices, name: levels}
        for formula, power in ((state.rate, 1), (state.noise or 0, 2)):
            slopes = np.diff(problem.evaluate(formula, values)) / np.diff(levels)
            paces.append(np.nan_to_num(np.abs(slopes), posinf=0).max() ** power)
    return rounded(share / max(paces))


def clock(code: Code, length: float, cut_short: bool) -> Iterator[str]:
    """`horizon`, `factor`, and `DT`, which is 1 in discrete time and else about `length`."""
    problem, discount = code.problem, code.factor(code.problem.objective.discount)
    finite = math.isfinite(problem.horizon_range[1])
    yield ""
    if finite:
        yield f"horizon = {code.horizon}"
    elif cut_short:
        yield f"horizon = {literal(cut(problem))}  # where discounting leaves a millionth"
    if problem.discrete:
        yield from ("DT = 1", f"factor = 1 / (1 + {discount})  # what a unit one period later is worth")
    else:
        step = f"horizon / {math.ceil(cut(problem) / length)}" if finite else literal(length)
        yield f"DT = {step}  # the time step; the error is in proportion to it"
        yield f"factor = math.exp(-{discount} * DT)"


def definitions(code: Code, *formulas: str | float | None) -> list[str]:
    """Those that the formulas use and that vary, as assignments."""
    problem = code.problem
    used = problem.names_in(formulas) & problem.definitions.keys() - problem.constants.keys()
    return [f"{code.names[name]} = {code(problem.definitions[name])}" for name in sections.in_order(problem, used)]


def arguments(code: Code, *groups: Mapping[str, object]) -> str:
    return ", ".join(code.names[name] for group in groups for name in group)


def step(code: Code) -> list[str]:
    """step(t, states, controls, decisions, shocks): with noise, each shock is a state's standard normal draw."""
    problem, names = code.problem, code.names
    draws = {name: names.new(f"{names[name]}_draw") for name in noisy(problem)}
    following = []
    for name, state in problem.states.items():
        move = code(state.next) if problem.discrete else f"{names[name]} + DT * {code.factor(state.rate)}"
        if state.noise is not None:
            move += f" + math.sqrt(DT) * {code.factor(state.noise)} * {draws[name]}"
        following.append(move)
    limits = [f"({sections.relation(code, c)})" for c in problem.path_conditions if not c.name.startswith("controls.")]
    variables = arguments(code, problem.states, problem.controls, problem.decisions, problem.shocks)
    payoff = problem.objective.payoff
    return sections.function(
        f"step({', '.join(['t', variables, *draws.values()])})",
        '"""The payoff of one step, the states after it, and whether the constraints hold."""',
        *definitions(code, *problem.running_formulas, *(state.noise for state in problem.states.values())),
        f"payoff = {code(payoff) if problem.discrete else f'DT * {code.factor(payoff)}'}",
        *sections.listing("following", following),
        f"return payoff, following, {' & '.join(limits) or 'True'}",
    )
