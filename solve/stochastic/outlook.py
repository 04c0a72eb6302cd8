"""What the simulated futures show: the mean path, fans, the long run, and the chance of a low stock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ..dynamic.rule import Rule
from ..results import Cycle, Series, Trajectory
from .futures import Futures
from .model import Model

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_SAMPLES = 400
"""In continuous time, the path and the fans are thinned to this many times."""
BINS = 40
LONG_RUN = 0.3
"""With an infinite horizon, the long run is this last share of the simulated time."""
SETTLED = 0.25
"""A state has settled if its mean moves by less than this many standard deviations over the long run."""


@dataclass(frozen=True, eq=False)
class Spread:
    """A state's distribution: its `QUANTILES`, and the `shares` of time that it spends between the `edges`."""

    mean: float
    quantiles: Array
    edges: Array = field(repr=False)
    shares: Array = field(repr=False)
    settled: bool
    """False at the end of a finite horizon, and for a state that is still rising or falling."""


@dataclass(frozen=True, eq=False)
class Risk:
    """The chance that a state is under `level`: at each time, `ever` before the fans end, and in the long run."""

    state: str
    level: float
    by_time: Array = field(repr=False)
    ever: float
    long_run: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Ignoring:
    """What is best with the randomness off, and the `cost` of acting on it when there is randomness.

    The cost is in the objective's unit, and infinite if the problem's limits would be broken.
    """

    shocks: Mapping[str, float]
    objective: float
    cost: float
    error: float
    rule: Rule | None = field(default=None, repr=False)
    decisions: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """Fans have a row for each of the `QUANTILES`, and a column for each time `t`."""

    futures: int
    simulated: float
    """The mean objective over the futures."""
    standard_error: float
    t: Array = field(repr=False)
    fans: Series = field(repr=False)
    """Of the states, the controls and the harvest."""
    payoff_fan: Array = field(repr=False)
    long_run: Mapping[str, Spread] = field(repr=False)
    """With a finite horizon, at its end."""
    risk: Risk | None
    ignoring: Ignoring | None = None
    quantiles: tuple[float, ...] = field(default=QUANTILES, repr=False)


def uncertainty(
    model: Model, futures: Futures, level: float | None, count: int, mean: float, error: float
) -> Uncertainty:
    """The objective had this `mean` and standard `error` over `count` futures, of which some were recorded."""
    problem, t = model.problem, futures.t
    shown = _thinned(model, int(t.searchsorted(_shown_until(model, t) * (1 + 1e-9), side="right")))
    late = _late(model, t)

    def fan(values: Array) -> Array:
        result: Array = np.quantile(_padded(model, values, len(t))[shown], QUANTILES, axis=1)
        return result

    series = dict(zip([*problem.states, *problem.controls], [*futures.x, *futures.u], strict=True))
    if futures.harvest is not None:
        series.setdefault(problem.harvest, futures.harvest)
    risk = None
    if level is not None:
        under = futures.x[0] < level
        ever = float(under[: shown[-1] + 1].any(axis=0).mean())
        risk = Risk(next(iter(problem.states)), level, under[shown].mean(axis=1), ever, float(under[late].mean()))
    return Uncertainty(
        t=t[shown],
        fans={name: fan(values) for name, values in series.items()},
        payoff_fan=fan(futures.payoff),
        long_run={name: _spread(model, x[late]) for name, x in zip(problem.states, futures.x, strict=True)},
        risk=risk,
        futures=count,
        simulated=float(mean),
        standard_error=error,
    )


def _shown_until(model: Model, t: Array) -> float:
    """The horizon; or a round time by which the discount factor is near a tenth, or a dozen periods have passed."""
    if math.isfinite(model.horizon):
        return float(t[-1])
    time = math.log(10) / model.impatience
    time = time if model.autonomous else min(time, 12 * model.span)
    return min(float(f"{time:.0e}"), float(t[-1]))


def _late(model: Model, t: Array) -> Array:
    """The numbers of the times that stand for the long run: whole periods, if there are any."""
    if math.isfinite(model.horizon):
        return np.array([len(t) - 1])
    length = LONG_RUN * t[-1]
    length = max(length // model.span, 1) * model.span if 0 < model.span < math.inf else length
    return np.flatnonzero(t > t[-1] - length * (1 - 1e-9))


def _thinned(model: Model, count: int) -> Array:
    return np.unique([*range(0, count, 1 if model.discrete else math.ceil(count / MOST_SAMPLES)), count - 1])


def _padded(model: Model, values: Array, count: int) -> Array:
    """With an entry for the last time too. In discrete time nothing is chosen then."""
    return values if len(values) == count else np.concatenate([values, values[-1:] * (np.nan if model.discrete else 1)])


def _spread(model: Model, values: Array) -> Spread:
    known = values[np.isfinite(values)]
    known = known if known.size else np.zeros(1)
    low, high = np.quantile(known, [0.002, 0.998])
    room = 0.0 if high - low > 1e-6 * abs(high) else 0.05 * abs(high) or 0.5
    counts, edges = np.histogram(known, BINS, (low - room, high + room))
    half = max(len(values) // 2, 1)
    moved = abs(np.mean(values[:half]) - np.mean(values[-half:]))
    settled = math.isinf(model.horizon) and moved <= SETTLED * known.std() + 1e-3 * abs(known.mean())
    return Spread(float(known.mean()), np.quantile(known, QUANTILES), edges, counts / known.size, bool(settled))


def mean_path(model: Model, futures: Futures, costates: Array, **known: Any) -> Trajectory:
    """The mean over the futures at each time. `costates` is by state and time, and `known` has the other fields."""
    problem, t = model.problem, futures.t
    x = futures.x.mean(axis=-1)
    u = np.reshape([_padded(model, values.mean(axis=-1), len(t)) for values in futures.u], (-1, len(t)))

    def series(times: Array) -> dict[str, Any]:
        tables = {
            "states": (problem.states, x),
            "controls": (problem.controls, u),
            "costates": (problem.states, costates),
        }
        return {key: dict(zip(names, table[:, times], strict=True)) for key, (names, table) in tables.items()}

    late, cycle, steady = _late(model, t), None, {}
    if problem.period and t[-1] > 2 * problem.period:
        start = (math.ceil(t[-1] / problem.period - 1e-9) - 2) * problem.period
        within = np.flatnonzero(np.abs(t - start - problem.period / 2) <= problem.period / 2 * (1 + 1e-9))
        cycle = Cycle(t[within] - t[within[0]], **series(within))
    elif all(_spread(model, values[late]).settled for values in futures.x):
        means = map(float, np.nanmean(np.vstack([x, u])[:, late], axis=1))
        steady = dict(zip([*problem.states, *problem.controls], means, strict=True))
    shown = _thinned(model, len(t))
    return Trajectory(
        horizon=model.horizon,
        t=t[shown],
        **series(shown),
        switching={},
        multipliers={},
        arcs=dict.fromkeys(problem.controls, ()),
        steady_state=steady,
        cycle=cycle,
        **known,
    )
