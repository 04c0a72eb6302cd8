"""Where the time of a direct solve goes: `python -m benchmarks.speed.solve_profile`. It needs a quiet machine.

Each solve is the first in a new process, as in the comparison with the peers, and has a timer round each stage.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from .tables import markdown, seconds
from .timing import Contender, interleaved
from .works import WORKS, Work

ROWS, REPEATS = ("closed-season", "large-fleet", "quota", "fixed-mesh", "patches"), 9
STAGES = {
    "Reading the file": (f"{__package__}.with_fishopt", "load_problem"),
    "First guess": ("fishopt.solve.direct.starts", "first_guesses"),
    "Building the model": ("fishopt.solve.direct.mesh_nlp", "Transcription"),
    "Reading and differentiating it": ("fishopt.solve.direct.mesh_nlp", "Nlp"),
    "Callbacks and scaling": ("fishopt.solve.direct.mesh_nlp", "run_ipopt"),
}
"""The module in which each is called, and its name there."""


def shares(work: Work) -> dict[str, float]:
    spent: Counter[str] = Counter()

    def timed(stage: str, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        result = function(*arguments)
        spent[stage] += time.perf_counter() - began
        return result

    for stage, (home, name) in STAGES.items():
        module = import_module(home)
        setattr(module, name, partial(timed, stage, getattr(module, name)))
    spent["IPOPT"] = timed("all", import_module(f"{__package__}.with_fishopt").solve, work)["ipopt_seconds"]
    spent["Callbacks and scaling"] -= spent["IPOPT"]
    whole = spent.pop("all")
    return {stage: spent[stage] / whole for stage in ("IPOPT", *STAGES)} | {"Other": 1 - spent.total() / whole}


def main() -> None:
    ours = Contender(f"{__package__}.solve_profile")
    timings = interleaved({name: partial(ours.time, "shares", WORKS[name]) for name in ROWS}, REPEATS)
    rows = [[name, seconds(t.cpu), *(f"{share:.0%}" for share in t.answer.values())] for name, t in timings.items()]
    print(markdown(["Work", "Time", "IPOPT", *STAGES, "Error estimate, arcs, results"], rows))


if __name__ == "__main__":
    main()
