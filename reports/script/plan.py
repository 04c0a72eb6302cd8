"""What a Pyomo script needs besides its formulas: an end, and starting values of the right size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...models import FreeHorizon, Problem
from ...models.formulas.expressions import Node
from ...models.formulas.indexed import text_of
from ...models.problem.first_guess import cycles, first_guesses, floors
from ...models.problem.numeric import Array, Numeric
from ...models.problem.statement import KINKS
from ...models.yearly import guess as yearly
from ...models.yearly.recursion import Recursion
from ...models.yearly.runs import simulator_of

DISCOUNTED_AWAY = 14.0
"""The δt at which an infinite horizon is cut: the weight there is under a millionth."""
GUESSED_PERIODS, SIMULATED_POINTS = 50, 61


@dataclass(frozen=True)
class Plan:
    """`starts` is a first guess at each state, control and decision."""

    starts: Mapping[str, float]
    positive: frozenset[str]
    """States that cannot go negative, and must be kept from it."""
    sizes: Mapping[str, float]
    """For each abs, min and max that has to be split in two, by its text: about how far apart its sides get."""
    split_tables: tuple[str, ...]

    @property
    def splits(self) -> bool:
        return bool(self.sizes or self.split_tables)


@dataclass(frozen=True)
class ContinuousPlan(Plan):
    payoff: float
    horizon: float
    pace: float
    """The fastest rate at which the states respond."""
    seasons: float
    """How many times in a unit of time the formulas go up and down."""
    held: tuple[str, ...]
    """Continuous controls that enter linearly, and whose limits stand still."""
    simulated: Mapping[str, list[float]]
    """With no controls, each state at even steps from 0 to `horizon`."""


def cut(problem: Problem) -> float:
    """The horizon, or for an infinite one the time beyond which too little is left to matter."""
    if math.isfinite(horizon := problem.horizon_range[1]):
        return horizon
    if problem.discount <= 0:
        raise problem.error(
            "objective.discount: a script cuts an infinite horizon short, which needs a rate above zero"
        )
    rate = math.log1p(problem.discount) if problem.discrete else problem.discount
    return math.ceil(DISCOUNTED_AWAY / rate) if problem.discrete else rounded(DISCOUNTED_AWAY / rate)


def ending_at(problem: Problem, horizon: float) -> Problem:
    return replace(problem, objective=replace(problem.objective, horizon=horizon, period=None))


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def continuous_plan(problem: Problem) -> ContinuousPlan:
    finite = problem
    if math.isinf(problem.horizon_range[1]):
        finite = ending_at(problem, 4 * problem.period if problem.period else cut(problem) / DISCOUNTED_AWAY)
    numeric = Numeric(finite)
    guess = first_guesses(numeric)[0]
    path = dict(zip([*numeric.problem.states, *numeric.problem.controls], [*guess.x, *guess.u], strict=True))
    starts = {name: values[0] for name, values in path.items()}
    starts |= {
        name: _typical(path[name], size) for name, size in zip(problem.states, guess.scales.states, strict=False)
    }
    flow = np.nan_to_num(numeric.running(guess.t, guess.x, guess.u)[1] * np.exp(-problem.discount * guess.t))
    lowest = zip(problem.states, floors(numeric, guess.scales.states, guess.u[:, 0]), strict=False)
    simulated = zip(problem.states, guess.at(np.linspace(0, guess.t[-1], SIMULATED_POINTS))[0], strict=False)
    return ContinuousPlan(
        {name: rounded(value) for name, value in starts.items()},
        frozenset(name for name, floor in lowest if math.isfinite(floor)),
        *_kinks(problem, {"t": guess.t, **path}),
        payoff=rounded(np.trapezoid(np.abs(flow), guess.t)),
        horizon=rounded(guess.t[-1]),
        simulated={} if problem.controls else {x: list(map(rounded, row)) for x, row in simulated},
        pace=guess.pace,
        seasons=cycles(numeric, guess.t[-1]) / guess.t[-1],
        held=tuple(
            name
            for name, linear in zip(problem.controls, numeric.linear, strict=False)
            if linear and _may_hold(problem, name)
        ),
    )


def yearly_plan(problem: Problem) -> Plan:
    periods = round(problem.horizon_range[1] if math.isfinite(problem.horizon_range[1]) else GUESSED_PERIODS)
    recursion = Recursion(ending_at(problem, periods), periods)
    start = yearly.first_guesses(recursion)[0]
    path = dict(zip(problem.states, start.y[:, :-1], strict=False)) | dict(zip(problem.controls, start.u, strict=True))
    path |= dict(zip(problem.decisions, start.y[recursion.decision_rows, :-1], strict=True))
    starts = {name: values[0] for name, values in path.items()}
    starts |= {name: _typical(path[name], size) for name, size in zip(problem.states, start.natural_y, strict=False)}
    lowest = zip(problem.states, simulator_of(recursion).floors, strict=False)
    return Plan(
        {name: rounded(value) for name, value in starts.items()},
        frozenset(name for name, floor in lowest if floor == 0),
        *_kinks(problem, {"t": np.arange(periods), **path}),
    )


def _typical(path: Array, size: float) -> float:
    """A state's initial value, unless that says nothing of its size."""
    return float(path[0] if abs(path[0]) > 0.05 * size else path.mean() or size)


def _may_hold(problem: Problem, control: str) -> bool:
    """One value for a whole element could follow a moving limit only to first order."""
    limits = (condition.slack for condition in problem.path_conditions)
    moving = any({control} < problem.variables_in(slack) - problem.decisions.keys() for slack in limits)
    return problem.controls[control].step is None and not moving


def _kinks(problem: Problem, path: Mapping[str, Array]) -> tuple[dict[str, float], tuple[str, ...]]:
    """Those of anything that Pyomo holds as a variable. With a free final time, t is one."""
    known = set() if isinstance(problem.objective.horizon, FreeHorizon) else {"t"}
    nodes = problem.nodes_in([*problem.active_formulas, *problem.definitions.values()])
    kinks = [node for node in nodes if node.op in KINKS and problem.variables_in(node) - known]

    def size(node: Node) -> float:
        sides = [problem.evaluate(text_of(side), path) for side in node.args] + [0 * path["t"]] * (node.op == "abs")
        return rounded(np.nan_to_num(np.ptp(sides, axis=0), posinf=0).max()) or 1.0

    tables = tuple(dict.fromkeys(node.value for node in kinks if node.op == "table"))
    for name in (name for name in tables if problem.tables[name].repeat is not None):
        raise problem.error(f"tables.{name}.repeat: a script cannot repeat a table of a variable; list all its points")
    return {text_of(node): size(node) for node in kinks if node.op != "table"}, tables
