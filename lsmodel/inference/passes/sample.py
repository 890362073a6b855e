"""Which pairs a sampled fit visits: every pair with a tie, and each other one with a known chance.

An absent pair is drawn, independently of all others, with the chance π = 1 − exp(−w_i w_j), where w
grows with a node's degree. The chance that a tied pair is given is the one that it would have had
without its ties, so that no π depends on its own pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodel import storage
from lsmodel.inference.passes.summary import LayerSummary

# Absent pairs for each edge. With c of them, a pair of typical chance keeps c / (c + 1) of its
# information, and one that is ten times as likely c / (c + 10). Going from 20 to 50 nearly doubles
# the time, for standard errors that are 1.5% smaller.
_FEWEST, _MOST = 10, 20
# Between those bounds, the work of a pass in plain pairs: some hundredths of a second.
_WORK = 4e6
# The same two under a pair effect, where a pair costs far more. What the layers of a tied pair say
# about each other is kept whole by any sample.
_FEWEST_JOINTLY, _WORK_JOINTLY = 4, 8e7
# Absent pairs for each node, however few edges a layer has. The rest of a step costs as much.
_A_NODE = 4
# What a pair of one layer costs beside a plain one, if it is directed, and under a pair effect.
DIRECTED_COST, EFFECT_COST = 4, 6
# w goes as this power of the degree. At 1 the chances would follow those of a tie, and suit the
# hubs. Less than that leaves more for the many nodes with few edges.
_POWER = 0.75
_ALL_BUT_CERTAIN = 3.0  # a typical w_i w_j, at which 95% of the pairs would be drawn anyway
# Of a piece, over its layers and directions. With a quarter as many the kernel's calls are so short
# that threads wait for the GIL, and with twice as many its arrays crowd the cache.
_CELLS = 1 << 17
_DRAWS = 1 << 20  # at a time
# Every strip reads all columns afresh, so those of under 128 rows cost a fifth more. The numbers of
# 2,048 nodes still stay in the second-level cache.
_STRIP_BITS = 7, 11
_ROUNDS = 4  # of colour refinement, which by then has told nearly all sparse graphs' nodes apart


@dataclass(frozen=True, eq=False)
class Sampling:
    """What decides a sample beside the data. ``ranks`` orders the nodes that those leave alike."""

    seed: int
    ranks: np.ndarray


class Piece(NamedTuple):
    """Pairs ``j <= i`` with log π. Either each has a tie in some layer, or none has.

    ``stored`` is ``(direction, layer, pair)``, with a second direction if any layer has one.
    """

    i: np.ndarray
    j: np.ndarray
    log_chance: np.ndarray
    stored: np.ndarray
    tied: bool

    @property
    def ties(self) -> np.ndarray:
        """The values, with NaN where they do not count."""
        return storage.widen(self.stored)


class Sample(NamedTuple):
    """The pairs that are visited in some layers."""

    layers: slice
    pieces: list[Piece]

    @property
    def size(self) -> int:
        return sum(len(piece.i) for piece in self.pieces)


def pair_cost(summaries: Sequence[LayerSummary], joint: bool) -> int:
    """The work on one pair of these layers, in plain pairs of one layer."""
    return sum(DIRECTED_COST if s.directed else 1 for s in summaries) * (
        EFFECT_COST if joint else 1
    )


def sample_sizes(summaries: Sequence[LayerSummary], n_nodes: int, joint: bool) -> np.ndarray:
    """How many absent pairs to draw for each layer's edges. A directed pair is two absent ties."""
    edges = np.array([summary.edges / (1 + summary.directed) for summary in summaries])
    costs = [pair_cost(summaries if joint else [summary], joint) for summary in summaries]
    fewest, work = (_FEWEST_JOINTLY, _WORK_JOINTLY) if joint else (_FEWEST, _WORK)
    controls = np.clip(work / max(edges @ costs, 1), fewest, _MOST)
    return controls * edges + _A_NODE * n_nodes / (len(edges) if joint else 1)


class Sampler:
    """Draws the samples of one network. They follow the nodes when those are reordered."""

    def __init__(
        self,
        layers: Sequence[storage.LoadedLayer],
        summaries: Sequence[LayerSummary],
        sampling: Sampling,
    ) -> None:
        self._layers, self._summaries, self._seed = layers, summaries, sampling.seed
        self._n, self.edges = layers[0].n_nodes, [storage.edges(layer) for layer in layers]
        self.order = np.lexsort((sampling.ranks, _colours(self.edges, layers)))
        # About one pair in each column of a strip, so that few wait for the sums of the one before.
        gap = storage.triangle(self._n) / sample_sizes(summaries, self._n, joint=False).max()
        self._strips = _Strips(int(np.clip(np.log2(gap), *_STRIP_BITS)))
        self._keys = [np.unique(self._strips.keys(i[i != j], j[i != j])) for i, j, _ in self.edges]
        self._union = np.unique(np.concatenate(self._keys))
        self._degrees = self._degrees_of(self._union)

    def of_layer(self, t: int) -> Sample:
        """For a pass that takes each layer by itself."""
        size = sample_sizes(self._summaries, self._n, joint=False)[t]
        return self._draw(slice(t, t + 1), self._keys[t], size, [self._seed, 1, t])

    def of_all(self) -> Sample:
        """For a pass that takes all layers of a pair together."""
        size = sample_sizes(self._summaries, self._n, joint=True).sum()
        return self._draw(slice(0, len(self._layers)), self._union, size, [self._seed, 0])

    def listed(self, sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A sample's pairs without loops, and the chance that each had, in an order of its own."""
        found = [
            (p.i, p.j, np.exp(p.log_chance * (not p.tied), dtype=float)) for p in sample.pieces
        ]
        none = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
        i, j, chance = map(np.concatenate, zip(none, *found, strict=True))
        ranks = np.argsort(self.order)
        at = np.argsort(self._strips.keys(ranks[i], ranks[j]))
        at = at[i[at] != j[at]]
        return i[at], j[at], chance[at]

    def _degrees_of(self, keys: np.ndarray) -> np.ndarray:
        return np.bincount(np.concatenate(self._strips.ends(keys)), minlength=self._n)

    def _draw(self, layers: slice, tied: np.ndarray, size: float, seed: list[int]) -> Sample:
        # A node's chance of a tie follows its degree here and in all layers, and is never 0.
        share = (len(tied) + 1) / (len(self._union) + 1)
        degrees = self._degrees_of(tied) + share * (self._degrees + self._degrees.mean() + 1)
        summaries, pairs = self._summaries[layers], storage.triangle(self._n)
        observed = max(s.count / (1 + s.directed) for s in summaries) / pairs
        certain = self._certain(layers)
        rate = size / max(observed * pairs, 1) * self._has_unlisted(layers)
        scale = np.sqrt(min(rate, _ALL_BUT_CERTAIN)) / np.mean(degrees[self.order] ** _POWER)
        if rate >= _ALL_BUT_CERTAIN:
            certain, scale = np.sort(self._strips.keys(*np.tril_indices(self._n))), 0.0
        weights = scale * degrees**_POWER
        drawn = [self._strips.keys(*ends) for ends in _poisson_pairs(weights, self.order, seed)]
        keys = np.concatenate([*drawn, certain, tied])
        del drawn
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) > 0]
        without_own = scale * np.maximum(degrees - 1 - share, 0) ** _POWER
        found: list[list[Piece]] = [[], []]
        for start in range(0, len(keys), _DRAWS):
            some = keys[start : start + _DRAWS]
            i, j = self._strips.ends(some)
            ties = self._ties(layers, i, j)
            has_tie = (np.abs(ties) > 0).any((0, 1))
            rates = np.where(has_tie, without_own[i] * without_own[j], weights[i] * weights[j])
            rates[_among(some, certain)] = np.inf
            logs = np.log(-np.expm1(-rates)).astype(np.float32)
            for kind, kept in enumerate((~has_tie & (ties == 0).any((0, 1)), has_tie)):
                stored = storage.compact(ties[..., kept].ravel()).reshape(*ties.shape[:2], -1)
                found[kind].append(Piece(i[kept], j[kept], logs[kept], stored, bool(kind)))
        step = max(_CELLS // sum(1 + s.directed for s in summaries), 1 << 10)
        return Sample(layers, [piece for kind in found for piece in _recut(kind, step)])

    def _has_unlisted(self, layers: slice) -> bool:
        return not all(
            _is_listed(side) for one in self._layers[layers] for side in storage.sides(one)
        )

    def _certain(self, layers: slice) -> np.ndarray:
        """The loops if they are data, and the pairs of any layer that lists all it observed."""
        loops = np.arange(self._n * any(summary.loops for summary in self._summaries[layers]))
        sides = (side for layer in self._layers[layers] for side in storage.sides(layer))
        listed = [self._strips.keys(*side.entries()[:2]) for side in sides if _is_listed(side)]
        return np.unique(np.concatenate([self._strips.keys(loops, loops), *listed]))

    def _ties(self, layers: slice, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        summaries = self._summaries[layers]
        ties = np.full((1 + any(s.directed for s in summaries), len(summaries), len(i)), np.nan)
        for t, (layer, summary) in enumerate(zip(self._layers[layers], summaries, strict=True)):
            for way, side in enumerate(storage.sides(layer)):
                ties[way, t] = side.at(i, j)
                if way or not summary.loops:
                    ties[way, t, i == j] = np.nan
        return ties


def _is_listed(side: storage.Layer) -> bool:
    return isinstance(side, storage.SparseLayer) and bool(np.isnan(side.background))


def _poisson_pairs(
    weights: np.ndarray, order: np.ndarray, seed: list[int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each pair of different nodes, a Poisson number of times with the mean w_i w_j.

    The pairs lie along a line, each as long as its mean, and the points come at exponential gaps.
    """
    rng, weights, reached = np.random.default_rng(seed), weights[order], 0.0
    before = np.r_[0, weights.cumsum()]
    starts = np.r_[0, (weights * before[:-1]).cumsum()]
    while reached < starts[-1]:
        points = reached + rng.standard_exponential(min(_DRAWS, int(starts[-1]) + 1)).cumsum()
        reached, points = points[-1], points[points < starts[-1]]
        row = np.searchsorted(starts, points, side="right") - 1
        column = np.searchsorted(before, (points - starts[row]) / weights[row], side="right") - 1
        yield order[row], order[np.minimum(column, row - 1)]


class _Strips(NamedTuple):
    """An order of the pairs: by strips of 2 ** ``bits`` rows, and within those by column.

    The rows of a strip then stay in the cache, while the columns go by in the order of memory.
    """

    bits: int

    def keys(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        i, j = np.maximum(first, second, dtype=np.int64), np.minimum(first, second, dtype=np.int64)
        return ((i >> self.bits) << 31 | j) << self.bits | i & ((1 << self.bits) - 1)

    def ends(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        i = (keys >> (31 + self.bits)) << self.bits | keys & ((1 << self.bits) - 1)
        return i.astype(np.int32), ((keys >> self.bits) & ((1 << 31) - 1)).astype(np.int32)


def _among(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where some sorted keys are, among others that hold every one within their range."""
    inside = slice(np.searchsorted(wanted, keys[0]), np.searchsorted(wanted, keys[-1], "right"))
    return np.searchsorted(keys, wanted[inside])


def _recut(pieces: list[Piece], step: int) -> Iterator[Piece]:
    for *arrays, tied in pieces:
        for start in range(0, len(arrays[0]), step):
            i, j, logs, stored = (array[..., start : start + step] for array in arrays)
            yield Piece(i, j, logs, stored, tied)


def _colours(
    edges: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    layers: Sequence[storage.LoadedLayer],
) -> np.ndarray:
    """A hash of what surrounds each node (Weisfeiler and Leman, 1968), free of their order."""
    colours = np.zeros(layers[0].n_nodes, np.uint64)
    for _ in range(_ROUNDS):
        fresh = colours.copy()
        for t, (i, j, values) in enumerate(edges):
            kind = _mixed(np.ascontiguousarray(values, float).view(np.uint64) + np.uint64(t))
            np.add.at(fresh, i, _mixed(colours[j] + kind))
            np.add.at(fresh, j, _mixed(colours[i] + kind + storage.is_directed(layers[t])))
        colours = _mixed(fresh)
    return colours


def _mixed(x: np.ndarray) -> np.ndarray:
    """The finishing steps of SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)
