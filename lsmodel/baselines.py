"""Other methods to compare with."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from lsmodel import storage
from lsmodel.arguments import check_flag, check_whole
from lsmodel.data import as_multiplex
from lsmodel.data.access import stored_layers
from lsmodel.data.description import all_nonzero
from lsmodel.declaration.values import each_layer, map_per_layer
from lsmodel.errors import DataError, ModelError, listing, subject
from lsmodel.results.labelling import labelled
from lsmodel.runtime.threads import serial_blas

__all__ = ["mase"]

_LANCZOS_FROM = 100  # nodes; below that a full decomposition is quicker


def mase(net: Any, shared_dim: int, *, layer_dim: Any = None, scaled: bool = False) -> xr.Dataset:
    """Multiple adjacency spectral embedding (Arroyo et al., 2021).

    It takes layer t to have the mean V R_t Vᵀ. Each layer gives its eigenvectors of largest
    magnitude; V is the leading left singular vectors of them all, side by side; and R_t = Vᵀ A_t V.
    It has no specific factors and no link. Sparse layers stay sparse.

    Parameters
    ----------
    net : Multiplex, or whatever its constructor takes
        The layers must be undirected, and every pair off the diagonal observed. The diagonal is
        used as it is stored.
    shared_dim : int
        The number of columns of V.
    layer_dim : int, per layer, optional
        How many eigenvectors a layer gives, by default ``shared_dim``.
    scaled : bool
        Weigh each eigenvector by the square root of its eigenvalue's magnitude.

    Returns
    -------
    xarray.Dataset
        ``shared (node, shared_factor)``, which is V and has orthonormal columns;
        ``score (layer, row_factor, column_factor)``; and ``singular_value (shared_factor)``.
    """
    net = as_multiplex(net)
    if (directed := net.directed.to_numpy()).any():
        raise DataError(
            f"{subject('Layer', net.layers[directed], 'is', 'are')} directed, and this MASE is for "
            "undirected layers. Fold the directions first, as in "
            'lsm.Multiplex(net, symmetrize="max").'
        )
    given = each_layer("layer_dim", map_per_layer(layer_dim, lambda d: d), list(net.layers), None)
    ranks = [shared_dim if rank is None else rank for rank in given]
    for name, rank in (("shared_dim", shared_dim), *(("layer_dim", rank) for rank in ranks)):
        check_whole(name, rank, 1)
        if rank > net.n_nodes:
            raise ModelError(f"{name} is {rank}, but there are {net.n_nodes} nodes. Use fewer.")
    check_flag("scaled", scaled)
    count, names = net.n_layers, list(net.layers)
    with serial_blas():
        vectors = np.hstack(
            storage.measure(stored_layers(net), _embed, names, ranks, [scaled] * count)
        )
        if vectors.shape[1] < shared_dim:
            raise ModelError(
                f"The layers give {vectors.shape[1]} eigenvectors in all, fewer than shared_dim="
                f"{shared_dim}. Lower it, or raise layer_dim."
            )
        left, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
        basis = left[:, :shared_dim] * np.where((left[:, :shared_dim] ** 3).sum(0) < 0, -1, 1)
        scores = storage.measure(stored_layers(net), _score, names, [basis] * count)
    variables = {
        "shared": (("node", "shared_factor"), basis),
        "score": (("layer", "row_factor", "column_factor"), np.array(scores)),
        "singular_value": ("shared_factor", sizes[:shared_dim]),
    }
    return labelled(net, variables)


def _matrix(layer: storage.Layer, name: Hashable) -> Any:
    if isinstance(layer, storage.DenseLayer):
        matrix = storage.to_matrix(layer)
        np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal()))
        values = matrix
    else:
        i, j, values = all_nonzero(layer)
        values = np.where(i == j, np.nan_to_num(values) / 2, values)
        lower = sparse.csr_array((values, (i, j)), (layer.n_nodes, layer.n_nodes))
        matrix = lower + lower.T
    if np.isnan(values).any():
        raise DataError(
            f"Layer {listing([name])} has pairs that are not observed, which MASE cannot handle. "
            "Fill them first, as in net.to_xarray().fillna(0)."
        )
    return matrix


def _embed(layer: storage.Layer, name: Hashable, rank: int, scaled: bool) -> np.ndarray:
    from scipy.sparse.linalg import eigsh

    matrix, n = _matrix(layer, name), layer.n_nodes
    if not (matrix.max() or matrix.min()):
        return np.empty((n, 0))
    if n < max(_LANCZOS_FROM, 5 * rank):
        values, vectors = np.linalg.eigh(matrix.toarray() if sparse.issparse(matrix) else matrix)
    else:
        values, vectors = eigsh(matrix, rank, v0=np.random.default_rng(0).normal(size=n), tol=1e-10)
    sizes = np.abs(values)
    top = np.argsort(-sizes, kind="stable")[:rank]
    top = top[sizes[top] > 1e-10 * sizes.max()]  # the null space holds arbitrary vectors
    return vectors[:, top] * (np.sqrt(sizes[top]) if scaled else 1)


def _score(layer: storage.Layer, name: Hashable, basis: np.ndarray) -> np.ndarray:
    return basis.T @ (_matrix(layer, name) @ basis)
