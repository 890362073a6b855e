"""Where the individual fits begin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lsmodel.families import Gaussian
from lsmodel.families.law import Law
from lsmodel.families.poisson import Counts
from lsmodel.inference.optimise.insertion import scaled_in
from lsmodel.inference.optimise.nuisance import first_guess
from lsmodel.inference.passes.laws import Compressed, Laws, typical_mean, typical_theta
from lsmodel.inference.passes.predictor import LinearPredictor
from lsmodel.inference.passes.probes import Probes
from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.passes.sweep import Sweep
from lsmodel.inference.selection.directions import with_reciprocity
from lsmodel.inference.spectra import SPARE_PROBES, krylov_spectrum
from lsmodel.inference.task import Task
from lsmodel.inference.terms.base import Term
from lsmodel.inference.terms.coefficients import Coefficients
from lsmodel.inference.terms.effects import SpecificEffects
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.flow import Flow
from lsmodel.inference.terms.intercept import Intercept
from lsmodel.inference.terms.shared import SharedFactors
from lsmodel.inference.terms.skew import SpecificSkew
from lsmodel.inference.terms.specific import SpecificFactors
from lsmodel.storage import triangle

_DEPTH = 5  # passes of block Lanczos; the optimiser does the rest for less


def blank_estimate(stack: Stack, task: Task) -> Estimate:
    """No factors, and each layer's mean as its intercept.

    A constant layer's intercept is left there, half an edge short of infinity.
    """
    baseline = task.baseline
    laws, count, n = first_guess(task.laws, stack.summaries), stack.n_layers, stack.n_nodes
    terms: list[Term] = [SharedFactors.empty(1, n), SpecificFactors.empty(count, n)]
    if baseline is not None:
        levels = np.array(
            [typical_theta(*layer) for layer in zip(laws, stack.summaries, strict=True)]
        )
        terms.append(Intercept(levels, stack.varies))
    if baseline in ("degree", "auto"):
        terms.append(SpecificEffects.of(np.zeros((count, n))))
        if stack.directed.any():
            terms.append(SpecificSkew.blank(stack.directed, n))
    if stack.directed.any():
        terms.append(Flow.empty(count, n))
    estimate = Estimate.of(laws, terms)
    if task.covariates:
        estimate = estimate.put(Coefficients.blank(stack, estimate, task.covariates))
    return with_reciprocity(stack, estimate) if task.has_reciprocity else estimate


def spectral_start(
    stack: Stack, estimate: Estimate, wanted: np.ndarray, probes: Probes
) -> Estimate:
    """Factors from the leading eigenvectors of each layer, linearised about its mean."""
    if not wanted.any():
        return estimate
    intercept = estimate.find(Intercept)
    levels = intercept.values if intercept else np.zeros(stack.n_layers)
    layers = zip(estimate.laws, stack.summaries, levels, strict=True)
    working, centres, slopes = zip(*(_linearise(*layer) for layer in layers), strict=True)
    flat = LinearPredictor.constant(np.array(centres), stack.n_nodes)
    request = Sweep(Laws(working), flat, single=estimate.bears_rounding(stack.precision))
    seen = [
        p.count - law.drops_zeros * p.zeros for law, p in zip(working, stack.summaries, strict=True)
    ]
    gain = triangle(stack.n_nodes) / np.maximum(seen, 1) / np.array(slopes)

    def multiply(vectors: np.ndarray) -> np.ndarray:
        products = stack.sweep(replace(request, by_score=vectors)).score * gain[:, None, None]
        return products - products.mean(2, keepdims=True) if estimate.has_effects else products

    start = probes.draw(stack.n_layers, wanted.sum(1).max() + SPARE_PROBES)
    if estimate.has_effects:  # the node effects take the row means
        start = start - start.mean(2, keepdims=True)
    root = krylov_spectrum(multiply, start, _DEPTH).root(wanted)
    return scaled_in(stack, estimate, SpecificFactors, root)


def _linearise(law: Law, summary: LayerSummary, intercept: float) -> tuple[Law, float, float]:
    """A least-squares law, centre and slope with θ − α ≈ (y − centre) / slope, or log(1 + y).

    A family with a shape is there because y is no guide to θ, so it gives its own scores.
    """
    if law.family.shape_fields:
        return law, intercept, max(float(law.family.weight(np.array(intercept))), 1e-300)
    level, count = typical_theta(law, summary), max(summary.count, 1)
    mean = typical_mean(law, summary) * (1 if law.drops_zeros else law.thinning)
    if isinstance(law.family, Counts) and summary.levels is not None:
        centre, slope = (
            Compressed.compress(summary.levels) @ summary.frequencies / count,
            mean / (1 + mean),
        )
        if not intercept:
            # The mean of exp(θ) overstates that of θ, which would look like a constant factor.
            level -= np.log(max((summary.squares / count - mean) / mean**2, 1)) / 2
        return Law(Compressed()), centre - slope * (level - intercept), slope
    nudge = 1e-5 * (abs(level) or 1)
    below, above = law.family.mean(np.array([level - nudge, level + nudge]))
    slope = (above - below) / (2 * nudge) * (1 if law.drops_zeros else law.thinning)
    working = Law(Gaussian(), retention=law.retention if law.drops_zeros else 1.0)
    return working, mean - slope * (level - intercept), slope
