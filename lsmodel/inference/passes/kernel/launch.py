"""A ``Sweep`` turned into calls of the compiled kernels. Numba is imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsmodel.inference.passes.dyads import binary_rule, mutual_rule
from lsmodel.inference.passes.kernel import codes
from lsmodel.inference.passes.kernel.codes import PAD
from lsmodel.inference.passes.kernel.records import Bilinear, Coupling, Data, Directions, Request
from lsmodel.inference.passes.predictor import LinearPredictor
from lsmodel.inference.passes.quadrature import Rule, rule_for
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.passes.sweep import Sums, Sweep, aligned
from lsmodel.storage import LoadedLayer, is_directed, sides

_LARGEST_TABLED = 8  # γ or ρ, beyond which the odds at the outer points could overflow
# Ties of an average pair, over all layers. With fewer, having none is no surprise.
_SPARSE = 0.5


def compiles() -> bool:
    """False under ``NUMBA_DISABLE_JIT``. The kernels state machine vectors, so need a compiler."""
    from numba import config

    return not config.DISABLE_JIT


def lanes() -> int:
    """The doubles in one of the kernels' vectors."""
    if not compiles():
        return 1
    from lsmodel.inference.passes.kernel.simd import LANES

    return LANES


def _described(pairs: Sequence[tuple[Any, ...]]) -> tuple[np.ndarray, list[Any]]:
    """The table of all these, and the arrays that must outlive it."""
    from lsmodel.inference.passes.kernel.unpack import FIELDS, describe

    described = [describe(each) for pair in pairs for each in pair]
    return np.array([row for row, _ in described], np.int64).reshape(-1, FIELDS), described


class Kernel:
    """Some layers, described for the kernels, with the arrays that the descriptions point to."""

    def __init__(self, layers: Sequence[LoadedLayer], summaries: Sequence[LayerSummary]) -> None:
        from lsmodel.inference.passes.kernel.fused import sweep

        self.sweep, self.directed = sweep, list(map(is_directed, layers))
        self.binary = [summary.binary and summary.counts for summary in summaries]
        self.sparse = sum(p.edges / max(p.count, 1) for p in summaries) < _SPARSE
        self.table, self._pinned = _described([(*sides(layer), None)[:2] for layer in layers])

    def prepare(self, request: Sweep, loops: np.ndarray) -> Call:
        """The arguments of one pass."""
        return Call(self, request, loops)

    def dyad_rules(self, request: Sweep) -> np.ndarray:
        """Each layer's row of rules for its dyads, as ``codes`` lays it out."""
        theta, rules = request.theta, np.zeros((len(self.directed), codes.MUTUAL))
        for t in np.flatnonzero(self.directed).tolist():
            law, mutual = request.laws[t], 0.0 if theta.mutual is None else theta.mutual[t]
            points, log_weights, reach = mutual_rule(law, size := np.sqrt(abs(mutual)))
            recipe = request.laws.recipes[t]
            plain = recipe[codes.CODE] == codes.LOGIT and recipe[codes.SHARE] == 1
            logistic = plain and self.binary[t] and size < _LARGEST_TABLED
            tabled = _tables(binary_rule(size), np.array([min(size, _LARGEST_TABLED)]))
            rule = size, np.copysign(1, mutual), len(points), reach
            rules[t, : codes.TABLES] = 1, *rule, logistic, tabled.shape[1]
            tables = rules[t, codes.TABLES :].reshape(-1, codes.MOST_POINTS)
            tables[:2, : len(points)], tables[2:, : tabled.shape[1]] = (points, log_weights), tabled
        return rules


def _tables(rule: Rule, sizes: np.ndarray) -> np.ndarray:
    """A rule's points and their prior probabilities, and exp(size·point) for each size."""
    masses = np.exp(rule.log_weights - rule.points**2 / 2)
    return np.vstack([rule.points, masses, np.exp(sizes[:, None] * rule.points)])


def is_logistic(request: Sweep) -> bool:
    """Whether every layer's ties are present with the log odds θ, and will stay so."""
    laws, theta = request.laws, request.theta
    recipes = np.vstack([laws.recipes, (request.trial or laws).recipes])
    sizes = [0 if theta.pair_effect is None else np.abs(theta.pair_effect).max()]
    sizes += [0 if theta.mutual is None else np.abs(theta.mutual).max() ** 0.5]
    return bool(
        np.isin(recipes[:, codes.CODE], (codes.LOGIT, codes.HURDLE)).all()
        and (recipes[:, [codes.SHARE, codes.FACTOR]] == 1).all()
        and not any(law.free_density for law in laws)
        and max(sizes) < _LARGEST_TABLED
    )


def coupling_of(request: Sweep, short_cut: bool) -> Coupling:
    """Without ``Across``. ``short_cut`` is for absent pairs, in a request that ``is_logistic``."""
    laws, gamma, none = request.laws, request.theta.pair_effect, np.empty((0, 2, 0))
    gamma = np.zeros(len(laws)) if gamma is None else np.ascontiguousarray(gamma, float)
    rule, trial = (
        rule_for(laws, gamma),
        request.trial.recipes if request.trial else laws.recipes[:0],
    )
    tables = _tables(rule, gamma) if short_cut else np.empty((0, 0))
    return Coupling(gamma, *rule, tables, trial, np.empty((0, 0)), np.empty((0, 0)), none)


class Call:
    """One pass, of which each method runs a job. Jobs may run at the same time."""

    def __init__(self, kernel: Kernel, request: Sweep, loops: np.ndarray) -> None:
        theta, (n_layers, self._n) = request.theta, request.theta.offset.shape
        self._dtype: type = np.float32 if request.single else float
        pad = 2 * PAD if request.single else PAD
        self._sweep, self._request, self._width = kernel.sweep, request, -(-self._n // pad) * pad
        table = kernel.table[:0]
        if theta.covariates:
            table, self._pinned = _described([(x.even, x.odd) for x in theta.covariates])
        by_score, self._odd_score = _parted(request.by_score, request.odd[0])
        by_weight, self._odd_weight = _parted(request.by_weight, request.odd[1])
        if any(request.odd):
            self._request = replace(request, by_score=by_score, by_weight=by_weight)
        self._data = Data(kernel.table, table, loops, self._n)
        self._none, given = np.empty((n_layers, 0, self._width), self._dtype), theta.coefficients
        surface = self._bilinear(theta)
        self._arrays = Request(
            request.laws.recipes,
            surface,
            np.empty((n_layers, 0)) if given is None else np.ascontiguousarray(given, float),
            self._bilinear(request.tangent)
            if request.tangent
            else Bilinear(surface.by_row, surface.by_column, self._none, self._none),
            self._padded(by_score),
            self._padded(by_weight),
            bool(request.squared),
            request.tangent is not None,
        )
        if theta.pair_effect is not None or any(kernel.directed):
            self._directions = self._directions_of(kernel)
            self._coupling = self._coupling_of(kernel)

    def blank(self, n_layers: int) -> Sums:
        """Zeros, padded as the kernels need them."""
        return Sums.zeros(self._request, n_layers, self._width, self._dtype)

    def trimmed(self, sums: Sums) -> Sums:
        """Without that padding."""
        value, score, weight, covariate, pair, across = sums
        n = self._n
        return Sums(value, score[..., :n], weight[..., :n], covariate, pair, across[..., :n])

    def into(self, sums: Sums, layers: np.ndarray, tiles: np.ndarray) -> None:
        """Add some layers to their own rows of the sums, short of the recipes' factors."""
        self._sweep(self._data, self._arrays, tiles, layers, layers, sums)

    def alone(self, t: int, tiles: np.ndarray) -> Sums:
        """The same for one layer, in sums of its own."""
        sums = self.blank(1)
        self._sweep(self._data, self._arrays, tiles, np.array([t]), np.zeros(1, np.int64), sums)
        return sums

    def jointly(self, tiles: np.ndarray) -> Sums:
        """The finished sums of all layers, with the pair's effects integrated out."""
        from lsmodel.inference.passes.kernel.joint import sweep

        sums = self.blank(len(self._none))
        count, height = self._directions.by_score.shape[:2]
        score = np.zeros((count, 2 * height, self._width))
        weight = np.zeros(self._directions.by_weight.shape)
        directions = self._directions._replace(score=score, weight=weight)
        sweep(self._data, self._arrays, self._coupling, directions, tiles, sums)
        if any(self._request.odd):
            score = np.hstack([sums.score, score[:, :height] - score[:, height:]])
            sums = sums._replace(score=score, weight=np.hstack([sums.weight, weight]))
        return self.trimmed(sums)

    def _directions_of(self, kernel: Kernel) -> Directions:
        theta, rules = self._request.theta, kernel.dyad_rules(self._request)
        _, skew, left, right = theta.odd or (None, 0 * theta.offset, self._none, self._none)
        odd = Bilinear(*map(self._padded, (skew, -skew, left, right)))
        by_score, by_weight = map(self._padded, (self._odd_score, self._odd_weight))
        return Directions(rules, odd, by_score, by_weight, self._none, self._none)

    def _coupling_of(self, kernel: Kernel) -> Coupling:
        request, rules = self._request, self._directions.rules
        searches = request.theta.pair_effect is not None or bool(
            (rules[:, codes.LOGISTIC] < rules[:, codes.DIRECTED]).any()
        )
        coupling = coupling_of(request, kernel.sparse and searches and is_logistic(request))
        if request.across is None:
            return coupling
        loadings, probes, variances = request.across
        return coupling._replace(
            loadings=np.ascontiguousarray(loadings, float),
            probes=self._padded(probes),
            variances=self._padded(variances),
        )

    def _bilinear(self, theta: LinearPredictor) -> Bilinear:
        right = self._padded(theta.right)
        left = right if theta.left is theta.right else self._padded(theta.left)
        return Bilinear(offset := self._padded(theta.offset), offset, left, right)

    def _padded(self, array: np.ndarray | None) -> np.ndarray:
        if array is None:
            return self._none
        padded = aligned((*array.shape[:-1], self._width), self._dtype)
        padded[..., : array.shape[-1]] = array
        padded[..., array.shape[-1] :] = 0
        return padded


def _parted(probes: np.ndarray | None, odd: int) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The rows that ask about the even part of θ, and the last ``odd`` ones."""
    return (probes, None) if probes is None or not odd else (probes[:, :-odd], probes[:, -odd:])
