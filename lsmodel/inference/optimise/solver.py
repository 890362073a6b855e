"""Maximise the likelihood, or the evidence, from a given start.

Every stage calls this. It works in rounds: measure the Fisher weights, update the prior and the
preconditioner, take some optimiser steps, then update the dispersions.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodel.families import Gaussian
from lsmodel.inference.optimise.damping import Damping
from lsmodel.inference.optimise.divergence import diverging
from lsmodel.inference.optimise.layout import Layout
from lsmodel.inference.optimise.limit import Limit
from lsmodel.inference.optimise.nuisance import update_laws
from lsmodel.inference.optimise.objective import Objective
from lsmodel.inference.optimise.optimiser import Descent, descend
from lsmodel.inference.optimise.orientation import anchored
from lsmodel.inference.optimise.preconditioner import Preconditioner
from lsmodel.inference.optimise.shapes import update_shapes
from lsmodel.inference.optimise.shapes.stretch import Stretch
from lsmodel.inference.optimise.shapes.trials import Held
from lsmodel.inference.optimise.shrinkage import Shrunk, rebalanced, settled, shrink, unshrunk
from lsmodel.inference.passes.stack import Stack
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.moments import Moments, measure

# Optimiser steps in a round. A prior that is being learned moves the optimum, so long descents are
# wasted on it. Otherwise only the preconditioner ages.
_STEPS_LEARNING, _STEPS_FIXED = 3, 25
# Nats for each node, credited to a weak factor. The bound on the evidence charges a real factor
# that has just left the noise 0.097 (``selection.residuals``), though it already helps to predict.
# In benchmarks/thresholds.py, 0.03 predicts a little worse, and 0.3 about as well.
_ALLOWANCE = 0.1
_PATIENCE = 4  # rounds for a row that is running off to come back
_GRACE = 2  # rounds before a column can be judged: one to get its prior, and one to move under it
_REST = 4  # rounds, after an update of the laws that took passes and had nothing to gain
# A rough fit ends at a gain of this many nats a parameter, or after this many steps. That is 1/300
# of the allowance above, so it does not blur the choices that rough fits are made for. In
# benchmarks/thresholds.py, ten times more or less moves the passes by a tenth, and little else.
_ROUGH_TOLERANCE, _ROUGH_STEPS = 3e-4, 90


@dataclass(frozen=True)
class Effort:
    """When to stop: at a gain below ``tolerance`` nats a parameter, or after ``max_iterations``.

    With ``learn`` the prior is estimated too, and ``keep_weak`` keeps every factor that does not
    fade, though its evidence falls a little short. ``trace`` collects each step's log-likelihood.
    A search adds no factor below the ``limit``, whose slack widens the tolerance too.
    A rough fit gets all of it, and one a hundred times as exact a tenth.
    """

    tolerance: float
    max_iterations: int
    learn: bool = False
    keep_weak: bool = False
    fixed_shared: bool = False
    trace: list[float] = field(default_factory=list)
    limit: Limit = field(default_factory=Limit)

    def tolerances(self, layout: Layout) -> np.ndarray:
        """In nats, for each of the layout's problems."""
        slack = (
            self.limit.slack
            * min(self.tolerance / _ROUGH_TOLERANCE, 1) ** 0.5
            / max(layout.sizes.sum(), 1)
        )
        return max(self.tolerance, slack) * layout.sizes

    def worthwhile(self, estimate: Estimate) -> float:
        """The least gain in evidence that cannot be put down to incomplete convergence."""
        return 1 + 2 * self.tolerances(Layout(estimate)).sum()

    @property
    def rough(self) -> Effort:
        """Enough for a fit that only decides where to look next."""
        tolerance, steps = (
            max(self.tolerance, _ROUGH_TOLERANCE),
            min(self.max_iterations, _ROUGH_STEPS),
        )
        return replace(self, tolerance=tolerance, max_iterations=steps)


class Solution(NamedTuple):
    """Where the solver ended, with the last moments that it measured and the prior from them."""

    estimate: Estimate
    converged: bool
    evidence: float
    layer_evidence: np.ndarray
    moments: Moments
    prior: Shrunk


def solve(stack: Stack, estimate: Estimate, effort: Effort) -> Solution:
    """Iterate to convergence. While learning, optional factors without support are removed."""
    descent, steps, rounds, lost, due, evidence = Descent(), 0, 0, 0, 0, -np.inf
    law_gain = np.inf if estimate.laws.any_free else 0.0
    allowance, stretch = _ALLOWANCE * stack.n_nodes * effort.keep_weak, Stretch()
    damping = Damping()
    while True:
        rounds, estimate = rounds + 1, anchored(estimate, effort.learn)
        # Where θ is the same for all pairs, their rounding errors would add up in the evidence.
        varied = any(term.width for term in estimate.factors)
        moments = measure(stack, estimate, hurried=varied)
        constants = estimate.laws.constants(stack.summaries)
        prior = (
            shrink(estimate, moments, effort.fixed_shared) if effort.learn else unshrunk(estimate)
        )
        estimate, previous = prior.estimate, evidence
        evidence, by_layer = prior.evidence(moments.sums.log_likelihood + constants)
        evidence += allowance * sum(term.used.sum() for term in estimate.factors)
        if effort.learn and rounds > _GRACE and (pruned := prior.pruned(effort.keep_weak)):
            estimate, descent, evidence = pruned, Descent(), -np.inf
            continue
        damped = damping(prior, moments) if effort.learn else prior
        estimate = rebalanced(damped.estimate, effort.fixed_shared)
        layout = Layout(estimate, effort.fixed_shared)
        tolerance = effort.tolerances(layout)
        steady = law_gain <= tolerance.sum() and (
            not effort.learn or (rounds > _GRACE and abs(evidence - previous) <= tolerance.sum())
        )
        if steady and effort.learn:
            return Solution(estimate, True, evidence, by_layer, moments, prior)

        objective, reached = Objective(stack, estimate, layout, damped), list[float]()
        # Small gains still move the prior. And the slower a descent, the more is left of it when
        # one step promises little.
        position, taken = descend(
            descent,
            objective.point(estimate, layout.flatten(estimate), moments.sums),
            objective,
            Preconditioner(estimate, layout, moments, damped),
            tolerance / (4 if effort.learn else 1 + steps),
            min(_STEPS_LEARNING if effort.learn else _STEPS_FIXED, effort.max_iterations - steps),
            partial(objective.record, reached),
        )
        effort.trace.extend(value + constants.sum() for value in reached)
        estimate, steps = layout.restore(estimate, position), steps + max(taken, 1)
        estimate = settled(estimate, effort.fixed_shared)
        stopped = (descent.settled | descent.stuck).all()
        unbounded = not (stopped or effort.learn or estimate.is_shrunk)
        lost = lost + 1 if unbounded and diverging(estimate, stack.summaries).any() else 0
        if (steady and stopped) or steps >= effort.max_iterations or lost > _PATIENCE:
            converged = bool(steady and descent.settled.all())
            return Solution(estimate, converged, evidence, by_layer, moments, prior)
        law_gain = 0.0
        if estimate.laws.any_free and rounds >= due:
            passes = stack.passes
            laws, gains = update_laws(stack, estimate, objective.values, prior.uncertainty)
            held = Held.of(stack, estimate.with_laws(laws), moments, prior.uncertainty)
            estimate, gained = update_shapes(held)
            if effort.learn and not effort.fixed_shared:
                estimate = stretch(laws, estimate)
            gains = gains + gained
            if effort.learn and stack.passes > passes and gains.sum() <= tolerance.sum():
                due = rounds + _REST
            if gains.max() > stack.n_nodes:  # the objective has changed scale
                descent = Descent()
            law_gain = gains.sum()
            final = _left_to_gain(estimate, layout, gains) <= tolerance.sum()
            if final and not effort.learn and descent.settled.all():
                return Solution(estimate, True, evidence, by_layer, moments, prior)


def _left_to_gain(estimate: Estimate, layout: Layout, gains: np.ndarray) -> float:
    """About what refitting would gain, after an update of the laws that gained ``gains``.

    In least squares a moderate change of variance only reweights the layers in the shared block.
    """
    columns, n = 1 + estimate.shared.width, estimate.n_nodes
    gaussian = all(type(law.family) is Gaussian for law in estimate.laws)
    if not gaussian or estimate.is_shrunk or gains.max() > n**2 / 4:
        return float(gains.sum())
    return float(layout.joint * gains.mean() * 4 * columns / n)
