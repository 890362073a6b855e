"""A question about the layers, checked and turned into a regression with exchangeable units."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from lsmodel.data import Multiplex
from lsmodel.data.attributes import LAYERS, keyed
from lsmodel.data.labels import locate, natural_order
from lsmodel.errors import DataError, counted, listing, subject

LEVEL = 0.05
_NEGLIGIBLE = 1e-9  # of a unit column: what is left of one that the others span


class Study(NamedTuple):
    """The units are layers, or the subjects whose scans are averaged.

    Attributes
    ----------
    combine : (unit, layer) array
        From layers to units, less whatever the blocks and the adjustment explain.
    tested, adjusted : (unit, column) arrays
        Orthonormal, and orthogonal to each other and to the blocks.
    blocks : (unit,) array
        Units are shuffled within these.
    least_p : float
        The smallest p-value that any data could give.
    doubts : list of str
    """

    combine: np.ndarray
    tested: np.ndarray
    adjusted: np.ndarray
    blocks: np.ndarray
    least_p: float
    doubts: list[str]


def layer_values(net: Multiplex, given: Any, option: str) -> pd.Series:
    """One value for each layer, in their order."""
    table = net.layer_attributes
    if isinstance(given, Hashable) and not isinstance(given, tuple | range):
        if given not in table.columns.tolist():
            known = f"It has {listing(table.columns, 20)}" if table.shape[1] else "It has none"
            raise DataError(
                f"{option} is {given!r}, and the network has no such layer attribute. {known}. "
                "Build the network with layer_attributes=, or give one value a layer."
            )
        return table.iloc[:, table.columns.tolist().index(given)].reset_index(drop=True)
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        return _matched(net, given.to_frame(option if given.name is None else given.name)).iloc[
            :, 0
        ]
    if np.shape(given) != (net.n_layers,):
        raise DataError(
            f"{option} has the shape {np.shape(given)}. Name one layer attribute, or give "
            f"{counted(net.n_layers, 'value')}, one a layer."
        )
    return pd.Series(given, name=option).reset_index(drop=True)


def _matched(net: Multiplex, table: pd.DataFrame) -> pd.DataFrame:
    if table.index.equals(pd.RangeIndex(net.n_layers)) and table.shape[1] == 1:
        if (locate(table.index, net.layers) < 0).any():  # a lone column is never the key
            return table
        return table.iloc[locate(table.index, net.layers)].reset_index(drop=True)
    table = keyed(table, net.layers, net.layers.equals(pd.RangeIndex(net.n_layers)), LAYERS)
    return (
        table.reset_index(drop=True).reindex(locate(table.index, net.layers)).reset_index(drop=True)
    )


def study_of(net: Multiplex, by: Any, adjust: Any = None, blocks: Any = None) -> Study:
    """See ``Fit.compare_layers``."""
    if isinstance(adjust, pd.DataFrame):
        others = [column for _, column in _matched(net, adjust).items()]
    else:
        names = [] if adjust is None else adjust if isinstance(adjust, list | tuple) else [adjust]
        others = [layer_values(net, name, "adjust") for name in names]
    values = layer_values(net, by, "by")
    subjects = [] if blocks is None else [layer_values(net, blocks, "blocks")]
    name, doubts = listing([values.name]), []

    kept = np.ones(net.n_layers, bool)
    for column in (values, *others, *subjects):
        if (lacking := column.isna().to_numpy()).all():
            raise DataError(f"No layer has a value of {listing([column.name])}. Give it values.")
        if lacking.any():
            doubts.append(
                f"{subject('Layer', net.layers[lacking], 'has', 'have')} no value of "
                f"{listing([column.name])}, and cannot take part in the test."
            )
        kept &= ~lacking
    # In the order of the labels, so that the shuffles do not depend on the order of the layers.
    rows = (order := natural_order(net.layers))[kept[order]]
    values = values.iloc[rows].infer_objects()
    codes, levels = _codes(values)
    if len(levels) < 2:
        raise DataError(
            f"{name} is the same in all {counted(len(rows), 'layer')} compared, so there is "
            "nothing to test. Choose an attribute that varies."
        )
    tested, combine = _columns(values), np.eye(net.n_layers)[rows]
    adjusted = np.hstack([tested[:, :0], *(_columns(column.iloc[rows]) for column in others)])
    block, noun = np.zeros(len(rows), int), "layer"
    if subjects:
        block = _codes(subjects[0].iloc[rows])[0]
        if len(set(zip(block, codes, strict=True))) == block.max() + 1:
            mean = _means(block)
            combine, tested, adjusted = mean @ combine, mean @ tested, mean @ adjusted
            codes = codes[np.unique(block, return_index=True)[1]]
            block, noun = np.zeros(len(mean), int), "block"

    within = np.eye(len(block)) - _means(block)[block]
    adjusted = _basis(within @ adjusted)
    residual = within - adjusted @ adjusted.T
    basis = _basis(residual @ tested)
    if not basis.shape[1]:
        raise DataError(
            f"{name} follows from what is adjusted for, so its own effect cannot be told apart. "
            "Adjust for less."
        )
    if len(block) <= block.max() + 1 + adjusted.shape[1] + basis.shape[1]:
        raise DataError(
            f"{name} has {counted(len(levels), 'value')} among {counted(len(block), noun)}"
            f"{', with the adjustment' * bool(others)}, which leaves no variation within groups to "
            f"compare with. Merge groups, adjust for less, or add {noun}s."
        )
    if not is_quantity(values) and (lone := np.bincount(codes) == 1).any():
        doubts.append(
            f"Group {listing(levels[lone])} of {name} has one {noun}, so the test cannot tell the "
            f"group from that {noun}. Merge it with another, or leave it out."
        )
    spaced = tested[:, 0] if is_quantity(values) and len(levels) > 2 else None
    if (least_p := _least_p(codes, block, spaced)) >= LEVEL:
        doubts.append(
            f"{name} has only {round(1 / least_p)} distinct permutations among these {noun}s, so "
            f"no p-value can be below {least_p:.2g}, however large the difference. Add {noun}s."
        )
    return Study(residual @ combine, basis, adjusted, block, least_p, doubts)


def is_quantity(values: pd.Series) -> bool:
    """Whether the values are numbers or dates, and not categories."""
    values = values.infer_objects()
    return values.dtype.kind in "mM" or types.is_any_real_numeric_dtype(values)


def _codes(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(values)  # type: ignore[no-any-return]
    except TypeError:
        raise DataError(
            f"The values of {listing([values.name])} are neither numbers nor labels. Give one "
            "number or label a layer."
        ) from None


def _columns(values: pd.Series) -> np.ndarray:
    """Indicators of the categories, or a quantity scaled to run from 0 to 1."""
    if not is_quantity(values := values.infer_objects()):
        codes, levels = _codes(values)
        return np.asarray(np.eye(len(levels))[codes])
    if values.isin([np.inf, -np.inf]).any():
        raise DataError(f"{listing([values.name])} has infinite values. Make them NaN, or finite.")
    if values.min() == values.max():
        return np.zeros((len(values), 1))
    values = values if values.dtype.kind in "mM" else values.astype(float)
    scaled = (values - values.min()) / (values.max() - values.min())
    return np.asarray(scaled.to_numpy(float)[:, None])


def _means(block: np.ndarray) -> np.ndarray:
    members = np.eye(block.max() + 1)[:, block]
    return np.asarray(members / members.sum(1, keepdims=True))


def _basis(columns: np.ndarray) -> np.ndarray:
    if not columns.size:
        return columns
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > _NEGLIGIBLE]


def _least_p(codes: np.ndarray, block: np.ndarray, spaced: np.ndarray | None) -> float:
    """One over the number of arrangements that the statistic can tell apart.

    Groups of the same sizes can swap their names, and ``spaced`` numbers can be their own mirror.
    """
    table = np.zeros((codes.max() + 1, block.max() + 1), int)
    np.add.at(table, (codes, block), 1)
    count = math.prod(map(math.factorial, table.sum(0)))
    count //= math.prod(map(math.factorial, table[table > 1]))
    if spaced is None:
        varied = table[:, np.count_nonzero(table, axis=0) > 1]
        sizes = Counter(tuple(row) for row in varied.tolist() if any(row))
        return math.prod(map(math.factorial, sizes.values())) / count
    ordered = (np.sort(spaced[block == b]) for b in range(table.shape[1]))
    return (1 + all(np.ptp(each + each[::-1]) < _NEGLIGIBLE for each in ordered)) / count
