"""Check, transform and store one layer, with its directions folded together or kept apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from lsmodel import storage
from lsmodel.data import triangles
from lsmodel.data.description import all_nonzero
from lsmodel.data.directions import are_directed, as_marked
from lsmodel.data.draft import Listing, Ties
from lsmodel.data.labels import plain
from lsmodel.data.rules import Rules, Tally, combine, compare
from lsmodel.errors import DataError

Cell = Callable[[int], tuple[int, int]]
"""The row and column of the value at a position."""


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs layers over the final ``nodes``. ``name`` is always the layer's label, quoted.

    ``noun`` is what a message calls the values, if they are not a layer.
    """

    nodes: pd.Index
    rules: Rules
    noun: str = "Layer"

    def matrix(
        self, values: np.ndarray, order: np.ndarray | None, name: str
    ) -> tuple[storage.LoadedLayer, Tally]:
        """Pack a square array whose row ``order[k]`` is node k, a block of rows at a time."""
        n_nodes, tally, filled = len(self.nodes), Tally(), triangles.in_matrix(values)
        packer = self._for_triangle() if filled else self
        pieces = [
            storage.compact(packer._rows(values, order, start, stop, name, tally))  # noqa: SLF001
            for start, stop in storage.row_blocks(n_nodes)
        ]
        if self.rules.keeps_directions and tally.differs and (self.rules.directed or not filled):
            del pieces
            lower, upper = (self._side(values, order, flipped, name) for flipped in (False, True))
            return storage.DirectedLayer(lower, upper), Tally(directed=True, survey=tally.survey)
        return storage.DenseLayer.from_pieces(n_nodes, pieces), _settled(tally, filled)

    def _side(
        self, values: np.ndarray, order: np.ndarray | None, flipped: bool, name: str
    ) -> storage.DenseLayer:
        """The lower triangle of a checked matrix, or that of its transpose without the loops."""
        values, pieces = values.T if flipped else values, []
        for start, stop in storage.row_blocks(len(self.nodes)):
            piece = self.observed(_block(values, order, start, stop)[_lower_mask(start, stop)])
            if flipped or self.rules.loops == "drop":
                piece[storage.diagonal_of(start, stop)] = 0
            cell = partial(_cell, start, stop, flipped)
            pieces.append(storage.compact(self._transformed(piece, cell, name)))
        return storage.DenseLayer.from_pieces(len(self.nodes), pieces)

    def _for_triangle(self) -> Packer:
        """The empty triangle holds no values, so none of its zeros is the larger of two."""
        if self.rules.symmetrize != "max":
            return self
        return replace(self, rules=replace(self.rules, symmetrize=None))

    def observed(self, values: np.ndarray) -> np.ndarray:
        """The values with NaN where they are masked, or are codes for "not observed"."""
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return values if self.rules.missing is None else self.rules.missing.blank(values)

    def _rows(
        self,
        values: np.ndarray,
        order: np.ndarray | None,
        start: int,
        stop: int,
        name: str,
        tally: Tally,
    ) -> np.ndarray:
        lower, upper = _both_ways(values, order, start, stop)
        symmetric = not np.ma.isMaskedArray(values) and bool((lower == upper).all())
        forth = self.observed(lower)
        diagonal = storage.diagonal_of(start, stop)
        cell = partial(_cell, start, stop, False)
        if self.rules.loops == "drop":
            forth[diagonal] = 0
        self._refuse_infinite(forth, cell, name)
        tally.survey.add(forth)
        if not symmetric or self.rules.symmetrize == "sum":
            forth, back = forth.astype(float), self.observed(upper).astype(float, copy=False)
            loops = back[diagonal] = forth[diagonal]
            self._refuse_infinite(back, lambda position: cell(position)[::-1], name)
            tally.survey.add(back)
            if self.rules.symmetrize != "sum":
                compare(forth, back, tally)
            forth = combine(forth, back, self.rules.fold)
            forth[diagonal] = loops
            self._refuse_infinite(forth, cell, name)
        return self._transformed(forth, cell, name)

    def ties(
        self, ties: Ties, place: np.ndarray | None, name: str
    ) -> tuple[storage.LoadedLayer, Tally]:
        """Pack a list of ties whose node k is node ``place[k]``, with no n × n array."""
        keeps, directed = self.rules.keeps_directions, self.rules.directed
        ties = as_marked(ties) if keeps and directed is None else ties
        tally, filled = Tally(), triangles.in_ties(ties)
        packer = self._for_triangle() if filled else self
        i, j, values = ties.source, ties.target, np.asarray(self.observed(ties.weight), dtype=float)
        if place is not None:
            i, j = place[i], place[j]
        if self.rules.loops == "drop":
            i, j, values = i[i != j], j[i != j], values[i != j]
        self._refuse_infinite(values, lambda k: (i[k], j[k]), name)
        tally.survey.add(values)
        # One integer sorts by row and column, and puts the two directions of a pair side by side.
        key = np.maximum(i, j).astype(np.int64) << 32 | np.minimum(i, j) << 1 | (i < j)
        key, values = self._merge_repeats(*_sorted(key, values), name, tally)
        if keeps and are_directed(key, values, ties, directed, filled, tally):
            return self._arcs(key, values, ties, name, tally), tally
        key, values = packer._merge_directions(key >> 1, values, ties, tally)  # noqa: SLF001
        row, column = key >> 31, key & (2**31 - 1)
        if ties.listing != "matrix":
            tally.loops = int(np.count_nonzero(np.abs(values[row == column]) > 0))
        self._refuse_infinite(values, lambda k: (row[k], column[k]), name)
        values = self._transformed(values, lambda k: (row[k], column[k]), name)
        return storage.from_entries(len(self.nodes), row, column, values), _settled(tally, filled)

    def again(
        self, layer: storage.LoadedLayer, place: np.ndarray | None, name: str
    ) -> tuple[storage.LoadedLayer, Tally]:
        """Pack a stored layer over other nodes, or under other rules.

        It keeps its directions unless the rules say how to fold them.
        """
        directed = storage.is_directed(layer)
        listing: Listing = "matrix" if directed else "undirected"
        ties = Ties(*all_nonzero(layer), listing, layer.n_nodes, arcs=directed)
        rules = replace(self.rules, symmetrize=self.rules.fold or False, directed=None)
        packed, tally = replace(self, rules=rules).ties(ties, place, name)
        return packed, Tally(negative=tally.negative, directed=tally.directed)

    def _arcs(
        self, key: np.ndarray, values: np.ndarray, ties: Ties, name: str, tally: Tally
    ) -> storage.DirectedLayer:
        row, column, flipped = key >> 32, key >> 1 & (2**31 - 1), key & 1
        i, j = np.where(flipped, column, row), np.where(flipped, row, column)
        tally.directed = True
        if ties.listing != "matrix":
            tally.loops = int(np.count_nonzero(np.abs(values[i == j]) > 0))
        self._refuse_infinite(values, lambda k: (i[k], j[k]), name)
        values = self._transformed(values, lambda k: (i[k], j[k]), name)
        return storage.from_arcs(len(self.nodes), i, j, values)

    def _merge_repeats(
        self, key: np.ndarray, values: np.ndarray, name: str, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray]:
        again = np.flatnonzero(key[1:] == key[:-1]) + 1
        tally.repeated = len(again)
        if not len(again):
            return key, values
        rule = self.rules.duplicates or "max"
        if rule == "error":
            first = int(key[again[0]])
            pair = (first >> 32, first >> 1 & (2**31 - 1))[:: -1 if first & 1 else 1]
            raise DataError(
                f"Layer {name} lists {self._pair(*pair)} more than once, and has {len(again):,} "
                'repeated rows in all. Remove them, or pass duplicates="max" or "sum".'
            )
        # Only the runs of equal keys are reduced: they are usually a small part of the rows.
        involved = np.zeros(len(key), dtype=bool)
        involved[again] = involved[again - 1] = True
        runs, repeats = key[involved], values[involved]
        starts = np.flatnonzero(np.r_[True, runs[1:] != runs[:-1]])
        if rule in ("max", "min"):
            merged = (np.fmax if rule == "max" else np.fmin).reduceat(repeats, starts)
        else:
            repeats = repeats[np.lexsort((repeats, runs))]  # rounding must not follow row order
            seen = np.add.reduceat(~np.isnan(repeats), starts, dtype=np.int64)
            with np.errstate(over="ignore"):
                total = np.add.reduceat(np.nan_to_num(repeats), starts)
            merged = np.where(
                seen, total / np.maximum(seen, 1) if rule == "mean" else total, np.nan
            )
        values[np.flatnonzero(involved)[starts]] = merged
        return np.delete(key, again), np.delete(values, again)

    def _merge_directions(
        self, pair: np.ndarray, values: np.ndarray, ties: Ties, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray]:
        rule, listing = self.rules.fold, ties.listing
        if listing != "matrix" and self.rules.directed is not None:
            listing = "directed" if self.rules.directed else "undirected"
        first = np.flatnonzero(pair[1:] == pair[:-1])
        forth, back = values[first], values[first + 1]
        compare(forth, back, tally)
        lone = pair >> 31 != pair & (2**31 - 1)
        lone[first] = lone[first + 1] = False
        if listing != "matrix":
            lone &= ~np.isnan(values)  # a row that is not there does not overrule an empty weight
        if listing == "undirected":
            rule = rule if tally.asymmetric else None
        elif listing == "unstated" and rule is None:
            # Each edge listed once is how undirected networks are written, so that is no doubt.
            tally.asymmetric += int(np.count_nonzero(values[lone])) if len(first) else 0
        else:
            one_way = values[lone]
            if listing == "unstated" and not len(first):
                tally.unanswered = len(one_way)
            tally.half_observed += int(np.count_nonzero(np.isnan(one_way)))
            tally.asymmetric += int(np.count_nonzero(np.abs(one_way) > 0))
            tally.negative += int(np.count_nonzero(one_way < 0))
            values[lone] = combine(one_way, np.zeros_like(one_way), rule)
        values[first] = combine(forth, back, rule)
        return np.delete(pair, first + 1), np.delete(values, first + 1)

    def _transformed(self, values: np.ndarray, cell: Cell, name: str) -> np.ndarray:
        if self.rules.transform is None:
            return values
        if (negative := values < 0).any():
            k = int(negative.argmax())
            raise DataError(
                f"Layer {name} has the negative value {values[k]:g} at {self._pair(*cell(k))}, "
                'and transform="log1p" needs values from 0. Leave the transform out, or mend '
                "the value."
            )
        return np.log1p(values, dtype=float)

    def _refuse_infinite(self, values: np.ndarray, cell: Cell, name: str) -> None:
        if values.dtype.kind == "f" and (infinite := np.isinf(values)).any():
            i, j = cell(int(infinite.argmax()))
            remedy = ', or pass loops="drop" to clear the diagonal' if i == j else ""
            raise DataError(
                f"{self.noun} {name} has an infinite value at {self._pair(i, j)}. Replace it with "
                f"a number, or with NaN if the pair was not observed{remedy}."
            )

    def _pair(self, i: int, j: int) -> str:
        return repr((plain(self.nodes[i]), plain(self.nodes[j])))


@lru_cache(maxsize=2)
def _lower_mask(start: int, stop: int) -> np.ndarray:
    return storage.lower_mask(start, stop)


@lru_cache(maxsize=1)
def _flat_places(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    i, j = np.tril_indices(n_nodes)
    return i * n_nodes + j, j * n_nodes + i


def _both_ways(
    values: np.ndarray, order: np.ndarray | None, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copies of those rows of the lower triangle, and of the same pairs in the other direction."""
    if order is None and stop - start == len(values) and values.flags.c_contiguous:
        forth, back = _flat_places(stop)
        return values.take(forth), values.take(back)
    mask = _lower_mask(start, stop)
    return _block(values, order, start, stop)[mask], _block(values.T, order, start, stop)[mask]


def _block(values: np.ndarray, order: np.ndarray | None, start: int, stop: int) -> np.ndarray:
    """The rows of the nodes ``start:stop``, and the columns of the nodes ``:stop``."""
    if order is None:
        return values[start:stop, :stop]
    return values[np.ix_(order[start:stop], order[:stop])]


def _cell(start: int, stop: int, flipped: bool, position: int) -> tuple[int, int]:
    row, column = np.argwhere(_lower_mask(start, stop))[position]
    return (column, start + row) if flipped else (start + row, column)


def _settled(tally: Tally, filled: int) -> Tally:
    """A matrix with ``filled`` ties in one triangle is symmetric: no directions differ."""
    if not filled:
        return tally
    beside_zeros = 0 if tally.half_observed >= filled else filled
    return replace(
        tally, asymmetric=0, half_observed=0, negative=0, triangular=beside_zeros, presumed=filled
    )


def _sorted(key: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted copies of the keys, and of the values in the same order."""
    if key.max(initial=0) >> 32 < 2**15:
        # Both halves of a key fit in 16 bits, which NumPy sorts by radix, in linear time.
        order = np.lexsort((key.astype(np.uint16), (key >> 32).astype(np.uint16)))
    else:
        order = np.argsort(key)
    return key[order], values[order]
