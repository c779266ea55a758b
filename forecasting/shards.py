"""Fitting a few series at a time, on whichever joblib back end is in force, with each shard's result kept."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.traffic import Traffic

log = logging.getLogger(__name__)


def shards(traffic: Traffic, size: int) -> Iterator[tuple[slice, Traffic]]:
    for first in range(0, len(traffic.names), size):
        part = slice(first, first + size)
        yield part, replace(traffic, names=traffic.names[part], values=traffic.values[part])


def fit_in_shards(
    fit: Callable[[Traffic, Checkpoint], Arrays], history: Traffic, size: int, settings: object, jobs: int | None = None
) -> Arrays:
    """What `fit` gives for each shard of `size` series, joined along the first axis.

    `fit` may keep its own progress in the checkpoint that it is passed. `settings` is all else that its result depends
    on. Shards are cut alike on every back end, so a cluster gives the same result as one process.
    """
    parts = [shard for _, shard in shards(history, size)]
    finals, drafts = ([Checkpoint.of(settings, part.fingerprint, kind) for part in parts] for kind in ("done", "begun"))
    results = {index: result for index, final in enumerate(finals) if (result := final.load()) is not None}
    waiting = [index for index in range(len(parts)) if index not in results]
    finished = sum(finals[index].inherited for index in results)
    begun = sum(drafts[index].inherited and drafts[index].load() is not None for index in waiting)
    if finished or begun:
        log.info(
            "Resuming an interrupted fit: %d of %d shards are finished, and %d go on from their last epoch.",
            finished, len(parts), begun,
        )  # fmt: skip
    parallel = Parallel(jobs if len(waiting) > 1 else 1, return_as="generator")
    for index, result in zip(waiting, parallel(delayed(fit)(parts[at], drafts[at]) for at in waiting), strict=True):
        finals[index].save(result)
        results[index] = result
        log.debug("%d of %d shards fitted", len(results), len(parts))
    return {name: np.concatenate([results[index][name] for index in sorted(results)]) for name in results[0]}
