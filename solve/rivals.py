"""What to tell the user about rival local optima."""

import numpy as np

from .paths import Path

RISE = 1e-3
"""Growth per head that rises by this share of its range is depensation, and not rounding."""


def rivals_note(paths: list[Path], starts: int) -> list[str]:
    """Those that were found, best first; or a warning where one start was used on a model that often has several."""
    if others := ", ".join(f"{path.objective:.8g}" for path in paths[1:]):
        return [f"The starts led to {len(paths)} local optima. This is the best; the others reach {others}."]
    if starts == 1 and (stock := _depensatory(paths[0])):
        return [f"The growth of {stock} shows depensation, so a better optimum than this may exist: try --starts 8."]
    return []


def _depensatory(path: Path) -> str:
    """The name of a stock that, left alone, stays at zero from zero and grows faster per head as it gets larger."""
    numeric, shares = path.numeric, np.linspace(0, 1, 26)
    idle = np.clip(0, numeric.lower, numeric.upper)[:, None]
    for i, name in enumerate(numeric.problem.states):
        x = np.repeat(numeric.initial[:, None], len(shares), axis=1)
        x[i] = shares * path.scales.states[i]
        rates = numeric.running(0.0, x, idle)[0][i]
        per_head = rates[1:] / x[i, 1:]
        if numeric.initial[i] > 0 and rates[0] == 0 and per_head.max() > per_head[0] + RISE * np.abs(per_head).max():
            return name
    return ""
