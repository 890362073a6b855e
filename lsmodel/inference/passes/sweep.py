"""What one pass over the data is asked for, and what it gives."""

from __future__ import annotations

import ctypes
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodel.families import Gaussian
from lsmodel.families.law import Law
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.passes.predictor import LinearPredictor


class Across(NamedTuple):
    """Questions on F = Σ_(t≠s) l_t l_s H_ts, the information that lies between a pair's layers.

    Attributes
    ----------
    loadings : (row, layer) array
        The l of each row.
    probes : (row, node) array
        Vectors to multiply by the matrix of F.
    variances : (row, 2, node) array
        a and b of a variance V_ij = a_i b_j + b_i a_j, for the slope of −½ Σ F V in each γ.
    """

    loadings: np.ndarray
    probes: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True)
class Sweep:
    """A request for the log-likelihood at θ, and for products with two matrices of each layer.

    Both matrices are symmetric, zero at pairs that do not count, and doubled on the diagonal, which
    is the form in which they enter the gradient. With a pair effect, all layers of a pair are
    visited together, and the scores and weights are those of the integrated likelihood.

    Attributes
    ----------
    by_score, by_weight : (layer, probe, node) arrays, optional
        Vectors to multiply by the matrix of scores, and by that of Fisher weights.
    squared : bool
        Use the squared scores as the weights.
    tangent : LinearPredictor, optional
        Multiply each weight by this change of θ first, which gives a product with the information.
    odd : (int, int)
        How many of the last rows of ``by_score`` and of ``by_weight`` ask about the odd part of θ
        in directed layers, whose matrix of scores is antisymmetric. The others ask about the even
        part, for which both directions of a pair count as one observation.
    split : bool
        Return the products with each lower triangle, then those with its transpose, instead of
        their sum.
    diagonal : bool
        False leaves the diagonal out even where it is data.
    active : (layer,) bool array, optional
        The layers that are needed. The others may give zeros.
    across : Across, optional
    trial : Laws, optional
        In a joint pass: average these laws' terms over the posterior that ``laws`` give the random
        effects, which is the E step for their nuisance parameters.
    single : bool
        Single precision will do, as ``Precision.is_enough`` has found. The twin still uses double.
    """

    laws: Laws
    theta: LinearPredictor
    by_score: np.ndarray | None = None
    by_weight: np.ndarray | None = None
    squared: bool = False
    tangent: LinearPredictor | None = None
    split: bool = False
    diagonal: bool = True
    active: np.ndarray | None = None
    across: Across | None = None
    trial: Laws | None = None
    odd: tuple[int, int] = (0, 0)
    single: bool = False

    def layers(self, chosen: slice) -> Sweep:
        """The part of the request that concerns some of the layers."""
        arrays = {name: getattr(self, name) for name in ("by_score", "by_weight", "active")}
        return replace(
            self,
            laws=Laws(self.laws[chosen]),
            trial=self.trial and Laws(self.trial[chosen]),
            theta=self.theta.layers(chosen),
            tangent=self.tangent and self.tangent.layers(chosen),
            **{name: array[chosen] for name, array in arrays.items() if array is not None},
        )


def raw_values(n_layers: int, n_nodes: int, probes: np.ndarray) -> Sweep:
    """Least squares at θ = 0 off the diagonal, whose scores are the values and weights are ones."""
    flat = LinearPredictor.constant(np.zeros(n_layers), n_nodes)
    return Sweep(Laws([Law(Gaussian())] * n_layers), flat, probes, probes, diagonal=False)


class Sums(NamedTuple):
    """What a pass gives. Sums over separate pairs add up, field by field.

    Attributes
    ----------
    value : (layer,) array
        The log-likelihood short of ``Laws.constants``. With a pair effect it is the mean over the
        effect's posterior.
    score, weight : (layer, probe, node) arrays
    covariate : (layer, 3, covariate) array
        Σ score·x, Σ weight·x² and Σ weight·x.
    pair : (layer, 7) array
        The score of γ; the sum of its squares over the pairs; an equal share of the posterior's
        Kullback–Leibler divergence from the prior; and γ times the slope that ``Across`` asks for.
        Then, for ``DyadTerms``: ρ's score, the sum of its squares, and the relief.
    across : (probe, node) array
    """

    value: np.ndarray
    score: np.ndarray
    weight: np.ndarray
    covariate: np.ndarray
    pair: np.ndarray
    across: np.ndarray

    @classmethod
    def zeros(cls, request: Sweep, n_layers: int, n_nodes: int, dtype: type = float) -> Sums:
        """Room for the answer to a request."""
        score, weight = (
            aligned(
                (n_layers, 0 if by is None else by.shape[1] * (1 + request.split), n_nodes), dtype
            )
            for by in (request.by_score, request.by_weight)
        )
        across = aligned((len(request.across.probes) if request.across else 0, n_nodes))
        for array in (score, weight, across):
            array.fill(0)
        covariate = np.zeros((n_layers, 3, len(request.theta.covariates)))
        return cls(np.zeros(n_layers), score, weight, covariate, np.zeros((n_layers, 7)), across)

    @property
    def log_likelihood(self) -> np.ndarray:
        """Each layer's part of the log-likelihood, short of ``Laws.constants``."""
        return self.value - self.pair[:, 2]

    def add(self, other: Sums, layers: slice = slice(None)) -> None:
        """Add, in place, the sums of other pairs in some of the layers."""
        for whole, piece in zip(self[:-1], other[:-1], strict=True):
            whole[layers] += piece
        np.add(self.across, other.across, out=self.across)


def aligned(shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Room that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    if not size:
        return np.empty(shape, dtype)
    room: np.ndarray = np.empty(size + 16, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % 64 // room.itemsize
    return room[start : start + size].reshape(shape)
