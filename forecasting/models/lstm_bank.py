"""Many small LSTMs, one for each series, trained together.

Nothing couples the series: each has its own weights, drawn from its own seed; the losses are summed; Adam works
element by element; and each keeps the weights of its own best epoch.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import torch
from lightning import LightningModule, Trainer
from torch import Tensor

from forecasting.arrays import Floats, Ints
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.models.lstm_cell import LstmBatch, forward
from forecasting.threads import thread_limit, threads_for

log = logging.getLogger(__name__)

_FORECASTS_A_THREAD = 8192  # in one batch, over all series
_VALIDATION_BATCH_SIZE = 128


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainingOptions:
    """How a bank of LSTMs is trained, and when each of them stops."""

    batch_size: int
    learning_rate: float
    max_epochs: int
    patience: int  # epochs without an improvement, after which a series stops
    min_delta: float = 0.0  # the least fall of the validation loss that counts as one
    squared_error: bool = False  # else the loss is the absolute error
    batches_per_epoch: int | None = None  # None passes once over all origins


class LstmBank(LightningModule):
    """The LSTMs of many series as one Lightning module, with early stopping for each series by itself.

    Lightning's batches are arrays of origins, which `batch_of` turns into tensors.
    """

    def __init__(
        self,
        weights: Mapping[str, Floats],
        batch_of: Callable[[Ints], LstmBatch],
        options: TrainingOptions,
        *,
        relu: bool,
    ) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict({name: torch.tensor(values) for name, values in weights.items()})
        self._best_weights = {name: torch.tensor(values) for name, values in weights.items()}
        self._batch_of = batch_of
        self._options = options
        self._relu = relu
        self._adam = torch.optim.Adam(self.parameters(), options.learning_rate, fused=True)
        self._checkpoint = Checkpoint()
        self._epochs = 0

        series_count = len(weights["output"])
        self._best_loss = torch.full((series_count,), torch.inf)
        self._epochs_waited = torch.zeros(series_count)
        self._validation_error = torch.zeros(series_count)
        self._validation_count = torch.zeros(series_count)

    def learn(self, training: Ints, validation: Ints, seed: int, checkpoint: Checkpoint) -> Arrays:
        """Train on forecasts from these origins, resuming from the checkpoint, and return the best weights."""
        self._checkpoint = checkpoint
        progress = checkpoint.load()
        if progress:
            self._restore(progress)

        if self._epochs < self._options.max_epochs and self._still_learning().any():
            self._run_trainer(training, validation, seed, resumed=bool(progress))
        return {name: values.numpy() for name, values in self._best_weights.items()}

    def training_step(self, origins: Ints) -> Tensor:
        """Return the sum over series of each one's mean error."""
        total, count = self._errors(origins)
        return (total / count.clamp(min=1)).sum()

    def on_validation_epoch_start(self) -> None:
        """Clear the validation sums."""
        self._validation_error = torch.zeros_like(self._validation_error)
        self._validation_count = torch.zeros_like(self._validation_count)

    def validation_step(self, origins: Ints) -> None:
        """Add a batch's errors to the validation sums."""
        total, count = self._errors(origins)
        self._validation_error += total
        self._validation_count += count

    def on_validation_epoch_end(self) -> None:
        """Keep the weights of each series that improved, and stop once all have run out of patience."""
        loss = self._validation_error / self._validation_count.clamp(min=1)
        improved = self._still_learning() & (loss < self._best_loss - self._options.min_delta)
        self._best_loss = torch.where(improved, loss, self._best_loss)
        self._epochs_waited = torch.where(improved, 0, self._epochs_waited + 1)
        for name, values in self.weights.items():
            self._best_weights[name][improved] = values.detach()[improved]

        learning = int(self._still_learning().sum())
        log.debug("Epoch %d: %d of %d series still learning", self._epochs + 1, learning, len(loss))
        self.trainer.should_stop = learning == 0

    def on_train_epoch_end(self) -> None:
        """Save the progress to the checkpoint."""
        self._epochs += 1
        self._checkpoint.save(self._progress())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Return the optimiser, which already holds any state that was restored."""
        return self._adam

    def transfer_batch_to_device(self, batch: Ints, device: torch.device, dataloader_idx: int) -> Ints:
        """Leave the origins as they are, since they only index arrays."""
        return batch

    def _run_trainer(self, training: Ints, validation: Ints, seed: int, *, resumed: bool) -> None:
        """Let Lightning run the epochs that remain."""
        options = self._options
        training_batches = _ShuffledBatches(
            training, options.batch_size, options.batches_per_epoch, lambda: [seed, self._epochs]
        )
        validation_batches = _ShuffledBatches(validation, _VALIDATION_BATCH_SIZE, None, lambda: [seed])
        threads = threads_for(len(self._best_loss) * options.batch_size, _FORECASTS_A_THREAD)

        with _silence_lightning(), thread_limit(threads):
            trainer = Trainer(
                accelerator="cpu",
                devices=1,
                max_epochs=options.max_epochs - self._epochs,
                # The sanity run scores the first weights, which a series keeps unless an epoch betters them.
                num_sanity_val_steps=0 if resumed else -1,
                barebones=False,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
            try:
                trainer.fit(self, training_batches, validation_batches)
            except SystemExit:
                raise KeyboardInterrupt from None  # Lightning answers Ctrl-C by leaving the program.

    def _still_learning(self) -> Tensor:
        """Mark the series that have not run out of patience."""
        return self._epochs_waited < self._options.patience

    def _errors(self, origins: Ints) -> tuple[Tensor, Tensor]:
        """Return each series' summed error, and the number of values that it is over."""
        batch = self._batch_of(origins)
        known = ~batch.target.isnan()
        output = forward(self.weights, batch.sequence, batch.anchors, relu=self._relu)
        error = (output - batch.target.nan_to_num()) * known
        loss = error.square() if self._options.squared_error else error.abs()
        return loss.sum(dim=(1, 2)), known.sum(dim=(1, 2))

    def _state_tensors(self) -> dict[str, Tensor]:
        """Return the weights and the state of early stopping, under their keys in a checkpoint."""
        tensors = {"best_loss": self._best_loss, "waited": self._epochs_waited}
        for name, values in self.weights.items():
            tensors[f"weights.{name}"] = values.detach()
            tensors[f"best.{name}"] = self._best_weights[name]
        return tensors

    def _progress(self) -> dict[str, Any]:
        """Return all that the next epoch depends on, as arrays."""
        tensors = self._state_tensors()
        for name, values in self.weights.items():
            for moment, tensor in self._adam.state[values].items():
                tensors[f"adam.{name}.{moment}"] = tensor
        return {key: tensor.numpy() for key, tensor in tensors.items()} | {"epochs": self._epochs}

    def _restore(self, progress: Arrays) -> None:
        """Take up the state that `_progress` returned."""
        self._epochs = int(progress["epochs"])
        for key, tensor in self._state_tensors().items():
            tensor.copy_(torch.tensor(progress[key]))
        for key, values in progress.items():
            if key.startswith("adam."):
                _, name, moment = key.split(".")
                self._adam.state[self.weights[name]][moment] = torch.tensor(values)


class _ShuffledBatches:
    """Batches of origins: `count` of them, or as many as pass once over all.

    The seed is asked for at each pass, so that a resumed epoch has the order it would have had.
    """

    def __init__(self, origins: Ints, size: int, count: int | None, seed: Callable[[], list[int]]) -> None:
        self._origins = origins
        self._size = size
        self._seed = seed
        if count is None:
            self._count = ceil(len(origins) / size)
            self._shuffles = 1
        else:
            self._count = count
            self._shuffles = ceil(count * size / len(origins))

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Ints]:
        random = np.random.default_rng(self._seed())
        order = np.concatenate([random.permutation(self._origins) for _ in range(self._shuffles)])
        for batch in range(self._count):
            yield order[batch * self._size : (batch + 1) * self._size]


@contextmanager
def _silence_lightning() -> Iterator[None]:
    """Hide all warnings, and Lightning's log below its errors, within the block."""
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
