"""Large networks: sampled fits by size, the plan's estimates, and where Dask starts to pay.

python benchmarks/large.py sparse 10000 100000
python benchmarks/large.py sparse 1000000 --given
python benchmarks/large.py plans DATA
python benchmarks/large.py dask 8000 16000 24000
python benchmarks/large.py dask 500 1000 2000 --pair-effect
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from flexible import trade

import lsmodel as lsm

BLOCKS, LAYERS = 4, 3


def planted(n):
    """Blocks and skewed degrees, with about five edges a node in each layer."""
    rng = np.random.default_rng(0)
    block, activity = rng.integers(BLOCKS, size=n), rng.lognormal(0, 0.8, n)
    ends = np.sort(rng.choice(n, (16 * n * LAYERS, 2), p=activity / activity.sum()))
    within = block[ends[:, 0]] == block[ends[:, 1]]
    ends = ends[(ends[:, 0] < ends[:, 1]) & (within | (rng.random(len(ends)) < 0.08))]
    table = pd.DataFrame(ends, columns=["source", "target"])
    table["layer"] = rng.integers(LAYERS, size=len(table))
    return lsm.Multiplex(table.drop_duplicates(), nodes=range(n)), np.eye(BLOCKS)[block]


def timed(plan, **options):
    began = time.perf_counter()
    return plan.run(progress=False, **options), time.perf_counter() - began


def sparse(sizes, given):
    """In rising order, since the peak is that of the process."""
    model = lsm.Model.flexible()
    if given:
        model = lsm.Model(shared_dim=BLOCKS - 1, specific_dim=0, baseline="degree")
    print("| nodes | edges | seconds | planned | peak GB | planned | k | R² of the blocks |")
    for n in map(int, sizes):
        net, blocks = planted(n)
        fit, seconds = timed(plan := model.compile(net, pairs="sampled"))
        design = np.c_[np.ones(n), fit.embeddings["shared"].values]
        left = np.linalg.lstsq(design, blocks)[1].sum() / n / blocks.var(0).sum()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"| {n:,} | {net.describe()['edges'].sum():,} | {seconds:.0f} | {plan.seconds:.0f} "
            f"| {peak:.1f} | {plan.memory / 1e9:.1f} | {design.shape[1] - 1} | {1 - left:.2f} |",
            flush=True,
        )


def plans(folder):
    files = {
        "AUCS": "aucs/CS-Aarhus_multiplex.edges",
        "C. elegans": "celegans/celegans_connectome_multiplex.edges",
    }
    nets = {name: lsm.read(folder / file, symmetrize=False) for name, file in files.items()}
    nets["Food trade"] = lsm.Multiplex(trade(folder / "trade/trade.csv.gz"))
    nets["Case B, n = 1,000"] = lsm.simulate(n_nodes=1000, n_layers=10, case="B")
    nets["Planted, n = 3,000"] = planted(3000)[0]
    models = lsm.Model(shared_dim=2, specific_dim=1), lsm.Model(), lsm.Model.flexible()
    models[-1].fit(nets["AUCS"])  # loads the kernels
    print("| seconds, and in brackets the plan's | given dimensions | default | flexible |")
    for name, net in nets.items():
        each = (model.compile(net) for model in models)
        cells = (f"{timed(plan)[1]:.1f} ({plan.seconds:.1f})" for plan in each)
        print("|", " | ".join([name, *cells]), "|", flush=True)


def dask(sizes, pair_effect):
    """The best of three, which leaves out the loading of the kernels."""
    from distributed import Client

    model = lsm.Model(shared_dim=2, specific_dim=0, baseline="intercept", pair_effect=pair_effect)
    design = {"n_layers": 3, "pair_effect": 1.0} if pair_effect else {"n_layers": 1}
    local = {"host": "127.0.0.1", "dashboard_address": None}
    print("| nodes | one thread | two threads | two workers of one thread |")
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        for n in map(int, sizes):
            net = lsm.simulate(n_nodes=n, specific_dim=0, intercept=-3, **design)
            plan = model.compile(net, pairs="all")
            ways = {"threads": 1}, {"threads": 2}, {"threads": 1, "executor": client}
            seconds = np.min([[timed(plan, **way)[1] for way in ways] for _ in range(3)], axis=0)
            print(f"| {n:,} |", " | ".join(f"{s:.1f}" for s in seconds), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["sparse", "plans", "dask"])
    parser.add_argument("values", nargs="+", help="numbers of nodes, or the folder of data")
    parser.add_argument("--given", action="store_true", help="give the sparse fit its dimensions")
    parser.add_argument("--pair-effect", action="store_true", help="time Dask on coupled layers")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lsm.LsmodelWarning)
    if options.study == "sparse":
        sparse(options.values, options.given)
    elif options.study == "plans":
        plans(Path(options.values[0]))
    else:
        dask(options.values, options.pair_effect)
