"""A first plan and the size of things, found by simulating constant levels of the controls over many decades."""

from dataclasses import dataclass, replace

import numpy as np

from ..problem.parts import Control, Decision
from .formulas import Kink
from .recursion import OPENING, Array, Recursion
from .runs import NO_VALUE, Runs, level_of, simulator_of

DECADES = 10.0 ** np.arange(-21, 18.1, 1 / 3)
SHARES = np.array([*DECADES[DECADES < 0.06], *np.arange(0.1, 0.95, 0.1), 0.97])
SCANNED_PERIODS = 20_000
"""How many periods the scans of single variables may simulate in all."""
MATERIAL = 0.1
"""A variable is of its natural size once it changes the value, or a state, by this share."""


@dataclass(frozen=True, eq=False)
class Start:
    """A path to start from, and the natural size of each carried value and control."""

    y: Array
    u: Array
    natural_y: Array
    natural_u: Array

    def at(self, y: Array, u: Array) -> "Start":
        return replace(self, y=y, u=u)


def first_guesses(recursion: Recursion) -> list[Start]:
    """The best plan of constant levels; then, to fall back on, that plan at other levels and the stocks held still."""
    problem, simulator = recursion.problem, simulator_of(recursion)
    grids = _grids(recursion)

    def run(levels: Array) -> Runs:
        controls = np.broadcast_to(levels[: recursion.m, None], (recursion.m, recursion.periods, levels.shape[1]))
        return simulator.run(controls, levels[recursion.m :])

    # All at the same level first, then each by itself.
    together = np.array([grid[np.abs(grid[:, None] - DECADES).argmin(axis=0)] for grid in grids])
    together = together.reshape(len(grids), len(DECADES))
    best = together[:, ranked(run(together))[0]]
    natural = np.abs(best)
    scans = [*range(len(grids))] * (2 if len(grids) > 1 else 1)
    for v in scans[: max(SCANNED_PERIODS // recursion.periods, 2)]:
        levels = np.repeat(best[:, None], len(grids[v]), axis=1)
        levels[v] = grids[v]
        runs = run(levels)
        k = ranked(runs)[0]
        natural[v] = _natural_level(grids[v], runs, k)
        best[v] = np.copysign(max(abs(grids[v][k]), 1e-2 * natural[v]), grids[v][k])

    open_side = np.array([np.abs(grid).max() > 1 for grid in grids], bool)
    others = np.array([best, 0.3 * best, np.copysign(natural, best), 1e-2 * best]).T
    runs = run(np.where(open_side[:, None], others, np.clip(others, -SHARES[-1], SHARES[-1])))
    sound = [k for k in range(others.shape[1]) if runs.miss[k] < NO_VALUE]
    y, u = (np.nan_to_num(np.abs(rows), posinf=0) for rows in (runs.y, runs.u))
    fade = np.minimum(recursion.weights[:-1], 1)[:, None]
    reached = (y * fade)[:, :, sound].max(axis=1) if sound else y[:, :2].max(axis=1)
    natural_y = np.where(reached[:, 0] > 0, reached[:, 0], reached.max(axis=1))
    natural_u = (u * fade[:-1])[:, :, sound or [0]].max(axis=(1, 2))
    natural_y, natural_u = (np.where(sizes > 0, sizes, 1.0) for sizes in (natural_y, np.maximum(natural_u, u[:, 0, 2])))

    paths = [(runs.y[..., k], runs.u[..., k]) for k in sound]
    paths.append((runs.y[:, [0] * (recursion.periods + 1), 0], runs.u[:, [0] * recursion.periods, 0]))
    guessed = np.array([problem.number(state.guess) for state in problem.states.values()])
    if np.isfinite(guessed).any():
        typed = paths[0][0].copy()
        typed[: recursion.n, 1:] = np.where(np.isnan(guessed)[:, None], typed[: recursion.n, 1:], guessed[:, None])
        paths.insert(0, (typed, paths[0][1]))
    return [Start(y, u, natural_y, natural_u) for y, u in paths]


@np.errstate(all="ignore")
def _grids(recursion: Recursion) -> list[Array]:
    """The levels to try for each control, then each decision. A typed guess is the only one."""
    problem, simulator = recursion.problem, simulator_of(recursion)
    anything = np.ones((len(recursion.carried), 1))
    some = simulator.run(np.zeros((recursion.m, recursion.periods, 1)), np.full((len(problem.decisions), 1), 0.5))
    lows, highs = (
        np.concatenate(pair)[:, 0]
        for pair in zip(simulator.bounds(0, some.y[:, 0]), simulator.bounds(OPENING, anything), strict=True)
    )
    grids = []
    parts: list[Control | Decision] = [*problem.controls.values(), *problem.decisions.values()]
    for part, low, high in zip(parts, lows, highs, strict=True):
        up, down = (SHARES if np.isfinite(bound) else DECADES for bound in (high, low))
        if part.guess is not None and not (problem.varies(part.min) or problem.varies(part.max)):
            level = level_of(np.clip(problem.number(part.guess), low, high), low, high)
            if level:
                grids.append(np.array([level]))
                continue
        grids.append(up if low >= 0 else -down if high <= 0 else np.concatenate([up, -down]))
    return grids


def ranked(runs: Runs) -> Array:
    """The plans that come near to meeting the limits by their value, then the rest by how near they come."""
    least = runs.miss.min()
    excess = runs.miss if least >= NO_VALUE else np.maximum(runs.miss - 1.2 * least - 0.02 * (least > 0), 0)
    top = runs.value[excess == excess.min()].max()
    # Of levels that differ only by rounding, as all do beyond a cap, the first is the least.
    return np.lexsort((-np.minimum(runs.value, top - 1e-12 * abs(top)), excess))


@np.errstate(all="ignore")
def _natural_level(grid: Array, runs: Runs, best: int) -> float:
    """The first level, from the best one outwards, at which the outcome is materially different."""
    y = runs.y[:, : max(runs.y.shape[1] // 2, 2)]
    moved = np.abs(y - y[..., best, None]).max(axis=1) > MATERIAL * np.abs(y[:, :1, best])
    moved &= (y[:, :1] == y[:, :1, best, None]).all(axis=2) & (y[:, :1, best] != 0)
    paid = ~(np.abs(runs.value - runs.value[best]) <= MATERIAL * np.abs(runs.value[best]))
    # A value that starts from nothing changes by a large share at any level.
    paid &= (
        np.abs(runs.value[best])
        > 1e-9 * np.nan_to_num(np.abs(runs.value[moved.any(axis=0)]), posinf=0).min(initial=np.inf)
        or not moved.any()
    )
    outwards = (grid * grid[best] > 0) & (np.abs(grid) >= abs(grid[best]))
    material = np.abs(grid[outwards & (moved.any(axis=0) | paid)])
    return float(material.min()) if material.size else min(float(np.abs(grid).max()), max(abs(grid[best]), 1.0))


@dataclass(frozen=True, eq=False)
class Sizes:
    """What counts as large on a path. `flow` is one period's stake in the payoff, and `objective` that of them all."""

    y: Array
    u: Array
    slacks: dict[str, float]
    gaps: dict[Kink, float]
    flow: float
    objective: float


@np.errstate(all="ignore")
def sizes_along(recursion: Recursion, path: Start) -> Sizes:
    """A variable is as large as it gets, discounted. A formula is as large as what those sizes do to it."""
    simulator, fade = simulator_of(recursion), np.minimum(recursion.weights, 1)

    def largest(values: Array, weights: Array = fade) -> Array:
        result: Array = (np.nan_to_num(np.abs(values), posinf=0) * weights[: values.shape[-1]]).max(axis=-1)
        return result

    y, u = (
        np.where(own > 1e-6 * natural, own, natural)
        for own, natural in ((largest(path.y), path.natural_y), (largest(path.u), path.natural_u))
    )
    here = simulator.along(path.y, path.u)
    nudged = [simulator.along(path.y + 0.01 * y[:, None], path.u), simulator.along(path.y, path.u - 0.01 * u[:, None])]

    def size(values: Array, others: list[Array]) -> float:
        reach = np.nan_to_num(np.abs(np.array(others) - values), posinf=0).sum(axis=0) / 0.01
        felt = np.maximum(reach, np.abs(values))[np.isfinite(values)]
        return (float(np.median(felt)) if felt.size else 0.0) or float(largest(reach)) or 1.0

    stakes = np.abs(here.payoffs) + sum(np.nan_to_num(np.abs(n.payoffs - here.payoffs), posinf=0) for n in nudged) * 10
    turnover = float(recursion.weights @ np.nan_to_num(stakes, posinf=0)) or 1.0
    return Sizes(
        y,
        u,
        {name: size(slack, [n.slacks[name] for n in nudged]) for name, slack in here.slacks.items()},
        {kink: size(gap, [n.gaps[kink] for n in nudged]) for kink, gap in here.gaps.items()},
        turnover / float(recursion.weights[: recursion.periods].sum()),
        max(abs(float(recursion.weights @ np.nan_to_num(here.payoffs))), 1e-3 * turnover),
    )


def stock_level(recursion: Recursion, y: Array, sizes: Sizes) -> Array:
    """At each stage, how large the largest stock is beside its size; but no less than the stage's weight.

    Where all the stocks run down or grow together, what counts as large does so too.
    """
    stocks = np.nan_to_num(np.abs(y) / sizes.y[:, None])[: recursion.n][~recursion.tallies[: recursion.n]]
    level: Array = np.maximum(np.append(stocks.max(axis=0, initial=0.0), 1.0), np.minimum(recursion.weights, 1))
    return level
