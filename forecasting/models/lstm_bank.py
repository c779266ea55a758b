"""Many small LSTMs, one for each series, trained together.

Nothing couples the series: each has its own weights, drawn from its own seed; the losses are summed; Adam works
element by element; and each keeps the weights of its own best epoch.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningModule, Trainer
from torch import Tensor

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.models.lstm_cell import forward
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Floats, Ints

log = logging.getLogger(__name__)

_FORECASTS_A_THREAD = 8192  # in one batch, over all series


class Batch(NamedTuple):
    """The last axis is the batch, so that the small products run along contiguous memory."""

    sequence: Tensor  # (steps, series, inputs, batch)
    anchors: Tensor | None  # (series, anchors, horizon, batch): forecasts for the LSTM to weigh
    target: Tensor  # (series, outputs, batch); NaN where it is not known


@dataclass(frozen=True, slots=True)
class Schedule:
    batch_size: int
    learning_rate: float
    max_epochs: int
    patience: int
    min_delta: float
    squared: bool  # the error; else absolute
    batches_per_epoch: int | None = None


class Bank(LightningModule):
    def __init__(
        self, weights: Mapping[str, Floats], batch_of: Callable[[Ints], Batch], schedule: Schedule, *, relu: bool
    ) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict({name: torch.tensor(values) for name, values in weights.items()})
        self.best = {name: torch.tensor(values) for name, values in weights.items()}
        self._batch_of = batch_of
        self._schedule = schedule
        self._relu = relu
        self._adam = torch.optim.Adam(self.parameters(), schedule.learning_rate, fused=True)
        self._epochs = 0
        count = len(weights["output"])
        self._best_loss = torch.full((count,), torch.inf)
        self._waited = torch.zeros(count)
        self._loss = torch.zeros(count)

    def _errors(self, origins: Ints) -> tuple[Tensor, Tensor]:
        """Each series' summed error, and the number of values that it is over."""
        batch = self._batch_of(origins)
        known = ~batch.target.isnan()
        error = (
            forward(self.weights, batch.sequence, batch.anchors, relu=self._relu) - batch.target.nan_to_num()
        ) * known
        return (error.square() if self._schedule.squared else error.abs()).sum(dim=(1, 2)), known.sum(dim=(1, 2))

    def training_step(self, origins: Ints) -> Tensor:
        total, count = self._errors(origins)
        return (total / count.clamp(min=1)).sum()

    def on_validation_epoch_start(self) -> None:
        self._loss, self._count = torch.zeros_like(self._loss), torch.zeros_like(self._loss)

    def validation_step(self, origins: Ints) -> None:
        total, count = self._errors(origins)
        self._loss += total
        self._count += count

    def on_validation_epoch_end(self) -> None:
        loss = self._loss / self._count.clamp(min=1)
        learning = self._waited < self._schedule.patience
        better = learning & (loss < self._best_loss - self._schedule.min_delta)
        self._best_loss = torch.where(better, loss, self._best_loss)
        self._waited = torch.where(better, 0, self._waited + 1)
        for name, values in self.weights.items():
            self.best[name][better] = values.detach()[better]
        left = int((self._waited < self._schedule.patience).sum())
        log.debug("Epoch %d: %d of %d series still learning", self._epochs + 1, left, len(loss))
        self.trainer.should_stop = left == 0

    def on_train_epoch_end(self) -> None:
        self._epochs += 1
        self._checkpoint.save(self._progress())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self._adam

    def transfer_batch_to_device(self, batch: Ints, device: torch.device, dataloader_idx: int) -> Ints:
        return batch

    def learn(self, training: Ints, validation: Ints, seed: int, checkpoint: Checkpoint) -> Arrays:
        """Train on forecasts from these origins, from the checkpoint's epoch on. Returns each series' best weights."""
        schedule = self._schedule
        self._checkpoint = checkpoint
        batches = (
            _Batches(training, schedule.batch_size, schedule.batches_per_epoch, lambda: [seed, self._epochs]),
            _Batches(validation, 128, None, lambda: [seed]),
        )
        if progress := checkpoint.load():
            self._restore(progress)
        if self._epochs < schedule.max_epochs and (self._waited < schedule.patience).any():
            with _quiet(), thread_limit(threads_for(len(self._waited) * schedule.batch_size, _FORECASTS_A_THREAD)):
                # The sanity run scores the first weights, which a series keeps unless an epoch betters them.
                trainer = Trainer(
                    accelerator="cpu", devices=1, max_epochs=schedule.max_epochs - self._epochs, barebones=False,
                    num_sanity_val_steps=0 if progress else -1, logger=False, enable_checkpointing=False,
                    enable_progress_bar=False, enable_model_summary=False,
                )  # fmt: skip
                try:
                    trainer.fit(self, *batches)
                except SystemExit:
                    raise KeyboardInterrupt from None  # Lightning answers Ctrl-C by leaving the program.
        return {name: values.numpy() for name, values in self.best.items()}

    def _tensors(self) -> dict[str, Tensor]:
        tensors = {"best_loss": self._best_loss, "waited": self._waited}
        for name, values in self.weights.items():
            tensors |= {f"weights.{name}": values.detach(), f"best.{name}": self.best[name]}
        return tensors

    def _progress(self) -> dict[str, Any]:
        """All that the next epoch depends on."""
        moments = {
            f"adam.{name}.{key}": moment
            for name, values in self.weights.items()
            for key, moment in self._adam.state[values].items()
        }
        return {key: x.numpy() for key, x in (self._tensors() | moments).items()} | {"epochs": self._epochs}

    def _restore(self, progress: Arrays) -> None:
        self._epochs = int(progress["epochs"])
        for key, tensor in self._tensors().items():
            tensor.copy_(torch.tensor(progress[key]))
        for key in (key for key in progress if key.startswith("adam.")):
            _, name, moment = key.split(".")
            self._adam.state[self.weights[name]][moment] = torch.tensor(progress[key])


class _Batches:
    """Shuffled by a seed that is asked for at each pass, so that a resumed epoch has the order it would have had."""

    def __init__(self, origins: Ints, size: int, count: int | None, seed: Callable[[], list[int]]) -> None:
        self._origins = origins
        self._size = size
        self._seed = seed
        self._count = count or -(-len(origins) // size)
        self._rounds = -(-self._count * size // len(origins)) if count else 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Ints]:
        random = np.random.default_rng(self._seed())
        order = np.concatenate([random.permutation(self._origins) for _ in range(self._rounds)])
        yield from (order[batch * self._size : (batch + 1) * self._size] for batch in range(self._count))


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
