"""Binary ties and counts that arithmetic has left slightly off, set right before a fit."""

from __future__ import annotations

from lsmodel import storage
from lsmodel.data import Multiplex
from lsmodel.data.access import data_notes, stored_layers, with_layers
from lsmodel.declaration.resolve import summarise_layers
from lsmodel.declaration.values import Declared, is_undecided
from lsmodel.errors import subject
from lsmodel.families.registry import as_family
from lsmodel.inference.passes.summary import LayerSummary, rounded


def cleaned(model: Declared, net: Multiplex) -> tuple[Multiplex, list[LayerSummary]]:
    """The network to fit, and its summaries. It is ``net`` itself unless a layer is noisy.

    To choose the family alone would not do: 1e-16 would still be an edge, and 1.0000001 outside
    the support. A layer that is declared continuous is left as it is.
    """
    summaries = summarise_layers(model, net)
    families = model.per_layer("family", net.layers)
    noisy = [
        t
        for t, (summary, family) in enumerate(zip(summaries, families, strict=True))
        if summary.noisy and (is_undecided(family) or as_family(family).discrete)
    ]
    if not noisy:
        return net, summaries
    stored = list(stored_layers(net))
    for t in noisy:
        stored[t] = storage.derive(stored[t], _rounded_layer)
    note = (
        f"{subject('Layer', net.layers[noisy], 'is', 'are')} binary or counts but for rounding "
        'errors, which were removed. Use family="gaussian" to fit the values as they are.'
    )
    notes = (*data_notes(net), note)
    net = with_layers(net, stored, notes)
    return net, summarise_layers(model, net)


def _rounded_layer(layer: storage.LoadedLayer) -> storage.LoadedLayer:
    return storage.from_sides([_rounded_side(side) for side in storage.sides(layer)])


def _rounded_side(layer: storage.Layer) -> storage.Layer:
    if isinstance(layer, storage.DenseLayer):
        packed, step = layer.packed, storage.BLOCK_CELLS
        pieces = (packed[start : start + step] for start in range(0, len(packed), step))
        return layer.from_pieces(layer.n_nodes, [storage.compact(rounded(p)) for p in pieces])
    return layer.with_values(rounded(layer.values))
