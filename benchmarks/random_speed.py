"""Time to a value within 1e-4, beside QuantEcon's `DiscreteDP` (pip install quantecon).

    python benchmarks/random_speed.py

Each time is the least CPU time of several runs, without imports or Numba's compilation. fishopt gets the problem
alone: as in `fishopt solve` it places, widens and refines its grid, and here it stops at an estimated error of 1e-4.
QuantEcon gets a range of stocks that was chosen by hand, and the escapement as its action, which makes the
transitions exact on its grid. Its error does not fall steadily with the number of points, so it is timed three ways.
The first two need the true value beforehand.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from fishopt.data import load_problem
from fishopt.models import Problem
from fishopt.models.problem.tables import from_tables
from fishopt.solve.stochastic.grid import solve_on_grid
from fishopt.solve.stochastic.tolerances import GRID_AIMS
from quantecon.markov import DiscreteDP
from random_closed_forms import PROBLEMS
from scipy.special import ndtr

WITHIN, BETA = 1e-4, 1 / 1.05
ROUNDS = 12
LOG_UTILITY = PROBLEMS["log-utility"]


class Case(NamedTuple):
    """The next stock is growth(escapement) times a lognormal shock of mean 1, whose logarithm has this `sd`."""

    problem: Problem
    exact: float
    start: float
    top: float
    sd: float
    growth: Callable
    payoff: Callable


CASES = {
    "random-escapement": Case(
        load_problem("random-escapement"),
        exact=331.37181,
        start=100,
        top=400,
        sd=0.3,
        growth=lambda s: 2 * s / (1 + 0.01 * s),
        payoff=lambda x, s: x - s - 10 * np.log(x / s),
    ),
    "log-utility": Case(
        from_tables(LOG_UTILITY[0]),
        exact=LOG_UTILITY[1],
        start=0.3,
        top=2.5,
        sd=math.sqrt(math.log(1.16)),
        growth=lambda s: s**0.6,
        payoff=lambda x, s: np.log(np.maximum(x - s, x / 1000)),
    ),
}


def with_quantecon(case, count):
    x = np.linspace(0, case.top, count + 1)[1:]
    edges = np.concatenate([[1e-300], (x[1:] + x[:-1]) / 2, [np.inf]])
    chances = np.diff(ndtr(np.log(edges / case.growth(x)[:, None]) / case.sd + case.sd / 2))
    stock, left = np.tril_indices(count)
    solved = DiscreteDP(case.payoff(x[stock], x[left]), chances[left], BETA, stock, left).solve("policy_iteration")
    return float(np.interp(case.start, x, solved.v))


def doubled_until_stable(case):
    """fishopt's rule: three grids at least, and a last change within the tolerance. 512 points take 540 MB."""
    values = [with_quantecon(case, count) for count in (32, 64, 128)]
    while abs(values[-1] / values[-2] - 1) > WITHIN and len(values) < 5:
        values.append(with_quantecon(case, 32 * 2 ** len(values)))
    return values[-1]


def runs(case):
    """By name, each way to the value."""
    found = {
        "fishopt, from the problem alone": lambda: solve_on_grid(case.problem, aim=WITHIN).value,
        "fishopt, on to the aim of `fishopt solve`": lambda: solve_on_grid(case.problem, aim=GRID_AIMS[0]).value,
    }
    counts = np.arange(20, 301, 10)
    within = np.array([abs(with_quantecon(case, count) / case.exact - 1) <= WITHIN for count in counts])
    sizes = {"the size from which all are within": counts[~within].max() + 10} if within[-1] else {}
    sizes |= {"the least size that is within": counts[within].min()} if within.any() else {"not within": counts[-1]}
    for name, count in sizes.items():
        found[f"QuantEcon, {name} ({count} points)"] = partial(with_quantecon, case, count)
    return found | {"QuantEcon, doubling until stable": partial(doubled_until_stable, case)}


def compare(case):
    """The runs take turns, so that a busy spell of the machine falls on all of them."""
    ways, times, values = runs(case), {}, {}
    for _, (name, run) in product(range(ROUNDS), ways.items()):
        start = time.process_time()
        values[name] = run()
        times[name] = min(times.get(name, math.inf), time.process_time() - start)
    for name, value in values.items():
        print(f"  {name:62} {1000 * times[name]:7.1f} ms   error {abs(value / case.exact - 1):.1e}")


if __name__ == "__main__":
    for name, case in CASES.items():
        print(name)
        compare(case)
