"""What a user should know about a fit, in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from lsmodel import errors
from lsmodel.data import Multiplex
from lsmodel.data.access import data_notes
from lsmodel.errors import listing, subject
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.stages.assumptions import Doubts
from lsmodel.inference.stages.outcome import Outcome
from lsmodel.inference.task import Task
from lsmodel.inference.terms.shared import SharedFactors
from lsmodel.results.family_notes import family_notes

_FEW_NODES, _FEW_EDGES = 20, 10


class Kind(NamedTuple):
    """What a kind of note means for the result, and its warning if it is a doubt."""

    meaning: str
    warning: type[errors.LsmodelWarning] | None = None


KINDS = {
    "data": Kind("A rule was applied when the network was built. Check that it suits your data."),
    "sampled": Kind(
        "The errors allow for it. The log-likelihood and the evidence are those of the sample, and "
        "are not to be compared with another fit's."
    ),
    "unconverged": Kind(
        "The numbers are where the optimiser stopped, which may be short of the best fit.",
        errors.ConvergenceWarning,
    ),
    "diverged": Kind(
        "The likelihood has no maximum for these nodes, so their coordinates mean nothing, and "
        "they can distort the axes of the others.",
        errors.ConvergenceWarning,
    ),
    "separated": Kind(
        "The sign of such a coefficient is right, but its size and its error mean nothing.",
        errors.ConvergenceWarning,
    ),
    "weak-split": Kind(
        "Predictions are not affected, but factors could move between the shared and the specific "
        "blocks at little cost. Interpret the division with care.",
        errors.IdentifiabilityWarning,
    ),
    "no-gap": Kind(
        "The spectral rule found no clear rank, so the dimensions are a guess.",
        errors.IdentifiabilityWarning,
    ),
    "wide-range": Kind(
        "A few huge weights dominate the fit, and the small ones barely count.", errors.DataWarning
    ),
    "unsuited-family": Kind(
        "Many factors only mark where the zeros are, and predictions can be impossible values.",
        errors.DataWarning,
    ),
    "out-of-range": Kind("Do not rely on the largest expected values."),
    "family": Kind("The family decides the scale of θ, and what a prediction holds."),
    "search-limit": Kind(
        "The numbers of factors are those that matter, and not all that there are."
    ),
    "dependent-layers": Kind(
        "Factors that only describe single pairs count as shared, and intervals are too narrow."
    ),
    "unequal-strengths": Kind(
        "Some specific factors are only the shared ones again, more or less strongly."
    ),
    "lacking-layer": Kind("What most layers have in common is reported as specific to each."),
    "misfit": Kind("Do not rely on the fit for these features of the network."),
    "unsupported": Kind("These factors are mostly noise. Do not interpret them."),
    "no-factors": Kind("Nothing beyond the baseline could be told from noise."),
    "constant": Kind("Such a layer gives no information about any node."),
    "thin": Kind("There is little to learn from here, so expect few factors and wide intervals."),
    "isolated": Kind("Their rows are kept, but the data say little about where they belong."),
    "redundant": Kind(
        "Repeated layers count as independent evidence, so intervals are too narrow."
    ),
}


class Note(NamedTuple):
    """One finding; ``kind`` is a key of ``KINDS``."""

    kind: str
    text: str

    def warn(self) -> None:
        """Raise the note's warning, if it is a doubt."""
        if (category := KINDS[self.kind].warning) is not None:
            errors.warn(self.text, category)


def notes_on(
    net: Multiplex,
    task: Task,
    summaries: Sequence[LayerSummary],
    outcome: Outcome,
    diagnostics: xr.Dataset,
    undecided: Sequence[bool],
) -> list[Note]:
    """Every note that a fit deserves. ``undecided`` flags the families left to the data."""
    return [
        *(Note("data", text) for text in data_notes(net)),
        *_on_fitting(net, task, outcome, diagnostics),
        *(Note(*note) for note in family_notes(net, summaries, outcome, undecided)),
        *_on_search(net, task, outcome),
        *_on_assumptions(net, outcome.doubts),
        *_on_data(net, summaries, diagnostics),
    ]


def _on_fitting(net: Multiplex, task: Task, outcome: Outcome, found: xr.Dataset) -> Iterator[Note]:
    remedy = 'Use shrinkage="auto" and baseline="auto", or fewer dimensions.'
    if task.settings.pairs == "sampled":
        yield Note(
            "sampled",
            "The fit used every edge and a random sample of the absent pairs, which costs a little "
            'precision. pairs="all" uses them all, in time that grows as the square of the nodes.',
        )
    if (diverged := found["diverged"].values).any():
        yield Note(
            "diverged",
            f"Estimates run off to infinity in layer {listing(net.layers[diverged.any(1)])}, "
            f"for node {listing(net.nodes[diverged.any(0)])}. {remedy}",
        )
    elif not found["converged"].values:
        # A fixed prior asks for more precision than the quadrature of a large pair effect has.
        shrink = task.ridge == 0 or (task.ridge and task.pair_effect)
        most = task.settings.max_iterations
        cause = f" (max_iterations={most}). Raise max_iterations."
        if found["stage_passes"].sum() < most and task.settings.refine == "likelihood":
            cause = ", where no step would improve it. Try another seed, or a larger tolerance."
        text = f"The fit stopped before converging{cause} {remedy if shrink else ''}"
        yield Note("unconverged", text.strip())
    separating = outcome.statistics.separating if outcome.statistics else None
    for covariate, layers in zip(
        task.covariates, () if separating is None else separating.T, strict=True
    ):
        if layers.any():
            yield Note(
                "separated",
                f"The term {listing([covariate.name])} separates the ties in layer "
                f"{listing(net.layers[layers])}: on one side of it they are all present or all "
                "absent, so its coefficient has no finite estimate. Drop the term, or merge its "
                "rare levels.",
            )
    # Where the evidence chose the shared factors, it has judged them in the joint fit.
    judged = (
        task.open_shared and task.settings.select == "evidence" and "refinement" in outcome.stages
    )
    if found["weakly_identified"].values and not judged:
        yield Note(
            "weak-split",
            "The split into shared and specific factors is weakly identified: no pair of layers "
            f"has a ratio of at most {found['hunting_threshold'].item():.3g} (the best is "
            f"{found['pair_ratio'].values.min():.3g}), so hunting used the best-conditioned ones.",
        )
    if outcome.clear_gap is not None and not outcome.clear_gap.all():
        yield Note(
            "no-gap",
            f"No eigenvalue ratio passed in layer {listing(net.layers[~outcome.clear_gap])}, so "
            'the widest gap was used. Try select="evidence", or give the dimensions.',
        )
    if not any(term.width for term in outcome.estimate.factors):
        if task.open_layers.any():
            yield Note("no-factors", "The data support no factors, shared or specific.")
    elif outcome.statistics and outcome.statistics.support:
        shared, specific = (support < 0 for _, support in outcome.statistics.support)
        shared, specific = (
            shared * ~np.array(task.open_shared),
            specific * ~task.open_specific[:, None],
        )
        if shared.any() or specific.any():
            yield Note(
                "unsupported",
                f"The evidence does not support {shared.sum() + specific.sum()} of the factors "
                f"asked for ({shared.sum()} shared, {specific.sum()} specific). They are shrunk, "
                'and "auto" dimensions would drop them.',
            )


def _on_search(net: Multiplex, task: Task, outcome: Outcome) -> Iterator[Note]:
    left = {kind: groups for kind, groups in outcome.limit.left_out.items() if groups.any()}
    blocks = ["shared factors"] * (left.pop(SharedFactors, None) is not None)
    if left:
        blocks.append(f"factors of layer {listing(net.layers[np.any(list(left.values()), 0)])}")
    if blocks:
        yield Note(
            "search-limit",
            f"The search left out further {' and '.join(blocks)}: they stand out from the noise, "
            f"but each would add less than {100 * task.min_gain:.3g}% to what is explained. For "
            f"more, use min_gain={task.min_gain / 2:g} or less.",
        )


def _on_assumptions(net: Multiplex, doubts: Doubts) -> Iterator[Note]:
    remedy = "Use Model.flexible(), or lsm.analyze."
    if doubts.correlation is not None:
        yield Note(
            "dependent-layers",
            "A pair's ties go together across layers beyond what positions explain (residual "
            f"correlation {doubts.correlation:.2f}). This model takes them as independent, so it "
            f"finds too many shared factors and its intervals are too narrow. {remedy}",
        )
    if doubts.strengths is not None:
        low, high = (
            f"{round(v, 1):g} in {listing([net.layers[t]])}" for t, v in doubts.strengths.items()
        )
        yield Note(
            "unequal-strengths",
            f"The shared factors' strength runs from about {low} to {high}, in multiples of the "
            "fitted one. This model holds it equal, so the difference shows as specific factors or "
            f"is missed. {remedy}",
        )
    if doubts.lacking is not None:
        yield Note(
            "lacking-layer",
            f"{subject('Layer', net.layers[doubts.lacking], 'lacks', 'lack')} factors that most "
            "others have in common. This model shares only what is in every layer, so it reports "
            f"those as specific. {remedy}",
        )


def _on_data(
    net: Multiplex, summaries: Sequence[LayerSummary], found: xr.Dataset
) -> Iterator[Note]:
    def layers(flags: list[bool], singular: str, plural: str) -> str:
        return subject("Layer", net.layers[np.array(flags)], singular, plural)

    if any(constant := [layer.constant for layer in summaries]):
        yield Note(
            "constant", f"{layers(constant, 'is', 'are')} empty, complete or otherwise constant."
        )
    if any(thin := [0 < p.count - p.zeros < min(_FEW_EDGES, p.zeros) for p in summaries]):
        yield Note("thin", f"{layers(thin, 'has', 'have')} fewer than {_FEW_EDGES} edges.")
    if net.n_nodes < _FEW_NODES:
        yield Note("thin", f"The network has only {net.n_nodes} nodes.")
    if (isolated := found["isolated"].values.all(0)).any():
        nodes = subject("Node", net.nodes[isolated], "has", "have")
        yield Note("isolated", f"{nodes} no edge in any layer.")
    if any(repeated := list(found["repeated"].values & ~np.array(constant))):
        yield Note("redundant", f"{layers(repeated, 'repeats', 'repeat')} an earlier layer.")
