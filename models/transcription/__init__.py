"""From a problem to a Pyomo model."""

from .. import quick_pyomo  # noqa: F401
