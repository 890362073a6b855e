"""The compiled kernel against its NumPy twin."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsmodel import storage
from lsmodel.covariates import Covariate
from lsmodel.families import Bernoulli, Gaussian, NegativeBinomial, Poisson
from lsmodel.families.law import Law
from lsmodel.inference.passes.laws import Compressed, Laws
from lsmodel.inference.passes.local import LocalStack
from lsmodel.inference.passes.predictor import LinearPredictor
from lsmodel.inference.passes.summary import summarise_layer
from lsmodel.inference.passes.sweep import Sweep
from lsmodel.inference.passes.twin import sweep_layer

FAMILIES = [
    *(Bernoulli(link) for link in Bernoulli.links),
    Gaussian(2.5),
    Poisson(),
    NegativeBinomial(0.7),
]
LAWS = [
    Law(family, density if family.discrete else 1.0, retention, equation)
    for family in FAMILIES
    for density, retention, equation in [
        (1, 1, False),
        (0.4, 1, False),
        (0.8, 0.6, False),
        (0.8, 0.6, True),
    ]
]


def name(law):
    return f"{law.family.name}-{law.family.link_name}-{law.thinning:.2f}-{law.equation}"


def predictor(rng, n, rank, scale=0.4):
    return LinearPredictor(rng.normal(0, scale, (1, n)), *rng.normal(0, scale, (2, 1, rank, n)))


def draw(law, theta, rng, form="dense", missing=0.1):
    n = theta.offset.shape[1]
    i, j = np.tril_indices(n)
    values = law.sample(theta.rows(0, 0, n)[i, j], rng)
    values[rng.random(len(values)) < missing] = np.nan
    if form == "dense":
        return storage.DenseLayer.from_triangle(n, values)
    if form == "single":
        return storage.DenseLayer(n, values.astype(np.float32))
    listed = values != 0
    indptr = np.searchsorted(i[listed], np.arange(n + 1))
    layer = storage.SparseLayer(n, indptr, j[listed].astype(np.int32), values[listed])
    return layer.hide(storage.PairMask.draw(rng, n, 0.2, 0.5)) if form == "masked" else layer


def compiled(request, layer, loops, threads=1):
    with closing(LocalStack([layer], [summarise_layer(layer, loops)], threads)) as stack:
        sums = stack.sweep(request)
        return sums._replace(value=sums.value + request.laws.constants(stack.summaries))


def check(request, layer, loops, rtol=1e-11):
    n = layer.n_nodes
    tiles = np.array([[0, n, 0, n]])
    found, wanted = compiled(request, layer, loops), sweep_layer(request, 0, layer, loops, tiles)
    parts = slice(request.laws[0].equation, None)  # an estimating equation's value has no constant
    for got, twin in list(zip(found, wanted, strict=True))[parts]:
        np.testing.assert_allclose(got, twin, rtol, rtol * np.abs(twin).max(initial=0))


@pytest.mark.parametrize("law", LAWS, ids=name)
@pytest.mark.parametrize("form", ["dense", "single", "sparse", "masked"])
def test_every_law_and_storage_agrees_with_the_twin(law, form):
    rng = np.random.default_rng(0)
    theta = predictor(rng, 37, 3)
    request = Sweep(Laws([law]), theta, *rng.normal(size=(2, 1, 2, 37)))
    layer = draw(law, theta, rng, form)
    check(request, layer, loops=True)
    check(request, layer, loops=False)
    check(replace(request, squared=True, split=True), layer, loops=True)
    check(replace(request, tangent=predictor(rng, 37, 2)), layer, loops=True)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    n=st.integers(1, 30) | st.sampled_from([255, 256, 257, 263, 600]),
    rank=st.integers(0, 9),
    form=st.sampled_from(["dense", "sparse", "masked"]),
    loops=st.booleans(),
)
def test_any_shape_agrees_with_the_twin(n, rank, form, loops):
    rng = np.random.default_rng(n)
    law, theta = Law(Bernoulli()), predictor(rng, n, rank)
    request = Sweep(Laws([law]), theta, *rng.normal(size=(2, 1, rank, n)))
    check(request, draw(law, theta, rng, form), loops)


@pytest.mark.parametrize("law", [law for law in LAWS if not law.equation], ids=name)
@pytest.mark.parametrize("y", [0.0, 1.0])
def test_single_pairs_are_accurate_over_the_whole_range(law, y):
    thetas = np.r_[np.linspace(-30, 30, 600), np.geomspace(30, 300, 20), -np.geomspace(30, 300, 20)]
    layer = storage.DenseLayer.from_triangle(1, np.array([y]))
    count, none = len(thetas), np.empty((len(thetas), 0, 1))
    ones = np.ones((count, 1, 1))
    request = Sweep(
        Laws([law] * count), LinearPredictor(thetas[:, None] / 2, none, none), ones, ones
    )
    with closing(LocalStack([layer] * count, [summarise_layer(layer, True)] * count, 1)) as stack:
        sums = stack.sweep(request)
    with np.errstate(over="ignore", under="ignore"):
        value, score, weight = law.terms(np.full(count, y), thetas)
    found = sums.value + request.laws.constants(stack.summaries)
    np.testing.assert_allclose(found, value, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(sums.score.ravel() / 2, score, rtol=1e-11, atol=1e-150)
    np.testing.assert_allclose(sums.weight.ravel() / 2, weight, rtol=1e-11, atol=1e-150)


@settings(max_examples=60)
@given(
    law=st.sampled_from(
        [*map(Law, (Bernoulli(), Poisson(), Gaussian(2.5))), Law(Poisson(), density=0.4)]
    ),
    n=st.integers(1, 40) | st.sampled_from([511, 517, 600]),
    rank=st.integers(0, 5),
    form=st.sampled_from(["dense", "single", "sparse", "masked"]),
    loops=st.booleans(),
    squared=st.booleans(),
)
def test_single_precision_agrees_with_the_twin_to_five_digits(law, n, rank, form, loops, squared):
    rng = np.random.default_rng(n)
    theta, probes = predictor(rng, n, rank), rng.normal(size=(2, 1, 3, n))
    request = Sweep(Laws([law]), theta, *probes, squared=squared, single=True)
    check(request, draw(law, theta, rng, form), loops, rtol=1e-5)


@pytest.mark.parametrize("law", [Law(Compressed()), Law(Gaussian(), retention=0.5)], ids=name)
def test_single_precision_recodes_the_values_alike(law):
    rng = np.random.default_rng(0)
    theta = predictor(rng, 37, 2, scale=1)
    request = Sweep(Laws([law]), theta, theta.right, theta.left)
    layer = draw(Law(Poisson()), theta, rng)
    single, double = (compiled(replace(request, single=s), layer, True) for s in (True, False))
    assert 0 < np.abs(single.score - double.score).max() < 1e-5 * np.abs(double.score).max()


@pytest.mark.parametrize("level", [0.0, -25.0])
def test_single_precision_sums_even_odds_and_very_rare_ties(level):
    layer = storage.DenseLayer(540, np.zeros(storage.triangle(540), np.uint8))
    theta = LinearPredictor.constant(np.array([level]), 540)
    found = compiled(Sweep(Laws([Law(Bernoulli())]), theta, single=True), layer, True).value
    assert found == pytest.approx(-storage.triangle(540) * np.log1p(np.exp(level)), rel=1e-5)


def test_strips_give_the_same_bits_on_any_number_of_threads():
    rng = np.random.default_rng(1)
    law, theta = Law(Poisson()), predictor(rng, 900, 2)
    request, layer = Sweep(Laws([law]), theta, theta.right), draw(law, theta, rng)
    one, three = compiled(request, layer, True, 1), compiled(request, layer, True, 3)
    assert one.value == three.value
    np.testing.assert_array_equal(one.score, three.score)


@pytest.mark.parametrize("law", [Law(Bernoulli()), Law(Gaussian(2.5))], ids=name)
@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_covariates_give_the_textbook_score_and_information(law, form):
    rng, n = np.random.default_rng(2), 300
    xs = tuple(draw(Law(Poisson()), predictor(rng, n, 1), rng, form, 0) for _ in range(2))
    plain = predictor(rng, n, 2)
    theta = plain._replace(
        covariates=tuple(Covariate("x", x, None) for x in xs),
        coefficients=np.array([[0.3, -0.2]]),
    )
    layer, (i, j) = draw(law, theta, rng), np.tril_indices(n, -1)
    seen = ~np.isnan(layer.at(i, j))
    i, j = i[seen], j[seen]
    design = np.array([x.at(i, j) for x in xs])
    _, score, weight = law.terms(layer.at(i, j), plain.at(0, i, j) + [0.3, -0.2] @ design)
    request = Sweep(Laws([law]), theta, theta.right)
    found = compiled(request, layer, False).covariate[0]
    np.testing.assert_allclose(found, [design @ score, design**2 @ weight, design @ weight])
    check(request, layer, loops=True)
