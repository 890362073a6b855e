"""The layers of a fit, wherever they are, behind the two things that inference asks of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from lsmodel.inference.passes.kernel.codes import FACTOR
from lsmodel.inference.passes.laws import Laws, marginal_variance
from lsmodel.inference.passes.precision import Precision
from lsmodel.inference.passes.subtotals import Subtotal, merged
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.passes.sweep import Sums, Sweep, raw_values
from lsmodel.inference.passes.tiling import jobs
from lsmodel.storage import triangle

Result = TypeVar("Result")
_QUADRATURE_COST = 8  # times a plain pass, between Gaussian layers and the others


class Margins(NamedTuple):
    """Each node's sum of values and of squared values, as ``(layer, node)`` arrays."""

    totals: np.ndarray
    squares: np.ndarray

    @property
    def repeated(self) -> np.ndarray:
        """Layers that equal an earlier one: sums that differ by node do not agree by chance."""
        first = {row.tobytes(): t for t, row in reversed(list(enumerate(self.squares)))}
        return ~np.isin(np.arange(len(self.squares)), list(first.values())) & (
            self.squares.std(1) > 0
        )


def with_factors(request: Sweep, sums: Sums) -> Sums:
    """Multiply, in place, by what the kernel of single layers leaves out."""
    if ((factors := request.laws.recipes[:, FACTOR]) != 1).any():
        for whole in (sums.value, sums.score, sums.weight, sums.covariate):
            np.multiply(whole.T, factors, out=whole.T)
    return sums


class Stack(ABC):
    """The data of all layers. ``pairs_visited`` counts a pair once in each layer of each pass."""

    sampled: ClassVar[bool] = False

    def __init__(self, n_nodes: int, summaries: Sequence[LayerSummary]) -> None:
        self.n_nodes, self.n_layers, self.summaries = n_nodes, len(summaries), tuple(summaries)
        self.varies = np.array([not summary.constant for summary in summaries])
        self.directed = np.array([summary.directed for summary in summaries])
        self.passes = self.pairs_visited = 0
        self.on_pass: Callable[[], object] = lambda: None
        self.precision = Precision(n_nodes, summaries, tolerance=0)

    def allow_rounding(self, tolerance: float) -> None:
        """Let passes use single precision, as far as a fit of this tolerance would not notice."""
        if not self.sampled:
            self.precision = Precision(self.n_nodes, self.summaries, tolerance)

    def units(self, laws: Laws) -> np.ndarray:
        """The size of θ that counts as 1 in each layer. Only an identity link has units."""
        spreads = np.array(list(map(marginal_variance, laws, self.summaries)))
        has_units = np.array([law.family.link_name == "identity" for law in laws])
        return np.sqrt(np.where(has_units & (spreads > 0), spreads, 1))

    def is_joint(self, request: Sweep) -> bool:
        """Whether a pass takes all layers of a pair together."""
        return request.theta.pair_effect is not None or bool(self.directed.any())

    def joint_jobs(self) -> list[np.ndarray]:
        """The lists of tiles into which a pass over all layers together is cut."""
        return jobs(self.n_nodes, _QUADRATURE_COST * self.n_layers)

    def total(self, request: Sweep, parts: Iterable[Subtotal]) -> Sums:
        """The sums of all those jobs."""
        sums = Sums.zeros(request, self.n_layers, self.n_nodes)
        for part in merged(parts):
            sums.add(part.sums)
        return sums

    def total_of_bands(
        self, request: Sweep, layers: Iterable[tuple[int, Iterable[Subtotal]]]
    ) -> Sums:
        """The same for jobs that each took some rows of one layer."""
        sums = Sums.zeros(request, self.n_layers, self.n_nodes)
        for t, parts in layers:
            for part in merged(parts):
                sums.add(part.sums, slice(t, t + 1))
        return with_factors(request, sums)

    def sweep(self, request: Sweep) -> Sums:
        """Make one pass over the data."""
        self.passes += 1
        self.pairs_visited += self._pairs_in(request)
        self.on_pass()
        return self._sweep(request)

    def _pairs_in(self, request: Sweep) -> int:
        active = None if self.is_joint(request) else request.active
        return triangle(self.n_nodes) * (self.n_layers if active is None else int(active.sum()))

    @cached_property
    def margins(self) -> Margins:
        ones = np.ones((self.n_layers, 1, self.n_nodes))
        sums = self.sweep(replace(raw_values(self.n_layers, self.n_nodes, ones), squared=True))
        return Margins(sums.score[:, 0], sums.weight[:, 0])

    @abstractmethod
    def _sweep(self, request: Sweep) -> Sums: ...

    @abstractmethod
    def map(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        """``function(layer, *arguments)`` for each layer, with one argument from each column."""

    @abstractmethod
    def map_jointly(self, function: Callable[..., Result], jobs: Sequence[Any]) -> Iterable[Result]:
        """``function(layers, job)`` for each job in order, with all layers at hand."""

    @abstractmethod
    def close(self) -> None:
        """Release threads or workers."""
