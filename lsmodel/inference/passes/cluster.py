"""Layers sharded over the workers of a Dask cluster. Only factors and their products travel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from lsmodel.inference.passes.kernel import launch
from lsmodel.inference.passes.kernel.codes import CODE, GENERIC
from lsmodel.inference.passes.local import LocalStack
from lsmodel.inference.passes.shards import Cut, Shard
from lsmodel.inference.passes.stack import Result, Stack
from lsmodel.inference.passes.subtotals import Subtotal, merged, numbered
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.passes.sweep import Sums, Sweep
from lsmodel.inference.passes.tiling import jobs
from lsmodel.runtime.allocator import reusing_memory
from lsmodel.runtime.threads import serial_blas
from lsmodel.storage import LazyLayer, LoadedLayer, StoredLayer, load

_ATTEMPTS = 5  # a task that loses so many workers in a row is taken to be what kills them

_Layers = list[LoadedLayer]
_Summaries = Sequence[LayerSummary]
_Run = Sequence[tuple[int, np.ndarray]]  # jobs that follow each other, with their numbers


class _Place(NamedTuple):
    """The layers and the rows of a shard, and which of the workers' threads it goes to."""

    turn: int
    layers: range
    rows: range


class ClusterStack(Stack):
    """Each worker thread has a shard of whole layers, or of rows where layers cannot be parted.

    The jobs are those of a local fit, and are added in the same order, so the result equals the
    local one. A shard is sent when it is first needed, and again if it is lost with its worker.
    No two workers use the same one, since Dask drops a second copy between passes.
    """

    def __init__(
        self,
        client: Any,
        layers: Sequence[StoredLayer],
        summaries: Sequence[LayerSummary],
        threads: int,
    ) -> None:
        super().__init__(layers[0].n_nodes, summaries)
        self._client, self._layers, self._threads = client, layers, threads
        self._tasks = max(len(self._slots()) // threads, 1)
        self._by_layers = [
            _Place(turn, run, range(self.n_nodes))
            for turn, run in enumerate(_runs(range(self.n_layers), self._tasks))
        ]
        self._shards: dict[_Place, Any] = {}

    def _slots(self) -> list[str]:
        """Each worker's address once for each of its threads, taking the workers in turn."""
        self._client.wait_for_workers(1)
        threads = self._client.nthreads()
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        return [worker for _, worker in turns]

    def _shard(self, place: _Place) -> Any:
        for _ in range(_ATTEMPTS - 1):
            # A worker can go between being listed and being sent to.
            with suppress(KeyError, OSError, CancelledError):
                return self._sent(place)
        return self._sent(place)

    def _sent(self, place: _Place) -> Any:
        import dask

        if place in self._shards:
            return self._shards[place]
        slots, layers = self._slots(), [self._layers[t] for t in place.layers]
        where = [slots[place.turn % len(slots)]]
        if any(isinstance(layer, LazyLayer) for layer in layers):
            cut = dask.delayed(partial(Cut, rows=place.rows), pure=False)
            task = dask.delayed(Shard, pure=False)([cut(getattr(x, "source", x)) for x in layers])
            future = self._client.compute(task, workers=where, allow_other_workers=True)
        else:
            shard = Shard([Cut(load(layer), place.rows) for layer in layers])
            future = self._client.scatter([shard], workers=where, hash=False)[0]
        return self._shards.setdefault(place, future)

    def _run(
        self, function: Callable[..., Result], tasks: Sequence[tuple[_Place, tuple[Any, ...]]]
    ) -> list[Result]:
        """``function(layers, *arguments)`` for each place and its arguments, at the shard."""
        from distributed import KilledWorker

        def submit(place: _Place, arguments: tuple[Any, ...]) -> Any:
            parcel = _Parcel(function, arguments)
            return self._client.submit(_open, parcel, self._shard(place), pure=False)

        futures, results = [submit(*task) for task in tasks], []
        for (place, arguments), future in zip(tasks, futures, strict=True):
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    results.append(future.result())
                    break
                except (CancelledError, KilledWorker):
                    if attempt == _ATTEMPTS:
                        raise
                    del self._shards[place]
                    future = submit(place, arguments)
        return results

    def _sweep(self, request: Sweep) -> Sums:
        if self.is_joint(request):
            return self._sweep_by_rows(request)
        compiled = launch.compiles() and (request.laws.recipes[:, CODE] != GENERIC).all()
        if self._tasks > self.n_layers and compiled and len(jobs(self.n_nodes)) > 1:
            return self._sweep_by_bands(request)
        tasks = [(place, self._about(request, place.layers)) for place in self._by_layers]
        return Sums(*map(np.concatenate, zip(*self._run(_sweep_layers, tasks), strict=True)))

    def _about(self, request: Sweep, layers: range) -> tuple[Any, ...]:
        part = slice(layers.start, layers.stop)
        return request.layers(part), self.summaries[part], self._threads

    def _sweep_by_rows(self, request: Sweep) -> Sums:
        """Workers take bands of rows of all layers."""
        runs = _runs(list(enumerate(self.joint_jobs())), self._tasks)
        about, layers = (request, self.summaries, self._threads), range(self.n_layers)
        tasks = [(_Place(k, layers, _rows(run)), (*about, run)) for k, run in enumerate(runs)]
        return self.total(request, chain(*self._run(_sweep_rows, tasks)))

    def _sweep_by_bands(self, request: Sweep) -> Sums:
        """Workers outnumber the layers, and take bands of rows of one layer."""
        tasks, work = [], list(enumerate(jobs(self.n_nodes)))
        for t in range(self.n_layers):
            if request.active is None or request.active[t]:
                turns, layer = range(t, self._tasks, self.n_layers), range(t, t + 1)
                about = self._about(request, layer)
                for turn, run in zip(turns, _runs(work, len(turns)), strict=False):
                    tasks.append((_Place(turn, layer, _rows(run)), (*about, run)))
        layers: dict[int, list[Subtotal]] = {}
        for (place, _), parts in zip(tasks, self._run(_sweep_bands, tasks), strict=True):
            layers.setdefault(place.layers.start, []).extend(parts)
        return self.total_of_bands(request, layers.items())

    def map(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        tasks = [
            (place, (function, *([column[t] for t in place.layers] for column in columns)))
            for place in self._by_layers
        ]
        return list(chain(*self._run(_map_layers, tasks)))

    def map_jointly(self, function: Callable[..., Result], jobs: Sequence[Any]) -> list[Result]:
        """A job may read any pair, so each worker gets the whole network."""
        whole, runs = (range(self.n_layers), range(self.n_nodes)), _runs(jobs, self._tasks)
        tasks = [(_Place(turn, *whole), (function, run)) for turn, run in enumerate(runs)]
        return list(chain(*self._run(_map_jobs, tasks)))

    def close(self) -> None:
        self._shards.clear()


def _runs(work: Any, most: int) -> list[Any]:
    """A sequence in order, in at least one slice and at most so many."""
    count = max(min(len(work), most), 1)
    return [work[a:b] for a, b in pairwise((np.arange(count + 1) * len(work) // count).tolist())]


def _rows(run: _Run) -> range:
    return range(run[0][1][0, 0], run[-1][1][-1, 1])


class _Parcel:
    """A call that Dask should pass on as it is, without looking inside."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def _open(parcel: _Parcel, shard: Shard) -> Any:
    with serial_blas(), reusing_memory():
        return parcel.function(shard.layers, *parcel.arguments)


def _sweep_layers(layers: _Layers, request: Sweep, summaries: _Summaries, threads: int) -> Sums:
    with closing(LocalStack(layers, summaries, threads)) as stack:
        return stack.sweep(request)


def _sweep_bands(
    layers: _Layers, request: Sweep, summaries: _Summaries, threads: int, run: _Run
) -> list[Subtotal]:
    with closing(LocalStack(layers, summaries, threads)) as stack:
        parts = stack.sweep_bands(request, [(0, tiles) for _, tiles in run])
        return merged(numbered(parts, run[0][0]))


def _sweep_rows(
    layers: _Layers, request: Sweep, summaries: _Summaries, threads: int, run: _Run
) -> list[Subtotal]:
    with closing(LocalStack(layers, summaries, threads)) as stack:
        parts = stack.sweep_jointly(request, [tiles for _, tiles in run])
        return merged(numbered(parts, run[0][0]))


def _map_jobs(layers: _Layers, function: Callable[..., Any], jobs: Sequence[Any]) -> list[Any]:
    return [function(layers, job) for job in jobs]


def _map_layers(layers: _Layers, function: Callable[..., Any], *columns: list[Any]) -> list[Any]:
    return list(map(function, layers, *columns))
