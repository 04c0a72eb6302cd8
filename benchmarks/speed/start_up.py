"""What a user waits for: `fishopt solve sardinella-quota` by the clock, over the first release.

    python -m benchmarks.speed.start_up [--release FOLDER] [--repeats N] [--no-bytecode]

The two versions take turns, after one run each that fills the disk's cache. It needs two idle cores.
"""

import argparse
import os
from statistics import median

from .release import RELEASE, add_release_option, versions

COMMANDS = (("solve", "sardinella-quota"), ("solve", "sardinella-quota", "--json"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_release_option(parser)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--no-bytecode", action="store_true", help="compile fishopt's own modules at every start")
    given = parser.parse_args()
    if given.no_bytecode:
        os.environ["PYTHONDONTWRITEBYTECODE"] = "1"

    print(f"| Command | Now | Release {RELEASE} | Ratio by the clock | Ratio of CPU time |\n|---|--:|--:|--:|--:|")
    with versions(given.release, bytecode=not given.no_bytecode) as pair:
        for command in COMMANDS:
            rounds = [[version.run(*command) for version in pair] for _ in range(given.repeats + 1)][1:]
            now, before = (median(run.wall for run in runs) for runs in zip(*rounds, strict=True))
            cpu = median(new.cpu / old.cpu for new, old in rounds)
            print(f"| `fishopt {' '.join(command)}` | {now:.2f} s | {before:.2f} s | {now / before:.2f} | {cpu:.2f} |")


if __name__ == "__main__":
    main()
