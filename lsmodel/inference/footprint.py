"""Estimates of the memory that a fit needs beyond its data, and of its time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmodel.inference.passes.kernel import codes
from lsmodel.inference.passes.precision import Precision
from lsmodel.inference.passes.sample import sample_sizes
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.selection.layer_pairs import count_pairs
from lsmodel.inference.selection.search import DATA_POOR
from lsmodel.inference.task import Task
from lsmodel.storage import BLOCK_CELLS, triangle

# Arrays of one number for each layer, node and column that are alive at the peak: the optimiser's
# history and its trial points, or the Krylov basis, beside the stages' results.
_COPIES, _COPIES_LEARNING = 36, 48
# About how many arrays of n² numbers thresholding a layer takes: the layer, its estimated mean, θ,
# two sets of eigenvectors, and the eigensolver's workspace.
_USVT_MATRICES = 8
# And of rank² numbers for each pair of layers in hunting. The Gram matrix of [Y_t, Y_s], its
# eigenvectors and the pair's part of F take four each, and the rest is for the cross products.
_PAIR_MATRICES = 14
_ON_TRIAL = 4  # factors that the search tries beyond those that a layer can carry
_SAMPLED_PAIR = 20  # bytes: its two nodes and its chance, and its key while it is drawn

# The figures below are those of `benchmarks/large.py plans`, on the machine in docs/performance.md.
# A search keeps more factors than the pilot sees, by this power, unless ``min_gain`` ends it first.
_RANK_POWER, _LIMITED_RANK = 1.2, 15
_FEW_FACTORS = 3  # that a search finds where there is little to find
# Passes of maximum likelihood. Then, for a data-rich and for a data-poor network, those of
# empirical Bayes, of a search for the dimensions, and of the flexible model.
_PASSES = 25
_PASSES_LEARNING, _PASSES_SEARCHING, _PASSES_FLEXIBLE = (130, 380), (90, 450), (170, 450)
_PASSES_A_FACTOR = 45  # of a long search, beyond the few
_MORE_IF_NUISANCE, _MORE_A_RIVAL = 1.8, 0.25
_MORE_IF_SCANT = 2  # with a mean degree under 2
_FEWER_IF_SAMPLED = 0.6  # since a sampled fit stops at a looser tolerance
# Seconds of one thread in a pass: for any, for each layer, and for each parameter.
_A_PASS, _A_LAYER, _A_PARAMETER = 7e-4, 2e-5, 4e-8
# And for a binary pair, and each of its factors: among all pairs, and in a sample.
_A_PAIR, _A_SAMPLED_PAIR = (1.5e-9, 1.5e-10), (7e-9, 7e-10)
_IN_SINGLE = 0.55  # of that
# Times the first of those, for the other families and for those without compiled code.
_FAMILIES = {codes.GAUSSIAN: 0.6, codes.LOGIT: 1, codes.POISSON: 1, codes.GENERIC: 50}
_ANY_FAMILY = 3
# And for two directions, for those with reciprocity, and for a pair effect among all pairs and in a
# sample.
_DIRECTIONS, _RECIPROCITY, _PAIR_EFFECT, _SAMPLED_PAIR_EFFECT = 3, 32, 8, 32
_A_CUBE = 3e-10  # seconds for each n³ of a layer's eigendecompositions


class Duration(NamedTuple):
    """Seconds of work: that which threads share, and the rest."""

    shared: float
    serial: float

    def on(self, threads: int) -> float:
        """The seconds that it takes."""
        return self.serial + self.shared / threads


def thresholds(task: Task) -> bool:
    """Whether each layer is formed as a matrix, for the paper's singular value thresholding."""
    by_spectrum = task.open_layers.any() and task.settings.select != "evidence"
    return bool(task.settings.start == "usvt" or by_spectrum)


def sampled_pairs(
    summaries: Sequence[LayerSummary], n_nodes: int, joint: bool = False
) -> np.ndarray:
    """About how many pairs a sampled pass visits in each layer."""
    sizes = sample_sizes(summaries, n_nodes, joint) + [summary.edges for summary in summaries]
    return np.minimum(np.full_like(sizes, sizes.sum()) if joint else sizes, triangle(n_nodes))


@dataclass(frozen=True, eq=False)
class Footprint:
    """What a task is expected to take. ``visible`` is from ``pilot.visible_factors``."""

    task: Task
    summaries: Sequence[LayerSummary]
    n_nodes: int
    visible: int | None

    @cached_property
    def rank(self) -> float:
        """That of the widest layer.

        One to be chosen follows the pilot. Without one it is ∛n, or less if nodes have few ties.
        """
        task, n = self.task, self.n_nodes
        chosen = min(n ** (1 / 3), _ON_TRIAL + 2 * max(p.edges for p in self.summaries) / n)
        if self.visible is not None:
            chosen = max(self.visible**_RANK_POWER, _ON_TRIAL)
            chosen = min(chosen, max(_LIMITED_RANK, n ** (1 / 3))) if task.min_gain else chosen
        return float(min(max(self._given, chosen * task.open_layers.any()), n))

    @property
    def _given(self) -> int:
        return int(self.task.shared.clip(0).sum() + self.task.specific.clip(0).sum(1).max())

    @property
    def _usual_rank(self) -> float:
        """Memory must do for the widest trial, but most passes are narrower."""
        return max(self._given, min((self.rank * _FEW_FACTORS) ** 0.5, self.rank))

    def working_bytes(self, threads: int) -> float:
        """The peak, within a factor of about two."""
        task, summaries, n = self.task, self.summaries, self.n_nodes
        n_layers, rank = len(task.laws), self.rank
        copies = _COPIES_LEARNING if task.needs_evidence else _COPIES
        numbers = copies * n_layers * n * (rank + 1)
        numbers += count_pairs(n_layers) * _PAIR_MATRICES * rank**2
        if thresholds(task):
            numbers += _USVT_MATRICES * n**2 * min(threads, n_layers)
        # Blocks of cells are for scanning the layers, which is over before the optimiser's peak.
        size = 8.0 * max(numbers, 2 * min(BLOCK_CELLS, n**2))
        if task.settings.pairs == "sampled":
            size += _SAMPLED_PAIR * sampled_pairs(summaries, n).sum()
            if task.pair_effect:
                together = sampled_pairs(summaries, n, joint=True).max()
                size += (_SAMPLED_PAIR + n_layers * (1 + task.laws.directed.any())) * together
        return size

    @property
    def passes(self) -> float:
        """With few edges for each parameter, the priors are slow to settle."""
        task, summaries = self.task, self.summaries
        rows, edges = len(summaries) * self.n_nodes, sum(summary.edges for summary in summaries)
        poor = int(rows * (self.rank + 1) > DATA_POOR * edges)
        passes: float = _PASSES_LEARNING[poor] if task.needs_evidence else _PASSES
        if task.is_flexible:
            passes = _PASSES_FLEXIBLE[poor]
        elif task.open_layers.any() and task.settings.select == "evidence":
            passes = _PASSES_SEARCHING[poor]
        if any(law.free_dispersion and law.family.discrete for law in task.laws):
            passes *= _MORE_IF_NUISANCE
        if self.visible:
            passes = max(passes, _PASSES_A_FACTOR * (self.rank - _FEW_FACTORS))
        if task.settings.pairs == "sampled" and task.needs_evidence:
            passes *= _FEWER_IF_SAMPLED
        elif edges < rows and task.needs_evidence:
            passes *= _MORE_IF_SCANT
        return passes * (1 + _MORE_A_RIVAL * max(map(len, task.rivals), default=0))

    @cached_property
    def duration(self) -> Duration:
        """The time of a fit, within a factor of about three."""
        task, n, laws = self.task, self.n_nodes, self.task.laws
        work = self._pass(joint=bool(task.pair_effect))
        if task.pair_effect == "auto":  # which the evidence may refuse
            work = (work * self._pass(joint=False)) ** 0.5
        rank = self.rank if self.visible else self._usual_rank
        steps = _A_PASS + len(laws) * (_A_LAYER + _A_PARAMETER * n * (rank + 1))
        steps *= 1.5**task.is_flexible * 2 ** bool(laws.directed.any())
        cubes = _A_CUBE * len(laws) * n**3 * thresholds(task)
        passes = self.passes
        return Duration(passes * work + cubes, passes * steps)

    def _pass(self, joint: bool) -> float:
        """The seconds of one thread on its pairs."""
        task, summaries, n, laws = self.task, self.summaries, self.n_nodes, self.task.laws
        sampled, rank = task.settings.pairs == "sampled", self._usual_rank
        times = np.array([_FAMILIES.get(code, _ANY_FAMILY) for code in laws.recipes[:, codes.CODE]])
        directions = _RECIPROCITY if task.has_reciprocity else _DIRECTIONS
        times = times * np.where(laws.directed, directions, 1)
        if joint:
            times = times * np.where(sampled & ~laws.directed, _SAMPLED_PAIR_EFFECT, _PAIR_EFFECT)
        own, each = _A_SAMPLED_PAIR if sampled else _A_PAIR
        seconds = own + _A_PAIR[0] * (times - 1) + each * rank * (1 + laws.directed)
        single = Precision(n, summaries, task.settings.tolerance).is_enough(laws)
        if single and not (sampled or joint or task.covariates):
            seconds = seconds * _IN_SINGLE
        pairs = sampled_pairs(summaries, n, joint) if sampled else triangle(n)
        return float((pairs * seconds).sum())
