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


def report(case, name, run):
    times = []
    while len(times) < 3 or sum(times) < 0.5:
        start = time.process_time()
        value = run()
        times.append(time.process_time() - start)
    print(f"  {name:62} {1000 * min(times):7.1f} ms   error {abs(value / case.exact - 1):.1e}")


def compare(case):
    report(case, "fishopt, from the problem alone", lambda: solve_on_grid(case.problem, aim=WITHIN).value)
    report(
        case, "fishopt, on to the aim of `fishopt solve`", lambda: solve_on_grid(case.problem, aim=GRID_AIMS[0]).value
    )
    counts = np.arange(20, 301, 10)
    within = np.array([abs(with_quantecon(case, count) / case.exact - 1) <= WITHIN for count in counts])
    if within[-1]:
        safe = counts[~within].max() + 10
        report(
            case, f"QuantEcon, the size from which all are within ({safe} points)", lambda: with_quantecon(case, safe)
        )
    if within.any():
        lucky = counts[within].min()
        report(case, f"QuantEcon, the least size that is within ({lucky} points)", lambda: with_quantecon(case, lucky))
    else:
        report(case, f"QuantEcon, not yet within ({counts[-1]} points)", lambda: with_quantecon(case, counts[-1]))
    report(case, "QuantEcon, doubling until stable", lambda: doubled_until_stable(case))


if __name__ == "__main__":
    for name, case in CASES.items():
        print(name)
        compare(case)
