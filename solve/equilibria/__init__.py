"""Steady states of an autonomous problem: reference points, stability, bifurcations and sensitivities."""

from typing import TYPE_CHECKING

from ...models.lazy import exports

if TYPE_CHECKING:
    from .analysis import bifurcation_diagram, equilibria, fixed_control, reference_points

__all__ = ["bifurcation_diagram", "equilibria", "fixed_control", "reference_points"]
__getattr__ = exports(__name__, dict.fromkeys(__all__, ".analysis"))
