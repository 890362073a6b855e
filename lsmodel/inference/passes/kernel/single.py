"""The three commonest families in single precision, which has twice the lanes.

The routines do what those of ``families`` do. ``passes.precision`` says when they are enough.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lsmodel.inference.passes.kernel.codes import CODE, COMPRESS, DROP_ZEROS, GAUSSIAN, LOGIT
from lsmodel.inference.passes.kernel.simd import (
    LANES,
    binary_exponent,
    halves,
    inline,
    load,
    negative_abs,
    polynomial,
    routine,
    shift_exponent,
    spread,
    spread_for,
    store,
    total,
    where,
)
from lsmodel.inference.passes.kernel.special import economised, log1p

_STEP, _LOG2 = 2 * LANES, math.log(2)
_ROUNDER = 1.5 * 2**23  # adding it rounds to a whole number, which is then in the low bits
# exp levels off here, so far inside the range of singles that no product with a factor leaves it.
_REACH = 50.0
_RUN = 120 * _STEP  # a lane multiplies so many factors of up to 2, and singles end at 2¹²⁸

_power_of_two = polynomial(
    economised([_LOG2**k / math.factorial(k) for k in range(20)], [-0.5, 0.5], terms=6)
)


@inline
def _exp(x: Any) -> Any:
    """exp(x) for x up to ``_REACH``."""
    x = where(x < -_REACH, -_REACH, x)
    rounded = x * (1 / _LOG2) + _ROUNDER
    return shift_exponent(_power_of_two(x * (1 / _LOG2) - (rounded - _ROUNDER)), rounded)


@inline
def _gaussian(values: Any, thetas: Any, size: int) -> float:
    squares = spread_for(values, 0.0)
    for k in range(0, size, _STEP):
        y = load(values, k)
        residual = where(y == y, y - load(thetas, k), 0.0)
        squares = squares + residual * residual
        store(values, k, residual)
        store(thetas, k, where(y == y, 1.0, 0.0))
    return -0.5 * total(squares)


@inline
def _logistic(values: Any, thetas: Any, size: int, spare: Any) -> float:
    for k in range(0, size, _STEP):
        store(spare, k, _exp(negative_abs(load(thetas, k))))
    value = spread(0.0)
    for start in range(0, size, _RUN):
        # The product of 1 + exp(−|θ|) is kept less its 1, which would swallow very rare ties.
        linear = excess = spread_for(values, 0.0)
        for k in range(start, min(start + _RUN, size), _STEP):
            y, theta = load(values, k), load(thetas, k)
            small = where(y == y, load(spare, k), 0.0)
            low, likely = theta < 0.0, 1.0 / (1.0 + small)
            unlikely, gap = small * likely, where(y == y, y - where(low, 0.0, 1.0), 0.0)
            linear, excess = linear + gap * theta, excess * (1.0 + small) + small
            store(values, k, gap + where(low, 0.0 - unlikely, unlikely))
            store(thetas, k, likely * unlikely)
        (a, b), (c, d) = halves(linear), halves(excess)
        value = value + (a + b) - log1p(c * d + (c + d))
    return total(value)


@inline
def _poisson(values: Any, thetas: Any, size: int, spare: Any) -> float:
    for k in range(0, size, _STEP):
        theta = load(thetas, k)
        store(spare, k, _exp(where(theta < _REACH, theta, _REACH)))
    value = spread_for(values, 0.0)
    for k in range(0, size, _STEP):
        y = load(values, k)
        y, mean = where(y == y, y, 0.0), where(y == y, load(spare, k), 0.0)
        value = value + (y * load(thetas, k) - mean)
        store(values, k, y - mean)
        store(thetas, k, mean)
    return total(value)


@routine
def evaluate(values: Any, thetas: Any, spare: Any, size: int, recipe: Any) -> float:
    if recipe[CODE] == GAUSSIAN:
        return _gaussian(values, thetas, size)
    if recipe[CODE] == LOGIT:
        return _logistic(values, thetas, size, spare)
    return _poisson(values, thetas, size, spare)


@routine
def recode(values: Any, size: int, recipe: Any) -> None:
    if recipe[DROP_ZEROS]:
        for k in range(0, size, _STEP):
            store(values, k, where(load(values, k) == 0.0, np.nan, load(values, k)))
    if recipe[COMPRESS]:
        for k in range(0, size, _STEP):
            y = load(values, k) + 1.0
            power = binary_exponent(y)
            rough = (power + shift_exponent(y, _ROUNDER - power) - 1.0) * _LOG2
            store(values, k, where(y == y, rough, y))
