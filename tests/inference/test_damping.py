"""Variance components settle, though the rounds that update them may overshoot."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import lsmodel as lsm
from lsmodel.families import Bernoulli
from lsmodel.families.law import Law
from lsmodel.inference.optimise.damping import Damping
from lsmodel.inference.optimise.shrinkage import unshrunk
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.terms.effects import SpecificEffects
from lsmodel.inference.terms.estimate import Estimate


@pytest.mark.filterwarnings("ignore::lsmodel.IdentifiabilityWarning")
@pytest.mark.parametrize("seed", range(3))
def test_reciprocity_settles_in_a_small_network_with_many_parameters(seed):
    rng, n = np.random.default_rng(seed), 20
    z, degree = rng.normal(size=(n, 2)), rng.normal(size=n)
    skew, mutual = rng.normal(0, 0.5, (2, n, 1)), np.triu(rng.normal(size=(2, n, n)), 1)
    theta = z @ z.T + degree + degree[:, None] + skew - skew.mT + 1.5 * (mutual + mutual.mT) - 1
    ties = (rng.random(theta.shape) < expit(theta)) & ~np.eye(n, dtype=bool)
    model = lsm.Model(shared_dim=2, specific_dim=1)
    fit = model.fit(lsm.Multiplex(ties, symmetrize=False), max_iterations=300)
    assert fit.diagnostics["converged"]


def rounds(update, count):
    """The precisions of node effects, where ``update`` proposes each from the last."""
    damping, term, found = Damping(), SpecificEffects.of(np.zeros((1, 5))), [1.0]
    for _ in range(count):
        proposed = replace(term, precision=np.full((1, 1), update(found[-1])))
        damped = damping(unshrunk(Estimate(Laws([Law(Bernoulli())]), (proposed,))), None)
        found.append(damped.estimate[SpecificEffects].precision.item())
        assert damped.priors[SpecificEffects].ridge.item() == pytest.approx(found[-1])
    return found[1:]


def test_a_precision_that_overshoots_reaches_its_fixed_point():
    assert rounds(lambda p: 3 * (3 / p) ** 1.2, 30)[-1] == pytest.approx(3, rel=1e-2)


def test_a_precision_that_does_not_is_left_alone():
    assert rounds(lambda p: 2 * p, 6) == [2, 4, 8, 16, 32, 64]
