"""The three stages of the plain model, against dense textbook versions."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logit

import lsmodel as lsm
from lsmodel import storage
from lsmodel.families import Bernoulli
from lsmodel.families.law import Law
from lsmodel.inference.stages.usvt import threshold_layer

LAZEGA = Path(__file__).parents[3] / "shared" / "data" / "lazega"


def plain(family, k=2, own=2, **more):
    return lsm.Model(family, shared_dim=k, specific_dim=own, baseline=None, shrinkage=None, **more)


def error(found, net):
    return float(lsm.metrics.gram_error(found["shared"], net.truth["shared"]))


def root(matrix, k):
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, -k:] * np.sqrt(values[-k:])


def gram(factors):
    factors = np.nan_to_num(factors)
    return factors @ factors.swapaxes(-1, -2)


def test_one_gaussian_layer_reaches_the_optimum_of_scipy():
    net = lsm.simulate("gaussian", n_nodes=30, n_layers=1, specific_dim=0)
    values, upper = net.to_xarray().values[0], np.triu_indices(30)
    best = minimize(
        lambda z: ((values - gram(z.reshape(30, 2)))[upper] ** 2).sum(), root(values, 2).ravel()
    )
    fit = plain("gaussian", own=0).fit(net)
    np.testing.assert_allclose(
        gram(fit.embeddings["shared"].values), gram(best.x.reshape(30, 2)), atol=2e-3
    )
    assert fit.embeddings["dispersion"].item() == pytest.approx(best.fun / len(upper[0]), rel=1e-3)


def test_mixed_ragged_masked_layers_have_zero_score_and_the_stated_likelihood():
    families, own = ["bernoulli", "gaussian", "poisson"], [0, 2, 1]
    net = lsm.simulate(families, n_nodes=90, shared_dim=2, specific_dim=own, seed=3)
    values = net.to_xarray().values
    hidden = np.triu(np.random.default_rng(0).random(values.shape) < 0.1)
    values[hidden | hidden.swapaxes(1, 2)] = np.nan
    before = values.copy()
    fit = plain(families, own=own).fit(values, tolerance=1e-13)
    np.testing.assert_array_equal(values, before)

    found, theta = fit.embeddings, fit.predict()["theta"].values
    variance = found["dispersion"].values[1]
    score = np.nan_to_num(
        [
            values[0] - expit(theta[0]),
            (values[1] - theta[1]) / variance,
            values[2] - np.exp(theta[2]),
        ]
    )
    score *= 1 + np.eye(90)
    assert np.abs(score.sum(0) @ found["shared"].values).max() < 1e-3
    assert np.abs(score @ np.nan_to_num(found["specific"].values)).max() < 1e-3
    densities = [
        stats.bernoulli.logpmf(values[0], expit(theta[0])),
        stats.norm.logpdf(values[1], theta[1], np.sqrt(variance)),
        stats.poisson.logpmf(values[2], np.exp(theta[2])),
    ]
    np.testing.assert_allclose(
        fit.diagnostics["log_likelihood"], np.nansum(np.triu(densities), (1, 2))
    )
    assert np.isfinite(found["specific"].values[:, 0]).sum(1).tolist() == own


def test_hunting_equals_the_dense_algorithm():
    own = [2, 2, 2, 2, 2, 2]
    net = lsm.simulate("gaussian", n_nodes=150, n_layers=6, case="C")
    fit = plain("gaussian", own=own).fit(net, refine=None)
    layers, terms, ratios = fit.stages["individual"]["individual"].values, [], []
    for one, other in combinations(layers, 2):
        _, singular, right = np.linalg.svd(np.hstack([one, other]))
        ratios.append(singular[0] / singular[5])
        if ratios[-1] <= np.sqrt(2 * np.log(150)):
            terms.append(gram(np.hstack([one, -other]) @ right[-2:].T) / 2)
    pooled = np.mean(terms, axis=0)
    np.testing.assert_allclose(fit.diagnostics["pair_ratio"], ratios)
    assert fit.diagnostics["pair_used"].sum() == len(terms) == 14
    np.testing.assert_allclose(
        gram(fit.embeddings["shared"].values), gram(root(pooled, 2)), atol=1e-6
    )
    wanted = [gram(root(gram(y) - pooled, 2)) for y in layers]
    np.testing.assert_allclose(
        gram(fit.embeddings["specific"].values), wanted, atol=3e-3
    )  # F is truncated
    assert list(fit.stages) == ["individual", "hunting"]


def test_many_layers_are_hunted_over_a_subset_that_finds_case_c():
    net = lsm.simulate("gaussian", n_nodes=250, n_layers=210, case="C")
    fit = plain("gaussian").fit(net)
    used = fit.diagnostics.isel(pair=fit.diagnostics["pair_used"].values)
    assert fit.diagnostics.sizes["pair"] == 210 * 16
    assert set(used["first_layer"].values) == {0, 1, 2, 3}
    assert error(fit.embeddings, net) < error(fit.stages["hunting"], net) / 3


def test_a_weak_split_warns_and_is_recorded():
    net = lsm.simulate("gaussian", n_nodes=60, n_layers=3)
    with pytest.warns(lsm.IdentifiabilityWarning, match="weakly identified"):
        fit = plain("gaussian").fit(net, tau1=1.01)
    assert fit.diagnostics["weakly_identified"]
    assert fit.diagnostics["pair_used"].any()


@pytest.mark.parametrize(
    ("k", "own", "n_layers"), [(0, 2, 2), (2, 0, 2), (0, 0, 2), (2, 0, 1), (0, 2, 1), (0, 0, 1)]
)
def test_empty_blocks(k, own, n_layers):
    net = lsm.simulate("poisson", n_nodes=80, n_layers=n_layers, shared_dim=k, specific_dim=own)
    fit = plain("poisson", k, own).fit(net)
    truth = gram(net.truth["shared"].values) + gram(net.truth["specific"].values)
    assert (fit.embeddings.sizes["shared_factor"], fit.embeddings.sizes["specific_factor"]) == (
        k,
        own,
    )
    assert np.mean((fit.predict()["theta"].values - truth) ** 2) < 0.08


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99), family=st.sampled_from(["gaussian", "poisson"]), default=st.booleans()
)
def test_relabelling_only_permutes_the_result(seed, family, default):
    values = lsm.simulate(family, n_nodes=90, n_layers=3, case="B", seed=seed).to_xarray()
    rng = np.random.default_rng(seed)
    nodes, layers = rng.permutation(90), rng.permutation(3)
    model = lsm.Model() if default else plain(family)
    first = model.fit(values).embeddings
    second = model.fit(values.isel(layer=layers, node_i=nodes, node_j=nodes)).embeddings
    for name in ("shared", "specific"):
        np.testing.assert_allclose(second[name].reindex_like(first), first[name], atol=1e-6)


def test_factors_are_principal_axes_with_positive_skew():
    shared = (
        plain("poisson", 3, 1)
        .fit(lsm.simulate("poisson", n_nodes=120, shared_dim=3, specific_dim=1))
        .embeddings["shared"]
        .values
    )
    products = shared.T @ shared
    np.testing.assert_allclose(products, np.diag(np.sort(np.diag(products))[::-1]), atol=1e-9)
    assert ((shared**3).sum(0) > 0).all()


def test_estimates_that_run_off_warn_and_are_flagged():
    values = lsm.simulate("poisson", n_nodes=60, n_layers=2, specific_dim=0).to_xarray().values
    values[1, 7] = values[1, :, 7] = 0
    with pytest.warns(lsm.ConvergenceWarning, match="infinity in layer 1, for node 7"):
        fit = plain("poisson", own=0).replace(baseline="degree").fit(values)
    assert np.argwhere(fit.diagnostics["diverged"].values).tolist() == [[1, 7]]
    assert not fit.diagnostics["converged"]


@pytest.mark.parametrize("size", [8, 10, 12])
def test_two_cliques_run_off_though_their_steps_are_far_too_long(size):
    with pytest.warns(lsm.ConvergenceWarning, match="infinity"):
        fit = plain("bernoulli", 2, 0).fit(np.kron(np.eye(2), np.ones((2, size, size))))
    assert np.isfinite(fit.embeddings["shared"]).all()


def test_a_fit_that_is_stuck_is_not_told_to_raise_its_cap(monkeypatch):
    monkeypatch.setattr("lsmodel.inference.optimise.optimiser._BACKTRACKS", 0)
    with pytest.warns(lsm.ConvergenceWarning, match="no step would improve it"):
        plain("poisson").fit(lsm.simulate("poisson", n_nodes=80))


def test_the_iteration_cap_warns_and_is_flagged():
    with pytest.warns(lsm.ConvergenceWarning, match="max_iterations=1"):
        fit = plain("poisson").fit(lsm.simulate("poisson", n_nodes=80), max_iterations=1)
    assert not fit.diagnostics["converged"]


def test_huge_counts_do_not_overflow():
    rng = np.random.default_rng(0)
    shared = np.c_[np.full(40, 3.5), rng.normal(size=40)]
    net = lsm.simulate("poisson", shared=shared, specific_dim=0, n_layers=2)
    fit = plain("poisson", own=0).fit(net)
    np.testing.assert_allclose(gram(fit.embeddings["shared"].values), gram(shared), atol=0.05)


def test_weights_over_many_orders_of_magnitude_suggest_a_transform():
    values = np.exp(4 * lsm.simulate("gaussian", n_nodes=40, n_layers=2).to_xarray())
    with pytest.warns(lsm.DataWarning, match="log1p"):
        plain("gaussian", 1, 0).replace(shrinkage="auto").fit(values)
    assert plain("gaussian", 1, 0).fit(lsm.Multiplex(values, transform="log1p")).notes == []


def test_usvt_equals_the_printed_algorithm():
    values = lsm.simulate(n_nodes=70, n_layers=1).to_xarray().values[0]
    left, singular, right = np.linalg.svd(values)
    kept = singular > np.sqrt(values.sum() / 70)
    theta = logit((left[:, kept] * singular[kept] @ right[kept]).clip(expit(-5), expit(5)))
    layer = storage.DenseLayer.from_triangle(70, values[np.tril_indices(70)])
    found = threshold_layer(layer, Law(Bernoulli()), True, np.array([3, 0]), None, None)
    np.testing.assert_allclose(gram(found.factors.T), gram(root(theta, 3)), atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_spectral_rule_finds_the_dimensions_and_shows_why(family):
    net = lsm.simulate(family, n_nodes=250, specific_dim=[1, 2, 2])
    model = lsm.Model(family, specific_dim={0: 1}, baseline=None, shrinkage=None)
    fit = model.fit(net, select="spectral", start="usvt", tolerance=1e-8)
    assert (fit.model.shared_dim, fit.model.specific_dim) == (2, (1, 2, 2))
    assert fit.diagnostics["pair_nullity"].values.tolist() == [2, 2, 2]
    eigenvalues = fit.diagnostics["eigenvalue"].values[2]
    assert eigenvalues[4] / eigenvalues[3] <= 250 ** (-1 / 24)
    given_dims = plain(family, own=[1, 2, 2]).fit(net, tolerance=1e-8)
    np.testing.assert_allclose(fit.embeddings["shared"], given_dims.embeddings["shared"], atol=0.01)


@pytest.mark.skipif(not LAZEGA.exists(), reason="the Lazega data are not bundled")
def test_the_published_lazega_analysis():
    values = [np.loadtxt(LAZEGA / f"EL{name}.dat") for name in ("work", "friend", "adv")]
    model = lsm.Model("bernoulli", self_loops=True, baseline=None, shrinkage=None)
    fit = model.fit(lsm.Multiplex(values, symmetrize="mean"), start="usvt", select="spectral-small")
    assert (fit.model.shared_dim, fit.model.specific_dim) == (2, (6, 4, 1))
    assert fit.diagnostics["log_likelihood"].sum() == pytest.approx(-4860.584, abs=1e-3)


def test_thresholding_survives_a_link_that_rounds_to_one():
    net = lsm.simulate(link="cloglog", n_nodes=200, n_layers=2, shared_dim=1, specific_dim=1)
    fits = [
        plain("bernoulli", 1, 1, link="cloglog").fit(net, start=s) for s in ("usvt", "spectral")
    ]
    np.testing.assert_allclose(*(fit.embeddings["shared"] for fit in fits), atol=0.01)
