"""Latent factors: Σ_r J_r y_ir y_jr, with a sign J_r for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from lsmodel.inference.spectra import Root
from lsmodel.inference.terms.base import Part, Prior, Variables
from lsmodel.inference.terms.node_term import NodeTerm
from lsmodel.inference.terms.normal_prior import Columns, Measured, Updated, update_factors

if TYPE_CHECKING:
    from lsmodel.inference.terms.estimate import Estimate

# At a fixed point y²/s is x² ≥ 1 (``selection.residuals``). A factor below that can only fade,
# and the margin allows for one that has not yet converged. In benchmarks/thresholds.py, 0.4 costs
# a few more passes, and 1.6 predicts a little worse.
_FADING = 0.8


@dataclass(frozen=True, eq=False)
class Factors(NodeTerm):
    """The used factors of a group come first.

    Attributes
    ----------
    signs : (group, factor) array
        +1 or −1.
    optional : (group, factor) bool array
        Whether the evidence may remove the factor.
    """

    name: ClassVar[str]
    dimensions: ClassVar[tuple[str, ...]]
    """Those of its results, before the node and the factor."""

    signs: np.ndarray
    optional: np.ndarray

    @classmethod
    def of(cls, root: Root, optional: np.ndarray | bool = False) -> Self:
        """These factors, with no prior yet. ``optional`` has a flag for each group."""
        factors, signs, used = root
        flags = used & np.reshape(optional, (-1, 1))
        return cls(
            factors, np.zeros(factors.shape), np.zeros(used.shape), used, signs, flags
        ).keep()

    @classmethod
    def empty(cls, groups: int, n_nodes: int) -> Self:
        """No factors."""
        none = np.zeros((groups, 0))
        return cls.of(Root(np.zeros((groups, 0, n_nodes)), none, none > 0))

    @property
    def signature(self) -> np.ndarray:
        """How many positive and negative factors each group has, of shape ``(group, 2)``."""
        negative = (self.signs < 0).sum(1)
        return np.stack([self.used.sum(1) - negative, negative], axis=1)

    @property
    def is_open(self) -> np.ndarray:
        """Which groups have factors that the evidence may remove."""
        return np.asarray(self.optional.any(1))

    @property
    def fading(self) -> np.ndarray:
        """The optional factors that are too short for their uncertainty to last."""
        reliability = (self.values**2 / (self.variance + 1e-300)).mean(2)
        return np.asarray(self.optional & (reliability < _FADING))

    def keep(self, wanted: np.ndarray | bool = True) -> Self:
        """Only the ``wanted`` factors, of shape ``(group, factor)``, with the gaps closed."""
        kept = self.used & wanted
        if kept.all():
            return self
        order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(1).max()]
        term, padding = self.reordered(order), ~np.take_along_axis(kept, order, axis=1)
        for field in fields(term):
            getattr(term, field.name)[padding] = field.name == "signs"
        return term

    def reordered(self, order: np.ndarray) -> Self:
        """A copy with the ``(group, factor)`` factors that ``order`` lists."""
        groups = np.arange(len(order))[:, None]
        return replace(self, **{f.name: getattr(self, f.name)[groups, order] for f in fields(self)})

    def joined(self, other: Self) -> Self:
        """With the other's factors after its own."""
        names = [field.name for field in fields(self)]
        both = {name: np.hstack([getattr(self, name), getattr(other, name)]) for name in names}
        return replace(self, **both).keep()

    def extend(self, root: Root, optional: np.ndarray | bool) -> Self:
        """With more factors, which have no prior yet."""
        return self.joined(self.of(root, optional))

    def partners(self, array: np.ndarray) -> np.ndarray:
        """For each factor, the entries of the one that it multiplies in θ: itself."""
        return array

    def basis(self) -> np.ndarray:
        """J y: what multiplies a node's own value in θ, short of the loadings."""
        values = self.partners(self.values)
        return values * self.signs[..., None] if (self.signs < 0).any() else values

    def part(self, estimate: Estimate) -> Part:
        left, loadings = self.basis(), self.loadings(estimate)
        return Part(
            left=left if loadings is None else left * loadings[..., None], right=self.values
        )

    def _updated(self, columns: Columns, measured: Measured) -> Updated:
        return update_factors(columns, measured, self.optional)

    def stretched(self, factor: float) -> Self:
        return super().stretched(np.sqrt(factor))

    def pruned(self, prior: Prior, keep_weak: bool) -> Self | None:
        dropped = self.unsupported(prior.support, keep_weak)
        return self.keep(~dropped) if dropped.any() else None

    def unsupported(self, support: np.ndarray, keep_weak: bool) -> np.ndarray:
        """The optional factors that are fading, or that the evidence does not pay for."""
        return np.asarray(self.fading | (self.optional & (support <= 0) & (not keep_weak)))

    def may_rotate(self, r: int, s: int) -> bool:
        """Whether a rotation of two factors into each other leaves θ as it is."""
        return True

    def invariances(self, estimate: Estimate, group: int, free_intercept: bool) -> list[np.ndarray]:
        """Y Q for Q J Qᵀ = J: rotations, which are hyperbolic between factors of opposite signs.

        Node effects can also make up for a shift of each factor.
        """
        values, signs, turns = self.values[group, self.used[group]], self.signs[group], []
        for s, r in combinations(range(len(values)), 2):
            if self.may_rotate(r, s):
                turns.append(np.zeros(values.T.shape))
                turns[-1][:, r], turns[-1][:, s] = signs[r] * values[s], -signs[s] * values[r]
        return turns + (self.shifts(group) if estimate.has_effects else [])

    def labelled(
        self, array: np.ndarray, padding: float = np.nan
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """An array laid out as the values or the signs, with factors last and padding marked."""
        by_node = array.ndim == 3
        marked = np.where(self.used[..., None] if by_node else self.used, array, padding)
        marked = np.ascontiguousarray(marked.swapaxes(1, 2)) if by_node else marked
        dimensions = (*self.dimensions, *("node",) * by_node, f"{self.name}_factor")
        return dimensions, marked if self.dimensions else marked.squeeze(0)

    def results(self, estimate: Estimate) -> Variables:
        return {
            self.name: self.labelled(self.values),
            f"{self.name}_sign": self.labelled(self.signs.astype(np.int8), 0),
        }

    def prior_results(self) -> Variables:
        return {
            f"{self.name}_precision": self.labelled(self.precision),
            f"{self.name}_variance": self.labelled(self.variance),
        }

    @classmethod
    def read(cls, variables: Mapping[str, np.ndarray]) -> Self:
        def grouped(name: str) -> np.ndarray:
            array = variables[cls.name + name]
            array = array if cls.dimensions else array[None]
            return np.ascontiguousarray(array.swapaxes(1, 2)) if array.ndim == 3 else array

        signs = grouped("_sign")
        term = cls.of(Root(grouped(""), np.where(signs < 0, -1.0, 1.0), signs != 0))
        if f"{cls.name}_precision" not in variables:
            return term
        return replace(term, precision=grouped("_precision"), variance=grouped("_variance"))
