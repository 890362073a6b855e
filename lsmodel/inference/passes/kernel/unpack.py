"""Stored layers, as the kernel reads them: one short row of numbers at a time.

A layer is described by a row of addresses and codes, so that one compiled function serves every
storage type. A sparse row is expanded into the same small buffer as a dense one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lsmodel.covariates import NodeCovariate
from lsmodel.inference.passes.kernel.simd import (
    LANES,
    advance,
    covered,
    inline,
    lanes_at,
    load_for,
    negative_abs,
    pointer,
    prefetch,
    routine,
    spread_for,
    store,
    where,
)
from lsmodel.storage import MISSING_BYTE, DenseLayer, Layer

FIELDS = 8
KIND, VALUES, INDPTR, INDICES, BLANK, KEYS, LOW, WIDTH = range(FIELDS)
ABSENT, BYTES, SINGLES, DOUBLES, SPARSE, SAME, DISTANCE, SUM, DIFFERENCE = range(9)
_OF_NODES = {"same": SAME, "absdiff": DISTANCE, "sum": SUM, "difference": DIFFERENCE}
_KINDS = {"uint8": BYTES, "float32": SINGLES, "float64": DOUBLES}


def describe(layer: Layer | NodeCovariate | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """A layer's row of the table, and the arrays that must outlive it."""
    row = np.zeros(FIELDS, dtype=np.uint64)
    if layer is None:
        arrays: dict[int, np.ndarray] = {}
    elif isinstance(layer, NodeCovariate):
        arrays, row[KIND] = {VALUES: np.pad(layer.values, (0, 2 * LANES))}, _OF_NODES[layer.kind]
    elif isinstance(layer, DenseLayer):
        arrays = {VALUES: np.ascontiguousarray(layer.packed)}
        row[KIND] = _KINDS[layer.packed.dtype.name]
    else:
        arrays = {
            VALUES: np.ascontiguousarray(layer.values, np.float64),
            INDPTR: np.ascontiguousarray(layer.indptr, np.int64),
            INDICES: np.ascontiguousarray(layer.indices, np.int32),
        }
        row[KIND], row[BLANK] = SPARSE, np.isnan(layer.background)
        if layer.mask is not None:
            arrays[KEYS] = np.pad(layer.mask.keys, (0, 2 * LANES))
            row[LOW], row[WIDTH] = layer.mask.low, layer.mask.width
    for field, array in arrays.items():
        row[field] = array.ctypes.data
    return row.view(np.int64), list(arrays.values())


@inline
def _copy(source: Any, out: Any, count: int, room: int, ahead: int, missing: float) -> None:
    # Whole vectors may run into the next row, but never past the end of the layer.
    k = 0
    while k < count and k + lanes_at(out) <= room:
        y = load_for(out, source, k)
        prefetch(source, k + ahead)
        store(out, k, where(y == missing, np.nan, y))
        k += lanes_at(out)
    for rest in range(k, count):
        out[rest] = np.nan if source[rest] == missing else source[rest]


@inline
def _scatter(layer: Any, i: int, first: int, count: int, out: Any) -> None:
    indptr, indices = pointer(layer[INDPTR], np.int64), pointer(layer[INDICES], np.int32)
    values = pointer(layer[VALUES], np.float64)
    background = spread_for(out, np.nan if layer[BLANK] else 0.0)
    for k in range(0, count, lanes_at(out)):
        store(out, k, background)
    if layer[KEYS]:
        keys = pointer(layer[KEYS], np.int64)
        for k in range(0, count, lanes_at(out)):
            hidden = covered(out, keys, i, first + k, layer[LOW], layer[WIDTH])
            store(out, k, where(hidden, np.nan, background))
        if i - first < count:
            out[i - first] = np.nan if layer[BLANK] else 0.0
    place, end = indptr[i], indptr[i + 1]
    while first and place < end:
        middle = (place + end) // 2
        place, end = (middle + 1, end) if indices[middle] < first else (place, middle)
    while place < indptr[i + 1] and indices[place] < first + count:
        out[indices[place] - first] = values[place]
        place += 1


@inline
def _combine(kind: int, values: Any, i: int, first: int, count: int, out: Any) -> None:
    for k in range(0, count, lanes_at(out)):
        other = load_for(out, values, first + k)
        gap = values[i] - other
        if kind == SAME:
            store(out, k, where(gap == 0.0, 1.0, 0.0))
        elif kind == DISTANCE:
            store(out, k, 0.0 - negative_abs(gap))
        else:
            store(out, k, other + values[i] if kind == SUM else gap)


@routine
def unpack(layer: Any, n: int, i: int, loops: int, first: int, width: int, out: Any) -> None:
    """Write ``width`` cells of row ``i`` from column ``first``: NaN where a pair does not count."""
    count = max(min(i + loops - first, width), 0) if i < n else 0
    if count > 0:
        start = i * (i + 1) // 2 + first
        room, address = n * (n + 1) // 2 - start, layer[VALUES]
        ahead = 8 * i + 36  # the same columns, eight rows on
        if layer[KIND] == BYTES:
            _copy(advance(pointer(address, np.uint8), start), out, count, room, ahead, MISSING_BYTE)
        elif layer[KIND] == SINGLES:
            _copy(advance(pointer(address, np.float32), start), out, count, room, ahead, np.nan)
        elif layer[KIND] == DOUBLES:
            _copy(advance(pointer(address, np.float64), start), out, count, room, ahead, np.nan)
        elif layer[KIND] == SPARSE:
            _scatter(layer, i, first, count, out)
        else:
            _combine(layer[KIND], pointer(address, np.float64), i, first, count, out)
    # This may spill into the row that is written next, or into the buffer's margin.
    for k in range(count, width, lanes_at(out)):
        store(out, k, spread_for(out, np.nan))
