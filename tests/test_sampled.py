"""Fits from a sample of the absent pairs: against exact fits, and by the pairs that they visit."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lsmodel as lsm
from lsmodel import storage
from lsmodel.covariates import NodeCovariate
from lsmodel.data.access import stored_layers
from lsmodel.inference.passes import sample
from lsmodel.inference.passes.predictor import LinearPredictor, OddPart
from lsmodel.inference.passes.stack import Stack
from lsmodel.results import candidates
from lsmodel.results.state import front_of, state_of

NAMES = ["layer", "source", "target"]
GIVEN = {"shared_dim": 1, "specific_dim": 0}


def edges(n, layers=2, degree=8, seed=0, repeat=0.0, back=None):
    """Two blocks with skewed degrees. Some ties recur in the next layer, or are returned."""
    rng, tables = np.random.default_rng(seed), []
    weight = rng.lognormal(0, 0.5, n)
    for layer in range(layers):
        i, j = rng.choice(n, (2, degree * n), p=weight / weight.sum())
        kept = (i != j) & (((i - j) % 2 == 0) | (rng.random(len(i)) < 0.1))
        table = pd.DataFrame({"source": i[kept], "target": j[kept]})
        if tables:
            table = pd.concat([table, tables[-1].sample(frac=repeat, random_state=seed)])
        if back is None:
            table[["source", "target"]] = np.sort(table[["source", "target"]])
        else:
            turned = table.rename(columns={"source": "target", "target": "source"})
            table = pd.concat([table, turned.sample(frac=back, random_state=seed)])
        tables.append(table.assign(layer=layer))
    return pd.concat(tables).drop_duplicates(NAMES).reset_index(drop=True)


def network(n, **options):
    directions = {"symmetrize": False} if "back" in options else {}
    return lsm.Multiplex(edges(n, **options), nodes=range(n), **directions)


def with_pairs(fit, pairs):
    """The same estimate, as if it had come from the other kind of fit."""
    state = state_of(fit)
    return front_of(state.replace(settings=type(state.settings)(pairs=pairs)), lsm.Fit)


@pytest.fixture(autouse=True)
def few(monkeypatch):
    """As few absent pairs as the largest networks get."""
    monkeypatch.setattr(sample, "_MOST", 10)


def test_it_finds_what_the_exact_fit_does_and_no_factor_for_the_sampling_noise():
    net = network(500)
    sampled, exact = (lsm.Model().fit(net, pairs=how) for how in ("sampled", "all"))
    assert sampled.model == exact.model and exact.model.shared_dim == 1
    for name, least in (("shared", 0.98), ("degree", 0.98)):
        both = [fit.embeddings[name].values.ravel() for fit in (sampled, exact)]
        assert abs(np.corrcoef(both)[0, 1]) > least
    assert np.allclose(sampled.embeddings["intercept"], exact.embeddings["intercept"], atol=0.1)
    assert "sample of the absent pairs" in sampled.summary()
    assert "sample of" not in exact.summary()


def test_neither_the_threads_nor_the_order_of_the_nodes_matter():
    table, model = edges(300, degree=3), lsm.Model(**GIVEN)
    orders = range(300), np.random.default_rng(0).permutation(300)
    one, two, turned, reseeded = (
        model.fit(lsm.Multiplex(table, nodes=orders[k]), pairs="sampled", **options).predict(table)
        for k, options in ((0, {"threads": 1}), (0, {"threads": 2}), (1, {}), (0, {"seed": 1}))
    )
    assert one.equals(two)
    np.testing.assert_allclose(turned["theta"], one["theta"], atol=1e-6)
    assert np.abs(reseeded["theta"] - one["theta"]).max() > 0.01


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "hurdle", "ordinal", "best"])
def test_every_family_with_zeros_agrees_with_its_exact_fit(family):
    table = edges(240, degree=4)
    table["weight"] = np.random.default_rng(0).choice([1, 2, 3], len(table), p=[0.7, 0.2, 0.1])
    net, model = lsm.Multiplex(table, nodes=range(240)), lsm.Model(family, **GIVEN)
    sampled, exact = (
        model.fit(net, pairs=how).predict()["expected"].fillna(0).values.ravel()
        for how in ("sampled", "all")
    )
    assert sampled.sum() == pytest.approx(exact.sum(), rel=0.1)
    assert np.corrcoef(sampled, exact)[0, 1] > 0.93


def test_a_family_without_zeros_and_the_papers_algorithms_are_refused():
    net = network(120)
    with pytest.raises(lsm.ModelError, match="gaussian family, in which a 0"):
        lsm.Model("gaussian").compile(net, pairs="sampled")
    with pytest.raises(lsm.ModelError, match='start="usvt" visits all pairs'):
        lsm.Model().compile(net, pairs="sampled", start="usvt")


@pytest.fixture(scope="module")
def rich():
    """A sampled fit with directions, a pair effect, strengths and a covariate."""
    attributes = pd.DataFrame({"age": np.random.default_rng(0).normal(size=120)})
    table = edges(120, degree=2, repeat=0.3, back=0.2)
    net = lsm.Multiplex(table, nodes=range(120), symmetrize=False, attributes=attributes)
    model = lsm.Model(**GIVEN, baseline="degree", covariates="absdiff(age)")
    model = model.replace(strength="layer", pair_effect=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "_MOST", 10)
        return model.fit(net, pairs="sampled")


def test_the_errors_are_those_of_all_pairs_and_a_little_more(rich):
    sampled, exact = rich.uncertainty(), with_pairs(rich, "all").uncertainty()
    for name in ("shared", "sender", "receiver", "coefficient", "pair_effect"):
        ratio = float((sampled[f"{name}_se"] / exact[f"{name}_se"]).median())
        assert 1 < ratio < 1.35, (name, ratio)
    # What is known of reciprocity comes from the pairs with a tie, and none of those is left out.
    np.testing.assert_allclose(sampled["reciprocity_se"], exact["reciprocity_se"])
    with pytest.raises(lsm.ModelError, match=r"undirected|sampled"):
        rich.uncertainty("exact")


def test_the_shortlists_hold_the_top_links_and_a_saved_fit_has_its_sample(
    rich, tmp_path, monkeypatch
):
    monkeypatch.setattr("lsmodel.results.links._SHORTLIST", 100)
    found, every = rich.top_links(10), rich.predict(conditional=True)["expected"].values
    ties = np.array([storage.to_matrix(layer) for layer in stored_layers(rich.net)])
    best = np.sort(np.nan_to_num(every[ties == 0]))[::-1][:10]
    np.testing.assert_allclose(found["expected"], best)
    pd.testing.assert_frame_equal(lsm.load(rich.save(tmp_path / "fit.nc")).top_links(10), found)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_the_search_by_theta_is_exact(directed, direction, monkeypatch):
    monkeypatch.setattr(candidates, "_FIRST_WAVE", 10)
    rng, n = np.random.default_rng(0), 150
    z, (u, v) = rng.normal(size=(1, 3, n)), rng.normal(size=(2, 1, 1, n))
    odd = OddPart(
        np.array([directed]), rng.normal(size=(1, n)), np.hstack([u, v]), np.hstack([v, -u])
    )
    theta = LinearPredictor(rng.normal(-3, 1, (1, n)), z * [[2], [1], [-0.5]], z, odd)
    i, j = np.nonzero(~np.eye(n, dtype=bool) if directed else np.tri(n, k=-1).T)
    ties = 1.0 * (rng.random(len(i)) < expit(theta.at(0, i, j)))
    layer = (storage.from_arcs if directed else storage.from_entries)(n, i, j, ties)
    wanted = np.sort(direction * theta.at(0, i, j)[ties == 0])[::-1][:30]
    np.testing.assert_allclose(candidates.by_theta(layer, theta, direction, 30).merit, wanted)


def test_cross_validation_estimates_the_scores_of_all_hidden_pairs():
    net, model = network(400), lsm.Model(**GIVEN)
    sampled, exact = (
        lsm.cross_validate(model, net, 0.3, 1, pairs=how) for how in ("sampled", "all")
    )
    assert (sampled["n_hidden_edges"] == exact["n_hidden_edges"]).all()
    for name, error in (("n_hidden", 0.04), ("auc", 0.02), ("log_loss", 0.02), ("rmse", 0.02)):
        np.testing.assert_allclose(sampled[name], exact[name], error)


def test_nothing_on_the_large_path_visits_all_pairs(monkeypatch, tmp_path):
    n, visited, sweep, theta_rows = 1500, [], Stack.sweep, LinearPredictor.rows

    def counted(stack, request):
        before, sums = stack.pairs_visited, sweep(stack, request)
        visited.append(stack.pairs_visited - before)
        return sums

    def refused(*_):
        raise AssertionError("rows of all pairs were read")

    def only_of_few_nodes(theta, *rows, **side):
        return (refused if theta.offset.shape[1] > n / 10 else theta_rows)(theta, *rows, **side)

    net = network(n, degree=2, repeat=0.3)
    monkeypatch.setattr(Stack, "sweep", counted)
    monkeypatch.setattr(storage, "_MOST_COUNTED", 0)
    for owner in (storage.SparseLayer, NodeCovariate):
        monkeypatch.setattr(owner, "rows", refused)
    monkeypatch.setattr(LinearPredictor, "rows", only_of_few_nodes)
    # The report has a budget of pairs, here a hundredth of its own, and so checks 100 of the nodes.
    monkeypatch.setattr("lsmodel.plots.report._PAIRS_DRAWN", 1e6)
    monkeypatch.setattr("lsmodel.analysis.relations._MOST_PAIRS", 1e6)
    monkeypatch.setattr(storage.PairMask, "covers_rows", refused)
    monkeypatch.setattr("lsmodel.inference.covariance.pairs.PairReader.parts", refused)
    monkeypatch.setattr("lsmodel.inference.covariance.layer_terms.pairs_at", refused)
    model, cv = lsm.Model.flexible(), lsm.EdgeCV(repeats=1)
    fit = model.fit(net, pairs="sampled", cv=cv, tolerance=1e-5)
    assert fit.model.pair_effect
    fit.summary(), fit.uncertainty(), fit.top_links(), fit.save(tmp_path / "fit.nc")
    assert "among 100 nodes chosen at random" in fit.report(tmp_path / "fit.html").read_text(
        "utf-8"
    )
    assert 0 < max(visited) < 30 * net.describe()["edges"].sum() < storage.triangle(n) / 4


def test_auto_samples_only_what_would_take_minutes_and_a_long_fit_says_so(monkeypatch, capsys):
    assert lsm.Model().compile(network(1000, degree=2)).pairs == "all"
    large = network(25_000, degree=2)
    auto, exact = (lsm.Model().compile(large, pairs=how) for how in ("auto", "all"))
    assert auto.pairs == "sampled" and "sample of the absent pairs" in repr(auto)
    assert exact.seconds > 4 * auto.seconds and "minutes" in repr(exact)
    assert lsm.Model("gaussian").compile(large).pairs == "all"
    monkeypatch.setattr("lsmodel.problem.Problem.solve", lambda *_: 1 / 0)
    for progress, said in (("auto", True), (False, False)):
        with pytest.raises(ZeroDivisionError):
            exact.run(progress=progress, threads=1)
        assert ("will take about" in capsys.readouterr().err) == said


def test_likely_mistakes_are_named_before_the_fit():
    table = edges(100)
    with pytest.warns(lsm.DataWarning, match="only 100 of the 1,000 have an edge"):
        lsm.Model().compile(lsm.Multiplex(table, nodes=range(1000)))
    with pytest.warns(lsm.DataWarning, match="taken for the layer"):
        lsm.Model().compile(lsm.Multiplex(table[:50].assign(layer=range(50))))


@pytest.mark.parametrize(
    ("dimensions", "options", "advice"),
    [
        ({}, {}, "Give a small shared_dim and specific_dim, or use fewer layers or nodes."),
        (GIVEN, {}, "Use fewer dimensions, layers or nodes."),
        (GIVEN, {"start": "usvt"}, 'Use start="spectral", so that no layer is formed as a matrix.'),
    ],
)
def test_a_refusal_advises_only_what_is_not_set(dimensions, options, advice, monkeypatch):
    net = network(120)
    monkeypatch.setenv("LSMODEL_MEMORY_GB", "1e-5")
    with pytest.raises(lsm.ModelError) as refusal:
        lsm.Model(**dimensions).compile(net, **options)
    assert str(refusal.value).endswith(f"). {advice}")


def test_with_directions_the_pair_effect_comes_last_and_clears_what_mimicked_it(monkeypatch):
    net, joint, sweep = network(220, layers=3, degree=5, repeat=0.5, back=0.2), [], Stack.sweep
    exact = lsm.Model.flexible().fit(net, pairs="all", tolerance=3e-5)

    def counted(stack, request):
        joint.append(request.theta.pair_effect is not None)
        return sweep(stack, request)

    monkeypatch.setattr(Stack, "sweep", counted)
    sampled = lsm.Model.flexible().fit(net, pairs="sampled")
    assert 0 < np.mean(joint) < 0.4 and not any(joint[: len(joint) // 2])
    assert sampled.model.shared_dim == exact.model.shared_dim == 1
    np.testing.assert_allclose(*(f.embeddings["pair_effect"] for f in (sampled, exact)), 0.15)
