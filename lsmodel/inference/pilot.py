"""A glance at the spectrum of a weighted layer, which foresees a long search for factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lsmodel import storage
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.task import Task
from lsmodel.runtime.threads import serial_blas

_DENSE = 0.1  # of the pairs. With fewer ties the spectrum shows the degrees, and not the factors.
_NODES = 350  # whose eigenvalues take a hundredth of a second
_THRESHOLD = 2.858  # times the median singular value (Gavish and Donoho, 2014)


def visible_factors(
    task: Task, layers: Sequence[storage.StoredLayer], summaries: Sequence[LayerSummary]
) -> int | None:
    """How many stand out from the noise in the layer of median density.

    It is None if the fit will not search, or if that layer is binary, sparse or not loaded.
    """
    t = np.argsort([summary.edges for summary in summaries], kind="stable")[len(layers) // 2]
    layer, summary = layers[t], summaries[t]
    searches = task.open_layers.any() and task.settings.select == "evidence"
    telling = summary.edges > _DENSE * summary.count and not summary.binary
    if not (searches and telling) or isinstance(layer, storage.LazyLayer):
        return None
    nodes = np.linspace(0, layer.n_nodes - 1, min(layer.n_nodes, _NODES)).astype(int)
    values = layer.at(nodes[:, None], nodes).astype(float)
    if (missing := np.isnan(values)).all():
        return None
    if summary.counts:
        values = np.log1p(np.abs(values))
    values /= np.nanmax(np.abs(values)) or 1
    values[missing] = values[~missing].mean()
    values = values + values.T
    values -= values.mean(0)
    values -= values.mean(1)[:, None]
    with serial_blas():
        sizes = np.abs(np.linalg.eigvalsh(values))
    rounding = len(nodes) * np.finfo(float).eps
    return int((sizes > max(_THRESHOLD * np.median(sizes), rounding)).sum())
