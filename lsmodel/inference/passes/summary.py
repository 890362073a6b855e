"""What a fit needs to know of a layer's values, gathered once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from lsmodel.families import Family
from lsmodel.families.ordinal import MOST_LEVELS
from lsmodel.storage import (
    MISSING_BYTE,
    DenseLayer,
    DirectedLayer,
    LoadedLayer,
    is_directed,
    lower_mask,
    row_blocks,
    sides,
    triangle,
)

# Single precision is off by up to 6e-8 of a value at each step, and this allows some thirty steps.
# The cap keeps large real values from passing for whole ones.
_RELATIVE_NOISE, _MOST_NOISE = 2e-6, 0.01
_GLANCE = 64  # values, which show most continuous layers for what they are


@dataclass(frozen=True)
class LayerSummary:
    """The observed pairs of one layer.

    ``levels`` and ``frequencies`` tabulate the values where all are multiples of one half, and are
    None otherwise. ``smallest`` is the least value above zero. ``noisy`` says that the values would
    be binary or counts, were it not for rounding errors. ``categories`` is the same table for any
    values that are few enough to be ordinal. ``logs`` has Σ log y and Σ log² y over the edges,
    where no value is negative.
    """

    loops: bool
    count: int
    zeros: int
    total: float
    squares: float
    low: float
    high: float
    smallest: float
    levels: np.ndarray | None
    frequencies: np.ndarray | None
    noisy: bool = False
    directed: bool = False
    categories: tuple[np.ndarray, np.ndarray] | None = None
    logs: np.ndarray | None = None

    @property
    def edges(self) -> int:
        """The observed values that are not 0."""
        return self.count - self.zeros

    @property
    def commonest(self) -> float:
        """The share of the commonest value if the values are few, and otherwise that of 0."""
        most = self.zeros if self.categories is None else self.categories[1].max(initial=0)
        return float(most / max(self.count, 1))

    @property
    def mostly_one_value(self) -> bool:
        """Whether no bell curve could describe the values, whatever it may predict."""
        return self.commonest > 0.5

    @property
    def constant(self) -> bool:
        """Whether the layer says nothing about any node."""
        return not self.low < self.high

    @property
    def binary(self) -> bool:
        """Whether the values are those of binary ties, or of their means over two directions."""
        return self.levels is not None and self.low >= 0 and self.high <= 1

    @property
    def counts(self) -> bool:
        """Whether the values are whole numbers from 0."""
        return self.levels is not None and self.low >= 0 and not (self.levels % 1).any()


def summarise_layer(layer: LoadedLayer, loops: bool) -> LayerSummary:
    """Summarise a layer, with its diagonal or without."""
    count, zeros, total, squares = 0, 0, 0.0, 0.0
    low, high, smallest = np.inf, -np.inf, np.inf
    table, logs = np.empty((2, 0)), np.zeros(2)
    on_grid = few = True
    for values, repeats in _observed(layer, loops):
        if not values.size:
            continue
        weighted = values if repeats is None else values * repeats
        count += values.size if repeats is None else int(repeats.sum())
        zeros += int(np.count_nonzero(values == 0) if repeats is None else repeats @ (values == 0))
        total, squares = total + weighted.sum(), squares + _dot(weighted, values)
        low, high = min(low, values.min()), max(high, values.max())
        if low >= 0:
            smallest = min(smallest, values[values > 0].min(initial=np.inf))
        on_grid = on_grid and _on_grid(values[:_GLANCE]) and _on_grid(values)
        few = few and (on_grid or len(np.unique(values[:_GLANCE])) <= MOST_LEVELS)
        if on_grid or few:
            if repeats is None:
                values, repeats = np.unique_counts(values)
            table = _merged(table, np.array([values, repeats]))
            few = table.shape[1] <= MOST_LEVELS
        if low >= 0:
            sizes = np.log(values[values > 0])
            weighted = sizes if repeats is None else sizes * repeats[values > 0]
            logs += weighted.sum(), _dot(weighted, sizes)
    levels, frequencies = table if on_grid else (None, None)
    noisy = not on_grid and _nearly_discrete(layer, loops, low, high)
    return LayerSummary(
        loops,
        count,
        zeros,
        total,
        squares,
        low,
        high,
        smallest,
        levels,
        frequencies,
        noisy,
        is_directed(layer),
        (table[0], table[1]) if few else None,
        logs if low >= 0 else None,
    )


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Without BLAS, whose threads would round by their number and then spin beside the fit's."""
    return np.einsum("i,i", first, second)


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two tables of values over their frequencies, as one."""
    values, frequencies = np.hstack([first, second])
    levels, position = np.unique(values, return_inverse=True)
    return np.array([levels, np.bincount(position, frequencies)])


def rounded(values: np.ndarray) -> np.ndarray:
    """The values, with those that are within rounding error of a multiple of one half set to it."""
    whole = np.rint(values)
    nearest = whole + np.rint(2 * (values - whole)) / 2 + 0.0  # the last term turns −0 into 0
    reach = np.clip(_RELATIVE_NOISE * np.abs(nearest), _RELATIVE_NOISE, _MOST_NOISE)
    return np.where(np.abs(values - nearest) <= reach, nearest, values)


def _nearly_discrete(layer: LoadedLayer, loops: bool, low: float, high: float) -> bool:
    ends = rounded(np.array([low, high]))
    # Weights that are all tiny are in small units, and are not noise around zero.
    if ends[0] < 0 or ends[1] <= 0 or not _on_grid(ends):
        return False
    step = 0.5 if ends[1] <= 1 else 1.0
    return not any((rounded(values) % step).any() for values, _ in _observed(layer, loops))


def first_outside(
    layer: LoadedLayer, family: Family, loops: bool, allow_zero: bool
) -> tuple[int, int, float] | None:
    """The first tie whose value the family cannot produce: its receiver, sender and value."""

    def outside(values: np.ndarray) -> np.ndarray:
        return ~(np.isnan(values) | family.in_support(values) | (allow_zero & (values == 0)))

    if any(outside(values).any() for values, _ in _observed(layer, loops)):
        for (start, stop), (back, side) in product(
            row_blocks(layer.n_nodes), enumerate(sides(layer))
        ):
            block = side.rows(start, stop)
            for i, j in np.argwhere(outside(block) & lower_mask(start, stop, loops and not back)):
                ends = int(start + i), int(j)
                first, second = ends[::-1] if is_directed(layer) and not back else ends
                return first, second, float(block[i, j])
    return None


def _on_grid(values: np.ndarray) -> bool:
    return bool((2 * values == np.rint(2 * values)).all())


def _observed(layer: LoadedLayer, loops: bool) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    if isinstance(layer, DirectedLayer):
        yield from _observed(layer.lower, loops)
        yield from _observed(layer.upper, False)
    elif loops:
        yield from layer.tallies()
    elif isinstance(layer, DenseLayer):
        packed = layer.packed.copy()
        diagonal = triangle(np.arange(1, layer.n_nodes + 1)) - 1
        packed[diagonal] = MISSING_BYTE if packed.dtype == np.uint8 else np.nan
        yield from DenseLayer(layer.n_nodes, packed).tallies()
    else:
        i, j, values = layer.entries()
        yield values[(i != j) & ~np.isnan(values)], None
        unlisted_loops = layer.n_nodes - np.count_nonzero(i == j)
        for zero, repeats in layer.tallies():
            if repeats is not None and repeats[0] > unlisted_loops:
                yield zero, repeats - unlisted_loops
