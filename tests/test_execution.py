"""Threads, executors, clusters and processes all give one result."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import lsmodel as lsm
from lsmodel.inference.passes.cluster import ClusterStack, _open, _Parcel
from lsmodel.inference.passes.local import LocalStack
from lsmodel.inference.passes.shards import Shard
from lsmodel.runtime.threads import serial_blas

MODEL = lsm.Model(shared_dim=2, specific_dim=2, baseline=None, shrinkage=None)
FLEXIBLE = lsm.Model.flexible()


@pytest.fixture(scope="module")
def net():
    return lsm.simulate(["poisson", "gaussian"] * 3, n_nodes=260)


@pytest.fixture(scope="module")
def wanted(net):
    return MODEL.fit(net, threads=1).embeddings


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    # By default a cluster gives a worker up for good if it is down 15 s after any loss of it.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 day"}),
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_thread_count_changes_nothing(net, wanted):
    xr.testing.assert_identical(MODEL.fit(net, threads=3).embeddings, wanted)
    xr.testing.assert_identical(*(lsm.Model().fit(net, threads=n).embeddings for n in (1, 2)))


def test_two_fits_run_at_once(net, wanted):
    with ThreadPoolExecutor(2) as pool:
        for fit in pool.map(MODEL.fit, [net, net]):
            xr.testing.assert_identical(fit.embeddings, wanted)


def test_blas_is_serial_from_the_first_fit_to_the_last_whichever_threads_they_are_on():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def allow(count):
        with ThreadPoolExecutor(1) as passing:
            passing.submit(threadpool_limits, count, "blas").result()

    before, first, second = counts(), serial_blas(), serial_blas()
    allow(2)
    with serial_blas():
        assert counts() == {1}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        during = other.submit(counts).result()
        other.submit(second.__exit__, None, None, None).result()
        after = counts()
    allow(max(before))
    assert (during, after) == ({1}, {2})


def test_a_process_pool_runs_the_fit(net, wanted):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        xr.testing.assert_identical(MODEL.fit(net, executor=pool).embeddings, wanted)


def test_a_cluster_gives_the_local_result(net, wanted, client):
    xr.testing.assert_identical(MODEL.fit(net, executor=client).embeddings, wanted)


@pytest.mark.parametrize(("family", "intercept"), [("gaussian", 0), ("bernoulli", -3.5)])
def test_workers_that_outnumber_the_layers_each_get_their_own_rows(
    family, intercept, client, monkeypatch
):
    client.wait_for_workers(2)
    net = lsm.simulate(family, n_nodes=1000, n_layers=1, specific_dim=0, intercept=intercept)
    sent, scatter = {}, client.scatter

    def weighed(shards, workers, **options):
        sent[workers[0]] = sent.get(workers[0], 0) + len(pickle.dumps(shards))
        return scatter(shards, workers=workers, **options)

    monkeypatch.setattr(client, "scatter", weighed)
    model = MODEL.replace(specific_dim=0, baseline="intercept")
    xr.testing.assert_identical(*(model.fit(net, executor=e).embeddings for e in (client, None)))
    assert len(sent) == 2 and max(sent.values()) < 0.6 * net._stored[0].nbytes


def test_a_sampled_fit_says_that_it_stays_off_the_cluster(client):
    net, model = lsm.simulate(n_nodes=60, n_layers=2, intercept=-3), lsm.Model(shared_dim=1)
    with pytest.warns(lsm.LsmodelWarning, match="not on the Dask workers"):
        model.fit(net, pairs="sampled", executor=client)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_worker_may_be_lost_midway(net, wanted, client, monkeypatch, tmp_path, lazy):
    if lazy:
        net.to_xarray().to_dataset(name="ties").to_zarr(tmp_path / "ties.zarr", consolidated=False)
        net = lsm.Multiplex(xr.open_zarr(tmp_path / "ties.zarr", consolidated=False)["ties"])
    killed = lose_a_worker(client, monkeypatch, lambda stack, _: stack.passes == 10)
    xr.testing.assert_identical(MODEL.fit(net, executor=client).embeddings, wanted)
    assert killed


def lose_a_worker(client, monkeypatch, is_time):
    """End one worker before the first pass that ``is_time``. The list gets its process id."""
    client.wait_for_workers(2)
    sweep, killed = ClusterStack._sweep, []

    def sweep_and_lose_a_worker(stack, request):
        if not killed and is_time(stack, request):
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGTERM)
        return sweep(stack, request)

    monkeypatch.setattr(ClusterStack, "_sweep", sweep_and_lose_a_worker)
    monkeypatch.setattr(LocalStack, "__init__", None)  # nothing may be gathered in this process
    return killed


def test_a_flexible_fit_on_a_cluster_is_the_local_one_though_a_worker_is_lost(client, monkeypatch):
    # Enough pairs for two bands of rows, so that both workers take part in a joint pass.
    net = lsm.simulate(
        "gaussian", n_nodes=180, n_layers=3, specific_dim=0, strength=[1, 2, 3], pair_effect=1.0
    )
    model = FLEXIBLE.replace(shared_dim=2, specific_dim=0, baseline=None)
    local, bands = model.fit(net, threads=1, tolerance=1e-2).embeddings, []
    assert {"strength", "pair_effect"} <= set(local)

    def is_time(stack, request):
        if request.theta.pair_effect is not None:
            bands.append(len(stack.joint_jobs()))
        return len(bands) == 5

    killed = lose_a_worker(client, monkeypatch, is_time)
    xr.testing.assert_identical(model.fit(net, executor=client, tolerance=1e-2).embeddings, local)
    assert killed and min(bands) > 1


def test_a_worker_may_be_lost_just_before_its_data_are_sent(net, wanted, client, monkeypatch):
    client.wait_for_workers(2)
    scatter, lost = client.scatter, []

    def lose_the_worker_and_scatter(data, workers, **options):
        if not lost:
            lost.extend(workers)
            client.restart_workers(workers)  # it comes back under another address
        return scatter(data, workers=workers, timeout=1, **options)

    monkeypatch.setattr(client, "scatter", lose_the_worker_and_scatter)
    xr.testing.assert_identical(MODEL.fit(net, executor=client).embeddings, wanted)
    assert lost[0] not in client.nthreads()


def test_lazy_layers_fit_without_an_executor(net, wanted):
    fit = MODEL.fit(net.to_xarray().chunk(layer=2, node_i=100))
    xr.testing.assert_identical(fit.embeddings, wanted)


def test_an_interrupt_ends_the_fit_and_its_threads(net, monkeypatch):
    sweep = LocalStack._sweep

    def interrupted(stack, request):
        if stack.passes == 5:
            signal.raise_signal(signal.SIGINT)
        return sweep(stack, request)

    monkeypatch.setattr(LocalStack, "_sweep", interrupted)
    earlier = set(threading.enumerate())
    # A shell starts a background job with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            MODEL.fit(net, threads=2)
    finally:
        signal.signal(signal.SIGINT, handler)
    started = set(threading.enumerate()) - earlier
    assert not [thread for thread in started if thread.name.startswith("lsmodel")]


def test_the_progress_bar_is_quiet_unless_asked(net, capsys):
    MODEL.fit(net)
    assert capsys.readouterr().err == ""
    MODEL.fit(net, progress=True)
    assert "passes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "n_nodes", "n_layers"), [(MODEL, 600, 12), (MODEL, 100, 150), (lsm.Model(), 400, 12)]
)
def test_the_memory_estimate_is_within_a_factor_of_two(model, n_nodes, n_layers, wanted):
    net = lsm.simulate("poisson", n_nodes=n_nodes, n_layers=n_layers)
    plan = model.compile(net)
    peak = traced(plan)[1] + sum(layer.nbytes for layer in net._stored)
    assert 0.5 < plan.memory / peak < 2


@pytest.mark.parametrize(
    ("family", "n_nodes", "n_layers"), [("bernoulli", 300, 6), ("gaussian", 80, 24)]
)
def test_the_memory_estimate_holds_for_flexible_fits(family, n_nodes, n_layers):
    strength = list(np.linspace(1, 3, n_layers))
    net = lsm.simulate(
        family, n_nodes=n_nodes, n_layers=n_layers, strength=strength, pair_effect=1.0
    )
    load_the_joint_kernel()
    plan = FLEXIBLE.compile(net)
    fit, peak = traced(plan)
    assert {"strength", "pair_effect"} <= set(fit.embeddings)
    assert 0.5 < plan.memory / (peak + sum(layer.nbytes for layer in net._stored)) < 2


@pytest.mark.parametrize("model", [lsm.Model(), lsm.Model(shared_dim=2, specific_dim=2)])
def test_the_time_estimate_expects_the_passes_of_rich_and_of_poor_data(model):
    for net in (lsm.simulate("gaussian", n_nodes=200, n_layers=3), lsm.datasets.load_aucs()):
        plan = model.compile(net)
        expected = plan._problem.footprint.passes
        passes = plan.run().diagnostics["stage_passes"].sum().item()
        assert 1 / 3 < expected / passes < 3


def test_the_estimates_foresee_the_long_search_of_weights_with_many_factors():
    rng, n = np.random.default_rng(0), 120
    plans = []
    for rank in (2, 24):
        z = rng.normal(size=(2, n, rank)) * 0.95 ** np.arange(rank)
        noise = rng.normal(0, 0.3, (2, n, n))
        plans.append(lsm.Model().compile(z @ z.mT + noise + noise.mT))
    few, many = plans
    assert few._problem.footprint.visible == 2 and 20 <= many._problem.footprint.visible <= 24
    assert many.seconds > 4 * few.seconds
    assert 1 / 3 < many.memory / traced(many)[1] < 3


def test_a_fit_that_outlasts_its_plan_says_so_once(net, monkeypatch, capsys):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr("lsmodel.runtime.progress.monotonic", lambda: next(clock))
    for progress, times in (("auto", 1), (False, 0)):
        MODEL.fit(net, progress=progress)
        assert capsys.readouterr().err.count("longer than planned") == times


@pytest.mark.parametrize(("setting", "changes"), [("65536", True), ("1000", False), ("", False)])
def test_a_task_suspends_dasks_trimming_of_memory_and_no_other(setting, changes, monkeypatch):
    state = {-1: 65536, -3: 131072}
    before = dict(state)
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", setting)
    monkeypatch.delenv("MALLOC_MMAP_THRESHOLD_", raising=False)
    monkeypatch.setattr("lsmodel.runtime.allocator._mallopt", lambda: state.__setitem__)
    during = _open(_Parcel(lambda _: dict(state), ()), Shard([]))
    assert all((during[code] > before[code]) == changes for code in state)
    assert state == before


def load_the_joint_kernel():
    model = lsm.Model(shared_dim=1, specific_dim=0, pair_effect=True)
    model.fit(lsm.simulate(n_nodes=20, n_layers=2))


def traced(plan):
    """The fit and its peak of memory, on one thread: with more, that depends on their timing."""
    tracemalloc.start()
    try:
        return plan.run(threads=1), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_pair_effect_on_a_sparse_network_never_holds_a_matrix():
    n, rng = 2500, np.random.default_rng(0)
    either = sparse.random_array((n, n), density=0.002, random_state=rng)
    layers = [
        either + sparse.random_array((n, n), density=0.002, random_state=rng) for _ in range(2)
    ]
    net = lsm.Multiplex([(layer + layer.T > 0) * 1.0 for layer in layers], loops="drop")
    model = lsm.Model(shared_dim=0, specific_dim=0, baseline="intercept", pair_effect=True)
    load_the_joint_kernel()
    with pytest.warns(lsm.ConvergenceWarning):  # more steps would take no more memory
        fit, peak = traced(model.compile(net, max_iterations=1))
    assert (fit.embeddings["pair_effect"] > 1).all()
    assert peak < n**2


def test_a_sparse_fit_never_holds_a_matrix(wanted):
    shared = np.random.default_rng(0).choice([-1.0, 1.0], (3000, 1))
    net = lsm.simulate(shared=shared, specific_dim=0, n_layers=1, intercept=-5.5, self_loops=False)
    fit, peak = traced(lsm.Model().compile(net))
    assert fit.model.shared_dim == 1
    assert peak < 3000**2


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_second_process_compiles_nothing_and_imports_stay_light(wanted):
    code = """
import sys, lsmodel as lsm
print([name for name in ("arviz", "statsmodels", "matplotlib", "numba") if name in sys.modules])
lsm.Model().fit(lsm.datasets.load_aucs())
from lsmodel.inference.passes.kernel.fused import sweep
print(sum(sweep.stats.cache_hits.values()), sum(sweep.stats.cache_misses.values()))
"""
    assert run_python(code).splitlines() == ["[]", "1 0"]


def test_the_kernel_works_with_nowhere_to_cache_it():
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
from lsmodel.inference.passes.kernel import cache, fused, joint
print(cache.cached(lambda x: x > 1)(2))  # the kernels' own decorator, without their compile time
"""
    assert run_python(code) == "True"
