"""A year of growth and fishing in x = ln(B/K), with its derivative, for every year and many stocks at once.

Growth alone has a closed form, so the year is split: the catch is taken in equal pulses, with exact growth between
them. With four pulses the greatest lasting catch is within 0.13% of that of steady fishing for r up to 1.
"""

from typing import Any

import numpy as np

from ..production import Array

PULSES = 4


def advance(x: Array, catch: Array, r: Any, shape: Any) -> tuple[Array, Array]:
    """ln(B/K) after a year without luck, and its slope in `x`. `catch` is a share of K."""
    half_way, whole_way = (-np.expm1(-r * span / PULSES) for span in (0.5, 1.0))
    pulse = catch / PULSES
    stock, slope = _grow(np.exp(x), half_way, shape)
    for way in (*[whole_way] * (PULSES - 1), half_way):
        stock, fished_slope = _fish(stock, pulse)
        stock, grown_slope = _grow(stock, way, shape)
        slope *= fished_slope * grown_slope
    return np.log(stock), slope


def _grow(stock: Array, way: Array, shape: Any) -> tuple[Array, Array]:
    """(B/K)^−p moves the share `way` = 1 − e^(−rt) of its distance to 1. The slope is that of ln B."""
    if isinstance(shape, float) and shape == 1:
        relief = 1 / (1 - way + way * stock)
        return stock * relief, (1 - way) * relief
    p = shape + 1e-100  # Fox's limit, as in `Stock`.
    crowding = way * np.expm1(p * np.log(stock))
    return stock * np.exp(-np.log1p(crowding) / p), (1 - way) / (1 + crowding)


def _fish(stock: Array, pulse: Array) -> tuple[Array, Array]:
    """B − C, continued smoothly as B²/4C once a pulse is over half the stock, so that no trial path ends in NaN."""
    left = stock - pulse
    heavy = left < pulse
    if heavy.any():
        np.divide(stock**2 / 4, pulse, out=left, where=heavy)
        return left, np.minimum(stock / left, 2)
    return left, stock / left
