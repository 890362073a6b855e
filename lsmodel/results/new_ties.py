"""The ties of new nodes, in any of their forms, aligned with a fitted network."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lsmodel import storage
from lsmodel.data import Multiplex, as_multiplex, read
from lsmodel.data.access import directed_layers, stored_layers
from lsmodel.data.forms import is_edge_table, members
from lsmodel.data.labels import is_default, locate, unique_index
from lsmodel.errors import DataError, DataWarning, listing, subject, warn
from lsmodel.results.scale import is_transformed


class NewTies(NamedTuple):
    """The new nodes' labels, a reader of their values, and the network that held them, if any.

    The values are ``(layer, direction, new node, fitted node)``: those sent, and for a fit with
    directed layers those received.
    """

    nodes: pd.Index
    read: Callable[[slice], np.ndarray]
    source: Multiplex | None = None


class _Given(NamedTuple):
    """Readers of ``(layer, new node, fitted node)`` values, from the new nodes and to them."""

    nodes: pd.Index
    sent: Callable[[slice], np.ndarray]
    received: Callable[[slice], np.ndarray] | None = None
    source: Multiplex | None = None


def new_ties(net: Multiplex, ties: Any, received: Any = None) -> NewTies:
    """Align ``ties`` with the fitted network, and transform them as it was."""
    given = _aligned(net, ties)
    if received is not None:
        given = _with_received(net, given, _aligned(net, received))
    found = _by_direction(net, given, given.source is not None and is_edge_table(ties))
    transform = None if given.source is None else given.source.transform
    if not len(found.nodes):
        raise DataError(
            "ties has no new nodes. Give them labels that the fit does not have, or pass values "
            "shaped (layer, new node, node)."
        )
    if transform == net.transform:
        return found
    if transform is not None:
        raise DataError(f"ties was transformed by {transform}, and the fitted network was not.")
    starts = range(
        0, len(found.nodes), step := max(1, storage.BLOCK_CELLS // (net.n_nodes * net.n_layers))
    )
    if is_transformed(net, (found.read(slice(start, start + step)) for start in starts)):
        return found

    def transformed(rows: slice) -> np.ndarray:
        values = found.read(rows)
        if (values <= -1).any():
            raise DataError("The fit is of log(1 + value), so ties must have values above -1.")
        return np.log1p(values)

    return found._replace(read=transformed)


def network_like(fitted: Multiplex, data: Any, directed: bool | None = None) -> Multiplex:
    """The data as a network, which keeps its directions if the fitted one has any."""
    if isinstance(data, Multiplex) or not directed_layers(fitted).any():
        return as_multiplex(data)
    if all(isinstance(item, str | os.PathLike) for item in members(data)):
        return read(data, symmetrize=False)
    return Multiplex(data, symmetrize=False, directed=directed)


def _with_received(net: Multiplex, sent: _Given, received: _Given) -> _Given:
    if not directed_layers(net).any():
        raise DataError("received= is for a fit with directed layers, and this has none. Drop it.")
    if sent.received or received.received:
        raise DataError(
            "A network or an edge table holds both directions already. Drop received=, or give "
            "both it and ties as values shaped (layer, new node, node)."
        )
    if not sent.nodes.equals(received.nodes):
        raise DataError(
            f"ties has the new nodes {listing(sent.nodes)}, and received has "
            f"{listing(received.nodes)}. Give the same ones, in the same order."
        )
    return sent._replace(received=received.sent)


def _by_direction(net: Multiplex, given: _Given, is_table: bool) -> NewTies:
    """An undirected layer gets one value from the two, by the rule that ``Multiplex`` has."""
    directed = directed_layers(net)
    if given.received is None and directed.any():
        raise DataError(
            f"{subject('Layer', net.layers[directed], 'is', 'are')} directed, and ties has one "
            "direction. Give the ties that the new nodes receive as received=, in the same shape "
            "and with NaN where not observed, or pass a network or an edge table."
        )

    def both(rows: slice) -> np.ndarray:
        sent = given.sent(rows)
        if given.received is None:
            return sent[:, None]
        values = np.stack([sent, given.received(rows)], axis=1)
        for t in np.flatnonzero(~directed):
            low, high = np.fmin(*values[t]), np.fmax(*values[t])
            # A table lists an undirected tie once, so there a zero is no disagreement.
            if ((low < high) & ((low * high != 0) | (not is_table))).any():
                warn(
                    f"Layer {listing([net.layers[t]])} is undirected in the fit, and the two "
                    "directions of some new ties differ. The larger is kept.",
                    DataWarning,
                )
            values[t] = np.where(high == 0, low, high)
        return values[:, : 1 + directed.any()]

    return NewTies(given.nodes, both, given.source)


def _aligned(net: Multiplex, ties: Any) -> _Given:
    if isinstance(ties, xr.DataArray) and not _is_network(ties):
        return _from_labelled(net, ties)
    if isinstance(ties, list | tuple) and all(isinstance(t, list | np.ndarray) for t in ties):
        masked = any(map(np.ma.isMaskedArray, ties))
        ties = _numbers(ties, masked)
    if isinstance(ties, np.ndarray):
        return _from_array(net, _numbers(ties))
    is_table = is_edge_table(ties)
    return _from_network(net, network_like(net, ties, is_table or None), is_table)


def _is_network(array: xr.DataArray) -> bool:
    labels = [array.indexes.get(name) for name in array.dims[-2:]]
    if array.ndim < 2 or labels[0] is None or labels[1] is None:
        return False
    return set(labels[0]) == set(labels[1])


def _numbers(values: Any, masked: bool = False) -> np.ndarray:
    try:
        array = np.ma.stack(values) if masked else np.asanyarray(values)
        if array.dtype.kind == "c":
            raise TypeError
        return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError):
        raise DataError("ties must be real numbers, shaped (layer, new node, node).") from None


def _from_array(net: Multiplex, values: np.ndarray) -> _Given:
    n, shape, back = net.n_nodes, values.shape, None
    if values.ndim == 2:
        values = values[None] if net.n_layers == 1 else values[:, None]
    if values.ndim == 3 and values.shape[1] == values.shape[2] > n:
        # A whole network, with the fitted nodes first.
        values, back = values[:, n:, :n], values[:, :n, n:].swapaxes(1, 2)
    if values.ndim != 3 or (len(values), values.shape[2]) != (net.n_layers, n):
        raise DataError(
            f"ties has the shape {shape}. Give (layer, new node, node), which is "
            f"({net.n_layers}, any, {n}), or a labelled network."
        )
    given = _Given(pd.RangeIndex(n, n + values.shape[1]), lambda rows: values[:, rows])
    if back is None or not directed_layers(net).any():
        return given
    return given._replace(received=lambda rows: back[:, rows])


def _from_labelled(net: Multiplex, array: xr.DataArray) -> _Given:
    """A DataArray whose rows are the new nodes. Layers and nodes that it lacks are not observed."""
    if array.ndim == 2 and ("layer" in array.dims or net.n_layers > 1):
        scalars = [name for name in array.coords if not array[name].ndim and name != "layer"]
        array = array.expand_dims(scalars[0] if len(scalars) == 1 else "new node", axis=1)
    elif array.ndim == 2:
        array = array.expand_dims("layer")
    if array.ndim != 3:
        raise DataError(f"ties has the dimensions {array.dims}. Give (layer, new node, node).")
    if "layer" in array.dims:
        array = array.transpose("layer", ...)
    if "node" in array.dims[1:] and not _names_new_nodes(net, array.indexes.get("node")):
        array = array.transpose(..., "node")
    layers, rows, nodes = (array.indexes.get(name) for name in array.dims)
    values = _numbers(array.values)
    layer_at = _places(net.layers, layers, values.shape[0], "layer")
    if nodes is None:
        node_at = _places(net.nodes, None, values.shape[2], "node")
    else:
        node_at = _fitted_among(net, unique_index(nodes, "The nodes of ties"))
        others = nodes[np.setdiff1d(np.arange(len(nodes)), node_at)]
        if len(others := others if rows is None else others[locate(rows, others) < 0]):
            warn(f"The ties to {listing(others)} are not used: the fit lacks them.", DataWarning)

    def sent(chosen: slice) -> np.ndarray:
        taken = values[:, chosen][layer_at][..., node_at]
        return np.where((layer_at >= 0)[:, None, None] & (node_at >= 0), taken, np.nan)

    default = pd.RangeIndex(net.n_nodes, net.n_nodes + values.shape[1])
    return _Given(default if rows is None else unique_index(rows, "The new nodes"), sent)


def _names_new_nodes(net: Multiplex, labels: pd.Index | None) -> bool:
    return labels is not None and bool((locate(net.nodes, labels) < 0).all())


def _from_network(net: Multiplex, other: Multiplex, is_table: bool) -> _Given:
    """A table leaves out only what is zero. Any other network leaves out what it did not see."""
    unnamed = is_default(other.layers) and other.n_layers == net.n_layers
    layer_at = _places(net.layers, None if unnamed else other.layers, other.n_layers, "layer")
    node_at = _fitted_among(net, other.nodes)
    listed = np.flatnonzero(node_at >= 0)
    new = np.setdiff1d(np.arange(other.n_nodes), node_at)
    if not is_table and len(new) and len(listed) < net.n_nodes:
        warn(
            f"ties lacks the fitted nodes {listing(net.nodes[node_at < 0])}, so their pairs count "
            "as not observed. If they have no ties to the new nodes, list them in nodes=.",
            DataWarning,
        )

    def sent(chosen: slice, way: int = 1) -> np.ndarray:
        rows = new[chosen, None]
        values = np.full((net.n_layers, len(rows), net.n_nodes), 0.0 if is_table else np.nan)
        for t in np.flatnonzero(layer_at >= 0):
            layer = storage.load(stored_layers(other)[layer_at[t]])
            values[t][:, listed] = layer.at(*(rows, node_at[listed])[::way])
        return values

    two_ways = directed_layers(net).any() or directed_layers(other).any()
    return _Given(other.nodes[new], sent, partial(sent, way=-1) if two_ways else None, other)


def _fitted_among(net: Multiplex, nodes: pd.Index) -> np.ndarray:
    """Where each fitted node is among these, or -1."""
    places = locate(nodes, net.nodes)
    if (places < 0).all():
        raise DataError(
            f"ties has none of the fitted nodes. It has {listing(nodes, 5)}, and the fit has "
            f"{listing(net.nodes, 5)}. Label them alike."
        )
    return places


def _places(fitted: pd.Index, given: pd.Index | None, count: int, noun: str) -> np.ndarray:
    """Where each fitted label is among the given ones, or -1. They may not add any."""
    if given is None:
        if count != len(fitted):
            raise DataError(
                f"ties has {count} {noun}s without labels, and the fit has {len(fitted)}. "
                "Label them, or give them all."
            )
        return np.arange(count)
    given = unique_index(given, f"The {noun}s of ties")
    places = locate(given, fitted)
    unknown = given[np.setdiff1d(np.arange(count), places)]
    if len(unknown) or not count:
        raise DataError(f"The fit has no {noun} {listing(unknown)}. Choose from {listing(fitted)}.")
    return places
