"""From catch records to a plan: `fit` a surplus-production model, then `advise` on yearly quotas."""

from typing import TYPE_CHECKING

from ...models.lazy import exports

if TYPE_CHECKING:
    from .advice import Advice, advise
    from .economics import Terms
    from .effort import fitted_problem
    from .fitting import Fit, fit
    from .likelihood import Model

_HOMES = {"Advice": ".advice", "advise": ".advice", "Terms": ".economics", "fitted_problem": ".effort"}
_HOMES |= {"Fit": ".fitting", "fit": ".fitting", "Model": ".likelihood"}

__all__ = ["Advice", "Fit", "Model", "Terms", "advise", "fit", "fitted_problem"]
__getattr__ = exports(__name__, _HOMES)
