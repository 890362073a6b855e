"""Variational empirical Bayes for a column y over the nodes, with the prior y_i ~ N(0, 1/p).

The posterior is taken as independent normals N(y_i, s_i), and the log-likelihood as quadratic in θ
with the Fisher weights ω. For a factor, Var(y_i y_j) = y_j² s_i + y_i² s_j + s_i s_j, so with

    h_i = Σ_j ω_ij y_j²        e_i = Σ_j ω_ij s_j

the column's part of the lower bound on the log evidence is

    ℓ(y) − Σ_i s_i (h_i / 2 + e_i / 4) − KL        KL = ½ Σ_i [p (y_i² + s_i) − 1 − log(p s_i)]

Its derivatives in s, p and y vanish at

    s_i = 1 / (h_i + e_i + p)        p = 1 / mean(y² + s)        ∂ℓ/∂y_i = (e_i + p) y_i

so the optimiser sees a ridge of e + p. Node effects are the case of a partner that is 1 and known:
h_i = Σ_j ω_ij and e = 0. Sums run over every layer that the column is in.

Removing the column lowers ℓ by c Σ_i y_i² (e_i + p + h_i / 2) to second order, with c = 1 for node
effects, and c = ½ for a factor, whose pairs are counted from both ends. That, less the other two
parts of the bound, is the column's support.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_TINY = 1e-300
# For binary edges and counts θ is on a log scale, where variances have an absolute meaning. With a
# standard deviation of 0.3 the weights vary by a third, so the likelihood is nearly quadratic, and
# one of 5 reaches a probability of 10⁻⁴ from either end, which keeps separated data finite.
_QUADRATIC, WIDEST_PRIOR = 0.1, 25.0
# Precisions are capped where a column holds no more than these shares of what could be detected.
_FADED_FACTOR, _FADED_EFFECT = 1e-3, 1e-2
# The share of mean(y² + s) that a new column's y² is taken to hold: between a half, at the edge of
# detection, and one. It only sets where the iteration starts, and benchmarks/thresholds.py finds
# the same dimensions from either end.
_FIRST_RELIABILITY = 0.7
_SWEEPS = 3  # of s and p for each pass over the data, which costs far more than they do


class Columns(NamedTuple):
    """y and s as ``(group, column, node)`` arrays, and p, which is 0 for a new column."""

    values: np.ndarray
    variance: np.ndarray
    precision: np.ndarray


class Measured(NamedTuple):
    """∂ℓ/∂y, h, e and Σ_j ω_ij, which broadcast to y, and ``(group, 1)`` flags of a log scale."""

    score: np.ndarray
    curvature: np.ndarray
    partner_variance: np.ndarray
    total_weight: np.ndarray
    discrete: np.ndarray

    @property
    def mean_weight(self) -> np.ndarray:
        return np.maximum(self.total_weight.sum(2) / self.total_weight.shape[2], _TINY)


class Updated(NamedTuple):
    """The new p and s, the ridge e + p, and each column's KL and support."""

    precision: np.ndarray
    variance: np.ndarray
    ridge: np.ndarray
    divergence: np.ndarray
    support: np.ndarray


def update_factors(columns: Columns, measured: Measured, optional: np.ndarray) -> Updated:
    """Move s and p towards the fixed point, with y held.

    A factor stands out from the noise when mean(y²)·√Σ_j ω_ij passes 1, so a supported one has p
    below √Σ_j ω_ij. One that is not ``optional`` is held there, to shrink but not to vanish.
    """
    weight, partners = measured.total_weight, measured.partner_variance
    ceiling = np.where(optional, 1 / _FADED_FACTOR, 1) * np.sqrt(mean := measured.mean_weight)
    search = _Search(columns, measured, ceiling)
    precision, share = search.start, weight / (weight.shape[2] * mean[..., None])
    before = np.vecdot(columns.variance, share)
    for _ in range(_SWEEPS):
        variance = 1 / (measured.curvature + partners + precision[..., None])
        # Between passes e follows s as if the weights were of rank one.
        change = np.vecdot(variance, share) - before
        partners = np.maximum(measured.partner_variance + change[..., None] * weight, 0)
        precision = search.improved(precision, variance)
    return search.finished(precision, partners, 0.5)


def update_effects(columns: Columns, measured: Measured) -> Updated:
    """The same for node effects. Where ℓ is nearly quadratic, 1/p takes a scoring step instead."""
    search = _Search(columns, measured, (measured.mean_weight + measured.discrete) / _FADED_EFFECT)
    precision = search.start
    if (quadratic := ~measured.discrete | (precision > 1 / _QUADRATIC)).any():
        spread = _scored_variance(columns.values, measured, 1 / precision)
        quadratic &= ~measured.discrete | (spread < _QUADRATIC)
    if not quadratic.all():
        for _ in range(_SWEEPS):
            precision = search.improved(precision, 1 / (measured.curvature + precision[..., None]))
    if quadratic.any():
        precision = np.where(quadratic, 1 / np.maximum(spread, 1 / search.ceiling), precision)
    return search.finished(precision, 0.0, 1.0)


def _scored_variance(effects: np.ndarray, measured: Measured, current: np.ndarray) -> np.ndarray:
    """One Fisher scoring step for v = 1/p, given unshrunk effects y + score/h ~ N(0, v + 1/h).

    It reaches zero at once where the fixed point iteration would only creep towards it.
    """
    h = measured.total_weight
    damping = 1 + current[..., None] * h
    weights, pulled = h / damping, (effects * h + measured.score) / damping
    excess = np.vecdot(pulled, pulled) - weights.sum(2)
    return current + excess / np.maximum(np.vecdot(weights, weights), _TINY)


class _Search:
    """The search for p between its bounds."""

    def __init__(self, columns: Columns, measured: Measured, ceiling: np.ndarray) -> None:
        self._squares, self._curvature = columns.values**2, measured.curvature
        self._energy, self._n = self._squares.sum(2), self._squares.shape[2]
        self._floor = measured.discrete / WIDEST_PRIOR
        self.ceiling = np.maximum(ceiling, self._floor)
        self._has_energy, start = self._energy > 0, columns.precision
        self._divisor = np.maximum(self._energy, 1e-200)  # keeps every quotient finite
        if not start.all():
            guess = _FIRST_RELIABILITY * self._n / self._divisor
            guess = np.where(self._has_energy, guess, measured.mean_weight + measured.discrete)
            start = np.where(start > 0, start, guess)
        self.start = self._bounded(start)

    def _bounded(self, precision: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(precision, self._floor), self.ceiling)

    def improved(self, precision: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """p = (n − p Σ s) / Σ y², which has the same fixed point and is quicker (MacKay, 1992)."""
        determined = np.maximum(self._n - precision * variance.sum(2), 1e-9)
        return np.where(self._has_energy, self._bounded(determined / self._divisor), precision)

    def finished(self, precision: np.ndarray, partners: np.ndarray | float, c: float) -> Updated:
        curvature, ridge = self._curvature, partners + precision[..., None]
        variance = 1 / (curvature + ridge)
        narrowing = np.log(precision[..., None] * variance).sum(2)
        divergence = (precision * (self._energy + variance.sum(2)) - self._n - narrowing) / 2
        explained = c * np.vecdot(self._squares, ridge + curvature / 2)
        support = explained - np.vecdot(variance, curvature / 2 + partners / 4) - divergence
        return Updated(precision, variance, ridge, divergence, support)
