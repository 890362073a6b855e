"""When a pass may be made in single precision, which takes half the time.

Starts, searches for new factors and the solver may use it. The likelihood, the evidence and the
uncertainty that are reported come from passes in double precision.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lsmodel.inference.passes.kernel.codes import (
    CODE,
    FACTOR,
    GAIN,
    GAUSSIAN,
    LOGIT,
    POISSON,
    SHARE,
)
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.storage import triangle

_UNIT = float(np.finfo(np.float32).eps) / 2
_FEWEST_PAIRS = 500_000  # with fewer, a pass is under a millisecond and little of a fit's time
_MARGIN = 100  # θ is a sum of rounded products, and may be off by ten units
_RANGE = 1e12  # of a Gaussian variance and its inverse, which leaves singles room for its squares
_TERMS = 256  # that one lane adds up in a block
_LOGIT_SIZE = 0.44  # the largest ω θ² of a logit


class Precision:
    """For a fit that stops at a gain of ``tolerance`` nats a parameter."""

    def __init__(self, n_nodes: int, summaries: Sequence[LayerSummary], tolerance: float) -> None:
        count, total, squares, high = np.array(
            [(max(p.count, 1), p.total, p.squares, max(p.high, 0)) for p in summaries]
        ).T
        self._pairs, self._mean_square = triangle(n_nodes), squares / count
        self._poisson_size = (1 + total / count) * (1 + np.log1p(high)) ** 2
        # If every θ is off by a part u, a node's parameters lose Σ ω (u θ)² / 2 nats at most.
        self._largest_size = tolerance / (_MARGIN * n_nodes * _UNIT**2)
        if len(count) * self._pairs < _FEWEST_PAIRS or any(p.directed for p in summaries):
            self._largest_size = 0

    def is_enough(self, laws: Laws) -> bool:
        """Whether the kernel has these laws in single precision, and no fit would notice."""
        if not self._largest_size:
            return False
        code, share, gain, factor = laws.recipes[:, [CODE, SHARE, GAIN, FACTOR]].T
        known = (code == GAUSSIAN) | (code == LOGIT) | (code == POISSON)
        ordinary = (share == 1) & (gain == 1) & (factor < _RANGE) & (factor > 1 / _RANGE)
        return bool((known & ordinary).all() and self._sizes(laws).max() < self._largest_size)

    def blur(self, laws: Laws) -> np.ndarray:
        """A bound on what single precision does to each layer's log-likelihood, in nats."""
        return _TERMS * _UNIT * self._pairs * (1 + self._sizes(laws))

    def _sizes(self, laws: Laws) -> np.ndarray:
        """About the mean of ω θ² in each layer."""
        code, factor = laws.recipes[:, [CODE, FACTOR]].T
        discrete = np.where(code == LOGIT, _LOGIT_SIZE, self._poisson_size)
        return np.where(code == GAUSSIAN, self._mean_square * factor, discrete)
