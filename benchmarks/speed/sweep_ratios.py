"""The two ratios for sweeps, each side by side in one run.

    python -m benchmarks.speed.sweep_ratios [variants] [verified] [--release FOLDER] [--repeats N]

variants   1,000 quota problems through `sweep --method direct`, per case, over CasADi's time for each
verified   the command `fishopt sweep` on 200 quotas, with its workers and its report, over the first release
"""

import argparse
import json
import os
from functools import partial
from pathlib import Path
from statistics import median

from .release import RELEASE, add_release_option, versions
from .search import error, saved_settings
from .tables import markdown, seconds
from .timing import Contender, interleaved
from .works import ACCURACY, WORKS

ROWS = ("variants", "verified")
VERIFIED = ("sweep", "sardinella-quota", "--vary", "B=2e5:5e5:200", "--fresh", "--out", "swept")


def variants(repeats: int) -> str:
    """CPU time without imports, on both sides. Every 37th objective is held against the indirect method's."""
    work = WORKS["variants"]
    ours, peer = Contender(f"{__package__}.sweep_with_fishopt"), Contender(f"{__package__}.with_casadi")
    references = ours.time("references", work.sample()).answer
    calls = {
        "`sweep --method direct`": partial(ours.time, "solve", work),
        "CasADi": partial(peer.time, "solve", work, saved_settings()["variants/CasADi"]),
    }
    timings, rows = interleaved(calls, repeats), []
    for name, timing in timings.items():
        miss, ratio = error(timing, references), timing.cpu / timings["CasADi"].cpu
        verdict = f"{ratio:.2f}" if miss <= ACCURACY else "not accurate"
        rows.append([name, seconds(timing.cpu / len(work.variants)), f"{miss:.1e}", verdict])
    return markdown(["1,000 quota variants", "CPU time per case", "Largest error in J", "Over CasADi"], rows)


def verified(repeats: int, release: Path | None) -> str:
    with versions(release) as pair:
        rounds = [[version.run(*VERIFIED) for version in pair] for _ in range(repeats)]
        records = [json.loads((version.folder / "swept" / "sweep.json").read_text("utf-8")) for version in pair]
    rows = []
    for name, runs, record in zip(("Now", f"Release {RELEASE}"), zip(*rounds, strict=True), records, strict=True):
        counts = (
            f"{record['counts'].get('verified', 0)}, {sum(c.get('optimality') == 'global' for c in record['cases'])}"
        )
        wall = median(run.wall / before.wall for run, (_, before) in zip(runs, rounds, strict=True))
        cpu = median(run.cpu / before.cpu for run, (_, before) in zip(runs, rounds, strict=True))
        times = seconds(median(run.wall for run in runs)), seconds(median(run.cpu for run in runs))
        rows.append([name, counts, *times, f"{wall:.2f}", f"{cpu:.2f}"])
    return markdown(["200 quotas", "Verified, global", "Clock", "CPU time", "Ratio by the clock", "Ratio of CPU"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{' or '.join(ROWS)}; by default, both")
    add_release_option(parser)
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    if set(given.rows) - set(ROWS) or given.repeats < 1:
        parser.error(f"choose rows from {', '.join(ROWS)}, and 1 or more repeats")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if "variants" in (given.rows or ROWS):
        print(variants(given.repeats), flush=True)
    if "verified" in (given.rows or ROWS):
        print(verified(given.repeats, given.release))


if __name__ == "__main__":
    main()
