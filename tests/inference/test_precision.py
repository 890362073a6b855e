"""Single precision saves time in a fit, and leaves no mark on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsmodel as lsm
from lsmodel.inference.optimise.optimiser import Descent, Point, descend
from lsmodel.inference.passes import precision
from lsmodel.inference.passes.local import LocalStack

PLAIN = lsm.Model(shared_dim=2, specific_dim=2, baseline=None, shrinkage=None)


@pytest.fixture
def singles(monkeypatch):
    """Whether each pass was in single precision, which small networks now get too."""
    made, sweep = [], LocalStack._sweep
    monkeypatch.setattr(precision, "_FEWEST_PAIRS", 0)
    monkeypatch.setattr(LocalStack, "_sweep", lambda s, r: made.append(r.single) or sweep(s, r))
    return made


def theta(fit):
    return fit.predict()["theta"].values


@pytest.mark.parametrize("family", ["bernoulli", "gaussian", "poisson"])
@pytest.mark.parametrize("model", [PLAIN, lsm.Model()], ids=["plain", "default"])
def test_the_fit_is_that_of_double_precision(family, model, singles, monkeypatch):
    net, model = lsm.simulate(family, n_nodes=150, n_layers=4), model.replace(family=family)
    quick = model.fit(net)
    assert np.mean(singles) > 0.7 and not singles[-1]
    monkeypatch.setattr(precision, "_FEWEST_PAIRS", np.inf)
    exact = model.fit(net)
    assert quick.diagnostics["converged"]
    assert_allclose(theta(quick), theta(exact), atol=5e-3)  # standard errors are over 0.1
    maximised = "evidence" if model.shrinkage else "log_likelihood"
    assert_allclose(*(fit.diagnostics[maximised].sum() for fit in (quick, exact)), atol=0.05)


@pytest.mark.parametrize(
    ("family", "change", "options"),
    [
        ("gaussian", lambda y: y + 1e6, {}),
        ("gaussian", lambda y: y * 1e25, {}),
        ("gaussian", lambda y: y * 1e-25, {}),
        ("gaussian", lambda y: y, {"tolerance": 1e-12}),
        ("poisson", lambda y: y + 10**5, {}),
        ("negative_binomial", lambda y: y, {}),
        (lsm.families.Bernoulli("probit"), np.sign, {}),
    ],
)
def test_what_seven_digits_cannot_hold_gets_sixteen(family, change, options, singles):
    values = change(lsm.simulate("poisson", n_nodes=60, n_layers=3).to_xarray().values)
    model = lsm.Model(family, shared_dim=1, specific_dim=0, baseline="intercept")
    assert model.fit(values, **options).diagnostics["converged"]
    assert singles and not any(singles)


def test_a_descent_goes_on_by_slopes_where_the_values_are_noise():
    rng, curvature = np.random.default_rng(0), np.geomspace(0.1, 10, 20)

    def at(x, _=None):
        value = np.vecdot(curvature * x, x) / 2 + rng.uniform(0, 1e-2)
        return Point(x, value, curvature * x, np.array([1e-2]))

    state, tolerance = Descent(), np.array([1e-10])
    end, _ = descend(state, at(np.ones((1, 20))), at, np.copy, tolerance, 200, lambda: None)
    assert state.settled.all() and np.abs(end).max() < 1e-3
