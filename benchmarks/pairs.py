"""Every pair of the language's features on seeded random fisheries, against the same problem written out without them.

    python benchmarks/pairs.py [--seeds 1] [--first-seed 0] [--every 1] [--skip 0] [--only FEATURE] [--keep FOLDER]

It exits with 1 if a verified value is wrong, or a solve crashes. `--keep` saves the file of each case that falls short.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from fishopt.data import problem_text
from fishopt.models import InputError
from fishopt.solve import cross_check
from pairs_problems import FEATURES, PAIRS, draw, typed, written_out

AGREE, UNCOMPARED, LESSER, WRONG = "verified, and agrees", "verified, with no reference", "a lesser optimum", "WRONG"
CRASH = "CRASH"
GAP = 2e-6
"""Each of the two values is verified to 1e-6."""


def judge(case):
    """The outcome in words, and the typed problem's result."""
    try:
        result = cross_check(typed(case))
    except InputError as error:
        return f"refused ({error})", None
    except Exception as error:  # One crash should not end a long run.
        return f"{CRASH} ({error!r})", None
    if result.status != "verified":
        return f"{result.status} ({' '.join(result.messages)})", result
    reference = cross_check(written_out(case), search=False)
    if reference.solution is None:
        return UNCOMPARED, result
    stakes = max(abs(result.objective), 0.01 * case.numbers["K"] * case.numbers["p"])
    gain = result.problem.objective.sense * (result.objective - reference.objective) / stakes
    if abs(gain) <= GAP:
        return AGREE, result
    if reference.status != "verified":
        return UNCOMPARED, result
    # A better value than the reference's may be another optimum, but is counted as wrong until someone has looked.
    return LESSER if gain < 0 and result.optimality != "global" else WRONG, result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("--seeds", 1), ("--first-seed", 0), ("--every", 1), ("--skip", 0)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--only", choices=FEATURES, action="append", default=[])
    parser.add_argument("--keep", type=Path)
    given, outcomes = parser.parse_args(), Counter()
    pairs = [pair for pair in PAIRS if set(given.only) <= set(pair)][given.skip :: given.every]
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        for pair in pairs:
            case, began = draw(pair, seed), time.process_time()
            outcome, result = judge(case)
            outcomes[outcome.partition(" (")[0]] += 1
            outcomes["global"] += bool(result and result.optimality == "global")
            print(f"{' + '.join(pair)}, seed {seed}: {outcome} ({time.process_time() - began:.1f} s)", flush=True)
            if outcome != AGREE and given.keep:
                given.keep.mkdir(parents=True, exist_ok=True)
                file = given.keep / f"{'+'.join(pair).replace(' ', '-')}-{seed}.toml"
                file.write_text(problem_text(typed(case)), encoding="utf-8")
    print(dict(outcomes))
    return bool(outcomes[WRONG] + outcomes[CRASH])


if __name__ == "__main__":
    sys.exit(main())
