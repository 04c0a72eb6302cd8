"""The direct and indirect methods, their cross-check, and the analyses built on them."""

from typing import TYPE_CHECKING

from ..models.lazy import exports

if TYPE_CHECKING:
    from .bridge.model import solve_model
    from .crosscheck import cross_check, solve_indirect
    from .direct_alone import DirectSolver, solve_direct
    from .results import Arc, Check, Cycle, InfeasibleError, Options, Result, SolveError, Trajectory

__all__ = [
    "Arc",
    "Check",
    "Cycle",
    "DirectSolver",
    "InfeasibleError",
    "Options",
    "Result",
    "SolveError",
    "Trajectory",
    "cross_check",
    "solve_direct",
    "solve_indirect",
    "solve_model",
]
__getattr__ = exports(
    __name__,
    dict.fromkeys(__all__, ".results")
    | dict.fromkeys(("cross_check", "solve_indirect"), ".crosscheck")
    | dict.fromkeys(("DirectSolver", "solve_direct"), ".direct_alone")
    | {"solve_model": ".bridge.model"},
)
