"""A fit's state from what the stages found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lsmodel.data import Multiplex
from lsmodel.declaration.values import Signature, ZeroInflation, collapse, is_auto, is_undecided
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.stages.outcome import Outcome
from lsmodel.inference.task import Task
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.intercept import Intercept
from lsmodel.inference.terms.pair_effect import PairEffect
from lsmodel.inference.terms.strengths import Strengths
from lsmodel.model import Model
from lsmodel.problem import Problem
from lsmodel.results.labelling import (
    embeddings_dataset,
    individual_dataset,
    labelled,
    prior_dataset,
)
from lsmodel.results.notes import notes_on
from lsmodel.results.state import FitState


def assemble(problem: Problem, outcome: Outcome) -> FitState:
    """Put the labels back on."""
    model, net, task, summaries = problem.model, problem.net, problem.task, problem.summaries
    estimate, diagnostics = outcome.estimate, _diagnostics(net, summaries, outcome)
    diagnostics.attrs["chosen"] = " ".join(_chosen(model, net, task))
    if tested := [name for name in ("strength", "pair_effect") if is_auto(getattr(task, name))]:
        diagnostics.attrs["tested"] = " ".join(tested)
    embeddings = embeddings_dataset(net, estimate)

    def of_stage(name: str, reached: Estimate) -> xr.Dataset:
        if name == "individual":
            return individual_dataset(net, reached)
        last = reached is estimate
        return embeddings.copy(deep=True) if last else embeddings_dataset(net, reached)

    stages = {name: of_stage(name, stage.estimate) for name, stage in outcome.stages.items()}
    undecided = list(map(is_undecided, model.per_layer("family", net.layers)))
    state = FitState(
        model=_resolved(model, net, task, summaries, estimate),
        net=net,
        embeddings=embeddings,
        prior=prior_dataset(net, estimate),
        stages=stages,
        diagnostics=diagnostics,
        settings=task.settings,
        notes=tuple(notes_on(net, task, summaries, outcome, diagnostics, undecided)),
    )
    return state.with_summaries(summaries)


def _chosen(model: Model, net: Multiplex, task: Task) -> list[str]:
    """What the evidence chose for every layer, and so may choose for a new one."""
    names = ["family", *["specific_dim"] * (task.settings.select == "evidence")]
    return [name for name in names if all(map(is_undecided, model.per_layer(name, net.layers)))]


def _resolved(
    model: Model, net: Multiplex, task: Task, summaries: Sequence[LayerSummary], estimate: Estimate
) -> Model:
    families = zip(model.per_layer("family", net.layers), estimate.laws, strict=True)
    declared = model.per_layer("missingness", net.layers)
    zeros = [
        given or (ZeroInflation() if law.drops_zeros else None)
        for given, law in zip(declared, estimate.laws, strict=True)
    ]
    found = "degree" if estimate.has_effects else "intercept" if estimate.find(Intercept) else None
    return model.replace(
        family=collapse(
            [law.family.name if is_undecided(given) else given for given, law in families]
        ),
        missingness=collapse(zeros) if zeros != declared else model.missingness,
        shared_dim=Signature(*estimate.shared.signature[0]),
        specific_dim=collapse([Signature(*counts) for counts in estimate.specific.signature]),
        baseline=found if task.baseline == "auto" else task.baseline,
        shrinkage="auto" if task.ridge is None else task.ridge,
        self_loops=collapse([summary.loops for summary in summaries]),
        strength="layer" if estimate.find(Strengths) and estimate.shared.width else "equal",
        pair_effect=estimate.find(PairEffect) is not None,
    )


def _diagnostics(net: Multiplex, summaries: Sequence[LayerSummary], outcome: Outcome) -> xr.Dataset:
    stages, statistics, screening = outcome.stages.values(), outcome.statistics, outcome.screening
    assert statistics is not None and screening is not None
    trace = np.full((len(stages), max(len(stage.trace) for stage in stages)), np.nan)
    for row, stage in zip(trace, stages, strict=True):
        row[: len(stage.trace)] = stage.trace
    # A rough first stage does no harm once the refinement has converged.
    decisive = outcome.stages.get("refinement", outcome.stages["individual"])
    estimate = outcome.estimate
    strengths = estimate.shared.loadings(estimate)
    if strengths is None:
        strengths = np.ones((net.n_layers, estimate.shared.width))
    common = _squared_norm(estimate.shared.values, strengths * estimate.shared.signs)
    own = _squared_norm(estimate.specific.values, estimate.specific.signs)
    variables: dict[str, Any] = {
        "log_likelihood": ("layer", statistics.log_likelihood),
        "n_observed": ("layer", [summary.count for summary in summaries]),
        "converged": decisive.converged and not statistics.diverged.any(),
        "diverged": (("layer", "node"), statistics.diverged),
        "isolated": (("layer", "node"), ~statistics.connected),
        "repeated": ("layer", statistics.repeated),
        "shared_share": ("layer", common / np.maximum(common + own, 1e-300)),
        "active": (("layer", "shared_factor"), strengths != 0),
        "stage_converged": ("stage", [stage.converged for stage in stages]),
        "stage_seconds": ("stage", [stage.seconds for stage in stages]),
        "stage_passes": ("stage", [stage.passes for stage in stages]),
        "trace": (("stage", "step"), trace),
        "pair_ratio": ("pair", screening.ratio),
        "pair_used": ("pair", screening.used),
        "hunting_threshold": screening.threshold,
        "weakly_identified": screening.weak,
    }
    if statistics.support is not None:
        variables["evidence"] = statistics.evidence
        variables |= {f"{f.name}_support": f.labelled(values) for f, values in statistics.support}
    if outcome.eigenvalues is not None:
        variables["eigenvalue"] = (("layer", "rank"), outcome.eigenvalues)
    if outcome.nullity is not None:
        variables["pair_nullity"] = ("pair", outcome.nullity)
    if outcome.radius is not None:
        variables["m1"] = outcome.radius
    return labelled(net, variables).assign_coords(
        stage=list(outcome.stages),
        first_layer=("pair", net.layers[screening.first].to_numpy()),
        second_layer=("pair", net.layers[screening.second].to_numpy()),
    )


def _squared_norm(factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """‖Σ_r weights[t, r] y_r y_rᵀ‖² for each layer."""
    overlaps = (factors @ factors.swapaxes(1, 2)) ** 2
    return np.vecdot((weights[:, None] @ overlaps).squeeze(1), weights)
