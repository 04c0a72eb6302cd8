"""From catch records to a plan: `fit` a surplus-production model, then `advise` on yearly quotas."""

from typing import TYPE_CHECKING

from ...models.lazy import exports

if TYPE_CHECKING:
    from .advice import Advice, advise
    from .economics import Terms
    from .effort import fitted_problem
    from .estimates import Fit
    from .fitting import fit
    from .model import Model, Prior

_HOMES = {"Advice": ".advice", "advise": ".advice", "Terms": ".economics", "fitted_problem": ".effort"}
_HOMES |= {"Fit": ".estimates", "fit": ".fitting", "Model": ".model", "Prior": ".model"}

__all__ = ["Advice", "Fit", "Model", "Prior", "Terms", "advise", "fit", "fitted_problem"]
__getattr__ = exports(__name__, _HOMES)
