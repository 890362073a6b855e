"""The steps of a pass on one block: four rows, and as many columns as stay in the fastest cache.

θ is never stored. ``read`` forms it beside the ties, a family turns the two into scores and
weights, and ``accumulate`` multiplies those into the results. The records here hold bare pointers,
which unlike arrays cost nothing to hand from one routine to the next.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lsmodel.inference.passes.kernel.codes import SHIFT
from lsmodel.inference.passes.kernel.families import recode
from lsmodel.inference.passes.kernel.simd import (
    add_totals,
    advance,
    inline,
    lanes_at,
    load,
    pointer,
    pointer_into,
    routine,
    spread_for,
    store,
    total,
    where,
)
from lsmodel.inference.passes.kernel.unpack import ABSENT, FIELDS, KIND, unpack

ROWS = 4


class Block(NamedTuple):
    """``ROWS`` rows from ``i`` and ``width`` columns from ``first``, in arrays ``stride`` wide."""

    i: int
    first: int
    width: int
    stride: int


class Surface(NamedTuple):
    """One layer of a ``records.Bilinear``."""

    by_row: Any
    by_column: Any
    left: Any
    right: Any
    rank: int


class Product(NamedTuple):
    """Probes, the range of them that is not zero, and where their products go."""

    probes: Any
    used: tuple[int, int]
    by_row: Any
    by_column: Any


class Covariates(NamedTuple):
    """How many there are, their descriptions, one layer's coefficients, and its sums."""

    size: int
    table: Any
    coefficients: Any
    sums: Any


class Sheet(NamedTuple):
    """All that a pass reads and writes for one layer. Flags are numbers, which Numba can store."""

    layer: Any
    n: int
    loops: Any
    recipe: Any
    theta: Surface
    tangent: Surface
    covariates: Covariates
    score: Product
    weight: Product
    squared: int
    has_tangent: int
    even: Any


@inline
def matrix_of(array: Any, t: int) -> Any:
    return pointer_into(array.ctypes.data + t * array.strides[0], array)


@inline
def _is_blank(row: Any, stride: int) -> bool:
    j = 0
    while j < stride and row[j] == 0:
        j += 1
    return j == stride


@routine
def _used_rows(matrix: Any, rows: int, stride: int) -> tuple[int, int]:
    """The range of rows that is left without the rows of zeros at either end."""
    start, stop = 0, rows
    while stop > 0 and _is_blank(advance(matrix, (stop - 1) * stride), stride):
        stop -= 1
    while start < stop and _is_blank(advance(matrix, start * stride), stride):
        start += 1
    return start, stop


@routine
def _bilinear(out: Any, surface: Surface, shift: float, block: Block) -> None:
    """out[a, j] = shift + by_row[i + a] + by_column[j] + Σ_r left[r, i + a] right[r, j]."""
    by_row, by_column, left, right, rank = surface
    i, first, width, stride = block
    a0, a1 = by_row[i] + shift, by_row[i + 1] + shift
    a2, a3 = by_row[i + 2] + shift, by_row[i + 3] + shift
    for k in range(0, width, lanes_at(out)):
        base = load(by_column, first + k)
        s0, s1, s2, s3 = base + a0, base + a1, base + a2, base + a3
        for r in range(rank):
            own, x = advance(left, r * stride + i), load(right, r * stride + first + k)
            s0, s1, s2, s3 = s0 + own[0] * x, s1 + own[1] * x, s2 + own[2] * x, s3 + own[3] * x
        store(out, k, s0)
        store(out, width + k, s1)
        store(out, 2 * width + k, s2)
        store(out, 3 * width + k, s3)


@routine
def multiply(cells: Any, product: Product, block: Block) -> None:
    """Add the block times each probe to its rows, and its transpose times each to its columns."""
    probes, used, by_row, by_column = product
    i, first, width, stride = block
    for r in range(used[0], used[1]):
        probe, column = advance(probes, r * stride), advance(by_column, r * stride + first)
        x0, x1, x2, x3 = probe[i], probe[i + 1], probe[i + 2], probe[i + 3]
        s0 = s1 = s2 = s3 = spread_for(cells, 0.0)
        for k in range(0, width, lanes_at(cells)):
            m0, m1 = load(cells, k), load(cells, width + k)
            m2, m3 = load(cells, 2 * width + k), load(cells, 3 * width + k)
            x = load(probe, first + k)
            s0, s1, s2, s3 = s0 + m0 * x, s1 + m1 * x, s2 + m2 * x, s3 + m3 * x
            store(column, k, load(column, k) + m0 * x0 + m1 * x1 + m2 * x2 + m3 * x3)
        add_totals(advance(by_row, r * stride + i), s0, s1, s2, s3)


@inline
def aligned_start(room: Any) -> Any:
    """A pointer to the first cache line of an array, which needs 64 bytes to spare."""
    return pointer_into((room.ctypes.data + np.uint64(63)) & ~np.uint64(63), room)


@inline
def _surface(arrays: Any, t: int) -> Surface:
    left, (_, rows, stride) = matrix_of(arrays.left, t), arrays.left.shape
    by_row, by_column = matrix_of(arrays.by_row, t), matrix_of(arrays.by_column, t)
    rank = _used_rows(left, rows, stride)[1]
    return Surface(by_row, by_column, left, matrix_of(arrays.right, t), rank)


@inline
def _product(probes: Any, t: int, out: Any, slot: int) -> Product:
    given, by_row, (_, rows, stride) = matrix_of(probes, t), matrix_of(out, slot), probes.shape
    by_column = advance(by_row, (out.shape[1] - rows) * stride)
    return Product(given, _used_rows(given, rows, stride), by_row, by_column)


@inline
def sheet_of(data: Any, request: Any, sums: Any, t: int, slot: int) -> Sheet:
    """Layer ``t``, whose results go to ``slot`` of the sums."""
    covariates = Covariates(
        len(data.covariates) // 2,
        pointer(data.covariates.ctypes.data, np.int64),
        matrix_of(request.coefficients, t),
        matrix_of(sums.covariate, slot),
    )
    return Sheet(
        advance(pointer(data.layers.ctypes.data, np.int64), 2 * t * FIELDS),
        data.n,
        data.loops[t],
        matrix_of(request.recipes, t),
        _surface(request.theta, t),
        _surface(request.tangent, t),
        covariates,
        _product(request.by_score, t, sums.score, slot),
        _product(request.by_weight, t, sums.weight, slot),
        int(request.squared),
        int(request.has_tangent),
        np.int64(1),
    )


@inline
def way_back(sheet: Sheet, directions: Any, t: int) -> Sheet:
    """A directed layer's second sheet: the ties back, with the odd part of θ and its results."""
    size, table, coefficients, sums = sheet.covariates
    return Sheet(
        advance(sheet.layer, FIELDS),
        sheet.n,
        np.int64(0),
        sheet.recipe,
        _surface(directions.odd, t),
        sheet.tangent,
        Covariates(size, advance(table, FIELDS), coefficients, sums),
        _product(directions.by_score, t, directions.score, t),
        _product(directions.by_weight, t, directions.weight, t),
        sheet.squared,
        sheet.has_tangent,
        np.int64(0),
    )


@inline
def block_at(i: int, first: int, last: int, most: int, stride: int, lanes: int) -> Block:
    """The block of up to ``most`` columns that ends at ``last`` or just past the diagonal."""
    columns = min(most, last - first, i + ROWS - first)
    return Block(i, first, (columns + lanes - 1) & -lanes, stride)


@routine
def _unpack_block(layer: Any, n: int, loops: int, block: Block, out: Any) -> None:
    for a in range(ROWS):
        row = advance(out, a * block.width)
        unpack(layer, n, block.i + a, loops, block.first, block.width, row)


@routine
def _add_covariates(covariates: Covariates, n: int, block: Block, thetas: Any, spare: Any) -> None:
    for p in range(covariates.size):
        part = advance(covariates.table, 2 * p * FIELDS)
        if part[KIND] != ABSENT:
            _unpack_block(part, n, np.int64(1), block, spare)
            for k in range(0, ROWS * block.width, lanes_at(spare)):
                x = where(load(spare, k) == load(spare, k), load(spare, k), 0.0)
                store(thetas, k, load(thetas, k) + x * covariates.coefficients[p])


@routine
def _sum_covariates(covariates: Covariates, n: int, block: Block, cells: Any, even: bool) -> None:
    scores, weights, spare = cells
    for p in range(covariates.size):
        part = advance(covariates.table, 2 * p * FIELDS)
        if part[KIND] != ABSENT:
            _unpack_block(part, n, np.int64(1), block, spare)
            slope = bend = level = spread_for(spare, 0.0)
            for k in range(0, ROWS * block.width, lanes_at(spare)):
                x = where(load(spare, k) == load(spare, k), load(spare, k), 0.0)
                weighted = load(weights, k) * x
                slope, bend, level = (
                    slope + load(scores, k) * x,
                    bend + weighted * x,
                    level + weighted,
                )
            covariates.sums[p] += total(slope)
            covariates.sums[covariates.size + p] += total(bend)
            covariates.sums[2 * covariates.size + p] += total(level) * even


@inline
def read(sheet: Sheet, block: Block, values: Any, thetas: Any) -> None:
    """Write a block's ties to ``values``, and its θ to ``thetas``."""
    _bilinear(thetas, sheet.theta, sheet.recipe[SHIFT] * sheet.even, block)
    if sheet.covariates.size:
        _add_covariates(sheet.covariates, sheet.n, block, thetas, values)
    _unpack_block(sheet.layer, sheet.n, sheet.loops, block, values)
    recode(values, ROWS * block.width, sheet.recipe)


@inline
def accumulate(
    sheet: Sheet, block: Block, scores: Any, weights: Any, spare: Any, factor: float
) -> None:
    """Add a block to the results. ``factor`` is what will multiply them afterwards."""
    size = ROWS * block.width
    multiply(scores, sheet.score, block)
    if sheet.squared:
        for k in range(0, size, lanes_at(spare)):
            store(weights, k, load(scores, k) * load(scores, k) * factor)
    if sheet.has_tangent:
        _bilinear(spare, sheet.tangent, 0.0, block)
        for k in range(0, size, lanes_at(spare)):
            store(weights, k, load(weights, k) * load(spare, k))
    multiply(weights, sheet.weight, block)
    if sheet.covariates.size:
        _sum_covariates(sheet.covariates, sheet.n, block, (scores, weights, spare), sheet.even > 0)
