"""The one objective: the negative log-likelihood plus the priors, over a flat vector."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lsmodel.inference.optimise.layout import Layout
from lsmodel.inference.optimise.optimiser import Point
from lsmodel.inference.optimise.shrinkage import Shrunk
from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.passes.sweep import Sums
from lsmodel.inference.terms.estimate import Estimate


class Objective:
    """−log-likelihood + Σ (½ ridge · value² − pull · value), for the optimiser.

    ``values`` holds each layer's ``Sums.value`` as last evaluated.
    """

    def __init__(self, stack: Stack, estimate: Estimate, layout: Layout, shrunk: Shrunk) -> None:
        self._stack, self._estimate, self._layout = stack, estimate, layout
        self._single = estimate.bears_rounding(stack.precision)
        blur = stack.precision.blur(estimate.laws) if self._single else np.zeros(stack.n_layers)
        self._blur = blur.sum(keepdims=True) if layout.joint else blur
        priors = [shrunk.priors[type(term)] for term in layout.terms]
        self._ridge = layout.pack(prior.ridge for prior in priors)
        pulls = [prior.pull for prior in priors]
        self._pull = layout.pack(pulls) if any(map(np.any, pulls)) else None
        self._penalised = self._ridge.any()
        self._has_baseline = estimate.has_effects or estimate.free_intercept.any()
        self.values, self._log_likelihood = np.zeros((2, stack.n_layers))

    def __call__(self, position: np.ndarray, active: np.ndarray) -> Point:
        estimate = self._layout.restore(self._estimate, position)
        request, layers = estimate.gradient_request(), np.broadcast_to(active, self.values.shape)
        if not self._has_baseline and request.by_score is not None:
            request.by_score[:, estimate.CONSTANT] = 0  # the kernel skips a probe of zeros
        chosen = None if layers.all() else layers
        sums = self._stack.sweep(replace(request, active=chosen, single=self._single))
        return self.point(estimate, position, sums, layers)

    def record(self, trace: list[float]) -> None:
        """Add the latest log-likelihood, short of its constant, to a trace."""
        trace.append(float(self._log_likelihood.sum()))

    def point(
        self, estimate: Estimate, position: np.ndarray, sums: Sums, layers: np.ndarray | bool = True
    ) -> Point:
        """The objective from a pass that has been made at an estimate, which is at ``position``."""
        value = sums.log_likelihood
        self.values = np.where(layers, sums.value, self.values)
        self._log_likelihood = np.where(layers, value, self._log_likelihood)
        value = -value.sum(keepdims=True) if self._layout.joint else -value
        gradient = self._layout.gradient(estimate, sums)
        np.negative(gradient, out=gradient)
        if self._penalised:
            restoring = self._ridge * position
            value = value + np.vecdot(restoring, position) / 2
            gradient += restoring
        if self._pull is not None:
            value = value - np.vecdot(self._pull, position)
            gradient -= self._pull
        return Point(position, value, gradient, self._blur)
