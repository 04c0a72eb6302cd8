"""How the error of MSY on simulated stocks depends on the weight w that `state_space/survival.py` gives its prior.

    python benchmarks/pooling_weight.py [--series 40] [--seed 31]

Every fit counts, accepted or not. The truth is the stochastic MSY, which is what the fit estimates. Hardly fished
stocks are left out, since their records say nothing of MSY at any weight.
"""

import argparse

import numpy as np
from fishopt.solve.assessment import Model
from fishopt.solve.assessment.state_space.posterior import YIELD, StateSpace, posterior
from fishopt.solve.assessment.state_space.survival import STATED_WEIGHT
from simulated_stocks import CAPACITY, CASES, Case, draw_stock

WEIGHTS = np.array([0, 0.25, 0.5, 0.75, 1])
EFFECTIVE_DRAWS = 700


def log_errors(case: Case, random: np.random.Generator) -> np.ndarray:
    """Of one stock's median MSY, at each weight. One sample serves for all, reweighted."""
    series, truth = draw_stock(case, random)
    r = 4 * truth["msy"] / CAPACITY
    stochastic_msy = truth["msy"] * (1 if case.annual else (1 - case.process**2 / (2 * r)) ** 2)
    space = StateSpace(series, Model())
    log_msy = np.sort(posterior(space, EFFECTIVE_DRAWS).points[:, YIELD])
    powers = WEIGHTS[:, None] / STATED_WEIGHT - 1
    totals = np.exp(powers * space.survival.log_pooling_factor(log_msy)).cumsum(axis=1)
    return log_msy[(totals < totals[:, -1:] / 2).sum(axis=1)] - np.log(stochastic_msy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=40, help="simulated stocks for each case")
    parser.add_argument("--seed", type=int, default=31)
    options = parser.parse_args()
    print("| Median error of ln MSY, at w = | " + " | ".join(f"{weight:g}" for weight in WEIGHTS) + " |")
    print("|---" + "|--:" * len(WEIGHTS) + "|")
    everything = []
    for number, case in enumerate(CASES, 1):
        if case.name != "Hardly fished":
            errors = [log_errors(case, np.random.default_rng([options.seed, number, k])) for k in range(options.series)]
            everything += errors
            print(f"| {case.name} | " + " | ".join(f"{error:+.3f}" for error in np.median(errors, axis=0)) + " |")
    print("| All | " + " | ".join(f"{error:+.3f}" for error in np.median(everything, axis=0)) + " |")
    print("| All: mean size of the error | " + " | ".join(f"{size:.3f}" for size in np.abs(everything).mean(0)) + " |")


if __name__ == "__main__":
    main()
