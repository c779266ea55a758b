"""Fitting a few series at a time, on the current joblib back end, with each shard's result kept."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.traffic import Traffic

log = logging.getLogger(__name__)


def shards(traffic: Traffic, size: int) -> Iterator[tuple[slice, Traffic]]:
    """Cut the traffic into shards of `size` series, and yield the rows and the traffic of each."""
    for first in range(0, len(traffic.names), size):
        rows = slice(first, first + size)
        yield rows, replace(traffic, names=traffic.names[rows], values=traffic.values[rows])


def fit_in_shards(
    fit: Callable[[Traffic, Checkpoint], Arrays], history: Traffic, size: int, settings: object, jobs: int | None = None
) -> Arrays:
    """Call `fit` for each shard of `size` series, and join the results along their first axis.

    `fit` may keep its own progress in the checkpoint that it is passed. `settings` is all else that its result depends
    on. Shards are cut alike on every back end, so a cluster gives the same result as one process.
    """
    parts = [shard for _, shard in shards(history, size)]
    finals = [Checkpoint.of(settings, part.fingerprint, "done") for part in parts]
    drafts = [Checkpoint.of(settings, part.fingerprint, "begun") for part in parts]

    results = {}
    waiting = []
    for index, final in enumerate(finals):
        kept = final.load()
        if kept is None:
            waiting.append(index)
        else:
            results[index] = kept

    finished = sum(finals[index].inherited for index in results)
    begun = sum(drafts[index].inherited and drafts[index].load() is not None for index in waiting)
    if finished or begun:
        message = "Resuming an interrupted fit: %d of %d shards are finished, and %d go on from their last epoch."
        log.info(message, finished, len(parts), begun)

    parallel = Parallel(jobs if len(waiting) > 1 else 1, return_as="generator")
    fitted = parallel(delayed(fit)(parts[index], drafts[index]) for index in waiting)
    for index, result in zip(waiting, fitted, strict=True):
        finals[index].save(result)
        results[index] = result
        log.debug("%d of %d shards fitted", len(results), len(parts))

    in_order = [results[index] for index in range(len(parts))]
    return {name: np.concatenate([result[name] for result in in_order]) for name in in_order[0]}
