"""How often `fishopt fit` accepts a simulated stock, and how often its 95% intervals then hold the truth.

    python benchmarks/simulated_stocks.py [--series 40] [--seed 1] [--case N ...] [--errors auto]

Prints a table of docs/assessment.md as Markdown. Every stock has its own growth rate, start, length, index error and
history of fishing, all drawn from the seed, so a run repeats exactly.
"""

import argparse
import time
from dataclasses import dataclass, replace

import numpy as np
from fishopt.data.series import CatchSeries
from fishopt.solve.assessment import Model, fit
from fishopt.solve.assessment.production import Stock
from fishopt.solve.assessment.simulation import simulate
from scipy.ndimage import gaussian_filter1d

QUANTITIES = {"msy": "MSY", "biomass": "Biomass", "depletion": "Depletion"}
EFFORT_SD = 0.15
CAPACITY = 50_000.0


@dataclass(frozen=True)
class Case:
    """F/F_MSY rises to a `peak` drawn from this range, and unless `one_way` then falls to between 0.4 and 1."""

    name: str
    process: float = 0.1
    peak: tuple[float, float] = (1.3, 2.0)
    one_way: bool = False
    unindexed_years: int = 0
    annual: bool = False
    quotas: bool = False
    catch_error: float = 0.0
    indexed_years: int | None = None
    """The index begins this many years before the end, by default when the fishing down does."""


CASES = (
    *(Case(f"Process error {process:g}", process) for process in (0, 0.05, 0.1, 0.15, 0.2)),
    Case("Made by the annual model", 0.15, annual=True),
    Case("The same, under quotas set beforehand", 0.1, annual=True, quotas=True),
    Case("30 years of catches before the index", unindexed_years=30),
    Case("Only fished down", one_way=True),
    Case("Never fished above F_MSY", peak=(0.4, 1.0), one_way=True),
    Case("Hardly fished", peak=(0.02, 0.1), one_way=True),
    Case("Catches recorded with an error of 0.2", 0.15, catch_error=0.2),
    Case("An index only for the last 15 years", 0.15, indexed_years=15),
)


def draw_stock(case: Case, random: np.random.Generator) -> tuple[CatchSeries, dict[str, float]]:
    """The records of a new stock, and its true values."""
    stock = Stock(float(np.exp(random.uniform(np.log(0.15), np.log(0.9)))), CAPACITY, 1.0)
    years, peak = int(random.integers(25, 46)), random.uniform(*case.peak)
    history = ((0, 0.4, 0.55, 0.75, 1), (0.2, peak, peak, random.uniform(0.4, 0.7), random.uniform(0.5, 1.0)))
    if case.one_way:
        history = ((0, 1), (0.15 * peak, peak))
    pressure = np.r_[np.linspace(0.05, 0.4, case.unindexed_years), np.interp(np.linspace(0, 1, years), *history)]
    pressure *= np.exp(EFFORT_SD * random.standard_normal(len(pressure)))
    start, sigma = random.uniform(0.6, 1.0), random.uniform(0.1, 0.3)
    if case.annual:
        series, biomass = annual_records(stock, pressure, start, sigma, case, random)
    else:
        seed = int(random.integers(2**32))
        series, biomass = simulate(
            stock, pressure, q=1, sigma=sigma, seed=seed, start=start, process_sigma=case.process
        )
    index = np.where(
        np.arange(len(pressure)) < len(pressure) - (case.indexed_years or years), np.nan, series.indices["cpue"]
    )
    catch = series.catch * np.exp(case.catch_error * random.standard_normal(len(index)))
    truth = {"msy": stock.msy, "biomass": biomass[-1], "depletion": biomass[-1] / stock.K}
    return replace(series, catch=catch, indices={"cpue": index}, effort=None), truth


def annual_records(
    stock: Stock, pressure: np.ndarray, start: float, sigma: float, case: Case, random: np.random.Generator
) -> tuple[CatchSeries, np.ndarray]:
    """Not the model that is fitted: a difference equation, with the index and catch set at the start of the year.

    Quotas are the smooth catches that a stock with no luck would give, as far as the fleet can take them.
    """
    biomass, planned, catches = [start * stock.K], start * stock.K, []
    for rate, smooth_rate in zip(pressure * stock.fmsy, gaussian_filter1d(pressure * stock.fmsy, 2), strict=True):
        now = biomass[-1]
        catches.append(min(smooth_rate * planned, 1.5 * smooth_rate * now) if case.quotas else rate * now)
        planned += stock.surplus(planned) - smooth_rate * planned
        left = max(now + stock.surplus(now) - catches[-1], 0.01 * now)
        biomass.append(left * np.exp(case.process * random.standard_normal()))
    index = biomass[:-1] * np.exp(sigma * random.standard_normal(len(pressure)))
    return CatchSeries(years=np.arange(len(index)), catch=np.array(catches), indices={"cpue": index}), np.array(biomass)


def measure(number: int, count: int, seed: int, errors: str) -> list[str]:
    """A row of the table. All but the first figure are of the accepted fits."""
    held, msy_errors = [], []
    for k in range(count):
        series, truth = draw_stock(CASES[number - 1], np.random.default_rng([seed, number, k]))
        found = fit(series, Model(errors=errors))
        if not found.doubts:
            held.append([found.intervals[key][0] <= truth[key] <= found.intervals[key][1] for key in QUANTITIES])
            msy_errors.append(found.values["msy"] / truth["msy"] - 1)
    if not held:
        return [CASES[number - 1].name, f"0 of {count}", *[""] * (len(QUANTITIES) + 1)]
    shares = (f"{share:.0%}" for share in np.mean(held, axis=0))
    return [CASES[number - 1].name, f"{len(held)} of {count}", *shares, f"{np.median(msy_errors):+.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--series", type=int, default=40, help="simulated stocks for each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", type=int, nargs="+", choices=range(1, len(CASES) + 1), help="run only these rows")
    parser.add_argument("--errors", default="auto", help="as for `fishopt fit`")
    options = parser.parse_args()
    headings = ["Case", "Accepted", *QUANTITIES.values(), "Median error of MSY"]
    print("| " + " | ".join(headings) + " |\n|---" + "|--:" * (len(headings) - 1) + "|")
    for number in options.case or range(1, len(CASES) + 1):
        print("| " + " | ".join(measure(number, options.series, options.seed, options.errors)) + " |", flush=True)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
