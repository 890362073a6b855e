"""One layer as compact, unlabelled numbers.

An undirected layer keeps only the lower triangle, ``j <= i``, and a directed one keeps such a
triangle for each direction. NaN means "not observed". The data package builds these objects and
the kernel reads their arrays in place. Nothing changes them once made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

MISSING_BYTE = 255
"""What stands for NaN where a layer is stored in bytes."""

BLOCK_CELLS = 1 << 19
"""Cells handled at a time wherever a whole layer could be too large to hold."""

ENTRY_BYTES = 12
"""What a listed pair of a sparse layer takes."""

# Pairs. Among more, the number under a mask is within a part in 2,000 of what is expected.
_MOST_COUNTED = 5e7

Result = TypeVar("Result")


def triangle(n: Any) -> Any:
    """The number of pairs ``j <= i`` among the first ``n`` nodes, and so where row ``n`` starts."""
    return n * (n + 1) // 2


def pairs_at(n_nodes: int, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each position in the triangle."""
    i = np.searchsorted(triangle(np.arange(n_nodes)), position, side="right") - 1
    return i, position - triangle(i)


def diagonal_of(start: int, stop: int) -> np.ndarray:
    """Where the loops are in the piece of the triangle that holds rows ``start:stop``."""
    return triangle(np.arange(start, stop) + 1) - 1 - triangle(start)


def row_blocks(n_nodes: int) -> Iterator[tuple[int, int]]:
    """Ranges of rows, each small enough to hold as a dense array."""
    step = max(1, BLOCK_CELLS // max(n_nodes, 1))
    for start in range(0, n_nodes, step):
        yield start, min(start + step, n_nodes)


def lower_mask(start: int, stop: int, loops: bool = True) -> np.ndarray:
    """Which cells of rows ``start:stop`` and columns ``:stop`` lie in the lower triangle."""
    return np.tri(stop - start, stop, start - (not loops), dtype=bool)


@dataclass(frozen=True, eq=False)
class PairMask:
    """A pseudo-random set of pairs that takes no memory to list.

    Pair ``(i, j)`` is covered when ``keys[i] * keys[j] - low``, modulo 2**64, is below ``width``.
    With random odd keys that happens with probability ``width / 2**64``, and masks on the same
    keys with adjacent ranges are disjoint folds. The diagonal is never covered.
    """

    keys: np.ndarray
    low: int
    width: int

    @classmethod
    def draw(cls, rng: np.random.Generator, n_nodes: int, start: float, stop: float) -> PairMask:
        """Cover the pairs whose uniform number falls in ``[start, stop)``."""
        keys = rng.integers(0, 2**64, n_nodes, dtype=np.uint64) | np.uint64(1)
        low, high = (min(int(share * 2**64), 2**64 - 1) for share in (start, stop))
        return cls(keys, low, high - low)

    def covers(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Whether each pair is covered; the indices broadcast."""
        inside = self.keys[i] * self.keys[j] - np.uint64(self.low) < np.uint64(self.width)
        return inside & (i != j)

    def covers_rows(self, start: int, stop: int) -> np.ndarray:
        """The covered cells of rows ``start:stop`` and columns ``:stop``."""
        return self.covers(np.arange(start, stop)[:, None], np.arange(stop))

    def by_node(self) -> np.ndarray:
        """How many pairs of each node are covered: in a large network, how many are expected."""
        if triangle(n := len(self.keys)) > _MOST_COUNTED:
            return np.full(n, (n - 1) * self.width / 2**64)
        return _by_node(n, self.covers_rows)


@dataclass(frozen=True, eq=False)
class DenseLayer:
    """Every pair, row by row, in the smallest of uint8, float32 and float64 that is exact."""

    n_nodes: int
    packed: np.ndarray

    @classmethod
    def from_triangle(cls, n_nodes: int, values: np.ndarray) -> DenseLayer:
        """Store ``values``, of shape ``(triangle(n_nodes),)``, which may be kept without a copy."""
        return cls(n_nodes, compact(values))

    @classmethod
    def from_pieces(cls, n_nodes: int, pieces: Sequence[np.ndarray]) -> DenseLayer:
        """Store consecutive pieces of the triangle, each of which went through :func:`compact`."""
        if len(pieces) == 1:
            return cls(n_nodes, pieces[0])
        dtype = np.result_type(*{piece.dtype for piece in pieces})
        packed, start = np.empty(triangle(n_nodes), dtype=dtype), 0
        for piece in pieces:
            packed[start : start + len(piece)] = piece if piece.dtype == dtype else widen(piece)
            start += len(piece)
        return cls(n_nodes, packed)

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The values of the given pairs, in either order."""
        return widen(self.packed[_position(i, j)])

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Rows ``start:stop`` and columns ``:stop``, with NaN above the diagonal."""
        block = np.full((stop - start, stop), np.nan)
        block[lower_mask(start, stop)] = widen(self.packed[triangle(start) : triangle(stop)])
        return block

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and value of each pair that is not zero, unobserved ones included."""
        position = np.flatnonzero(self.packed)
        return *pairs_at(self.n_nodes, position), widen(self.packed[position])

    def tallies(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The observed values, diagonal included, in pieces, with how often each occurs.

        The counts are None where each value stands for one pair.
        """
        for start in range(0, len(self.packed), BLOCK_CELLS):
            piece = self.packed[start : start + BLOCK_CELLS]
            if piece.dtype != np.uint8:
                seen = piece == piece
                yield (piece if seen.all() else piece[seen]).astype(float, copy=False), None
                continue
            counts = _count_bytes(piece)
            values = np.flatnonzero(counts[:MISSING_BYTE])
            yield values.astype(float), counts[values]

    def hide(self, mask: PairMask, fill: float = np.nan) -> DenseLayer:
        """Overwrite the covered pairs with NaN or 0. Pairs that were unobserved stay so."""
        packed = self.packed.copy()
        missing = MISSING_BYTE if packed.dtype == np.uint8 else np.nan
        for start, stop in row_blocks(self.n_nodes):
            piece = packed[triangle(start) : triangle(stop)]
            covered = mask.covers_rows(start, stop)[lower_mask(start, stop)]
            piece[covered & ~np.isnan(widen(piece))] = missing if np.isnan(fill) else fill
        return DenseLayer(self.n_nodes, packed)


@dataclass(frozen=True, eq=False)
class SparseLayer:
    """The listed pairs in compressed rows, with ascending columns.

    Unlisted pairs read ``background``, which is 0 or NaN. Pairs under ``mask`` are unobserved,
    and their values are gone from the list.
    """

    n_nodes: int
    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    background: float = 0.0
    mask: PairMask | None = None

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + self.values.nbytes

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The values of the given pairs, in either order."""
        wanted, found = _position(i, j), np.full(np.broadcast(i, j).shape, self.background)
        if len(self.values):
            place = np.searchsorted(self._positions[:-1], wanted)
            found = np.where(self._positions[place] == wanted, self.values[place], found)
        return found if self.mask is None else np.where(self.mask.covers(i, j), np.nan, found)

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Rows ``start:stop`` and columns ``:stop``, with NaN above the diagonal."""
        block = np.where(lower_mask(start, stop), self.background, np.nan)
        i = np.repeat(np.arange(stop - start), np.diff(self.indptr[start : stop + 1]))
        listed = slice(self.indptr[start], self.indptr[stop])
        block[i, self.indices[listed]] = self.values[listed]
        if self.mask is not None:
            block[self.mask.covers_rows(start, stop)] = np.nan
        return block

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and value of each listed pair."""
        i = np.repeat(np.arange(self.n_nodes), np.diff(self.indptr))
        return i, self.indices.astype(np.int64), self.values

    def tallies(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The observed values in pieces, as for :meth:`DenseLayer.tallies`."""
        yield self.values[~np.isnan(self.values)], None
        if self.background == 0 and self._unlisted:
            yield np.zeros(1), np.array([self._unlisted])

    def with_values(self, values: np.ndarray) -> SparseLayer:
        """With other values for the listed pairs. Those that equal the background are unlisted."""
        i, j, _ = self.entries()
        keep = values != self.background
        kept = _compress(self.n_nodes, i[keep], j[keep], values[keep])
        return replace(kept, background=self.background, mask=self.mask)

    @cached_property
    def _positions(self) -> np.ndarray:
        return _position(*self.entries()[:2])

    @cached_property
    def _unlisted(self) -> int:
        hidden = 0 if self.mask is None else round(self.mask.by_node().sum() / 2)
        return triangle(self.n_nodes) - len(self.values) - hidden

    def hide(self, mask: PairMask, fill: float = np.nan) -> SparseLayer:
        """Overwrite the covered pairs with NaN or 0. Pairs that were unobserved stay so."""
        i, j, values = self.entries()
        keep = ~mask.covers(i, j) | (np.isnan(values) & (fill == 0))
        kept = _compress(self.n_nodes, i[keep], j[keep], values[keep])
        return replace(kept, background=self.background, mask=mask if np.isnan(fill) else None)


Layer = DenseLayer | SparseLayer


@dataclass(frozen=True, eq=False)
class DirectedLayer:
    """A triangle for each direction.

    For ``i >= j``, ``lower.at(i, j)`` is the tie from i to j and ``upper.at(i, j)`` is the tie
    from j to i. Loops are in ``lower``. The diagonal of ``upper`` is 0 or NaN, and is never data.
    """

    lower: Layer
    upper: Layer

    @property
    def n_nodes(self) -> int:
        return self.lower.n_nodes

    @property
    def nbytes(self) -> int:
        return self.lower.nbytes + self.upper.nbytes

    def at(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The ties from ``i`` to ``j``; the indices broadcast."""
        return np.where(np.greater_equal(i, j), self.lower.at(i, j), self.upper.at(i, j))

    def hide(self, mask: PairMask, fill: float = np.nan) -> DirectedLayer:
        """Overwrite both directions of the covered pairs with NaN or 0."""
        return DirectedLayer(self.lower.hide(mask, fill), self.upper.hide(mask, fill))


@dataclass(frozen=True, eq=False)
class LazyLayer:
    """A layer that stays in its store: ``source`` is a Dask task that yields a loaded layer.

    ``directed`` tells, without running the task, whether that is a :class:`DirectedLayer`.
    """

    n_nodes: int
    source: Any
    directed: bool = False


LoadedLayer = Layer | DirectedLayer
StoredLayer = LoadedLayer | LazyLayer


def sides(layer: LoadedLayer) -> tuple[Layer, ...]:
    """The triangles of a layer: itself, or ``lower`` and ``upper``."""
    return (layer.lower, layer.upper) if isinstance(layer, DirectedLayer) else (layer,)


def from_sides(triangles: Sequence[Layer]) -> LoadedLayer:
    """The inverse of :func:`sides`."""
    return triangles[0] if len(triangles) == 1 else DirectedLayer(*triangles)


def is_directed(layer: StoredLayer) -> bool:
    """Whether the layer has two directions. A lazy one is not loaded."""
    return layer.directed if isinstance(layer, LazyLayer) else isinstance(layer, DirectedLayer)


def from_entries(n_nodes: int, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> Layer:
    """Store distinct pairs, given in any order, in whichever form is smaller. Others are zero."""
    values = np.asarray(values, dtype=float)
    listed = values != 0
    i, j, values = np.asarray(i)[listed], np.asarray(j)[listed], values[listed]
    position, narrow = _position(i, j), compact(values)
    if triangle(n_nodes) * narrow.itemsize <= ENTRY_BYTES * len(values):
        packed = np.zeros(triangle(n_nodes), dtype=narrow.dtype)
        packed[position] = narrow
        return DenseLayer(n_nodes, packed)
    order = np.argsort(position) if (position[1:] < position[:-1]).any() else slice(None)
    return _compress(n_nodes, np.maximum(i, j)[order], np.minimum(i, j)[order], values[order])


def from_arcs(n_nodes: int, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> DirectedLayer:
    """Store distinct ties from ``i`` to ``j``, given in any order. Others are zero."""
    lower, upper = (
        from_entries(n_nodes, i[side], j[side], values[side]) for side in (i >= j, i < j)
    )
    return DirectedLayer(lower, upper)


def to_matrix(layer: LoadedLayer) -> np.ndarray:
    """The ``(n_nodes, n_nodes)`` matrix of a layer, with the ties from each node in its row."""
    triangles = [side.rows(0, layer.n_nodes) for side in sides(layer)]
    return np.where(np.tri(layer.n_nodes, dtype=bool), triangles[0], triangles[-1].T)


def nonzero(layer: LoadedLayer) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Row, column and value of every pair that is not zero, NaN included, in pieces.

    A directed layer gives each direction by itself, with the sender as the row.
    """
    if isinstance(layer, DirectedLayer):
        yield from nonzero(layer.lower)
        for i, j, values in nonzero(layer.upper):
            yield j[i != j], i[i != j], values[i != j]
        return
    if isinstance(layer, SparseLayer) and layer.background == 0 and layer.mask is None:
        yield layer.entries()
        return
    for start, stop in row_blocks(layer.n_nodes):
        block = layer.rows(start, stop)
        i, j = np.nonzero((block != 0) & lower_mask(start, stop))
        yield i + start, j, block[i, j]


def edges(layer: LoadedLayer) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What ``nonzero`` gives that is not NaN. Unobserved pairs that are unlisted cost no time."""
    found = []
    for back, side in enumerate(sides(layer)):
        i, j, values = side.entries()
        kept = (np.abs(values) > 0) & ((i != j) | (not back))
        found.append((j[kept], i[kept], values[kept]) if back else (i[kept], j[kept], values[kept]))
    i, j, values = map(np.concatenate, zip(*found, strict=True))
    return i, j, values


def unobserved(side: Layer) -> np.ndarray:
    """How many of each node's pairs with other nodes are not observed."""
    if isinstance(side, DenseLayer):
        return _by_node(side.n_nodes, lambda *rows: np.isnan(side.rows(*rows)))
    (i, j, values), blank = side.entries(), np.isnan(side.background)
    unusual = (i != j) & (np.isnan(values) != blank)
    listed = np.bincount(np.r_[i[unusual], j[unusual]], minlength=side.n_nodes)
    if blank:
        return side.n_nodes - 1 - listed
    return listed if side.mask is None else listed + side.mask.by_node()


def _by_node(n_nodes: int, flags: Callable[[int, int], np.ndarray]) -> np.ndarray:
    counts = np.zeros(n_nodes, int)
    for start, stop in row_blocks(n_nodes):
        block = flags(start, stop) & lower_mask(start, stop, loops=False)
        counts[start:stop] += block.sum(1)
        counts[:stop] += block.sum(0)
    return counts


def load(layer: StoredLayer) -> LoadedLayer:
    """Bring one layer into memory."""
    return layer.source.compute() if isinstance(layer, LazyLayer) else layer


def derive(layer: StoredLayer, function: Callable[..., LoadedLayer], *args: Any) -> StoredLayer:
    """``function(layer, *args)``, put off until the layer is loaded if it is lazy.

    The function gets a directed layer whole, and must give a directed one back.
    """
    if not isinstance(layer, LazyLayer):
        return function(layer, *args)
    import dask

    return replace(layer, source=dask.delayed(function)(layer.source, *args))


def measure(
    layers: Sequence[StoredLayer], function: Callable[..., Result], *columns: Sequence[Any]
) -> list[Result]:
    """``function(layer, *arguments)`` for each layer, computed where a lazy layer lives.

    Each of ``columns`` holds one argument for every layer.
    """
    calls = list(zip(layers, *columns, strict=True))
    if not any(isinstance(layer, LazyLayer) for layer in layers):
        return [function(*call) for call in calls]
    import dask

    tasks = [
        dask.delayed(function)(getattr(call[0], "source", call[0]), *call[1:]) for call in calls
    ]
    return list(dask.compute(*tasks))


def _count_bytes(piece: np.ndarray) -> np.ndarray:
    """How often each value occurs. Counting is slow, so it takes two bytes at a time."""
    if (size := int(piece.max()) + 1) <= 2:
        return np.array([len(piece) - (ones := np.count_nonzero(piece)), ones])
    even = len(piece) & -2
    twos = np.bincount(piece[:even].view(np.uint16), minlength=256 * size).reshape(size, 256)
    return twos.sum(1) + twos[:, :size].sum(0) + np.bincount(piece[even:], minlength=size)


def _position(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    return triangle(np.maximum(i, j).astype(np.int64)) + np.minimum(i, j)


def _compress(n_nodes: int, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> SparseLayer:
    indptr = np.searchsorted(i, np.arange(n_nodes + 1)).astype(np.int64)
    return SparseLayer(n_nodes, indptr, j.astype(np.int32), np.ascontiguousarray(values, float))


def compact(values: np.ndarray) -> np.ndarray:
    """The values in the smallest of uint8, float32 and float64 that is exact."""
    values = np.ascontiguousarray(values)
    if values.dtype.kind != "f":
        fits = values.size == 0 or (values.min() >= 0 and values.max() < MISSING_BYTE)
        return values.astype(np.uint8, copy=False) if fits else compact(values.astype(float))
    # A glance at the first values spares real-valued layers two full casts.
    for narrow in (_as_bytes, _as_single):
        if narrow(values[:64]) is not None and (packed := narrow(values)) is not None:
            return packed
    return values.astype(float, copy=False)


def _as_bytes(values: np.ndarray) -> np.ndarray | None:
    with np.errstate(invalid="ignore"):
        packed = values.astype(np.uint8)
    inexact = (packed != values) | (packed == MISSING_BYTE)
    if inexact.any():
        if not np.isnan(values[inexact]).all():
            return None
        packed[inexact] = MISSING_BYTE
    return packed


def _as_single(values: np.ndarray) -> np.ndarray | None:
    with np.errstate(over="ignore"):
        packed = values.astype(np.float32, copy=False)
    return packed if np.array_equal(packed, values, equal_nan=True) else None


def widen(packed: np.ndarray) -> np.ndarray:
    """The inverse of :func:`compact`."""
    if packed.dtype == np.uint8:
        return np.where(packed == MISSING_BYTE, np.nan, packed)
    return packed.astype(float)
