"""From a Pyomo model to IPOPT, with exact sparse derivatives and no compiled Pyomo extension."""

from ...models import quick_pyomo  # noqa: F401
