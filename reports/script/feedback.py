"""A random problem with controls as a NumPy script: Bellman's equation on a grid, with every control tried.

Noise becomes a short step with a draw of +1 or −1. The ranges of the grid are read off fishopt's own solution.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...models import Problem, Shock
from ...solve.dynamic.rule import Rule
from . import randomness, sections
from .code import Code, literal
from .plan import rounded
from .sections import says

STEP_SHARE, MOST_STEPS = 0.005, 1000
MOST_CONTROLS, MOST_SHOCKS = 2, 2

_SUMMARY = """The best feedback rule by dynamic programming. Written by fishopt export; it needs only NumPy and SciPy.

Bellman's equation, V(x) = best E[payoff + factor * V(next x)], is solved on a grid of states. At each, a grid of
controls is tried. Nothing is verified: refine and widen the grids, and see whether the answer moves."""
_NAMES = (
    *("POINTS", "CHOICES", "NODES", "RUIN", "SIGN", "axes", "states", "shares", "shocks", "nodes", "weights", "value"),
    *("sparse", "spsolve", "product", "interpolation", "options", "choices", "controls", "payoffs", "moves", "best"),
    *("rows", "rule", "worth", "before", "end_value", "start", "stocks", "moved"),
)

_INTERPOLATION = '''

def interpolation(points):
    """The matrix that takes values on the grid to values at these points. Beyond the grid counts as its edge."""
    columns, parts = [0], [1.0]
    for axis, z in zip(axes, points):
        place = np.interp(np.nan_to_num(z).ravel(), axis, np.arange(POINTS))
        below = np.minimum(place.astype(int), POINTS - 2)
        columns = [column * POINTS + below + side for column in columns for side in (0, 1)]
        parts = [part * weight for part in parts for weight in (1 + below - place, place - below)]
    rows = np.tile(np.arange(place.size), len(parts))
    return sparse.csr_array((np.ravel(parts), (rows, np.ravel(columns))), shape=(place.size, states[0].size))


@np.errstate(all="ignore")
def options(t):
    """For each state (a row) and choice (a column): the controls, the expected payoff, and the chances of each move."""
    controls = np.broadcast_arrays(*choices(t, *states), states[0])[:-1]
    payoffs, moves = 0, 0
    for outcome in product(*(zip(*shock) for shock in shocks)):
        draws, chances = zip(*outcome)
        payoff, following, allowed = step(t, *states, *controls, *draws)
        following = np.broadcast_arrays(*following, controls[0])[:-1]
        allowed = allowed & np.isfinite(payoff + sum(following)) & np.all([following[k] >= 0 for k in stocks], axis=0)
        payoffs = payoffs + math.prod(chances) * np.where(allowed, SIGN * payoff, -RUIN)
        moves = moves + math.prod(chances) * interpolation(following)
    return controls, payoffs, moves

'''
_FOR_EVER = """\
    # Policy iteration: find the best controls under a value, then the value of keeping to them, and so on.
    controls, payoffs, moves = options(0)
    rows, value = np.arange(len(payoffs)), np.zeros(len(payoffs))
    for k in range(200):
        best = (payoffs + factor * (moves @ value).reshape(payoffs.shape)).argmax(axis=1)
        before, moved = value, moves[rows * payoffs.shape[1] + best]
        value = spsolve(sparse.eye_array(len(rows), format="csr") - factor * moved, payoffs[rows, best])
        if np.allclose(value, before, rtol=1e-9, atol=0):
            break"""
_BACKWARDS = """    # From the end backwards, one step at a time.
    value = SIGN * np.nan_to_num(end_value(horizon, *states) + 0 * states[0]).ravel().clip(-RUIN, RUIN)
    rows = np.arange(len(value)){once}
    for k in reversed(range(round(horizon / DT))):{each}
        worth = payoffs + factor * (moves @ value).reshape(payoffs.shape)
        best, value = worth.argmax(axis=1), worth.max(axis=1)"""


def feedback_script(problem: Problem) -> str:
    randomness.array_code(problem, _NAMES)
    _check(problem)
    result = randomness.solved(problem)
    problem = problem.with_decisions(result.decisions)
    code, horizon = randomness.array_code(problem, _NAMES), problem.horizon_range[1]
    length = 1 if problem.discrete else randomness.time_step(problem, result.initial_controls, STEP_SHARE)
    return sections.assembled(
        _SUMMARY,
        says("The decisions are fixed, among the parameters, at the values that fishopt found.")
        * bool(result.decisions),
        sections.numbers(code, for_arrays=True),
        randomness.clock(code, max(length, horizon / MOST_STEPS) if horizon < math.inf else length, cut_short=False),
        _grids(code, result.rule),
        _shocks(code),
        randomness.step(code),
        _choices(code, result.rule),
        [_INTERPOLATION],
        _main(code),
    )


def _check(problem: Problem) -> None:
    obstacles = {
        "states: noise with a second state": not problem.discrete and len(problem.states) > 1,
        f"controls: more than {MOST_CONTROLS} of them": len(problem.controls) > MOST_CONTROLS,
        f"shocks: more than {MOST_SHOCKS} of them": len(problem.shocks) > MOST_SHOCKS,
        "objective.period: seasons for ever": problem.period is not None and not problem.autonomous,
    }
    for obstacle in (obstacle for obstacle, present in obstacles.items() if present):
        raise problem.error(f"{obstacle} would take a finer method than a short script has room for; use fishopt solve")


def _grids(code: Code, rule: Rule) -> Iterator[str]:
    problem = code.problem
    points, choices = (2000 if not problem.discrete else 400, 300) if len(problem.states) == 1 else (50, 40)
    yield from says("The grids, and the nodes over which a shock is averaged")
    choices = choices if len(problem.controls) == 1 else min(choices // 2, 25)
    yield f"POINTS, CHOICES, NODES = {points}, {choices}, {_nodes(problem)}"
    yield f"SIGN, RUIN = {problem.objective.sense}, 1e30  # SIGN * objective is maximised; RUIN is for breaking a limit"
    stocks, axes = [], []
    for k, (name, shown) in enumerate(rule.states.items()):
        (lowest, highest), span = problem.bounds(name), shown[-1] - shown[0]
        high = literal(min(rounded(shown[-1] + span / 2), highest))
        if shown[0] >= 0 >= lowest and shown[0] < span / 10:
            stocks.append(k)
            axes.append(f"{high} * np.linspace(0, 1, POINTS + 1)[1:] ** 2")
        else:
            axes.append(f"np.linspace({literal(max(rounded(shown[0] - span / 2), lowest))}, {high}, POINTS)")
    yield from sections.listing("axes", axes)
    yield f"stocks = {stocks}  # the states that may not go below zero"
    yield 'states = [grid.reshape(-1, 1) for grid in np.meshgrid(*axes, indexing="ij")]'
    yield f"shares = [grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1, CHOICES)] * {len(problem.controls)})]"


def _nodes(problem: Problem) -> int:
    return (15, 7, 4)[len(problem.states) + max(len(problem.shocks), 1) - 2]


def _shocks(code: Code) -> Iterator[str]:
    problem = code.problem
    yield from says("Each shock's values, and their chances")
    yield "shocks = []" if problem.shocks else "shocks = [([-1, 1], [0.5, 0.5])]"
    for shock in problem.shocks.values():
        yield from _quadrature(code, shock)


def _quadrature(code: Code, shock: Shock) -> Iterator[str]:
    if shock.distribution == "discrete":
        values, chances = (", ".join(map(code, entries or ())) for entries in (shock.values, shock.probabilities))
        yield f"shocks.append(([{values}], [{chances}]))"
        return
    if shock.distribution == "uniform":
        low, high = (code.factor(limit or 0) for limit in (shock.min, shock.max))
        rule, values = "legendre.leggauss", f"{low} + ({high} - {low}) * (nodes + 1) / 2"
    elif shock.distribution == "normal":
        rule, values = "hermite_e.hermegauss", f"{code(shock.mean)} + {code.factor(shock.sd or 0)} * nodes"
    else:
        variance = f"math.log(1 + {code.operand(shock.cv or 0)} ** 2)"
        rule = "hermite_e.hermegauss"
        values = f"{code.factor(shock.mean or 1)} * np.exp(math.sqrt({variance}) * nodes - {variance} / 2)"
    yield f"nodes, weights = np.polynomial.{rule}(NODES)"
    yield f"shocks.append(({values}, weights / weights.sum()))"


def _choices(code: Code, rule: Rule) -> list[str]:
    """An open side is closed beyond anything that fishopt's rule does, and the choices crowd away from it."""
    problem, tried = code.problem, []
    for k, (name, control) in enumerate(problem.controls.items()):
        used = rule.controls_over_time[name]
        least, most = float(np.nanmin(used)), float(np.nanmax(used))
        margin = (most - least) or abs(most) or 1.0
        sides = ((control.min, least - margin), (control.max, most + margin))
        low, high = (
            code.factor(bound) if bound is not None and problem.is_limit(bound) else literal(rounded(far))
            for bound, far in sides
        )
        crowded = problem.is_limit(control.min) and not problem.is_limit(control.max)
        share = f"shares[{k}]" + " ** 3" * crowded
        tried.append(f"{high} * {share}" if low == "0" else f"{low} + ({high} - {low}) * {share}")
    bounds = (bound for control in problem.controls.values() for bound in (control.min, control.max))
    return sections.function(
        f"choices(t, {randomness.arguments(code, problem.states)})",
        '"""The controls that are tried."""',
        *randomness.definitions(code, *bounds),
        f"return [{', '.join(tried)}]",
    )


def _main(code: Code) -> Iterator[str]:
    problem, objective = code.problem, code.problem.objective
    finite = math.isfinite(problem.horizon_range[1])
    if finite:
        yield from sections.function(
            f"end_value(t, {randomness.arguments(code, problem.states)})",
            *randomness.definitions(code, objective.terminal),
            f"return {code(objective.terminal or 0)}",
        )
    yield 'if __name__ == "__main__":'
    if not finite:
        yield _FOR_EVER
    elif problem.autonomous:
        yield _BACKWARDS.format(once="\n    controls, payoffs, moves = options(0)", each="")
    else:
        yield _BACKWARDS.format(once="", each="\n        controls, payoffs, moves = options(k * DT)")
    yield "    rule = [control[rows, best] for control in controls]  # what to do now, at each of the states"
    yield f"    start = interpolation([{', '.join(code(state.initial) for state in problem.states.values())}])"
    upfront = "" if objective.upfront is None else f"{code(objective.upfront)} + "
    yield f'    print("objective:", {upfront}SIGN * (start @ value)[0])'
    yield from (f'    print("{code.names[name]}:", (start @ rule[{k}])[0])' for k, name in enumerate(problem.controls))
