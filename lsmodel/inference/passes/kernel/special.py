"""exp, log and erfcx on vectors, to within a few units in the last place.

Library calls work on one number at a time, so these are inlined polynomials.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from lsmodel.inference.passes.kernel.simd import (
    binary_exponent,
    inline,
    polynomial,
    shift_exponent,
    where,
)

# Adding this rounds to a whole number and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**52
# log 2 in two parts, of which the first multiplies a small integer without rounding.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG2, _ROOT2 = math.log(2), math.sqrt(2)
_ERFCX_CENTRE = 3.75


def economised(series: list[float], domain: list[float], terms: int = 11) -> np.ndarray:
    """So many terms that do for a longer power series on a domain, and are exact at 0."""
    reduced = Polynomial(series).convert(kind=Chebyshev, domain=domain).truncate(terms)
    return np.r_[series[0], reduced.convert(kind=Polynomial).coef[1:]]


def _scaled_erfcx(t: np.ndarray) -> np.ndarray:
    x = _ERFCX_CENTRE * (1 + t) / (1 - t)
    return (1 + 2 * x) * special.erfcx(x)


_exp_core = polynomial(
    economised([1 / math.factorial(k) for k in range(20)], [-_LOG2 / 2, _LOG2 / 2])
)
_atanh_core = polynomial([2 / (2 * k + 1) for k in range(11)])
_wide_atanh_core = polynomial(economised([2 / (2 * k + 1) for k in range(24)], [0, 1 / 9]))
_erfcx_core = polynomial(Chebyshev.interpolate(_scaled_erfcx, 22).convert(kind=Polynomial).coef)

exprel_negative = polynomial([(-1) ** k / math.factorial(k + 1) for k in range(15)])
"""(1 − exp(−x)) / x, for x from 0 to 1/2."""


@inline
def exp_negative(x: Any) -> Any:
    """exp(x) for x up to 700. It levels off at 1e-304, short of the slow subnormal numbers."""
    x = where(x < -700.0, -700.0, x)
    rounded = x * (1 / _LOG2) + _ROUNDER
    power = rounded - _ROUNDER
    return shift_exponent(_exp_core(x - power * _LOG2_HIGH - power * _LOG2_LOW), rounded)


@inline
def exp(x: Any) -> Any:
    """exp(x), levelling off at 1e304."""
    return exp_negative(where(x < 700.0, x, 700.0))


@inline
def log(x: Any) -> Any:
    """log(x) for positive normal x."""
    power = binary_exponent(x * _ROOT2)
    mantissa = shift_exponent(x, _ROUNDER - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LOG2 + ratio * _atanh_core(ratio * ratio)


@inline
def log1p(x: Any) -> Any:
    """log(1 + x), with what the addition rounded off put back."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def log1p_small(x: Any) -> Any:
    """log(1 + x) for x from 0 to 1, as 2 atanh(x / (2 + x)), with no exponent to take apart."""
    ratio = x / (2.0 + x)
    return ratio * _wide_atanh_core(ratio * ratio)


@inline
def rough_log1p(x: Any) -> Any:
    """log(1 + x) at the powers of two, and straight between them."""
    power = binary_exponent(1.0 + x)
    return (power + shift_exponent(1.0 + x, _ROUNDER - power) - 1.0) * _LOG2


@inline
def erfcx(x: Any) -> Any:
    """exp(x²) erfc(x) for x from 0."""
    return _erfcx_core((x - _ERFCX_CENTRE) / (x + _ERFCX_CENTRE)) / (1.0 + 2.0 * x)
