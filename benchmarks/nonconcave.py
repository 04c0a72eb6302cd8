"""Solve random non-concave problems with no hints, and hold each `global` against a CasADi multi-start.

usage: python benchmarks/nonconcave.py [--count 200] [--first 0]
"""

import argparse
import hashlib
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from fishopt.solve import cross_check
from nonconcave_problems import KINDS, draw
from nonconcave_reference import best_of_many_starts

HERE = Path(__file__).parent
BEATEN = 1e-6
"""The reference beats a plan if it earns this share more."""
REQUIRED_RATE = 0.95


def reference(seed):
    """Kept under out/, for as long as the code that draws and solves the cases stays the same."""
    code = b"".join((HERE / f"nonconcave_{part}.py").read_bytes() for part in ("problems", "reference"))
    file = HERE.parent / "out" / "nonconcave" / hashlib.sha256(code).hexdigest()[:12] / f"{seed}.txt"
    if not file.exists():
        value = best_of_many_starts(draw(seed), seed)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(repr(value))
    return float(file.read_text())


def judge(case, result, best):
    """One word or phrase on a result."""
    beaten = best - result.objective > BEATEN * max(abs(best), 1e-3 * case.money)
    if result.optimality == "global":
        return "WRONG" if beaten else "global" if result.status == "verified" else f"global, but {result.status}"
    if result.status != "verified":
        return result.status
    return "local, and beaten" if beaten else "local"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    tally, seconds, matched = Counter(), [], 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        case, best = draw(seed), reference(seed)
        began = time.process_time()
        result = cross_check(case.problem)
        seconds.append(time.process_time() - began)
        verdict = judge(case, result, best)
        tally[case.kind, verdict] += 1
        matched += abs(best - result.objective) <= 1e-3 * abs(best)
        if verdict != "global" or seconds[-1] > 10:
            figures = f"{result.objective:.8g} against {best:.8g}"
            print(f"{seed}: {case.kind}: {verdict} in {seconds[-1]:.1f} s, {figures}.", result.optimality_evidence)
            print(*result.messages, flush=True)
    for kind in KINDS:
        print(f"{kind}:", ", ".join(f"{count} {verdict}" for (of, verdict), count in tally.items() if of == kind))
    rate = sum(tally[kind, "global"] for kind in KINDS) / arguments.count
    print(f"verified and global {rate:.1%}; the reference came within 1e-3 on {matched} of {arguments.count}")
    print(f"CPU seconds: median {np.median(seconds):.2f}, longest {max(seconds):.1f}")
    return int(rate < REQUIRED_RATE or any(tally[kind, "WRONG"] for kind in KINDS))


if __name__ == "__main__":
    sys.exit(main())
