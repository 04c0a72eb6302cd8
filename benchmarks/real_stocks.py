"""How many real stocks the default fit accepts, why it refuses the others, and how its MSY compares with a peer's.

    python benchmarks/real_stocks.py STOCKS.csv [--peer RESULTS.csv] [--cut]

STOCKS.csv is a long table in CMSY's layout (stock, yr, ct, bt). RESULTS.csv has the peer's 95% intervals, under the
headings stock, MSY, MSY_lo and MSY_hi; if it has `setup` and `accepted` too, its accepted `tuned` rows are used.
"""

import argparse
import csv
import time
from collections import Counter
from pathlib import Path

from fishopt.data.series import Selection, read_series
from fishopt.solve.assessment import fit


def rows_of(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stocks", type=Path)
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--cut", action="store_true", help="leave out the catches from before the index")
    options = parser.parse_args()
    peer_rows = rows_of(options.peer) if options.peer else []
    peer = {
        r["stock"]: r for r in peer_rows if (r.get("setup", "tuned"), r.get("accepted", "True")) == ("tuned", "True")
    }
    counts, seconds = Counter[str](), []
    for name in dict.fromkeys(row["stock"] for row in rows_of(options.stocks)):
        series = read_series(options.stocks, selection=Selection(stock=(name,)))
        if options.cut:
            first = int(series.years[series.indices["bt"] > 0][0])
            series = read_series(options.stocks, selection=Selection(stock=(name,), years=(first, 9999)))
        start = time.process_time()
        found = fit(series)
        seconds.append(time.process_time() - start)
        failed = [check.name for check in found.checks if not check.passed]
        counts.update([*(f"fails: {check}" for check in failed), *["accepted"] * (not failed)])
        counts["passes both checks of the intervals"] += not any("interval" in check for check in failed)
        counts["fails only for an unlimited stock"] += len(failed) == 1 and "unlimited" in failed[0]
        msy, (low, high), comparison = found.values["msy"], found.intervals["msy"], ""
        if row := peer.get(name):
            counts[f"MSY inside the peer's interval, of {len(peer)}"] += (
                float(row["MSY_lo"]) <= msy <= float(row["MSY_hi"])
            )
            counts[f"the peer's MSY inside this interval, of {len(peer)}"] += low <= float(row["MSY"]) <= high
            comparison = f" (peer {row['MSY_lo']} to {row['MSY_hi']})"
        outcome = "; ".join(failed) or "accepted"
        print(f"{name:16} MSY {msy:.0f}{comparison}, B/B_MSY {found.values['b_bmsy']:.2f}: {outcome}")
    print("", *(f"{count:3} {what}" for what, count in sorted(counts.items())), sep="\n")
    print(f"{sum(seconds) / len(seconds):.1f} s of CPU for a fit, and at most {max(seconds):.1f} s")


if __name__ == "__main__":
    main()
