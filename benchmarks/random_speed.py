"""Time to a value within 1e-4 on `random-escapement`, beside QuantEcon's `DiscreteDP` (pip install quantecon).

    python -P benchmarks/random_speed.py        (without -P, Numba would import the coverage.py that lies here)

Imports and Numba's compilation are left out. Each time is the least CPU time of five runs. QuantEcon gets a range of
stocks chosen by hand and the escapement as its action, which makes the transitions exact on its grid. It is timed
twice: on the smallest grid that is known beforehand to be fine enough, and doubling its grid until the value is
stable, as fishopt has to.
"""

import math
import time

import numpy as np
from fishopt.data import load_problem
from fishopt.solve.stochastic.bellman import solve_bellman
from fishopt.solve.stochastic.grid import solve_on_grid
from fishopt.solve.stochastic.model import Model
from fishopt.solve.stochastic.placement import place
from quantecon.markov import DiscreteDP
from scipy.special import ndtr

EXACT, WITHIN = 331.37181, 1e-4
PROBLEM = load_problem("random-escapement")


def with_quantecon(count):
    x = np.linspace(0, 400, count + 1)[1:]
    edges = np.concatenate([[1e-300], (x[1:] + x[:-1]) / 2, [np.inf]])
    chances = np.diff(ndtr((np.log(edges / (2 * x / (1 + 0.01 * x))[:, None]) + 0.045) / 0.3))
    stock, left = np.tril_indices(count)
    rewards = x[stock] - x[left] - 10 * np.log(x[stock] / x[left])
    solved = DiscreteDP(rewards, chances[left], 1 / 1.05, stock, left).solve("policy_iteration")
    return float(np.interp(100, x, solved.v))


def doubled_until_stable():
    """fishopt's rule: three grids at least, and a last change within the tolerance."""
    values = [with_quantecon(count) for count in (32, 64, 128)]
    while abs(values[-1] / values[-2] - 1) > WITHIN:
        values.append(with_quantecon(32 * 2 ** len(values)))
    return values[-1]


def report(name, run):
    seconds = math.inf
    for _ in range(5):
        start = time.process_time()
        value = run()
        seconds = min(seconds, time.process_time() - start)
    print(f"{name:58} {1000 * seconds:7.1f} ms   error {abs(value / EXACT - 1):.1e}")


if __name__ == "__main__":
    counts = range(20, 301, 10)
    enough = 10 + max(count for count in counts if abs(with_quantecon(count) / EXACT - 1) > WITHIN)
    with np.errstate(all="ignore"):
        grid = place(Model(PROBLEM), None).policy.grid
        report(f"QuantEcon on a given grid ({enough} points)", lambda: with_quantecon(enough))
        report(f"fishopt on a given grid ({grid.size} points)", lambda: solve_bellman(Model(PROBLEM), grid).value)
    report("QuantEcon, refining a given range until stable", doubled_until_stable)
    report("fishopt, placing, widening and refining until stable", lambda: solve_on_grid(PROBLEM, aim=WITHIN).value)
