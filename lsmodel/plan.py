"""A Model compiled against a Multiplex: checked, printable, and ready to run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from lsmodel.data import as_multiplex
from lsmodel.display import fields_html, fields_text
from lsmodel.errors import LsmodelWarning, ModelError, counted, listing, warn
from lsmodel.families.law import Law
from lsmodel.fit import Fit
from lsmodel.inference.footprint import sampled_pairs
from lsmodel.inference.passes.opening import check_resources, is_dask_client
from lsmodel.inference.selection.layer_pairs import count_pairs
from lsmodel.inference.settings import Settings
from lsmodel.model import Model
from lsmodel.problem import Problem
from lsmodel.results.assembly import assemble
from lsmodel.results.state import front_of
from lsmodel.runtime import memory
from lsmodel.runtime.progress import announce, describe_time
from lsmodel.runtime.threads import default_threads
from lsmodel.storage import triangle
from lsmodel.validation.cross_validation import run_splits
from lsmodel.validation.splits import EdgeCV, check_directions

_STARTS = {"spectral": "a truncated eigensolver", "usvt": "singular value thresholding"}
_STRENGTHS = {
    "equal": "equal in all layers",
    "layer": "one for each layer and shared factor",
    "auto": "equal or by layer, chosen by evidence",
}
_PAIR_EFFECTS = {False: "none", True: "integrated out", "auto": "chosen by evidence"}
_REFINEMENTS = {
    "likelihood": "the joint likelihood, to convergence",
    "one-step": "projected ascent on the likelihood, then one Fisher scoring step",
    "pseudo": "projected ascent on the pseudo-likelihood, then one Fisher scoring step",
    None: "none",
}


class Plan:
    """The stages that will fit a model to a network. Make one with ``Model.compile``.

    Attributes
    ----------
    model : Model
    net : Multiplex
    cv : EdgeCV or None
    memory : float
        The estimated peak of the fit in bytes, the stored network included. Where the data are to
        choose a layer's rank, that is a guess.
    seconds : float
        The estimated time on this machine's cores, with any cross-validation.
    pairs : {"all", "sampled"}
        Which the fit will visit.
    """

    def __init__(
        self, model: Model, net: Any, settings: Settings, cv: EdgeCV | None = None
    ) -> None:
        if not (cv is None or isinstance(cv, EdgeCV)):
            raise ModelError(f"cv is {cv!r}. Give lsm.EdgeCV(...) or None.")
        self._problem = Problem.of(model, as_multiplex(net), settings, warns=True)
        self.model, self.net, self.cv = model, self._problem.net, cv
        self._settings = settings
        self.memory, self.seconds = self._problem.memory, self._seconds(self._problem, None)
        self.pairs = "sampled" if self._problem.task.settings.pairs == "sampled" else "all"
        if cv is not None:
            check_directions(cv, self.net)

    def run(
        self, *, progress: bool | str = "auto", threads: int | None = None, executor: Any = None
    ) -> Fit:
        """Fit the model.

        Parameters
        ----------
        progress : bool or "auto"
            ``"auto"`` shows a bar for long fits on a terminal or in a notebook. Unless it is False,
            a fit that is expected to take over a minute says so first, on the standard error.
            One that takes so long unexpectedly says so then.
        threads : int, optional
            By default every core, or one for each task on a Dask worker. The result is the same.
        executor : dask.distributed.Client or concurrent.futures.Executor, optional
            A Dask client shards a fit of all pairs over its workers. Any other executor runs the
            fit as one task. Cross-validation splits fan out on either.
        """
        check_resources(threads, executor)
        client = executor if is_dask_client(executor) else None
        problem = self._problem
        if problem.model is not self.model or problem.net is not self.net:  # one was assigned to
            problem = Problem.of(self.model, as_multiplex(self.net), self._settings, True)
        seconds = self._seconds(problem, threads)
        announce("this fit", seconds, progress, f"It visits {_pairs(problem)}.")
        if client is not None and problem.task.settings.pairs == "sampled" and self.cv is None:
            warn(
                "A sampled fit runs on this process's threads, and not on the Dask workers. Use "
                'pairs="all" to shard it, or drop the executor.',
                LsmodelWarning,
            )
        if isinstance(executor, Executor):
            outcome = executor.submit(problem.solve, progress, threads, None).result()
        else:
            outcome = problem.solve(progress, threads, client)
        state = assemble(problem, outcome).replace(threads=threads, client=client)
        for note in state.notes:
            note.warn()
        if self.cv is not None:
            scores = run_splits({"model": problem}, self.cv, progress, threads, executor)
            state = state.replace(cross_validation=scores)
        return front_of(state, Fit)

    def _seconds(self, problem: Problem, threads: int | None) -> float:
        fits = 1 + (self.cv.n_splits if self.cv else 0)
        return fits * problem.footprint.duration.on(
            min(threads or default_threads(), default_threads())
        )

    def __setstate__(self, members: dict[str, Any]) -> None:
        if "_problem" in members:
            vars(self).update(members)
        else:  # a pickle of the first release
            Plan.__init__(self, *(members[name] for name in ("model", "net", "_settings", "cv")))

    def _fields(self) -> dict[str, str]:
        task, settings, net = self._problem.task, self._problem.task.settings, self.net
        families = (
            " or ".join(map(_family_name, rivals))
            for rivals in task.rivals or zip(task.laws, strict=True)
        )
        chosen = f"chosen by {settings.select}"
        own = self.model.per_layer("specific_dim", net.layers)
        shrinkage = {None: "empirical Bayes", 0.0: "none"}.get(task.ridge, f"ridge {task.ridge}")
        loops = sum(summary.loops for summary in self._problem.summaries)
        directed = int(task.laws.directed.sum())
        hunting = f"kept up to a ratio of {settings.hunting_threshold(net.n_nodes):.3g}"
        if task.has_strengths:
            hunting = "for directions that any two have in common"
        return {
            "family": _tally(families),
            "shared factors": chosen if task.open_shared else str(task.shared.sum()),
            "specific factors": _tally(chosen if d == "auto" else str(d) for d in own),
            "baseline": "chosen by evidence"
            if task.baseline == "auto"
            else task.baseline or "none",
            "shrinkage": shrinkage,
            "strengths": _STRENGTHS[task.strength],
            "pair effect": _PAIR_EFFECTS[task.pair_effect],
            **({"directed": counted(directed, "layer")} if directed else {}),
            **({"covariates": listing(x.name for x in task.covariates)} if task.covariates else {}),
            "diagonal": f"data in {loops} of {net.n_layers} layers" if loops else "not data",
            "pairs": _pairs(self._problem),
            "1. individual": f"each layer alone, from {_STARTS[settings.start]}",
            "2. hunting": f"{count_pairs(net.n_layers):,} layer pairs, {hunting}",
            "3. refinement": _REFINEMENTS[settings.refine],
            "stopping": f"{settings.tolerance:g} nats a parameter, "
            f"or {settings.max_iterations} steps",
            **({} if self.cv is None else {"cross-validation": repr(self.cv)}),
            "peak memory": f"about {memory.describe(self.memory)}",
            "time": describe_time(self.seconds),
        }

    def _title(self) -> str:
        return f"Plan for {self.net.n_nodes:,} nodes in {counted(self.net.n_layers, 'layer')}"

    def __repr__(self) -> str:
        return fields_text(self._title(), self._fields())

    def _repr_html_(self) -> str:
        return fields_html(self._title(), self._fields())


def _pairs(problem: Problem) -> str:
    n_nodes, summaries = problem.net.n_nodes, problem.summaries
    if problem.task.settings.pairs != "sampled":
        return f"all {triangle(n_nodes - 1):,} pairs of each layer"
    percent = float(f"{100 * sampled_pairs(summaries, n_nodes).mean() / triangle(n_nodes):.2g}")
    return f"every edge and a sample of the absent pairs, about {percent:g}% of all"


def _family_name(law: Law) -> str:
    if law.maybe_poisson:
        return "poisson or negative_binomial"
    return f"{law.family.name} ({law.family.link_name})"


def _tally(values: Iterable[str]) -> str:
    counts = Counter(values)
    if len(counts) == 1:
        return next(iter(counts))
    return ", ".join(f"{value} in {counted(n, 'layer')}" for value, n in counts.most_common())
