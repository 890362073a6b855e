"""The built-in families on a block of pairs.

Each routine reads ``size`` values and θs, overwrites the values with scores and the θs with Fisher
weights, and returns the log-likelihood without the terms that are free of θ. A NaN value is a
pair that does not count, and gets zeros. ``Law.terms`` is the NumPy twin.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lsmodel.inference.passes.kernel import single
from lsmodel.inference.passes.kernel.codes import (
    CODE,
    COMPRESS,
    CUTS,
    DROP_ZEROS,
    GAIN,
    GAUSSIAN,
    HURDLE,
    LEVELS,
    LOCATION,
    LOG_OFFSET,
    LOGIT,
    NEGATIVE_BINOMIAL,
    ORDINAL,
    POISSON,
    PRECISION,
    PROBIT,
    SHAPE,
    SHARE,
    SLOPE,
    STUDENT_T,
)
from lsmodel.inference.passes.kernel.simd import (
    LANES,
    by_precision,
    inline,
    load,
    negative_abs,
    routine,
    spread,
    store,
    total,
    where,
)
from lsmodel.inference.passes.kernel.special import (
    erfcx,
    exp,
    exp_negative,
    exprel_negative,
    log,
    log1p,
    log1p_small,
    rough_log1p,
)

_ROOT_HALF, _NORMAL_PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)
_NO_CUT = 100.0  # the distance from θ to a cut that is not there; exp(−100) is lost in any sum


@inline
def _put(values: Any, thetas: Any, k: int, seen: Any, score: Any, weight: Any) -> None:
    store(values, k, where(seen, score, 0.0))
    store(thetas, k, where(seen, weight, 0.0))


@inline
def _gaussian(values: Any, thetas: Any, size: int) -> float:
    squares = spread(0.0)
    for k in range(0, size, LANES):
        y = load(values, k)
        residual = where(y == y, y - load(thetas, k), 0.0)
        squares = squares + residual * residual
        store(values, k, residual)
        store(thetas, k, where(y == y, 1.0, 0.0))
    return -0.5 * total(squares)


@inline
def _logit_terms(y: Any, theta: Any, small: Any) -> Any:
    """With ``small`` = exp(−|θ|): the log-likelihood plus log(1 + small), the score, the weight."""
    low, likely = theta < 0.0, 1.0 / (1.0 + small)
    unlikely, excess = small * likely, where(low, y, y - 1.0)
    return excess * theta, where(low, excess - unlikely, excess + unlikely), likely * unlikely


@inline
def _logistic(values: Any, thetas: Any, size: int, spare: Any) -> float:
    # Two short loops overlap better in the processor than one long one.
    for k in range(0, size, LANES):
        store(spare, k, exp_negative(negative_abs(load(thetas, k))))
    # Each factor is at most 2, so a block's product cannot overflow and one log serves it all.
    linear, product = spread(0.0), spread(1.0)
    for k in range(0, size, LANES):
        y, theta, small = load(values, k), load(thetas, k), load(spare, k)
        part, score, weight = _logit_terms(y, theta, small)
        linear = where(y == y, linear + part, linear)
        product = where(y == y, product * (1.0 + small), product)
        _put(values, thetas, k, y == y, score, weight)
    return total(linear - log(product))


@inline
def _poisson(values: Any, thetas: Any, size: int) -> float:
    value = spread(0.0)
    for k in range(0, size, LANES):
        y, theta = load(values, k), load(thetas, k)
        mean = exp(theta)
        value = where(y == y, value + (y * theta - mean), value)
        _put(values, thetas, k, y == y, y - mean, mean)
    return total(value)


@inline
def _mirror(theta: Any, log_tail: Any, log_body: Any, tail_rate: Any, body_rate: Any) -> Any:
    """Assign the unlikely and the likely outcome of a symmetric link to present and absent."""
    low = theta < 0.0
    return (
        where(low, log_tail, log_body),
        where(low, log_body, log_tail),
        where(low, tail_rate, body_rate),
        where(low, body_rate, tail_rate),
    )


@inline
def _logit_tails(theta: Any) -> Any:
    exponent = negative_abs(theta)
    small = exp_negative(exponent)
    log_body, likely = 0.0 - log1p(small), 1.0 / (1.0 + small)
    return _mirror(theta, exponent + log_body, log_body, likely, small * likely)


@inline
def _probit_tails(theta: Any) -> Any:
    exponent = -0.5 * theta * theta
    bell, scaled = exp_negative(exponent), 0.5 * erfcx(-_ROOT_HALF * negative_abs(theta))
    tail = scaled * bell
    body_rate = _NORMAL_PEAK * bell / (1.0 - tail)
    return _mirror(
        theta, log(scaled) + exponent, log1p(0.0 - tail), _NORMAL_PEAK / scaled, body_rate
    )


@inline
def _cloglog_tails(theta: Any) -> Any:
    rate = exp(theta)
    absent, low = where(rate < 700.0, exp_negative(0.0 - rate), 0.0), rate < 0.5
    share = exprel_negative(where(low, rate, 0.0))
    log_present = where(low, theta, 0.0) + log1p(where(low, share - 1.0, 0.0 - absent))
    return log_present, 0.0 - rate, absent / where(low, share, (1.0 - absent) / rate), rate


@inline
def _binary(y: Any, theta: Any, code: int, share: float, log_share: float) -> Any:
    if code == LOGIT:
        log_present, log_absent, rise, fall = _logit_tails(theta)
    elif code == PROBIT:
        log_present, log_absent, rise, fall = _probit_tails(theta)
    else:
        log_present, log_absent, rise, fall = _cloglog_tails(theta)
    if share < 1:
        absent = (1.0 - share) + share * exp_negative(log_absent)
        log_present, log_absent = log_present + log_share, log(absent)
        fall = rise * exp_negative(log_present) / absent
    return y * log_present + (1.0 - y) * log_absent, y * rise - (1.0 - y) * fall, rise * fall


@inline
def _counts(y: Any, theta: Any, code: int, keep: float, shape: float, logs: Any) -> Any:
    log_keep, log_shape = logs
    if code == POISSON:
        weight = exp(theta)
        log_zero, per_count, score = 0.0 - weight, theta, y - weight
    else:
        per_count, log_absent, rise, fall = _logit_tails(theta - log_shape)
        weight = shape * fall
        log_zero, score = shape * log_absent, y * rise - weight
    value = y * per_count + log_zero
    if keep < 1:
        true_zero = where(log_zero < -700.0, 0.0, keep * exp_negative(log_zero))
        any_zero = (1.0 - keep) + true_zero
        value = where(y == 0.0, log(any_zero), value + log_keep)
        score = where(y == 0.0, score * true_zero / any_zero, score)
        weight = weight * (keep - weight * true_zero * (1.0 - keep) / any_zero)
    return value, score, weight


@inline
def _keep(values: Any, thetas: Any, logs: Any, k: int, y: Any, terms: Any) -> None:
    store(logs, k, where(y == y, terms[0], 0.0))
    _put(values, thetas, k, y == y, terms[1], terms[2])


@routine
def _take_logs(values: Any, size: int) -> None:
    """Recode a hurdle layer's sizes, once for however many θs they will be evaluated at."""
    for k in range(0, size, LANES):
        y = load(values, k)
        present = spread(0.0) < y
        if total(where(present, 1.0, 0.0)):
            store(values, k, where(present, log(where(present, y, 1.0)) + LOG_OFFSET, y))


@routine
def _recode(values: Any, size: int, recipe: Any) -> None:
    """Turn the stored values into those that a layer's family takes."""
    if recipe[CODE] == HURDLE:
        _take_logs(values, size)
    if recipe[GAIN] == 1 and not recipe[DROP_ZEROS] and not recipe[COMPRESS]:
        return
    for k in range(0, size, LANES):
        y = load(values, k) * recipe[GAIN]
        if recipe[DROP_ZEROS]:
            y = where(y == 0.0, np.nan, y)
        if recipe[COMPRESS]:
            y = where(y == y, rough_log1p(y), y)
        store(values, k, y)


@routine
def _hurdle(values: Any, thetas: Any, logs: Any, size: int, recipe: Any) -> None:
    location, slope, precision = recipe[LOCATION] + LOG_OFFSET, recipe[SLOPE], recipe[PRECISION]
    for k in range(0, size, LANES):
        store(logs, k, exp_negative(negative_abs(load(thetas, k))))
    for k in range(0, size, LANES):
        y, theta, small = load(values, k), load(thetas, k), load(logs, k)
        present = where(spread(0.0) < y, 1.0, 0.0)
        linear, score, weight = _logit_terms(present, theta, small)
        residual = present * (y - location - slope * theta)
        value = linear - log1p_small(small) - 0.5 * precision * residual * residual
        score = score + slope * precision * residual
        weight = weight + slope * slope * precision * present
        _keep(values, thetas, logs, k, y, (value, score, weight))


@routine
def _negative_binomial(values: Any, thetas: Any, logs: Any, size: int, shape: float) -> None:
    """y successes and ``shape`` failures at the log odds θ − log(shape)."""
    shift = math.log(shape)
    for k in range(0, size, LANES):
        store(logs, k, exp_negative(negative_abs(load(thetas, k) - shift)))
    for k in range(0, size, LANES):
        y, odds, small = load(values, k), load(thetas, k) - shift, load(logs, k)
        low, likely = odds < 0.0, 1.0 / (1.0 + small)
        rise, fall = where(low, likely, small * likely), where(low, small * likely, likely)
        value = where(low, y, 0.0 - shape) * odds - (y + shape) * log1p_small(small)
        _keep(values, thetas, logs, k, y, (value, y * rise - shape * fall, shape * fall))


@routine
def _student_t(values: Any, thetas: Any, logs: Any, size: int, recipe: Any) -> None:
    df, precision = recipe[SHAPE], recipe[PRECISION]
    weight = spread((df + 1) / (df + 3) * precision)
    for k in range(0, size, LANES):
        y = load(values, k)
        residual = where(y == y, y - load(thetas, k), 0.0)
        pull = residual * (precision / df)
        value = -0.5 * (df + 1) * log1p(residual * pull)
        _keep(
            values, thetas, logs, k, y, (value, (df + 1) * pull / (1.0 + residual * pull), weight)
        )


@routine
def _ordinal(values: Any, thetas: Any, logs: Any, size: int, recipe: Any) -> None:
    """A level is two logistic events: to pass the cut below it, and to stay under the one above."""
    for k in range(0, size, LANES):
        y, theta = load(values, k), load(thetas, k)
        over = under = spread(_NO_CUT)
        for cut in range(int(recipe[SHAPE])):
            level, distance = spread(recipe[LEVELS + cut]), theta - recipe[CUTS + cut]
            over, under = where(level < y, distance, over), where(level == y, 0.0 - distance, under)
        first, second = exp_negative(negative_abs(over)), exp_negative(negative_abs(under))
        passed, stayed = _logit_terms(1.0, over, first), _logit_terms(1.0, under, second)
        value = passed[0] + stayed[0] - log((1.0 + first) * (1.0 + second))
        _keep(values, thetas, logs, k, y, (value, passed[1] - stayed[1], passed[2] + stayed[2]))


@routine
def evaluate_each(values: Any, thetas: Any, logs: Any, size: int, recipe: Any) -> None:
    """Apply a layer's family, and write each pair's own log-likelihood to ``logs``."""
    code, share, shape = int(recipe[CODE]), recipe[SHARE], recipe[SHAPE]
    if code == GAUSSIAN:
        for k in range(0, size, LANES):
            y = load(values, k)
            residual = y - load(thetas, k)
            _keep(values, thetas, logs, k, y, (-0.5 * residual * residual, residual, spread(1.0)))
    elif code == LOGIT and share == 1:
        # Short loops overlap better in the processor than one long one.
        for k in range(0, size, LANES):
            store(logs, k, exp_negative(negative_abs(load(thetas, k))))
        for k in range(0, size, LANES):
            y, theta, small = load(values, k), load(thetas, k), load(logs, k)
            linear, score, weight = _logit_terms(y, theta, small)
            _keep(values, thetas, logs, k, y, (linear - log1p_small(small), score, weight))
    elif code == HURDLE:
        _hurdle(values, thetas, logs, size, recipe)
    elif code == STUDENT_T:
        _student_t(values, thetas, logs, size, recipe)
    elif code == ORDINAL:
        _ordinal(values, thetas, logs, size, recipe)
    elif code == NEGATIVE_BINOMIAL and share == 1:
        _negative_binomial(values, thetas, logs, size, shape)
    elif code >= POISSON:
        constants = math.log(share), math.log(shape)
        for k in range(0, size, LANES):
            y = load(values, k)
            terms = _counts(y, load(thetas, k), code, share, shape, constants)
            _keep(values, thetas, logs, k, y, terms)
    else:
        log_share = math.log(share)
        for k in range(0, size, LANES):
            y = load(values, k)
            _keep(values, thetas, logs, k, y, _binary(y, load(thetas, k), code, share, log_share))


@routine
def _evaluate(values: Any, thetas: Any, spare: Any, size: int, recipe: Any) -> float:
    """Apply a layer's family. The commonest three sum the log-likelihood as they go."""
    code, whole = int(recipe[CODE]), recipe[SHARE] == 1
    if code == GAUSSIAN:
        return _gaussian(values, thetas, size)
    if code == LOGIT and whole:
        return _logistic(values, thetas, size, spare)
    if code == POISSON and whole:
        return _poisson(values, thetas, size)
    evaluate_each(values, thetas, spare, size, recipe)
    value = spread(0.0)
    for k in range(0, size, LANES):
        value = value + load(spare, k)
    return total(value)


evaluate = by_precision(_evaluate, single.evaluate)
recode = by_precision(_recode, single.recode)
