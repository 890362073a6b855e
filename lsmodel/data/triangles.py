"""Matrices with one triangle filled, which is how symmetric ones are often written."""

from __future__ import annotations

import math

import numpy as np

from lsmodel.data.draft import Ties

_FEWEST = 3  # one or two arcs lie on the same side of the diagonal half the time or more
# Blocks start at a few rows, which settle it for almost any other matrix, and double up to this.
_FIRST_ROWS, _BLOCK_CELLS = 4, 1 << 18


def side_of(count: int) -> int | None:
    """The n for which a triangle with its diagonal has that many cells, if there is one."""
    side = math.isqrt(2 * count)
    return side if count and side * (side + 1) == 2 * count else None


def if_vectorized(*widths: int) -> str:
    """Advice to add to a refusal, where rows of one of these widths could each be a triangle."""
    if not any(width == width and (side_of(width) or 0) > _FEWEST for width in widths):
        return ""
    return (
        ' If each row is the triangle of one layer, pass vectorized="nilearn", "lower" or "upper".'
    )


def in_matrix(values: np.ndarray) -> int:
    """The number of ties if they all lie on one side of the diagonal, and otherwise 0."""
    if _count(values[:1, 1:]) and _count(values[1:, :1]):
        return 0
    below = above = start = 0
    while start < len(values) and not (above and below):
        rows = slice(start, start + min(start + _FIRST_ROWS, max(_BLOCK_CELLS // len(values), 1)))
        above += _count(np.triu(np.ma.filled(values[rows], 0), start + 1))
        below += _count(np.triu(np.ma.filled(values[:, rows].T, 0), start + 1))
        start = rows.stop
    return _one_sided(below, above)


def in_ties(ties: Ties) -> int:
    """The same for the listed cells of a matrix."""
    if ties.listing != "matrix" or ties.arcs:
        return 0
    i, j = ties.source, ties.target
    return _one_sided(_count(ties.weight[i > j]), _count(ties.weight[i < j]))


def _count(values: np.ndarray) -> int:
    values = np.ma.filled(values, 0)
    return int(np.count_nonzero((values != 0) & (values == values)))


def _one_sided(below: int, above: int) -> int:
    return below + above if not (below and above) and below + above >= _FEWEST else 0
