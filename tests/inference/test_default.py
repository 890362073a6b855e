"""The default model: what the evidence chooses, and awkward networks."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr

import lsmodel as lsm
from lsmodel import Signature


def symmetric(values):
    upper = np.triu(values, 1)
    return (upper + upper.swapaxes(-1, -2)).astype(float)


def errors(fit, net):
    return lsm.metrics.gram_error(fit.embeddings, net.truth).mean()


@pytest.mark.parametrize("family", ["bernoulli", "gaussian", "poisson"])
@pytest.mark.parametrize("case", ["B", "C"])
def test_the_papers_simulations_get_the_papers_model(family, case):
    fit = lsm.Model().fit(lsm.simulate(family, n_layers=20, case=case))
    assert fit.model == lsm.Model(
        family, shared_dim=2, specific_dim=2, baseline=None, self_loops=True
    )
    assert fit.notes == []


def test_shrinkage_cuts_the_error_and_none_refits_without_it():
    net = lsm.simulate(n_nodes=300, case="B")
    shrunk, refitted = lsm.Model().fit(net), lsm.Model(shrinkage=None).fit(net)
    plain = lsm.Model(shared_dim=2, specific_dim=2, baseline=None, shrinkage=None).fit(net)
    assert errors(shrunk, net)["specific"] < 0.85 * errors(plain, net)["specific"]
    assert refitted.model == plain.model
    np.testing.assert_allclose(refitted.embeddings["shared"], plain.embeddings["shared"], atol=0.02)


def test_a_fixed_ridge_balances_the_score():
    net = lsm.simulate("poisson", n_nodes=50, n_layers=2, self_loops=False)
    model = lsm.Model(shared_dim=2, specific_dim=1, baseline="intercept", shrinkage=3.0)
    fit = model.replace(family="poisson").fit(net, tolerance=1e-13)
    score = (net.to_xarray() - fit.predict()["expected"]).values * (1 - np.eye(50))
    shared, specific = fit.embeddings["shared"].values, fit.embeddings["specific"].values
    np.testing.assert_allclose(score.sum(0) @ shared, 3 * shared, atol=1e-3)
    np.testing.assert_allclose(score @ specific, 3 * specific, atol=1e-3)
    np.testing.assert_allclose(score.sum((1, 2)), 0, atol=1e-2)


def test_node_effects_alone_equal_a_glm():
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.5, 25)
    values = symmetric(rng.poisson(np.exp(1 + effects + effects[:, None])))
    model = lsm.Model("poisson", shared_dim=0, specific_dim=0, baseline="degree", shrinkage=None)
    fit, (i, j) = model.fit(values[None], tolerance=1e-12), np.triu_indices(25, 1)
    wanted = sm.GLM(values[i, j], np.eye(25)[i] + np.eye(25)[j], sm.families.Poisson()).fit().params
    np.testing.assert_allclose(fit.embeddings["degree"][0], wanted - wanted.mean(), atol=1e-4)
    assert fit.embeddings["intercept"].item() == pytest.approx(2 * wanted.mean(), abs=1e-4)


def test_negative_factors_are_hunted_and_chosen():
    design = {"shared_dim": Signature(1, 1), "specific_dim": [Signature(0, 1), 1, Signature(1, 1)]}
    net = lsm.simulate("gaussian", n_nodes=200, case="B", **design)
    hunted = lsm.Model(baseline=None, shrinkage=None, **design).fit(net, refine=None)
    chosen = lsm.Model().fit(net)
    assert chosen.model.replace(**design) == chosen.model
    for fit in (hunted, chosen):
        assert errors(fit, net)["shared"] < 2.5


def test_sparse_layers_with_node_effects():
    found = []
    for n_layers in (3, 9):
        rng = np.random.default_rng(0)
        shared, common = rng.normal(0, 0.7, (500, 2)), rng.normal(0, 0.5, 500)
        net = lsm.simulate(
            shared=shared,
            specific=rng.normal(0, 0.8, (n_layers, 500, 1)),
            degree=common + rng.normal(0, 0.2, (n_layers, 500)),
            intercept=-3.5,
            self_loops=False,
        )
        fit = lsm.Model().fit(net)
        assert (fit.model.shared_dim, fit.model.specific_dim, fit.model.baseline) == (
            2,
            1,
            "degree",
        )
        assert xr.corr(fit.embeddings["degree"], net.truth["degree"]) > 0.9
        found.append(errors(fit, net)["shared"])
    assert found[1] < found[0] / 2


def test_thin_layers_find_a_factor_that_only_their_pool_shows():
    shared = np.random.default_rng(0).choice([-0.35, 0.35], (100, 1))
    fit = lsm.Model().fit(lsm.simulate(shared=shared, specific_dim=0, n_layers=30))
    assert fit.stages["hunting"].sizes["shared_factor"] == 0
    assert (fit.model.shared_dim, fit.model.specific_dim) == (1, 0)


def test_families_and_intercepts_are_chosen_for_each_layer():
    families = ["bernoulli", "poisson", "negative_binomial", "gaussian"]
    fit = lsm.Model().fit(lsm.simulate(families, n_nodes=200, specific_dim=1, intercept=-0.5))
    assert (fit.model.family, fit.model.baseline) == (tuple(families), "intercept")
    np.testing.assert_allclose(fit.embeddings["intercept"], -0.5, atol=0.08)
    np.testing.assert_allclose(fit.embeddings["dispersion"][2:], 1, atol=0.1)


@pytest.mark.parametrize(
    ("given", "chosen"), [({"shared_dim": 2}, "specific_dim"), ({"specific_dim": 2}, "shared_dim")]
)
@pytest.mark.parametrize("start", ["spectral", "usvt"])
def test_some_dimensions_given_and_the_rest_chosen(given, chosen, start):
    fit = lsm.Model(**given).fit(lsm.simulate("poisson", n_nodes=150, n_layers=3), start=start)
    assert getattr(fit.model, chosen) == 2


def test_given_factors_without_support_are_kept_with_a_note():
    net = lsm.simulate("gaussian", n_nodes=80, n_layers=3, shared_dim=1, specific_dim=0)
    with warnings.catch_warnings(action="ignore", category=lsm.IdentifiabilityWarning):
        fit = lsm.Model(shared_dim=1, specific_dim=1).fit(net)
    assert fit.embeddings.sizes["specific_factor"] == 1
    assert "(0 shared, 3 specific)" in " ".join(fit.notes)


@pytest.mark.parametrize("n_nodes", [10, 40, 200])
@pytest.mark.parametrize(
    "draw",
    [lambda r, s: r.random(s) < 0.2, lambda r, s: r.normal(size=s), lambda r, s: r.poisson(2, s)],
)
def test_pure_noise_gives_no_factors(n_nodes, draw):
    fit = lsm.Model().fit(symmetric(draw(np.random.default_rng(0), (4, n_nodes, n_nodes))))
    assert (fit.model.shared_dim, fit.model.specific_dim) == (0, 0)
    assert "no factors" in fit.notes[0]


@pytest.mark.parametrize("scale", [1e6, 1e-6])
def test_rescaling_weights_only_rescales_the_result(scale):
    degree = np.random.default_rng(0).normal(0, 0.4, (3, 80))
    values = lsm.simulate(
        "gaussian", n_nodes=80, n_layers=3, intercept=1.0, degree=degree
    ).to_xarray()
    first, second = (lsm.Model().fit(values * factor).embeddings for factor in (1, scale))
    for name, power in {"shared": 0.5, "specific": 0.5, "degree": 1, "dispersion": 2}.items():
        np.testing.assert_allclose(second[name] / scale**power, first[name], atol=1e-6)


def awkward_networks():
    rng = np.random.default_rng(0)
    net = lsm.simulate(
        shared=rng.normal(size=(50, 2)), specific_dim=0, n_layers=2, self_loops=False
    )
    base, edge = net.to_xarray().values, np.zeros((50, 50))
    edge[0, 1] = edge[1, 0] = 1
    lonely = base * (np.arange(50) > 0) * (np.arange(50) > 0)[:, None]
    return {
        "has no edge in any layer": lonely,
        "Layer 2 is empty": [*base, 0 * edge],
        "Layer 2 is empty, complete": [*base, 1 - np.eye(50)],
        "Layer 2 is empty, complete or": [*base, np.nan * edge],
        "Layers 0, 1 are empty": [0 * edge] * 2,
        "Layer 2 has fewer than": [*base, edge],
        "Layers 1, 2 repeat an": [base[0]] * 3,
        "only 10 nodes": base[:, :10, :10],
    }


@pytest.mark.parametrize(
    ("note", "layers"), awkward_networks().items(), ids=list(awkward_networks())
)
def test_awkward_networks_give_finite_results_and_a_note(note, layers):
    with warnings.catch_warnings(action="error"):
        fit = lsm.Model().fit(layers)
    assert note in " ".join(fit.notes)
    assert fit.embeddings.sizes["node"] == len(layers[0])
    assert fit.embeddings.sizes["shared_factor"] <= 3
    assert np.isfinite(fit.predict()["theta"]).all()
    assert np.isfinite(fit.diagnostics["log_likelihood"]).all()


def test_a_columns_support_is_the_evidence_that_goes_with_it():
    net = lsm.simulate("gaussian", n_nodes=150, n_layers=1, shared_dim=1, specific_dim=0)
    model = lsm.Model(lsm.families.Gaussian(1.0), specific_dim=0, baseline=None)
    one, none = (model.replace(shared_dim=k).fit(net).diagnostics for k in (1, 0))
    gain = (one["evidence"] - none["evidence"]).item()
    assert one["shared_support"].item() == pytest.approx(gain, rel=0.02)


def test_a_star_converges():
    star = symmetric(np.eye(40)[:, :1] @ np.ones((1, 40)))
    fit = lsm.Model().fit([star])
    assert fit.diagnostics["converged"]
    assert fit.embeddings["degree"][0].argmax("node") == 0


def test_a_zero_inflated_layer_with_one_edge_leaves_the_others_alone():
    net = lsm.simulate("gaussian", n_nodes=80, n_layers=3, missingness=lsm.ZeroInflation(0.8))
    edge = np.zeros((80, 80))
    edge[0, 1] = edge[1, 0] = 0.7
    fit = lsm.Model("gaussian", missingness=lsm.ZeroInflation()).fit(
        [*net.to_xarray().values, edge]
    )
    assert fit.model.shared_dim == 2
    assert fit.embeddings["dispersion"].min() > 0.5


def test_a_link_with_a_restricted_domain_still_grows_factors():
    family = sm.families.Poisson(sm.families.links.Identity())
    shared = np.c_[np.full(60, 3.0), np.random.default_rng(0).uniform(-2, 2, 60)]
    fit = lsm.Model(family).fit(lsm.simulate(family, shared=shared, specific_dim=0, n_layers=2))
    assert (fit.model.shared_dim, fit.model.specific_dim) == (1, 0)


def test_given_dimensions_fit_a_real_network_as_well_as_chosen_ones():
    net = lsm.datasets.load_aucs()
    chosen = lsm.Model().fit(net)
    with warnings.catch_warnings(action="ignore", category=lsm.IdentifiabilityWarning):
        # There are two maxima, and rounding can decide which of them one start reaches.
        given = max(chosen.model.fit(net, seed=seed).diagnostics["evidence"] for seed in range(4))
    assert given > chosen.diagnostics["evidence"] - 3


def test_positive_factors_come_first_and_then_in_falling_size():
    dimensions = [lsm.Signature(2, 1), lsm.Signature(1, 2), 1]
    net = lsm.simulate("gaussian", n_nodes=60, n_layers=3, specific_dim=dimensions)
    found = lsm.Model().fit(net).embeddings
    assert found["specific_sign"].values.tolist() == [[1, 1, -1], [1, -1, -1], [1, 0, 0]]
    sizes = (found["specific"] ** 2).sum("node").values
    assert sizes[0, 0] > sizes[0, 1] and sizes[1, 1] > sizes[1, 2]
