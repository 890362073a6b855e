"""The parameters of a model, as the stages hand them on: the laws, and the terms of θ."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.passes.precision import Precision
from lsmodel.inference.passes.predictor import LinearPredictor, OddPart
from lsmodel.inference.passes.sweep import Sweep
from lsmodel.inference.terms.base import Part, Term
from lsmodel.inference.terms.coefficients import Coefficients
from lsmodel.inference.terms.effects import OwnEffects, SharedEffects, SpecificEffects
from lsmodel.inference.terms.factors import Factors
from lsmodel.inference.terms.flow import Flow
from lsmodel.inference.terms.intercept import Intercept
from lsmodel.inference.terms.node_term import NodeTerm
from lsmodel.inference.terms.pair_effect import PairEffect
from lsmodel.inference.terms.reciprocity import Reciprocity
from lsmodel.inference.terms.shared import SharedFactors
from lsmodel.inference.terms.skew import SharedSkew, SpecificSkew
from lsmodel.inference.terms.specific import SpecificFactors
from lsmodel.inference.terms.strengths import Strengths

TERMS: list[type[Term]] = [
    Intercept,
    SharedEffects,
    SpecificEffects,
    SharedFactors,
    Strengths,
    PairEffect,
    Coefficients,
    Reciprocity,
    SpecificFactors,
    SharedSkew,
    SpecificSkew,
    Flow,
]
"""Every kind of term. Factors by layer come last, so that the kernel can skip their padding."""

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Estimate:
    """θ is the sum of the terms' parts. Shared and specific factors are always there, if empty."""

    CONSTANT: ClassVar[slice] = slice(0, 1)
    """The row of ``design`` that is all ones."""

    laws: Laws
    terms: tuple[Term, ...]
    factors: list[Factors] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "factors", [t for t in self.terms if isinstance(t, Factors) and not t.odd]
        )

    @classmethod
    def of(cls, laws: Laws, terms: Iterable[Term]) -> Estimate:
        """With the terms in the order of ``TERMS``. Of two of a kind, the later is kept."""
        kinds = {type(term): term for term in terms}
        return cls(laws, tuple(kinds[kind] for kind in sorted(kinds, key=TERMS.index)))

    @classmethod
    def read(cls, laws: Laws, variables: Mapping[str, Any]) -> Estimate:
        """From the terms' ``results`` and ``prior_results``."""
        return cls.of(laws, filter(None, (kind.read(variables) for kind in TERMS)))

    def find(self, kind: type[Kind]) -> Kind | None:
        """The term of a kind, if the model has one."""
        for term in self.terms:
            if isinstance(term, kind):
                return term
        return None

    def __getitem__(self, kind: type[Kind]) -> Kind:
        if (term := self.find(kind)) is None:
            raise KeyError(kind.__name__)
        return term

    def put(self, *terms: Term) -> Estimate:
        """With these terms, in place of any of the same kinds."""
        estimate = Estimate.of(self.laws, (*self.terms, *terms))
        changed = [other for term in estimate.terms for other in term.reconciled(estimate)]
        return Estimate.of(self.laws, (*estimate.terms, *changed)) if changed else estimate

    def without(self, *kinds: type[Term]) -> Estimate:
        """Without the terms of these kinds."""
        return Estimate(self.laws, tuple(t for t in self.terms if not isinstance(t, kinds)))

    def with_laws(self, laws: Laws) -> Estimate:
        return Estimate(laws, self.terms)

    def without_factors(self) -> Estimate:
        return self.put(*(term.keep(False) for term in self.factors))

    @property
    def shared(self) -> SharedFactors:
        return self[SharedFactors]

    @property
    def specific(self) -> SpecificFactors:
        return self[SpecificFactors]

    @property
    def node_terms(self) -> list[NodeTerm]:
        return [term for term in self.terms if isinstance(term, NodeTerm)]

    @property
    def own_effects(self) -> list[OwnEffects]:
        return [term for term in self.terms if isinstance(term, OwnEffects)]

    @property
    def n_nodes(self) -> int:
        return self.specific.values.shape[2]

    @property
    def has_effects(self) -> bool:
        return self.find(SpecificEffects) is not None

    @property
    def free_intercept(self) -> np.ndarray:
        """The layers whose intercept is fitted."""
        intercept = self.find(Intercept)
        return np.zeros(len(self.laws), bool) if intercept is None else intercept.fitted

    @property
    def units(self) -> np.ndarray:
        """How much a shared term of equal strengths adds to each layer."""
        strengths = self.find(Strengths)
        return np.ones(len(self.laws)) if strengths is None else strengths.unit

    @property
    def is_shrunk(self) -> bool:
        """Whether any column has a prior."""
        return any(term.precision.any() for term in self.node_terms)

    def bears_rounding(self, precision: Precision) -> bool:
        """Whether single precision will do. Covariates may be large numbers that nearly cancel."""
        plain = self.find(PairEffect) is None and self.find(Coefficients) is None
        return plain and precision.is_enough(self.laws)

    def predictor(self) -> LinearPredictor:
        """θ. Nothing else puts the terms together."""
        parts = [term.part(self) for term in self.terms if not term.odd]
        fields = {name: value for part in parts for name, value in (part.fields or {}).items()}
        if self.odd_rows:
            odd = self._joined([term.part(self) for term in self.terms if term.odd])
            fields["odd"] = OddPart(self.laws.directed, *odd)
        return LinearPredictor(*self._joined(parts), **fields)

    def _joined(self, parts: list[Part]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offset = np.zeros((len(self.laws), self.n_nodes))
        for part in parts:
            if part.offset is not None:
                offset += part.offset
        left = right = self.stacked([part.right for part in parts if part.right is not None])
        if any(part.left is not part.right for part in parts):
            left = self.stacked([part.left for part in parts if part.left is not None])
        return offset, left, right

    @property
    def odd_rows(self) -> int:
        """How many rows of the design are about the odd part of θ. Directed layers bring a flow."""
        return 1 + last.width if isinstance(last := self.terms[-1], Flow) else 0

    def by_row(self, constant: float, array_of: Callable[[Factors], np.ndarray]) -> np.ndarray:
        """A ``(layer, row, node)`` array: the constant and the factors, even and then odd."""
        flat = np.full((1, 1, self.n_nodes), constant)
        odd = [flat, array_of(self[Flow])] if self.odd_rows else []
        return self.stacked([flat, *map(array_of, self.factors), *odd])

    def design(self) -> np.ndarray:
        """The vectors that gradients need: ones, and the factors' bases."""
        return self.by_row(1.0, lambda term: term.basis())

    def gradient_request(self) -> Sweep:
        """The pass from which every term takes its gradient."""
        return Sweep(self.laws, self.predictor(), self.design(), odd=(self.odd_rows, 0))

    def constant(self, term: Term) -> slice:
        """The row of ones for a term's part of θ."""
        start = self.CONSTANT.stop + sum(each.width for each in self.factors)
        return slice(start, start + 1) if term.odd else self.CONSTANT

    def rows(self, term: Term) -> slice:
        """A term's rows of the design."""
        if not isinstance(term, Factors):
            return self.constant(term) if term.odd else self.CONSTANT
        start = self.CONSTANT.stop + term.odd
        for earlier in self.factors:
            if type(earlier) is type(term):
                break
            start += earlier.width
        return slice(start, start + term.width)

    def stacked(self, arrays: list[np.ndarray]) -> np.ndarray:
        """Arrays by group, joined along their columns for each layer."""
        width = sum(array.shape[1] for array in arrays)
        joined, start = np.empty((len(self.laws), width, *arrays[0].shape[2:]), arrays[0].dtype), 0
        for array in arrays:
            joined[:, start : start + array.shape[1]] = array
            start += array.shape[1]
        return joined
