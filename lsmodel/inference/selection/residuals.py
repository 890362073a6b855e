"""The leading eigenvectors of the scores, layer by layer or summed, as candidates for factors.

With u_i = Σ_j ω_ij, the scores are scaled by (u + ū)^−½ on both sides, and eigenvalues are measured
in units where pure noise ends at 2. A factor of strength x = mean(y² + s)·√u, from 1, then shows as
the eigenvalue λ = x + 1/x. At the fixed point of ``terms.normal_prior`` it has s√u = 1/λ and
y²/s = x², so empirical Bayes keeps x²/λ² of the eigenvalue. The bound on the evidence rises by

    x²/4 − ½ log(1 + x²)

for each node, which is −0.097 at λ = 2, and 0 at λ = 2.22.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lsmodel.inference.optimise.insertion import scaled_in
from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.passes.sweep import Sweep
from lsmodel.inference.spectra import Root, krylov_spectrum, transposed, whitener
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.factors import Factors
from lsmodel.inference.terms.flow import Flow
from lsmodel.inference.terms.moments import Moments
from lsmodel.inference.terms.normal_prior import WIDEST_PRIOR

NOISE_EDGE = 2.0
# Passes of block Lanczos. It underestimates an eigenvalue near the edge by a few hundredths.
_DEPTH = 6
# That is for some hundreds of nodes. A random start holds 1/n of any direction, and each pass
# raises the share of the weakest factor worth keeping by x² = 2.5, so larger networks take more.
_DEEP_ENOUGH, _GROWTH = 400, 2.5
# Σ ω over a discrete layer, at which its intercept has a standard error of 1,000. Every tie is then
# predicted with certainty, and scores over such weights would call for factors of any length.
_SATURATED = 1e-6


class Residuals:
    """The spectrum of the scores at an estimate, for each group of one kind of factors."""

    def __init__(
        self,
        stack: Stack,
        estimate: Estimate,
        kind: type[Factors],
        moments: Moments,
        probes: np.ndarray,
    ) -> None:
        self._stack, self._estimate, self.kind = stack, estimate, kind
        self._width, weight = (
            probes.shape[1],
            moments.curvature[:, estimate.constant(estimate[kind])].squeeze(1),
        )
        if kind.shared:
            weight = (estimate.units**2 @ weight)[None]
            weight = weight if moments.retained is None else weight * moments.retained[:1]
        self._weight, self._total = weight, np.maximum(weight.sum(1, keepdims=True), 1e-300)
        saturated = estimate.laws.discrete[:, None] & (self._total < _SATURATED)
        self._informative = ~(saturated.all(keepdims=True) if kind.shared else saturated)
        self._scale = scale = 1 / np.sqrt(weight + self._total / stack.n_nodes)[:, None]
        self._unit = np.sqrt(((weight * scale[:, 0] ** 2) ** 2).sum(1, keepdims=True) / self._total)
        single = estimate.bears_rounding(stack.precision)
        self._request = Sweep(estimate.laws, estimate.predictor(), single=single)
        deeper = int(np.log(max(stack.n_nodes / _DEEP_ENOUGH, 1)) / np.log(_GROWTH))
        self.spectrum = krylov_spectrum(self._operator(), probes, _DEPTH + deeper)

    def _operator(self) -> Callable[[np.ndarray], np.ndarray]:
        stack, estimate, kind, scale = self._stack, self._estimate, self.kind, self._scale
        request, units = self._request, estimate.units[:, None, None]

        # Shrinkage leaves a little of each specific factor in its layer's residuals. Summed over
        # layers whose factors are correlated, that would pass for a shared one.
        own = estimate.specific.values[:, : None if kind.shared else 0]
        own = whitener(own) @ own

        def beside_own(vectors: np.ndarray) -> np.ndarray:
            return vectors - vectors @ transposed(own) @ own if own.size else vectors

        def multiply(vectors: np.ndarray) -> np.ndarray:
            repeated = np.broadcast_to(vectors * scale, (stack.n_layers, *vectors.shape[1:]))
            sums = stack.sweep(replace(request, by_score=beside_own(repeated)))
            products = beside_own(sums.score)
            return ((units * products).sum(0, keepdims=True) if kind.shared else products) * scale

        return multiply

    def above(self, level: float | np.ndarray) -> np.ndarray:
        """How many positive and negative factors are above a level, of shape ``(group, 2)``."""
        counts = self.spectrum.beyond(np.maximum(level * self._unit, 1e-150))
        return np.minimum(counts, self._width) * self._informative

    def grow(self, wanted: np.ndarray, optional: np.ndarray | bool) -> Estimate:
        """The estimate with that many more factors, each as long as empirical Bayes would keep."""
        root, sizes = self.spectrum.select(wanted)
        return self._inserted(root, sizes, optional)

    def _inserted(self, root: Root, sizes: np.ndarray, optional: np.ndarray | bool) -> Estimate:
        root = root._replace(factors=root.factors * self._scale)
        eigenvalue = np.maximum(sizes / np.maximum(self._unit, 1e-300), NOISE_EDGE)
        kept = ((1 + np.sqrt(1 - (NOISE_EDGE / eigenvalue) ** 2)) / 2) ** 2
        curvature = np.vecdot(root.factors**2, self._weight[:, None]) ** 2 / self._total
        root = root.scaled(np.sqrt(kept * sizes / np.maximum(curvature, 1e-300)))
        return scaled_in(self._stack, self._estimate, self.kind, self._clipped(root), optional)

    def _clipped(self, root: Root) -> Root:
        """On a log scale no entry starts beyond the standard deviation of the widest prior.

        A tie at a node of next to no weight calls for an entry in the hundreds, from which the
        optimiser takes hundreds of passes to return.
        """
        discrete = self._estimate.laws.discrete[:, None, None]
        on_log_scale = discrete.all(keepdims=True) if self.kind.shared else discrete
        longest = np.where(on_log_scale, WIDEST_PRIOR**0.5, np.inf)
        return root._replace(factors=root.factors.clip(-longest, longest))


class OddResiduals(Residuals):
    """The same for the antisymmetric scores K, one plane at a time.

    A plane σ (u vᵀ − v uᵀ) is a double eigenvalue σ² of −K², and has K u = −σ v.
    """

    def _product(self, vectors: np.ndarray) -> np.ndarray:
        probes = vectors * self._scale
        request = replace(self._request, by_score=probes, odd=(probes.shape[1], 0))
        return self._stack.sweep(request).score * self._scale

    def _operator(self) -> Callable[[np.ndarray], np.ndarray]:
        return lambda vectors: -self._product(self._product(vectors))

    def above(self, level: float | np.ndarray) -> np.ndarray:
        return (self.spectrum.values[:, -1:] > np.maximum(level * self._unit, 1e-150) ** 2) * [1, 0]

    def grow(self, wanted: np.ndarray, optional: np.ndarray | bool) -> Estimate:
        (u, _, used), squares = self.spectrum.select(wanted)
        sizes = np.sqrt(squares)
        v = -self._product(u) / np.maximum(sizes, 1e-300)[..., None]
        return self._inserted(Flow.planes(u, v, used), sizes.repeat(2, axis=1), optional)
