"""Why each layer has its family, and where a family does not suit the values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lsmodel.data import Multiplex
from lsmodel.declaration.families import INFLATED, for_zeros
from lsmodel.errors import counted, listing, subject
from lsmodel.families import Gaussian, Hurdle, NegativeBinomial, Ordinal
from lsmodel.families.law import Law
from lsmodel.families.poisson import Counts
from lsmodel.inference.passes.predictor import LinearPredictor
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.stages.outcome import Outcome
from lsmodel.results.averaging import averaged_mean, effect_deviations

_WIDE_RANGE = 1e4
# The most extreme θ is looked for among this many nodes with the longest rows, of either sign.
_EXTREME_NODES = 64

_MEANINGS = {
    "hurdle": "whether there is a tie, and its size on a log scale",
    "ordinal": "a few ordered values",
    "student_t": "real values with outliers",
    "gaussian": "real values",
    "poisson": "counts",
    "negative_binomial": "overdispersed counts",
}


def family_notes(
    net: Multiplex, summaries: Sequence[LayerSummary], outcome: Outcome, undecided: Sequence[bool]
) -> Iterator[tuple[str, str]]:
    """Kinds and texts. ``undecided`` flags the layers whose family was left to the data."""
    laws = outcome.estimate.laws
    for text in (*_by_evidence(net, outcome), *_by_values(net, summaries, outcome, undecided)):
        yield "family", text
    layers = list(zip(laws, summaries, strict=True))
    better = np.array([_sounder(*layer) for layer in layers])
    for name in dict.fromkeys(better[better != ""].tolist()):
        remedy = "missingness=lsm.ZeroInflation()" if name == INFLATED else f'family="{name}"'
        used = sorted(
            {law.family.name for law, each in zip(laws, better, strict=True) if each == name}
        )
        yield (
            "unsuited-family",
            f"{subject('Layer', net.layers[better == name], 'has', 'have')} one value in most "
            f"pairs, which the {' or '.join(used)} family can only fit by spending factors on it. "
            f"Use {remedy}, or lsm.analyze.",
        )
    if (wide := np.array([_spans_widely(*layer) for layer in layers])).any():
        yield (
            "wide-range",
            f"The weights of layer {listing(net.layers[wide])} span more than four orders of "
            'magnitude. Consider family="hurdle", or transform="log1p" when building or reading '
            "the network.",
        )
    yield from _out_of_range(net, summaries, outcome)


def _by_evidence(net: Multiplex, outcome: Outcome) -> Iterator[str]:
    groups: dict[tuple[str, str], list[int]] = {}
    for t, verdict in outcome.verdicts.items():
        groups.setdefault((outcome.estimate.laws[t].family.name, verdict.rival), []).append(t)
    for (name, rival), layers in groups.items():
        lead = sum(outcome.verdicts[t].lead for t in layers)
        reason = f"its log evidence is {lead:,.0f} above that of the next best, {rival}"
        if lead <= 0:
            reason = (
                f"{rival} has {-lead:,.0f} more log evidence, which is too little to displace a "
                "simpler family or that of the other layers"
            )
        yield f"{_has(net, layers, name)}: {reason}."


def _by_values(
    net: Multiplex, summaries: Sequence[LayerSummary], outcome: Outcome, undecided: Sequence[bool]
) -> Iterator[str]:
    laws = outcome.estimate.laws
    unraced = [t for t, left in enumerate(undecided) if left and t not in outcome.verdicts]
    if layers := [t for t in unraced if isinstance(laws[t].family, Hurdle)]:
        share = sum(summaries[t].zeros for t in layers) / sum(summaries[t].count for t in layers)
        zeros = f"{share:.0%}" if share < 0.99 else "over 99%"
        yield f"{_has(net, layers, 'hurdle')}: {zeros} of the pairs are 0, and the rest vary."
    if layers := [t for t in unraced if isinstance(laws[t].family, Ordinal)]:
        most = max(len(laws[t].family.settings()["levels"]) for t in layers)
        yield f"{_has(net, layers, 'ordinal')}: it takes no more than {most} different values."


def _has(net: Multiplex, layers: list[int], name: str) -> str:
    every = len(layers) == net.n_layers > 1
    who = "Every layer has" if every else subject("Layer", net.layers[layers], "has", "have")
    return f"{who} the {name} family ({_MEANINGS[name]})"


def _sounder(law: Law, layer: LayerSummary) -> str:
    """A family that suits the layer, if its own does not."""
    if layer.constant or layer.binary or law.retention < 1 or not layer.mostly_one_value:
        return ""
    if not law.family.discrete:
        return for_zeros(layer)
    if (
        not isinstance(law.family, NegativeBinomial)
        or layer.levels is None
        or layer.frequencies is None
    ):
        return ""
    # With α over 1 the chances fall from each count to the next, whatever θ is. The ones are then
    # at least half of the edges over their median, and here they are not half as many as that.
    ones = layer.frequencies @ (layer.levels == 1)
    median = layer.levels[
        np.searchsorted(layer.frequencies.cumsum(), layer.count - layer.edges / 2)
    ]
    return "hurdle" if law.family.size < 1 and 4 * ones * median < layer.edges else ""


def _spans_widely(law: Law, layer: LayerSummary) -> bool:
    """Non-negative weights, far apart and skewed; real values near zero alone do not count."""
    if layer.low < 0 or not layer.edges or layer.high < _WIDE_RANGE * layer.smallest:
        return False
    skewed = layer.squares * layer.edges > 5 * layer.total**2
    return skewed and isinstance(law.family, Gaussian | Counts)


def _out_of_range(
    net: Multiplex, summaries: Sequence[LayerSummary], outcome: Outcome
) -> Iterator[tuple[str, str]]:
    """Far outside is beyond the observed values by more than their whole range."""
    laws, theta, far = outcome.estimate.laws, outcome.estimate.predictor(), {}
    for t, (law, layer, gamma) in enumerate(
        zip(laws, summaries, effect_deviations(theta), strict=True)
    ):
        if layer.constant or (law.family.discrete and not isinstance(law.family, Hurdle | Counts)):
            continue
        for extremes in _extremes(theta, t):
            with np.errstate(all="ignore"):
                ends = law.thinning * averaged_mean(law.family, extremes, gamma)
            excess = np.maximum(ends - layer.high, layer.low - ends) / (layer.high - layer.low)
            if not (excess > 1).any():
                break
        else:
            far[t] = np.nanmax(excess), ends[np.nanargmax(excess)]
    if not far:
        return
    t = max(far, key=lambda t: far[t][0])
    remedy = 'Use family="best", or fewer dimensions.'
    if isinstance(laws[t].family, Hurdle):
        remedy = "The mean of such skewed sizes is uncertain; use the predicted presence and size."
    yield (
        "out-of-range",
        f"Some expected values of {counted(len(far), 'layer')} lie far outside the data, such as "
        f"{far[t][1]:.3g} in {listing([net.layers[t]])}, whose ties run from "
        f"{summaries[t].low:.3g} to {summaries[t].high:.3g}. {remedy}",
    )


def _extremes(theta: LinearPredictor, t: int) -> Iterator[np.ndarray]:
    """The lowest and the highest θ between two different nodes, after any quick bounds on them."""
    reach = np.abs(theta.left[t] * theta.right[t]).sum(0) / 2
    if theta.odd is None and not theta.covariates:
        yield 2 * np.array([(theta.offset[t] - reach).min(), (theta.offset[t] + reach).max()])
    ranked = (np.argsort(reach + sign * theta.offset[t])[-_EXTREME_NODES:] for sign in (1, -1))
    nodes = np.union1d(*ranked)
    values = theta.at(t, nodes[:, None], nodes)[nodes[:, None] != nodes]
    yield np.array([values.min(), values.max()])
