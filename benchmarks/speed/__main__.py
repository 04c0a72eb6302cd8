"""Time fishopt beside its peers, and print Markdown tables. README.md in this folder has the method."""

import argparse
import os
import platform
import sys
from functools import partial
from importlib.metadata import version

from . import tables
from .timing import Contender, Failed
from .works import WORKS

ROWS = [*WORKS, "elements", "cross-check", "commands"]
PEERS = ("CasADi", "YAPSS", "Pyomo")
show = partial(print, flush=True)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default, all")
    parser.add_argument("--repeats", type=int, default=5, help="timings to take the median of (5)")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="by default, all that are installed")
    parser.add_argument("--search", action="store_true", help="search the peers' meshes again, and save them")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(ROWS)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more")
    return arguments


def main() -> None:
    arguments = _arguments()
    rows, repeats = arguments.rows or ROWS, arguments.repeats
    works = [row for row in rows if row in WORKS]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    show(f"{machine}. Medians of {repeats}, in CPU time on one thread.\n")

    ours, peers = Contender(f"{__package__}.with_fishopt"), {}
    for name in arguments.peers if works else ():
        try:
            peers[name] = Contender(f"{__package__}.with_{name.lower()}")
        except Failed as failure:
            show(f"{name} is left out: {failure}\n")
    if works:
        show(tables.peers_tables(works, ours, peers, repeats, arguments.search))
    if "elements" in rows:
        show(tables.elements_table(ours, repeats))
    if "cross-check" in rows:
        show(tables.cross_check_table(ours, repeats))
    if "commands" in rows:
        show(tables.commands_table(repeats))
    everyone = {"fishopt": ours, **peers}
    imports = [[name, version(name), tables.seconds(found.import_seconds)] for name, found in everyone.items()]
    show(tables.markdown(["Package", "Version", "Imports, left out of the solves' times"], imports))


if __name__ == "__main__":
    try:
        main()
    except Failed as failure:
        sys.exit(f"A timing failed: {failure}")
