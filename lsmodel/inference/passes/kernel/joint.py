"""One fused pass over all layers together, with each pair's effects integrated out."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsmodel.inference.passes.kernel.absent import absent_posterior, put_back, set_aside, take_odds
from lsmodel.inference.passes.kernel.blocks import (
    ROWS,
    Block,
    Product,
    accumulate,
    aligned_start,
    block_at,
    matrix_of,
    multiply,
    read,
    sheet_of,
    way_back,
)
from lsmodel.inference.passes.kernel.cache import cached
from lsmodel.inference.passes.kernel.codes import (
    DIRECTED,
)
from lsmodel.inference.passes.kernel.posterior import (
    BLOCK,
    COLUMNS,
    MARGIN,
    TERMS,
    Work,
    add_total,
    evaluate_layers,
    find_modes,
    find_posterior,
    integrate_layers,
    scratch_for,
    work_in,
)
from lsmodel.inference.passes.kernel.records import Coupling, Data, Directions, Request
from lsmodel.inference.passes.kernel.simd import (
    LANES,
    advance,
    load,
    pointer_like,
    routine,
    size_of,
    spread,
    store,
    total,
)


@routine
def _integrate_block(work: Work, size: int, laws: Any, rule: Any, reach: float) -> Any:
    """Integrate the first ``size`` pairs, and return their divergence from the prior."""
    (recipes, averaged, tries), divergence = laws, spread(0.0)
    find_modes(work, size, recipes, reach)
    for k in range(0, size, LANES):
        log_likelihood = find_posterior(work, k, recipes, rule)
        if tries:
            evaluate_layers(work, k, averaged, recipes, np.int64(1))
        divergence = divergence + (integrate_layers(work, k, averaged) - log_likelihood)
    return divergence


@routine
def _between(work: Work, loadings: Any, variances: Any, block: Block, out: Any) -> None:
    """Write a block's F, and add up the slopes, for one row of ``Across``."""
    a, b = variances, advance(variances, block.stride)
    for row in range(ROWS):
        for column in range(0, block.width, LANES):
            i, j, k = block.i + row, block.first + column, row * block.width + column
            summed = squares = spread(0.0)
            for t in range(work.n_layers):
                link = loadings[t] * load(work.links, t * MARGIN + k)
                summed, squares = summed + link, squares + link * link
            between, variance = squares - summed * summed, a[i] * load(b, j) + b[i] * load(a, j)
            store(out, k, between)
            narrowing = between * load(work.links, work.n_layers * MARGIN + k)
            for t in range(work.n_layers):
                link = load(work.links, t * MARGIN + k)
                slope = loadings[t] * (summed - loadings[t] * link) + work.gamma[t] * narrowing
                add_total(work, t, 3, variance * link * slope)


@cached
def sweep(
    data: Data, request: Request, coupling: Coupling, directions: Directions, tiles: Any, sums: Any
) -> None:
    """Sweep the tiles of all layers, and add to the ``Sums``."""
    count, points, stride = len(coupling.gamma), len(coupling.points), request.theta.left.shape[2]
    scratch = scratch_for(coupling)
    spare, work = aligned_start(scratch), work_in(scratch, coupling, directions.rules)
    rule = matrix_of(coupling.points, 0), matrix_of(coupling.log_weights, 0)
    recipes, tries = matrix_of(request.recipes, 0), len(coupling.trial) > 0
    averaged = matrix_of(coupling.trial, 0) if tries else recipes
    laws, sparse, tied = (recipes, averaged, tries), len(coupling.tables) > 0, 0
    # In a sparse network the tied pairs of a block are gathered, and only they need a search.
    more, places = scratch_for(coupling) if sparse else scratch, np.empty(BLOCK)
    aside = work_in(more, coupling, directions.rules)
    example = sheet_of(data, request, sums, np.int64(0), np.int64(0))
    room = np.empty(2 * count * size_of(example), np.uint8)
    sheets = pointer_like(room.ctypes.data, example)
    for t in range(count):
        sheets[t] = sheet_of(data, request, sums, t, t)
        sheets[count + t] = way_back(sheets[t], directions, t)
    used = np.concatenate((np.arange(count), count + np.flatnonzero(directions.rules[:, DIRECTED])))
    divergence = spread(0.0)
    for tile in range(len(tiles)):
        start, stop, last = tiles[tile, 0], tiles[tile, 1], tiles[tile, 3]
        for first in range(tiles[tile, 2], last, COLUMNS):
            for i in range(max(start, first), stop, ROWS):
                block = block_at(i, first, last, COLUMNS, stride, LANES)
                for s in used:
                    at = s * MARGIN
                    read(sheets[s], block, advance(work.values, at), advance(work.thetas, at))
                size = ROWS * block.width
                if sparse:
                    tied = set_aside(work, aside, size, matrix_of(places, 0))
                    take_odds(work, size)
                    for k in range(0, size, LANES):
                        log_chance = absent_posterior(work, k, matrix_of(coupling.tables, 0))
                        divergence = divergence + (integrate_layers(work, k, averaged) - log_chance)
                    size = tied + -tied % LANES
                divergence = divergence + _integrate_block(aside, size, laws, rule, coupling.reach)
                if sparse:
                    put_back(work, aside, tied, matrix_of(places, 0))
                for s in used:
                    at = s * MARGIN
                    scores, weights = advance(work.values, at), advance(work.thetas, at)
                    accumulate(sheets[s], block, scores, weights, spare, 1.0)
                for r in range(len(coupling.probes)):
                    variances = matrix_of(coupling.variances, r)
                    _between(work, matrix_of(coupling.loadings, r), variances, block, spare)
                    out = matrix_of(sums.across, r)
                    multiply(spare, Product(matrix_of(coupling.probes, r), (0, 1), out, out), block)
    for t in range(count):
        totals = advance(work.totals, TERMS * t * LANES)
        for which in range(TERMS * sparse):
            add_total(work, t, which, load(aside.totals, (TERMS * t + which) * LANES))
        sums.value[t] += total(load(totals, 0))
        for which in range(1, 7):  # the divergence has the third place
            sums.pair[t, which - (which < 3)] += total(load(totals, which * LANES))
        if points > 1:
            sums.pair[t, 2] += total(divergence) / count
    # Numba frees an array after its last mention, and the pointers above do not count as one.
    scratch[0] = more[0] = places[0] = room[0] = 0
