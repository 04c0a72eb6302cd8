"""The direct and indirect methods, their cross-check, and the analyses built on them."""

from typing import TYPE_CHECKING

from ..models.lazy import exports

if TYPE_CHECKING:
    from .results import Arc, Check, InfeasibleError, Options, Result, SolveError, Trajectory

__all__ = ["Arc", "Check", "InfeasibleError", "Options", "Result", "SolveError", "Trajectory"]
__getattr__ = exports(__name__, dict.fromkeys(__all__, ".results"))
