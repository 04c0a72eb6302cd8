"""How well `fishopt fit` recovers known stocks, and how often its 95% intervals hold the truth.

    python benchmarks/coverage.py [--series 100] [--draws 200] [--case N]

Prints the figures of docs/own-data.md as Markdown. Every series has its own seed, so a run repeats exactly.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np
from fishopt.solve.assessment import Model, fit
from fishopt.solve.assessment.production import Stock
from fishopt.solve.assessment.simulation import simulate

YEARS = 30
QUANTITIES = {"r": "r", "K": "K", "msy": "MSY", "biomass": "Biomass now"}
DOWN_AND_UP = ((0, 12, 16, 23, 29), (0.2, 1.7, 1.7, 0.5, 1.0))
ONE_WAY = ((0, 29), (0.2, 1.7))
LIGHT = ((0, 29), (0.01, 0.01))


@dataclass(frozen=True)
class Case:
    """`history` gives F/F_MSY in some years; it runs straight between them."""

    name: str
    history: tuple[tuple[float, ...], tuple[float, ...]] = DOWN_AND_UP
    sigma: float = 0.1
    process_sigma: float = 0.0
    growth: str = "schaefer"


CASES = (
    Case("Fished down, then rebuilt"),
    Case("The same, index error 0.3", sigma=0.3),
    Case("The same, Fox growth", growth="fox"),
    Case("The same, process error 0.1", process_sigma=0.1),
    Case("Only fished down", history=ONE_WAY),
    Case("Hardly fished", history=LIGHT),
)


def measure(case: Case, count: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """For each series that is `fitted`: each estimate's relative error, and whether its interval holds the truth."""
    model = Model(case.growth)
    stock = Stock(0.4 if case.growth == "schaefer" else 0.2, 50_000.0, model.fixed_shape)
    pressure = np.interp(np.arange(YEARS), *case.history)
    errors, held = [], []
    for seed in range(count):
        series, biomass = simulate(
            stock, pressure, q=4e-5, sigma=case.sigma, process_sigma=case.process_sigma, seed=seed
        )
        truth = {"r": stock.r, "K": stock.K, "msy": stock.msy, "biomass": biomass[-1]}
        found = fit(series, model, draws=draws, seed=count + seed)
        if found.status == "fitted":
            errors.append([found.values[key] / truth[key] - 1 for key in QUANTITIES])
            held.append([found.intervals[key][0] <= truth[key] <= found.intervals[key][1] for key in QUANTITIES])
    return np.array(errors), np.array(held)


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    print("| " + " | ".join(headings) + " |\n|---" + "|--:" * (len(headings) - 1) + "|")
    print("".join("| " + " | ".join(row) + " |\n" for row in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=100, help="simulated series for each case")
    parser.add_argument("--draws", type=int, default=200, help="bootstrap draws for each series")
    parser.add_argument("--case", type=int, choices=range(1, len(CASES) + 1), help="run only this row")
    options = parser.parse_args()
    coverage, recovery = [], []
    for case in [CASES[options.case - 1]] if options.case else CASES:
        errors, held = measure(case, options.series, options.draws)
        shares = [f"{share:.0%}" for share in held.mean(axis=0)] if len(held) else [""] * len(QUANTITIES)
        coverage.append([case.name, str(len(held)), *shares])
        if len(errors):
            typical = zip(np.median(errors, axis=0), np.median(np.abs(errors), axis=0), strict=True)
            recovery.append([case.name, *(f"{bias:+.1%} ({size:.1%})" for bias, size in typical)])
    print_table(["Coverage", f"Fitted, of {options.series}", *QUANTITIES.values()], coverage)
    print_table(["Median error (median size of error)", *QUANTITIES.values()], recovery)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
