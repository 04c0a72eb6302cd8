"""Solve random fisheries with no hints, and count how many are verified or rightly called infeasible.

usage: python benchmarks/campaign.py [--count 300] [--first 0]
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np
from campaign_fisheries import best_with_linear_costs, draw, largest_catch
from fishopt.solve import cross_check

GOOD = ("verified", "verified, equal to the closed form", "rightly infeasible")
AGREEMENT = 1e-7
REQUIRED_RATE = 0.98


def judge(fishery, result):
    """One word or phrase on a result, held against what is known of the fishery."""
    reachable = largest_catch(fishery) if fishery.quota is not None else None
    if reachable is not None and fishery.quota > reachable:
        if result.status == "infeasible":
            return "rightly infeasible" if np.isclose(result.shortfall.nearest, reachable, rtol=1e-6) else "WRONG"
        return "WRONG" if result.status == "verified" else result.status
    if result.status == "infeasible":
        return "WRONG"
    if result.status != "verified" or fishery.c2 or reachable is not None:
        return result.status
    known = best_with_linear_costs(fishery)
    revenue = fishery.p * fishery.K * min(fishery.r * fishery.T, 1)
    return GOOD[1] if abs(result.objective - known) <= AGREEMENT * max(abs(known), 1e-3 * revenue) else "WRONG"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    tally, seconds = Counter(), []
    for seed in range(arguments.first, arguments.first + arguments.count):
        fishery, began = draw(seed), time.process_time()
        result = cross_check(fishery.problem())
        seconds.append(time.process_time() - began)
        verdict = judge(fishery, result)
        tally[verdict] += 1
        if verdict not in GOOD or seconds[-1] > 5:
            print(f"{seed}: {verdict} in {seconds[-1]:.1f} s: {fishery}:", *result.messages, flush=True)
    rate = sum(tally[verdict] for verdict in GOOD) / arguments.count
    print(*(f"{count:5} {verdict}" for verdict, count in tally.most_common()), sep="\n")
    print(f"rate {rate:.1%}; CPU seconds: median {np.median(seconds):.2f}, longest {max(seconds):.1f}")
    return int(rate < REQUIRED_RATE or tally["WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main())
