"""The solver's rounds do not overshoot: neither variance components nor new factors."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lsmodel as lsm
from lsmodel.families import Bernoulli
from lsmodel.families.law import Law
from lsmodel.inference.optimise import solver
from lsmodel.inference.optimise.damping import Damping
from lsmodel.inference.optimise.shrinkage import unshrunk
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.terms.effects import SpecificEffects
from lsmodel.inference.terms.estimate import Estimate
from lsmodel.inference.terms.strengths import Strengths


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


@pytest.fixture(scope="module")
def uneven_rounds():
    """The estimate at each round of a fit to three blocks, in two large layers and three tiny."""
    rng, n, tables, seen, shrink = np.random.default_rng(0), 400, [], [], solver.shrink
    activity = rng.lognormal(0, 1, n)
    for layer, degree in enumerate((4, 4, 0.1, 0.1, 0.1)):
        i, j = np.sort(rng.choice(n, (2, int(degree * n)), p=activity / activity.sum()), axis=0)
        kept = (i != j) & (((i - j) % 3 == 0) | (rng.random(len(i)) < 0.15))
        tables.append(pd.DataFrame({"source": i[kept], "target": j[kept], "layer": layer}))
    net = lsm.Multiplex(pd.concat(tables).drop_duplicates(), nodes=range(n))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "shrink", lambda *given: seen.append(shrink(*given)) or seen[-1])
        assert lsm.Model(strength="auto").fit(net).model.shared_dim == 2
    return [prior.estimate for prior in seen]


def test_the_strengths_of_a_new_factor_wait_until_it_has_risen_from_the_noise(uneven_rounds):
    waiting, risen = [], []
    for before, after in pairwise(uneven_rounds):
        both = before.find(Strengths) and after.find(Strengths)
        if both and after.shared.width == before.shared.width > 0:
            moves = np.abs(after.shared.loadings(after) - before.shared.loadings(before)).max(0)
            waiting.extend(moves[before.shared.fading[0]])
            risen.extend(moves[~before.shared.fading[0]])
    assert max(waiting) < 0.1 < max(risen)


def test_a_lone_tie_in_a_tiny_layer_starts_no_huge_factor(uneven_rounds):
    assert 3 < max(np.abs(e.specific.values).max(initial=0) for e in uneven_rounds) < 15
