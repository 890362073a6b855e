"""A model resolved against a network: what a plan, and each cross-validation split, solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsmodel import storage
from lsmodel.data import Multiplex
from lsmodel.data.access import stored_layers
from lsmodel.data.labels import natural_order
from lsmodel.declaration.mistakes import warn_of_mistakes
from lsmodel.declaration.resolve import resolve
from lsmodel.declaration.rounding import cleaned
from lsmodel.errors import ModelError, listing
from lsmodel.inference.footprint import Footprint, thresholds
from lsmodel.inference.passes.laws import Laws
from lsmodel.inference.passes.opening import open_stack
from lsmodel.inference.passes.sample import Sampling
from lsmodel.inference.passes.summary import LayerSummary
from lsmodel.inference.pilot import visible_factors
from lsmodel.inference.settings import Settings
from lsmodel.inference.stages.outcome import Outcome
from lsmodel.inference.stages.run import run_stages
from lsmodel.inference.task import Task
from lsmodel.model import Model
from lsmodel.runtime import memory
from lsmodel.runtime.progress import Overrun, progress_bar
from lsmodel.runtime.threads import default_threads

# "auto" gives up some precision only for a fit that would take over two minutes, and then only to
# halve the time at least. It reckons with two threads, so that every machine decides alike.
_LONG, _GAIN, _THREADS = 120, 2, 2


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is decided before fitting. ``memory`` is the estimated peak in bytes.

    The task's settings have ``pairs="sampled"`` if it samples, whatever was asked for.
    """

    model: Model
    net: Multiplex
    summaries: list[LayerSummary]
    task: Task
    footprint: Footprint
    memory: float

    @classmethod
    def of(cls, model: Model, net: Multiplex, settings: Settings, warns: bool = False) -> Problem:
        """Check the model against the network and the memory, without fitting anything."""
        net, summaries = cleaned(model, net)
        if warns:
            warn_of_mistakes(net, summaries)
        task = resolve(model, net, summaries, settings)
        task = with_pairs_chosen(task, net, summaries)
        visible = visible_factors(task, stored_layers(net), summaries)
        footprint = Footprint(task, summaries, net.n_nodes, visible)
        held = (layer for layer in stored_layers(net) if not isinstance(layer, storage.LazyLayer))
        peak = footprint.working_bytes(default_threads())
        peak += sum(layer.nbytes for layer in held)
        memory.require(peak, "This fit", _less_memory(task))
        return cls(model, net, summaries, task, footprint, peak)

    def solve(self, progress: bool | str, threads: int | None, client: Any) -> Outcome:
        """Run the stages, on threads or on the workers of a Dask client. It warns of nothing."""
        layers, sampling = stored_layers(self.net), sampling_of(self.net, self.task.settings)
        seconds = self.footprint.duration.on(threads or default_threads())
        with (
            progress_bar(progress, "passes") as bar,
            open_stack(layers, self.summaries, threads, client, sampling) as stack,
        ):
            # A bar shows by itself that the fit goes on.
            stack.on_pass = Overrun(seconds, progress).check if bar.disable else bar.update
            return run_stages(stack, self.task, lambda name: bar.set_description(name, False))


def sampling_of(net: Multiplex, settings: Settings) -> Sampling | None:
    """The labels decide between nodes that the data leave alike, so their order does not."""
    if settings.pairs != "sampled":
        return None
    return Sampling(settings.seed, np.argsort(natural_order(net.nodes)))


def with_pairs_chosen(task: Task, net: Multiplex, summaries: Sequence[LayerSummary]) -> Task:
    """The task as it is, or sampled. Then only families with zeros stay in any race."""

    def seconds(each: Task) -> float:
        return Footprint(each, summaries, net.n_nodes, None).duration.on(_THREADS)

    settings = task.settings
    if settings.pairs == "all" or settings.needs_all_pairs:
        return task
    if settings.pairs == "auto" and seconds(task) <= _LONG:
        return task
    given = task.rivals or tuple((law,) for law in task.laws)
    rivals = tuple(tuple(law for law in laws if law.family.discrete) for laws in given)
    if (lacking := np.array([not laws for laws in rivals])).any():
        if settings.pairs == "auto":
            return task
        raise ModelError(
            f'pairs="sampled" leaves out absent pairs, and layer {listing(net.layers[lacking])} '
            f"has the {task.laws[lacking.argmax()].family.name} family, in which a 0 is a value "
            'like any other. Use family="hurdle" for amounts with zeros, or pairs="all".'
        )
    sampled = replace(
        task,
        laws=Laws(laws[0] for laws in rivals),
        rivals=rivals if max(map(len, rivals)) > 1 else (),
        settings=replace(settings, pairs="sampled"),
    )
    if settings.pairs == "auto" and seconds(task) <= _GAIN * seconds(sampled):
        return task
    return sampled


def _less_memory(task: Task) -> str:
    """What is left to try."""
    settings = task.settings
    if thresholds(task):
        options = ['start="spectral"'] * (settings.start != "spectral")
        options += ['select="evidence"'] * (settings.select != "evidence")
        return f"Use {' and '.join(options)}, so that no layer is formed as a matrix."
    if task.open_layers.any():
        return "Give a small shared_dim and specific_dim, or use fewer layers or nodes."
    has_factors = task.shared.any() or task.specific.any()
    return f"Use fewer {'dimensions, ' * bool(has_factors)}layers or nodes."
