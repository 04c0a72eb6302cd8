"""What the catches alone say of MSY, so that it is not counted twice.

The default prior of MSY is drawn from the highest catches. The likelihood uses the catches again: it rules out every
stock that they would have emptied. That cuts off the prior's lower half, and MSY comes out too high wherever the index
says little.

So before the index is seen there are two opinions of MSY: the stated prior p, and the p·S that the model makes of it,
where S is the chance of outliving the catches. They are pooled as in Bayesian melding, by a weighted geometric mean:
p·S^(1 − w). The likelihood brings S, which leaves the factor S^−w for the prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model import Model, Prior
from ..production import Array, Stock
from .laplace import HEAVIEST_FISHING
from .priors import process_shift
from .year import advance

STATED_WEIGHT = 0.75
"""w. With less, MSY is too high where the index is short. With more, it is too low for a stock only ever fished down.
`benchmarks/pooling_weight.py` measures both."""
_LEVELS = np.linspace(-3, 3, 13)
"""Of ln MSY, in standard deviations of its prior."""
_STOCKS = 300


@dataclass(frozen=True, eq=False)
class Survival:
    """S, the `share` of stocks that outlive the catches, at each of some values of ln MSY."""

    log_msy: Array
    share: Array

    def log_pooling_factor(self, log_msy: Array) -> Array:
        return np.asarray(-STATED_WEIGHT * np.interp(log_msy, self.log_msy, np.log(self.share)))


def survival(catch: Array, model: Model, priors: Mapping[str, Prior]) -> Survival:
    """Fish stocks drawn from the priors, with good and bad years. Every level of MSY meets the same draws."""
    random = np.random.default_rng(0)

    def drawn(name: str) -> Array:
        return random.normal(priors[name].mean_of_log, priors[name].sd_of_log, _STOCKS)

    log_r = drawn("r")
    process = np.exp(drawn("process") + process_shift(model, priors, log_r))
    start = np.minimum(drawn("start"), 0) if model.start is None else np.full(_STOCKS, np.log(model.start))
    shape = priors["n"].median - 1 if model.fixed_shape is None else model.fixed_shape
    unit = Stock(np.exp(log_r), 1.0, shape)
    log_msy = priors["msy"].mean_of_log + priors["msy"].sd_of_log * _LEVELS
    capacity = np.exp(log_msy)[:, None] / unit.msy
    x, alive = np.broadcast_to(start, capacity.shape), np.ones(capacity.shape, bool)
    with np.errstate(all="ignore"):
        for taken in catch:
            end = advance(x, taken / capacity, unit.r, shape)[0]
            alive &= taken / capacity < HEAVIEST_FISHING * np.exp((x + end) / 2)
            x = np.where(alive, end + process * random.standard_normal(_STOCKS), 0)
    return Survival(log_msy, (alive.sum(axis=1) + 1) / (_STOCKS + 1))
