"""Refit models with some pairs hidden, here or on an executor, and score them on those pairs."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Mapping
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lsmodel import storage
from lsmodel.data import as_multiplex
from lsmodel.data.access import stored_layers
from lsmodel.data.labels import unique_index
from lsmodel.declaration.checks import settings_from
from lsmodel.declaration.values import ZeroInflation
from lsmodel.errors import ConvergenceWarning, ModelError, listing, warn
from lsmodel.families import Bernoulli
from lsmodel.families.law import Law
from lsmodel.inference.passes.opening import check_resources, is_dask_client
from lsmodel.inference.passes.sample import Sampler
from lsmodel.model import Model
from lsmodel.problem import Problem
from lsmodel.results.assembly import assemble
from lsmodel.results.state import FitState
from lsmodel.runtime.progress import announce, progress_bar
from lsmodel.runtime.threads import default_threads, serial_blas
from lsmodel.validation.hidden import Drawn, Training
from lsmodel.validation.scores import score_split
from lsmodel.validation.splits import (
    EdgeCV,
    Mask,
    check_directions,
    draw_masks,
    hidden_share,
    training_network,
)
from lsmodel.validation.tabulation import tabulate

Results = Generator[dict[str, Any], None, None]
_ATTEMPTS = 5


def cross_validate(
    model: Model | Mapping[Any, Model],
    net: Any,
    holdout: float | None = None,
    repeats: int | None = None,
    seed: int = 0,
    *,
    folds: int | None = None,
    hide: str = "mask",
    directions: str = "together",
    progress: bool | str = "auto",
    threads: int | None = None,
    executor: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Hide some pairs, refit from nothing, and score the predictions of the hidden pairs.

    Every ``"auto"`` is decided anew in each split. A hidden tie is predicted as by
    ``predict(conditional=True)``, from the ties that were not hidden. In a directed layer each
    direction is scored as a tie of its own.

    Parameters
    ----------
    model : Model, or dict of Model by name
        Several models share the same splits.
    net : Multiplex, or whatever its constructor takes
    holdout, repeats, folds, hide, directions
        As in ``EdgeCV``: by default 10 repeats that each hide 0.1 of the pairs.
    seed : int
        Of the splits and of the fits.
    progress, threads, executor
        As in ``Plan.run``. On an executor each split is one task, by default with one thread.
    **options
        Those of ``Model.compile``, for every model.

    Returns
    -------
    xarray.Dataset
        ``auc``, ``average_precision``, ``log_loss``, ``deviance`` and ``rmse`` over
        ``(model, split, layer)``, with ``reason`` for each NaN; the same as ``pooled_auc`` and so
        on; their means and spreads, such as ``pooled_mean (model, metric)``; the paired
        ``difference (model, versus, metric)``; ``roc``; and the calibration tables.

    Examples
    --------
    >>> models = {k: Model(shared_dim=k, specific_dim=1) for k in (1, 3)}
    >>> cross_validate(models, load_aucs(), folds=5)["pooled_mean"].to_pandas()  # doctest: +SKIP
    """
    models = dict(model) if isinstance(model, Mapping) else {"model": model}
    if not models or not all(isinstance(each, Model) for each in models.values()):
        raise ModelError("The first argument must be an lsm.Model, or a dict of them by name.")
    if "cv" in options:
        raise ModelError("cross_validate takes no cv=. Give holdout, repeats or folds directly.")
    cv = EdgeCV(holdout, repeats, folds=folds, seed=seed, hide=hide, directions=directions)
    check_resources(threads, executor)
    net = as_multiplex(net)
    settings = settings_from({"seed": seed, **options})
    problems = {
        name: Problem.of(each, net, settings, warns=not place)
        for place, (name, each) in enumerate(models.items())
    }
    cores = threads or default_threads()
    seconds = sum(each.footprint.duration.on(cores) for each in problems.values())
    announce("this cross-validation", seconds * cv.n_splits, progress)
    return run_splits(problems, cv, progress, threads, executor)


class Study:
    """All that a split needs. It is a plain object, so Dask sends it without looking inside."""

    def __init__(self, problems: list[Problem], cv: EdgeCV, threads: int | None) -> None:
        self.net, self.settings = problems[0].net, [each.task.settings for each in problems]
        self.cv, self.threads = cv, threads
        check_directions(cv, self.net)
        self.models = [problem.model for problem in problems]
        self.summaries = [problem.summaries for problem in problems]
        self.nets = [problem.net for problem in problems]  # the same, unless a model rounded it
        # The whole data decide which scores a layer gets, and nothing about its fits.
        self.binary = [
            [
                layer.binary or isinstance(law.family, Bernoulli)
                for layer, law in zip(problem.summaries, problem.task.laws, strict=True)
            ]
            for problem in problems
        ]

    def fit(self, m: int, masks: list[Mask], client: Any = None) -> FitState:
        """Model ``m`` on the pairs left. It warns of nothing: filters are not thread-safe."""
        model, net = self.models[m], training_network(self.cv, self.nets[m], masks)
        if self.cv.hide == "zeros":
            kept = 1 - hidden_share(self.cv)
            declared = model.per_layer("missingness", net.layers)
            shares = (1.0 if each is None else each.pi for each in declared)
            model = model.replace(missingness=[ZeroInflation(pi and pi * kept) for pi in shares])
        problem = Problem.of(model, net, self.settings[m])
        return assemble(problem, problem.solve(False, self.threads, client))

    def run(self, m: int, split: int, client: Any = None) -> dict[str, Any]:
        """The scores of model ``m`` on one split, and what its fit chose."""
        masks = draw_masks(self.cv, self.net, split)
        with serial_blas():
            state = self.fit(m, masks, client)
            estimate = state.estimate
            laws = [self._unhidden(law) for law in estimate.laws]
            whole = stored_layers(self.nets[m])
            given = state.conditioner
            training = None if given is None else Training(stored_layers(state.net), given)
            drawn = self._drawn(m, state, masks, split)
            theta = estimate.predictor()
            scores = score_split(whole, masks, theta, laws, self.binary[m], training, drawn)
        return scores | {
            "converged": bool(state.diagnostics["converged"]),
            "family": np.array([law.family.name for law in laws]),
            "shared_dim": estimate.shared.signature.sum(),
            "specific_dim": estimate.specific.signature.sum(1),
        }

    def _drawn(self, m: int, state: FitState, masks: list[Mask], split: int) -> list[Drawn] | None:
        """For a sampled fit, the hidden ties that are scored, drawn apart from its own sample."""
        if (sampling := state.sampling) is None:
            return None
        layers = [storage.load(layer) for layer in stored_layers(self.nets[m])]
        sampler = Sampler(
            layers, self.summaries[m], replace(sampling, seed=sampling.seed + 2 + split)
        )
        found = []
        for t, mask in enumerate(masks):
            i, j, chance = sampler.listed(sampler.of_layer(t))
            if storage.is_directed(layers[t]):
                i, j, chance = np.r_[i, j], np.r_[j, i], np.r_[chance, chance]
            hidden = mask.covers(i, j)
            found.append(Drawn(i[hidden], j[hidden], 1 / chance[hidden]))
        return found

    def _unhidden(self, law: Law) -> Law:
        """The law of the data as they were, without the zeros that the split wrote."""
        if self.cv.hide == "mask":
            return law
        return replace(law, retention=min(law.retention / (1 - hidden_share(self.cv)), 1.0))


def run_splits(
    problems: dict[Hashable, Problem],
    cv: EdgeCV,
    progress: bool | str,
    threads: int | None,
    executor: Any,
) -> xr.Dataset:
    """Cross-validate problems that have one network."""
    names = unique_index(list(problems), "The models' names")
    study = Study(list(problems.values()), cv, threads if executor is None else threads or 1)
    tasks = [(m, split) for m in range(len(names)) for split in range(cv.n_splits)]
    results = []
    with (
        progress_bar(progress, "splits", len(tasks)) as bar,
        closing(_results(study, tasks, executor)) as stream,
    ):
        for result in stream:
            results.append(result)
            bar.update()
    dataset = tabulate(results, names, study.net.layers, cv, np.array(study.binary))
    if (failed := ~dataset["converged"].values).any():
        which = f" (model {listing(names[failed.any(1)])})" * (len(names) > 1)
        warn(
            f"{failed.sum()} of {failed.size} cross-validation fits{which} did not converge, or "
            'ran off to infinity. They are scored as they stand, and "converged" flags them. Use '
            'shrinkage="auto", fewer dimensions or a higher max_iterations.',
            ConvergenceWarning,
        )
    return dataset


def _results(study: Study, tasks: list[tuple[int, int]], executor: Any) -> Results:
    lazy = any(isinstance(layer, storage.LazyLayer) for layer in stored_layers(study.net))
    if executor is None or (lazy and is_dask_client(executor)):
        # No worker may hold a lazy network whole, so there each fit is sharded instead.
        yield from (study.run(*task, executor) for task in tasks)
    elif is_dask_client(executor):
        yield from _on_cluster(study, tasks, executor)
    else:
        yield from _in_order([executor.submit(study.run, *task) for task in tasks])


def _in_order(futures: list[Any]) -> Results:
    """After an error or Ctrl-C, the splits that are still waiting do not run."""
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _on_cluster(study: Study, tasks: list[tuple[int, int]], client: Any) -> Results:
    """The network is sent once, and again only if it is lost with the workers that held it."""
    done = 0
    for attempt in range(1, _ATTEMPTS + 1):
        client.wait_for_workers(1)
        (remote,) = client.scatter([study], hash=False)
        futures = [client.submit(Study.run, remote, *task, pure=False) for task in tasks[done:]]
        try:
            for result in _in_order(futures):
                done += 1
                yield result
            return
        except CancelledError:
            if attempt == _ATTEMPTS:
                raise
