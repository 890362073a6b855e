"""The three stages in order."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lsmodel.errors import ModelError
from lsmodel.inference.optimise.limit import Limit
from lsmodel.inference.optimise.orientation import centred, oriented
from lsmodel.inference.optimise.solver import Effort
from lsmodel.inference.passes.probes import Probes
from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.selection.family import Verdict, best_families, entries
from lsmodel.inference.stages.assumptions import doubts
from lsmodel.inference.stages.individual import fit_layers
from lsmodel.inference.stages.inspection import inspect
from lsmodel.inference.stages.outcome import Outcome, StageRecord
from lsmodel.inference.stages.refinement import conclude, refine
from lsmodel.inference.stages.splitting import split
from lsmodel.inference.stages.start import blank_estimate
from lsmodel.inference.task import Task
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.pair_effect import PairEffect
from lsmodel.inference.terms.strengths import Strengths

# Multiples of the tolerance. The evidence is an approximation, and where the likelihood will be
# refined, the first stage only has to be good enough to hunt from. By default that is 10⁻³ nats a
# parameter, which leaves each about 0.05 standard errors from its optimum.
_EVIDENCE_SLACK, _INDIVIDUAL_SLACK = 10, 1e3
# And where the pairs are sampled, which by itself moves a parameter by a third of its error. At the
# default tolerance, what is left to the optimum is then under a tenth of that.
_SAMPLED_SLACK = 300
_SMALL = 1e5  # pairs, below which there is no time to be saved


def efforts(task: Task) -> tuple[Effort, Effort]:
    """The effort of the main fit, which may learn the prior, and that of one with a fixed prior."""
    exact = Effort(
        task.settings.tolerance, task.settings.max_iterations, limit=Limit(task.min_gain)
    )
    slack = _SAMPLED_SLACK if task.settings.pairs == "sampled" else _EVIDENCE_SLACK
    learning = replace(exact, tolerance=exact.tolerance * slack, learn=True)
    return learning if task.needs_evidence else exact, exact


def run_stages(stack: Stack, task: Task, announce: Callable[[str], object]) -> Outcome:
    """Fit each layer, hunt for the shared space, and refine. ``announce`` hears each begin."""
    stack.allow_rounding(task.settings.tolerance)
    with np.errstate(under="ignore"):
        began, passes = time.perf_counter(), stack.passes
        task, verdicts = with_best_families(stack, task)
        seconds, passes = time.perf_counter() - began, stack.passes - passes
        outcome, probes = _stages(stack, task, announce)
        needless = not any(map(outcome.estimate.find, (Strengths, PairEffect)))
        if task.is_flexible and needless and not stack.sampled:
            # The path that led here should leave no trace in a model that did not need it. In a
            # large network that nicety is not worth twice the time.
            plainer = replace(task, strength="equal", pair_effect=False)
            abandoned, (outcome, probes) = outcome, _stages(stack, plainer, announce)
            for name, record in outcome.stages.items():
                record.seconds += abandoned.stages[name].seconds
                record.passes += abandoned.stages[name].passes
        outcome.verdicts = verdicts
        outcome.stages["individual"].seconds += seconds
        outcome.stages["individual"].passes += passes
        outcome.estimate, outcome.statistics = inspect(stack, outcome.estimate, task.ridge)
        if not np.isfinite(outcome.statistics.log_likelihood).all():
            raise ModelError(
                "No start was found at which θ is within the link's domain for every pair. Use a "
                'link that takes any θ, such as the log, or baseline="intercept" and fewer '
                "dimensions."
            )
        if (moments := outcome.statistics.moments) and task.settings.refine == "likelihood":
            first = outcome.stages["individual"].estimate
            outcome.doubts = doubts(stack, task, first, outcome.estimate, moments, probes)
    return outcome


def with_best_families(stack: Stack, task: Task) -> tuple[Task, dict[int, Verdict]]:
    """The task with one law for each layer, and why, where there was a choice."""
    if not task.rivals:
        return task, {}
    # No family is to be judged on its want of a baseline or a prior.
    fair = replace(task, baseline="degree", ridge=None)
    starts = [blank_estimate(stack, replace(fair, laws=laws)) for laws in entries(task.rivals)]
    probes = Probes(stack, task.settings.seed)
    laws, verdicts = best_families(stack, task.rivals, starts, probes, efforts(fair)[0].rough)
    return replace(task, laws=laws, rivals=()), verdicts


def _stages(stack: Stack, task: Task, announce: Callable[[str], object]) -> tuple[Outcome, Probes]:
    settings = task.settings
    outcome = Outcome(blank_estimate(stack, task))
    effort, exact = efforts(task)
    outcome.limit = effort.limit

    def stage(name: str, work: Callable[[list[float]], tuple[Estimate, bool]]) -> None:
        announce(name)
        began, passes, trace = time.perf_counter(), stack.passes, list[float]()
        estimate, converged = work(trace)
        outcome.estimate = estimate = oriented(centred(estimate) if task.ridge == 0 else estimate)
        seconds = time.perf_counter() - began
        outcome.stages[name] = StageRecord(
            estimate, seconds, stack.passes - passes, converged, trace
        )

    def individual(trace: list[float]) -> tuple[Estimate, bool]:
        hurried = effort.learn or sum(summary.count for summary in stack.summaries) > _SMALL
        slack = (
            _INDIVIDUAL_SLACK if hurried and settings.refine == "likelihood" else _EVIDENCE_SLACK
        )
        loose = replace(effort, tolerance=settings.tolerance * slack, trace=trace)
        solution = fit_layers(stack, task, outcome, probes, loose)
        if settings.refine != "likelihood":  # no later stage will settle these
            solution = conclude(stack, task, solution, loose, replace(loose, learn=False))
        return solution.estimate, solution.converged

    def refinement(trace: list[float]) -> tuple[Estimate, bool]:
        traced = (replace(each, trace=trace) for each in (effort, exact))
        return refine(stack, task, outcome, probes, *traced)

    probes = Probes(stack, settings.seed)
    stage("individual", individual)
    stage("hunting", lambda _: (split(stack, task, outcome, probes), True))
    if settings.refine is not None:
        stage("refinement", refinement)
    return outcome, probes
