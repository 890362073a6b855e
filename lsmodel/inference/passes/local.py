"""Layers in this process, swept by its threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, cast

import numpy as np

from lsmodel.inference.passes import twin
from lsmodel.inference.passes.kernel import launch
from lsmodel.inference.passes.kernel.codes import CODE, GENERIC
from lsmodel.inference.passes.stack import Result, Stack, with_factors
from lsmodel.inference.passes.subtotals import numbered
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.passes.sweep import Sums, Sweep
from lsmodel.inference.passes.tiling import LONG_JOB, SHORT_JOB, jobs
from lsmodel.runtime.threads import ThreadPool
from lsmodel.storage import Layer, LoadedLayer, triangle

_COLUMNS_A_PAIR = 12  # factors and probes that take as long as a pair's likelihood


class LocalStack(Stack):
    """Jobs are added up in one fixed way, so the sums are the same for any number of threads."""

    def __init__(
        self, layers: Sequence[LoadedLayer], summaries: Sequence[LayerSummary], threads: int
    ) -> None:
        super().__init__(layers[0].n_nodes, summaries)
        self._layers, self._pool = layers, ThreadPool(threads)
        self._loops = np.array([summary.loops for summary in summaries], dtype=np.int64)
        self._kernel = launch.Kernel(layers, summaries) if launch.compiles() else None
        self._bands = jobs(self.n_nodes)

    def map(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        calls = zip(self._layers, *columns, strict=True)
        return list(self._pool.run([partial(function, *call) for call in calls]))

    def map_jointly(self, function: Callable[..., Result], jobs: Sequence[Any]) -> Iterable[Result]:
        return self._pool.run([partial(function, self._layers, job) for job in jobs])

    def close(self) -> None:
        self._pool.close()

    def _sweep(self, request: Sweep) -> Sums:
        if self.is_joint(request):
            return self.total(request, numbered(self.sweep_jointly(request, self.joint_jobs())))
        active = np.ones(self.n_layers, bool) if request.active is None else request.active
        compiled = active & self._compiled(request)
        if compiled.any():
            sums = self._in_kernel(request, np.flatnonzero(compiled), self._bands)
        else:
            sums = Sums.zeros(request, self.n_layers, self.n_nodes)
        if others := np.flatnonzero(active & ~compiled).tolist():
            loops, tiles = self._loops * request.diagonal, np.vstack(self._bands)
            constants = request.laws.constants(self.summaries)
            calls = [
                partial(twin.sweep_layer, request, t, cast(Layer, self._layers[t]), loops[t], tiles)
                for t in others
            ]
            for t, part in zip(others, self._pool.run(calls), strict=True):
                sums.add(part._replace(value=part.value - constants[t]), slice(t, t + 1))
        return sums

    def sweep_jointly(self, request: Sweep, work: list[np.ndarray]) -> Iterator[Sums]:
        """The sums of each job, over all layers together."""
        loops = self._loops * request.diagonal
        if self._kernel is not None and self._compiled(request).all():
            call = self._kernel.prepare(request, loops)
            yield from self._pool.run([partial(call.jointly, tiles) for tiles in work])
            return
        calls = [partial(twin.sweep_jointly, request, self._layers, loops, job) for job in work]
        constants = (request.trial or request.laws).constants(self.summaries)
        first = self.joint_jobs()[0]
        for tiles, part in zip(work, self._pool.run(calls), strict=True):
            yield part._replace(value=part.value - constants * np.array_equal(tiles, first))

    def _compiled(self, request: Sweep) -> np.ndarray:
        return (request.laws.recipes[:, CODE] != GENERIC) & (self._kernel is not None)

    def _in_kernel(self, request: Sweep, layers: np.ndarray, work: list[np.ndarray]) -> Sums:
        assert self._kernel is not None
        if len(work) > 1:
            parts = self.sweep_bands(request, [(t, job) for t in layers.tolist() for job in work])
            each = ((t, numbered(islice(parts, len(work)))) for t in layers.tolist())
            return self.total_of_bands(request, each)
        call = self._kernel.prepare(request, self._loops * request.diagonal)
        sums = call.blank(self.n_layers)
        columns = request.theta.left.shape[1] + sums.score.shape[1] + sums.weight.shape[1]
        groups = self._groups(layers, columns)
        list(self._pool.run([partial(call.into, sums, group, work[0]) for group in groups]))
        doubles = (part.astype(float, copy=False) for part in call.trimmed(sums))
        return with_factors(request, Sums(*doubles))

    def sweep_bands(self, request: Sweep, work: list[tuple[int, np.ndarray]]) -> Iterator[Sums]:
        """The kernel's sums for each layer and its tiles, short of the recipes' factors."""
        assert self._kernel is not None
        call = self._kernel.prepare(request, self._loops * request.diagonal)
        yield from map(call.trimmed, self._pool.run([partial(call.alone, *job) for job in work]))

    def _groups(self, layers: np.ndarray, columns: int) -> list[np.ndarray]:
        """Small layers go to the threads several at a time."""
        work = len(layers) * triangle(self.n_nodes) * max(1, columns // _COLUMNS_A_PAIR)
        rounds = 1 + work // (self._pool.size * LONG_JOB)
        count = min(len(layers), self._pool.size * rounds, 1 + work // (2 * SHORT_JOB))
        return [
            layers[k * len(layers) // count : (k + 1) * len(layers) // count] for k in range(count)
        ]
