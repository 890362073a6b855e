"""The steps of a pass over listed pairs. ``passes.sampled_terms`` puts them together.

Here a node's numbers lie side by side, in a row that is padded to whole vectors, so that a pair
reads and writes two short rows. The families and the quadrature are those of the dense pass.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lsmodel.inference.passes.kernel.absent import absent_posterior, take_odds
from lsmodel.inference.passes.kernel.blocks import aligned_start, matrix_of
from lsmodel.inference.passes.kernel.cache import cached
from lsmodel.inference.passes.kernel.codes import (
    DIRECTED,
    FACTOR,
    PAD,
    RECIPE,
)
from lsmodel.inference.passes.kernel.families import evaluate, evaluate_each, recode
from lsmodel.inference.passes.kernel.posterior import (
    BLOCK,
    MARGIN,
    TERMS,
    evaluate_layers,
    find_modes,
    find_posterior,
    integrate_layers,
    mean_term,
    scratch_for,
    terms_of,
    work_in,
)
from lsmodel.inference.passes.kernel.simd import (
    LANES,
    advance,
    inline,
    load,
    pointer,
    routine,
    spread,
    store,
    total,
)

_RUN = 256  # pairs, whose arrays stay in the first-level cache, and whose product cannot overflow


@inline
def _dots(rows: Any, columns: Any, width: int, pairs: Any, out: Any) -> None:
    i, j, count = pairs
    for p in range(count):
        a, b, summed = advance(rows, i[p] * width), advance(columns, j[p] * width), spread(0.0)
        for k in range(0, width, LANES):
            summed = summed + load(a, k) * load(b, k)
        out[p] += total(summed)


@routine
def _gather(left: Any, right: Any, pairs: Any, out: Any) -> None:
    # Loops of a known length are unrolled, which halves the time of the commonest widths.
    rows, columns, width = matrix_of(left, 0), matrix_of(right, 0), left.shape[1]
    if width == LANES:
        _dots(rows, columns, LANES, pairs, out)
    elif width == 2 * LANES:
        _dots(rows, columns, 2 * LANES, pairs, out)
    elif width == 3 * LANES:
        _dots(rows, columns, 3 * LANES, pairs, out)
    else:
        _dots(rows, columns, width, pairs, out)


@inline
def _products(cells: Any, given: Any, width: int, pairs: Any, sign: float, sums: Any) -> None:
    i, j, count = pairs
    for p in range(count):
        a, b, forth, back = i[p] * width, j[p] * width, cells[p], sign * cells[p]
        for k in range(0, width, LANES):
            first, second = load(given, a + k), load(given, b + k)
            store(sums, a + k, load(sums, a + k) + forth * second)
            store(sums, b + k, load(sums, b + k) + back * first)


@routine
def _scatter(cells: Any, probes: Any, pairs: Any, sign: float, out: Any) -> None:
    given, sums, width = matrix_of(probes, 0), matrix_of(out, 0), probes.shape[1]
    if width == LANES:
        _products(cells, given, LANES, pairs, sign, sums)
    elif width == 2 * LANES:
        _products(cells, given, 2 * LANES, pairs, sign, sums)
    elif width == 3 * LANES:
        _products(cells, given, 3 * LANES, pairs, sign, sums)
    elif width:
        _products(cells, given, width, pairs, sign, sums)


@inline
def _pairs(i: Any, j: Any, start: int, count: int) -> Any:
    first, second = pointer(i.ctypes.data, np.int32), pointer(j.ctypes.data, np.int32)
    return advance(first, start), advance(second, start), count


@cached
def gather(left: Any, right: Any, i: Any, j: Any, out: Any) -> None:
    """out[p] += left[i[p]] · right[j[p]]."""
    _gather(left, right, _pairs(i, j, 0, len(i)), matrix_of(out, 0))


@cached
def scatter(cells: Any, probes: Any, i: Any, j: Any, sign: float, out: Any) -> None:
    """out[i[p]] += cells[p] · probes[j[p]], and ``sign`` times the same with the ends swapped."""
    _scatter(matrix_of(cells, 0), probes, _pairs(i, j, 0, len(i)), sign, out)


@cached
def absent_logit(tables: Any, i: Any, j: Any, log_chance: Any, recipe: Any, value: Any) -> None:
    """All three steps at once, for the absent pairs of a layer whose log odds are θ − log π.

    ``tables`` are the two of θ, and the probes and the sums of the scores and of the weights.
    """
    left, right, by_score, score, by_weight, weight = tables
    scratch = np.empty(3 * _RUN + PAD)
    values = aligned_start(scratch)
    thetas, spare = advance(values, _RUN), advance(values, 2 * _RUN)
    for start in range(0, len(i), _RUN):
        count = min(_RUN, len(i) - start)
        pairs, logs = _pairs(i, j, start, count), log_chance[start : start + count]
        for p in range(count):
            values[p], thetas[p] = 0.0, -logs[p]
        for p in range(count, _RUN):
            values[p], thetas[p] = np.nan, 0.0
        _gather(left, right, pairs, thetas)
        value[0] += evaluate(values, thetas, spare, np.int64(_RUN), matrix_of(recipe, 0))
        _scatter(values, by_score, pairs, 1.0, score)
        _scatter(thetas, by_weight, pairs, 1.0, weight)
    scratch[0] = 0  # Numba frees an array after its last mention, and a pointer is not one


@cached
def scatter_each(cells: Any, probes: Any, i: Any, j: Any, out: Any) -> None:
    """The same for ``(pair, probe)`` cells, of which each probe has its own."""
    for p in range(len(i)):
        for r in range(probes.shape[1]):
            out[i[p], r] += cells[p, r] * probes[j[p], r]
            out[j[p], r] += cells[p, r] * probes[i[p], r]


@cached
def plain_terms(cells: Any, recipe: Any) -> None:
    """Turn the rows (spare, ties, θ) into (log-likelihood, score, weight), for one layer."""
    size, given = cells.shape[1], matrix_of(recipe, 0)
    for start in range(0, size, _RUN):
        logs, count = advance(matrix_of(cells, 0), start), min(_RUN, size - start)
        recode(advance(logs, size), count, given)
        evaluate_each(advance(logs, size), advance(logs, 2 * size), logs, count, given)
    if recipe[FACTOR] != 1:
        cells *= recipe[FACTOR]


@cached
def joint_terms(
    ties: Any, thetas: Any, recipes: Any, coupling: Any, rules: Any, cells: Any, whole: Any
) -> None:
    """Fill ``twin.PairTerms`` from the ties and the parts of θ, which have the same shape.

    If the coupling has tables, no pair may have a tie.
    """
    absent = len(coupling.tables) > 0
    scratch = scratch_for(coupling)
    work, count = work_in(scratch, coupling, rules), len(coupling.gamma)
    rule = matrix_of(coupling.points, 0), matrix_of(coupling.log_weights, 0)
    given, tries, size = matrix_of(recipes, 0), len(coupling.trial) > 0, ties.shape[2]
    averaged = matrix_of(coupling.trial, 0) if tries else given
    values, parts = matrix_of(ties, 0), matrix_of(thetas, 0)
    for k in range(0, size, LANES):
        first = k % BLOCK
        if first == 0:
            length = min(BLOCK, size - k)
            for s in range(len(ties) * count):
                own = advance(work.values, s * MARGIN)
                for p in range(0, length, LANES):
                    store(own, p, load(values, s * size + k + p))
                    store(work.thetas, s * MARGIN + p, load(parts, s * size + k + p))
                recode(own, length, matrix_of(recipes, s % count))
            if absent:
                take_odds(work, length)
            else:
                find_modes(work, length, given, coupling.reach)
        for at in range(0, count * TERMS * LANES, LANES):
            store(work.totals, at, spread(0.0))
        if absent:
            log_likelihood = absent_posterior(work, first, matrix_of(coupling.tables, 0))
        else:
            log_likelihood = find_posterior(work, first, given, rule)
            if tries:
                evaluate_layers(work, first, averaged, given, np.int64(1))
        store(matrix_of(whole, 0), k, log_likelihood)
        integrate_layers(work, first, averaged)
        store(matrix_of(whole, 1), k, load(work.links, count * MARGIN + first))
        for t in range(count):
            at, totals = t * size + k, advance(work.totals, t * TERMS * LANES)
            store(matrix_of(cells, 0), at, load(totals, 0))
            store(matrix_of(cells, 1), at, load(work.values, t * MARGIN + first))
            store(matrix_of(cells, 2), at, load(work.thetas, t * MARGIN + first))
            store(matrix_of(cells, 3), at, load(work.links, t * MARGIN + first))
            store(matrix_of(cells, 4), at, load(totals, LANES))
            if len(ties) > 1:
                factor = averaged[t * RECIPE + FACTOR] * rules[t, DIRECTED]
                for which in range(3, TERMS):
                    mean = mean_term(work, terms_of(work, t)[0], which, factor)
                    store(matrix_of(cells, which + 2), at, mean)
    scratch[0] = 0  # as above
