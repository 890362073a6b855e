"""One fused pass over the lower triangles of some layers, one layer after another."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsmodel.inference.passes.kernel.blocks import (
    ROWS,
    accumulate,
    aligned_start,
    block_at,
    read,
    sheet_of,
)
from lsmodel.inference.passes.kernel.cache import cached
from lsmodel.inference.passes.kernel.codes import FACTOR, PAD
from lsmodel.inference.passes.kernel.families import evaluate
from lsmodel.inference.passes.kernel.records import Data, Request
from lsmodel.inference.passes.kernel.simd import advance, lanes_at

_ROW_BYTES = 2048  # three blocks of such rows take 24 kB, and so fit the first-level cache


@cached
def sweep(data: Data, request: Request, tiles: Any, chosen: Any, slots: Any, sums: Any) -> None:
    """Sweep the tiles of the ``chosen`` layers, and add to the ``slots`` of the ``Sums``."""
    stride, columns = request.theta.left.shape[2], _ROW_BYTES // sums.score.itemsize
    margin = ROWS * columns + 10 * PAD
    scratch = np.empty(3 * margin + 2 * PAD, sums.score.dtype)
    values = aligned_start(scratch)
    thetas, spare = advance(values, margin), advance(values, 2 * margin)
    for turn in range(len(chosen)):
        sheet, summed = sheet_of(data, request, sums, chosen[turn], slots[turn]), 0.0
        for tile in range(len(tiles)):
            start, stop, last = tiles[tile, 0], tiles[tile, 1], tiles[tile, 3]
            for first in range(tiles[tile, 2], last, columns):
                for i in range(max(start, first), stop, ROWS):
                    block = block_at(i, first, last, columns, stride, lanes_at(values))
                    read(sheet, block, values, thetas)
                    summed += evaluate(values, thetas, spare, ROWS * block.width, sheet.recipe)
                    accumulate(sheet, block, values, thetas, spare, sheet.recipe[FACTOR])
        sums.value[slots[turn]] += summed
    # Numba frees an array after its last mention, and the pointers above do not count as one.
    scratch[0] = 0
