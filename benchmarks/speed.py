"""Time the kernel and whole fits, beside the peers and beside a BLAS matrix product.

The peers need NumPy 1, so they get an environment of their own:

    python -m venv peers && peers/bin/pip install graspologic GroupMultiNeSS
    python benchmarks/speed.py --peers peers/bin/python
"""

import argparse
import subprocess
import tempfile
import timeit
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import lsmodel as lsm
from lsmodel.data.access import stored_layers
from lsmodel.families.law import Law
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.passes.local import LocalStack
from lsmodel.inference.passes.predictor import LinearPredictor
from lsmodel.inference.passes.summary import summarise_layer
from lsmodel.inference.passes.sweep import Sweep
from lsmodel.inference.passes.twin import sweep_layer
from lsmodel.runtime.threads import ThreadPool
from lsmodel.storage import triangle

PEER = Path(__file__).with_name("peers.py")
# Floating-point operations for a Bernoulli pair, with a fused multiply-add as two: θ and both
# halves of the gradient take 6 a factor, and the exponential, the score and the value take 42.
FLOPS_A_FACTOR, FLOPS_A_PAIR = 6, 42
SIDE = 800  # of the matrix product that shows what one core can do


def seconds(work, repeats=7):
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def in_turn(works, rounds):
    """The median time of each, taken in rotation so that a busy moment hits them all alike."""
    times = [[timeit.timeit(work, number=1) for work in works] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0)


def kernel_row(n, n_layers, d):
    layers = stored_layers(lsm.simulate(n_nodes=n, n_layers=n_layers))
    factors = np.random.default_rng(0).normal(0, d**-0.5, (n_layers, d, n))
    theta = LinearPredictor(np.zeros((n_layers, n)), factors, factors)
    request = Sweep(Laws([Law(lsm.families.Bernoulli())] * n_layers), theta, factors)
    summaries, matrix = [summarise_layer(layer, True) for layer in layers], np.ones((SIDE, SIDE))
    with (
        closing(LocalStack(layers, summaries, 1)) as one,
        closing(LocalStack(layers, summaries, 2)) as two,
        closing(ThreadPool(2)) as pool,
        threadpool_limits(1),
    ):
        alone = partial(one.sweep, request)
        # Two whole passes side by side need no coordination: that is all the two cores can give.
        works = alone, partial(two.sweep, request), lambda: list(pool.run([alone, alone]))
        single, double, apart, product = in_turn([*works, lambda: matrix @ matrix], 25)
        twin = (
            seconds(partial(sweep_layer, request, 0, layers[0], True, np.array([[0, n, 0, n]])), 3)
            * n_layers
        )
    pairs, peak = n_layers * triangle(n), 2 * SIDE**3 / product
    share = (FLOPS_A_FACTOR * d + FLOPS_A_PAIR) * pairs / single / peak
    print(
        f"| {n:,} | {n_layers} | {d} | {single / pairs * 1e9:.1f} | {double / pairs * 1e9:.1f} "
        f"| {single / double:.2f} | {2 * single / apart:.2f} | {twin / double:.0f} "
        f"| {share:.0%} of {peak / 1e9:.0f} GFLOP/s |"
    )


def kernel():
    print("\nBernoulli value and gradient, ns a pair")
    print("| n | T | d | one thread | two | gain | ceiling | times the twin | beside BLAS |")
    for case in [(400, 20, 4), (2000, 4, 4), (2000, 4, 8), (2000, 4, 16), (2000, 4, 32)]:
        kernel_row(*case)


def peer_seconds(python, method, layers):
    if python is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/layers.npy", layers)
        command = [python, PEER, "time", method, f"{folder}/layers.npy"]
        return float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])


def fits(python):
    print("\nSeconds for a whole fit from an array: n = 400, T = 20, Case B")
    print("| family | plain | default | MASE | GroupMultiNeSS |")
    for family in ("bernoulli", "gaussian", "poisson"):
        layers = lsm.simulate(family, n_layers=20, case="B").to_xarray().values
        plain = lsm.Model(family, shared_dim=2, specific_dim=2, baseline=None, shrinkage=None)
        own = [seconds(partial(model.fit, layers), 5) for model in (plain, lsm.Model())]
        mase = peer_seconds(python, "mase", layers)
        refined = peer_seconds(python if family == "gaussian" else None, "refined", layers)
        print(f"| {family} | {own[0]:.3f} | {own[1]:.2f} | {mase:.2f} | {refined:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", help="the Python interpreter that has the peers")
    arguments = parser.parse_args()
    kernel()
    fits(arguments.peers)
