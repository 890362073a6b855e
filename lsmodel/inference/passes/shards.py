"""What one Dask worker holds of a network: some layers, and some rows of their triangles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmodel import storage
from lsmodel.storage import DenseLayer, Layer, LoadedLayer, SparseLayer, triangle


class _Rows(NamedTuple):
    """The piece of a dense triangle that begins with row ``start``."""

    n_nodes: int
    start: int
    packed: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes

    def in_place(self) -> DenseLayer:
        """Among zeros, which take no memory since nothing writes to them."""
        if len(self.packed) == triangle(self.n_nodes):
            return DenseLayer(self.n_nodes, self.packed)
        whole = np.zeros(triangle(self.n_nodes), self.packed.dtype)
        whole[triangle(self.start) :][: len(self.packed)] = self.packed
        return DenseLayer(self.n_nodes, whole)


class Cut:
    """Some rows of one layer, in the form that travels."""

    def __init__(self, layer: LoadedLayer, rows: range) -> None:
        self.sides = [_cut(side, rows.start, rows.stop) for side in storage.sides(layer)]

    def __sizeof__(self) -> int:
        return sum(side.nbytes for side in self.sides)


def _cut(side: Layer, start: int, stop: int) -> SparseLayer | _Rows:
    if isinstance(side, DenseLayer):
        return _Rows(side.n_nodes, start, side.packed[triangle(start) : triangle(stop)])
    first, last = side.indptr[start], side.indptr[stop]
    indptr = side.indptr.clip(first, last) - first
    return replace(
        side, indptr=indptr, indices=side.indices[first:last], values=side.values[first:last]
    )


class Shard:
    """Dask weighs it by its size, and so sends the work to it. Other rows must not be read."""

    def __init__(self, cuts: Sequence[Cut]) -> None:
        self._cuts = list(cuts)

    def __sizeof__(self) -> int:
        return sum(cut.__sizeof__() for cut in self._cuts)

    def __reduce__(self) -> tuple[type, tuple[list[Cut]]]:
        return Shard, (self._cuts,)

    @cached_property
    def layers(self) -> list[LoadedLayer]:
        return [
            storage.from_sides([s.in_place() if isinstance(s, _Rows) else s for s in cut.sides])
            for cut in self._cuts
        ]
