"""How often the search finds the best pulse plan: `eight-ages` with random numbers, against the exact optimum.

    python benchmarks/yearly_pulses.py [COUNT [SEED]]

The objective is linear in each year's control by itself, so some plan of bounds alone is the best. The stock depends
only on the last seven years' controls, so dynamic programming over those histories finds that plan exactly.
"""

import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np
from fishopt.data import load_problem
from fishopt.solve import cross_check

AGES, MOST = 8, 0.9


def exact(weights, selectivity, survival, cost, discount, horizon):
    @cache
    def value(t, history):
        """`history` has the last controls, the latest first."""
        if t == horizon:
            return 0.0
        numbers = [
            100 * np.prod([survival * (1 - selectivity[age - 1 - ago] * history[ago]) for ago in range(age)])
            for age in range(AGES)
        ]
        margin = float(np.dot(weights * selectivity, numbers)) - cost
        return max(u * margin + value(t + 1, (u, *history[:-1])) / (1 + discount) for u in (0.0, MOST))

    return value(0, (0.0,) * (AGES - 1))


def main(count=20, seed=0):
    rng, ages, losses = np.random.default_rng(seed), np.arange(1, AGES + 1), []
    for _ in range(count):
        weights = 8 * (1 - np.exp(-rng.uniform(0.15, 0.5) * ages)) ** 3
        selectivity = 1 / (1 + np.exp(-2 * (ages - rng.uniform(0.5, 3))))
        survival, cost, discount = rng.uniform(0.7, 0.92), rng.uniform(0, 120), rng.uniform(0, 0.1)
        horizon = int(rng.integers(15, 61))
        numbers = {"w": weights.tolist(), "q": selectivity.tolist(), "s": survival, "c": cost, "delta": discount}
        problem = load_problem("eight-ages").with_parameters(numbers)
        began = time.process_time()
        result = cross_check(replace(problem, objective=replace(problem.objective, horizon=horizon)))
        seconds = time.process_time() - began
        losses.append(1 - result.objective / exact(weights, selectivity, survival, cost, discount, horizon))
        print(f"T = {horizon}  {result.status}  short by {losses[-1]:8.1e}  {seconds:.1f} s of CPU", flush=True)
    print(f"{sum(loss < 1e-8 for loss in losses)} of {count} at the optimum; the worst is short by {max(losses):.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
