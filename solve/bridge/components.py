"""Which parts of a user's Pyomo model the bridge understands. Any other is refused, never ignored."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from ...models.errors import InputError

UNDERSTOOD = frozenset({"Block", "Var", "Param", "Expression", "Objective", "Constraint", "Suffix"})
INERT = frozenset(
    {"Set", "RangeSet", "SetOf", "ContinuousSet", "BuildAction", "BuildCheck", "Port", "BooleanVar", "ExternalFunction"}
)
"""These ask nothing of a solution by themselves. The arc, logical constraint or call that uses one is refused."""

_DISCRETISE = "discretise it first, with dae.collocation or dae.finite_difference"
_ADVICE = {
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Arc": "apply network.expand_arcs first",
    "Complementarity": "apply mpec.simple_nonlinear first",
}


def check_components(model: Any) -> None:
    """Raise `InputError` unless every active component is of a kind that is understood."""
    if not isinstance(model, BlockData):
        raise InputError(f"solve_model needs a Pyomo ConcreteModel or one of its blocks, not a {type(model).__name__}")
    if not model.parent_component()._constructed:
        raise InputError("the model is abstract; call its create_instance() first")
    for component in model.component_objects(active=True):
        kind = component.ctype
        if kind is pyo.Suffix and component.local_name == "sosno" and len(component):
            raise InputError(f"the suffix {component.name} declares special ordered sets, which IPOPT cannot solve")
        known = kind.__module__.startswith("pyomo.") and kind.__name__ in UNDERSTOOD | INERT
        if not known and _in_force(component):
            advice = _ADVICE.get(kind.__name__, "IPOPT solves smooth problems in continuous variables only")
            raise InputError(f"the model has the {kind.__name__} {component.name}; {advice}")


def _in_force(component: Any) -> bool:
    """Whether a component that is active as a whole has any active member."""
    if not component.is_indexed() or component.ctype.__name__ in ("DerivativeVar", "Integral"):
        return True
    return any(getattr(member, "active", True) for member in component.values())


def suffixes(model: Any, name: str) -> list[Any]:
    """The active suffixes of that name in the model and its blocks. A `Var` or `Param` of that name is not one."""
    return [suffix for suffix in model.component_objects(pyo.Suffix, active=True) if suffix.local_name == name]
