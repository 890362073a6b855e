"""The weighted sums that priors and step sizes are made from."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.passes.sweep import Across, Sums, Sweep
from lsmodel.inference.terms.effects import SharedEffects
from lsmodel.inference.terms.estimate import Estimate

# The least share of its information that a shared column is credited with. Layers that repeat each
# other leave none, and rounding could leave less.
_LEAST_RETAINED = 1e-9


class Moments(NamedTuple):
    """A pass with the Fisher weights ω, in rows laid out as ``Estimate.design``.

    Attributes
    ----------
    curvature, partner_variance : (layer, row, node) arrays
        Σ_j ω_ij x_j² for the design x, and Σ_j ω_ij s_j for its variances s.
    noise_scale : (layer,) array
        Where it is not 0, the second sum has this times the squared score in place of ω.
    retained : (row, node) array or None
        Under a pair effect, layers repeat part of each other's information about a shared column.
        This is the share of their sum that is left.
    """

    sums: Sums
    curvature: np.ndarray
    partner_variance: np.ndarray
    noise_scale: np.ndarray
    retained: np.ndarray | None

    @property
    def total_weight(self) -> np.ndarray:
        """Σ_j ω_ij, of shape ``(layer, node)``."""
        return self.curvature[:, Estimate.CONSTANT].squeeze(1)

    @property
    def typical_weight(self) -> np.ndarray:
        """Each layer's Σ ω² / Σ ω, if its weights are of rank one."""
        weights = self.total_weight
        return (weights**2).sum(1) ** 2 / (weights.sum(1) ** 3 + 1e-300)


def measure(stack: Stack, estimate: Estimate, hurried: bool = False) -> Moments:
    """The value, the gradient and the moments at an estimate. ``hurried`` allows for rounding."""
    theta, design = estimate.predictor(), estimate.design()
    variances, odd = estimate.by_row(0.0, lambda f: f.partners(f.variance)), estimate.odd_rows
    uncertain, probes = bool(variances.any()), design**2
    if uncertain:
        # Interleaved, so that a narrow layer's padding stays at the end, where the kernel skips it.
        probes = np.stack([variances, probes], axis=2).reshape(len(design), -1, stack.n_nodes)
    across = None if theta.pair_effect is None else _across(estimate, design[0] ** 2, variances[0])
    request = Sweep(estimate.laws, theta, design, probes, odd=(odd, odd * (1 + uncertain)))
    single = hurried and estimate.bears_rounding(stack.precision)
    sums = stack.sweep(replace(request, across=across, single=single))
    curvature = sums.weight[:, 1::2] if uncertain else sums.weight
    partners = sums.weight[:, ::2].copy() if uncertain else np.zeros(design.shape)
    retained = across and _retained(across, curvature + partners, sums.across)
    moments = Moments(sums, curvature, partners, np.zeros(len(design)), retained)
    # One dispersion rarely suits every node of a real layer. Where it is an assumption, the second
    # sum follows the squared scores, so that noisy nodes do not pass their noise off as a factor.
    dispersed = np.array([law.family.dispersion is not None for law in estimate.laws])
    if uncertain and dispersed.any():
        variances[:, estimate.CONSTANT] = 1
        request = Sweep(estimate.laws, theta, by_weight=variances, squared=True, active=dispersed)
        noise = stack.sweep(replace(request, odd=(0, odd), single=single)).weight
        totals = noise[:, estimate.CONSTANT].sum((1, 2))
        seen = dispersed & (totals > 0)
        moments.noise_scale[seen] = moments.total_weight.sum(1)[seen] / totals[seen]
        noise[:, estimate.CONSTANT] = 0
        partners[seen] = noise[seen] * moments.noise_scale[seen, None, None]
    return moments


def _across(estimate: Estimate, squares: np.ndarray, variances: np.ndarray) -> Across:
    """The constant and the shared factors, which lead the design."""
    height = estimate.rows(estimate.shared).stop
    loadings, strengths = np.ones((height, len(estimate.laws))), estimate.shared.loadings(estimate)
    if strengths is not None:
        loadings = np.vstack([estimate.units, strengths.T])
    squares, variances = squares[:height], variances[:height]
    sides = np.stack([variances, squares + variances / 2], axis=1)
    if common := estimate.find(SharedEffects):
        sides[estimate.CONSTANT, 0] = common.variance[0]
    return Across(loadings, squares + variances, sides)


def _retained(across: Across, sums: np.ndarray, between: np.ndarray) -> np.ndarray:
    within = np.einsum("rt,trn->rn", across.loadings**2, sums[:, : len(between)])
    lost = np.divide(between, within, out=np.zeros_like(within), where=within > 0)
    return np.maximum(1 + lost, _LEAST_RETAINED)
