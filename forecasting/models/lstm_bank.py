"""Many small LSTMs, one for each series, stepped together with batched matrix products.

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

from forecasting.traffic import Floats, Ints

log = logging.getLogger(__name__)

ANCHOR_GAIN = 0.25  # slows the learning of the anchors' weights beside the gates'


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


def initial_weights(
    seeds: list[list[int]], inputs: int, hidden: int, outputs: int, *, neutral: bool
) -> dict[str, Floats]:
    """Glorot-uniform weights. A `neutral` output layer starts at 0."""
    shapes = {"input": (4 * hidden, inputs), "recurrent": (4 * hidden, hidden), "output": (outputs, hidden)}
    generators = [np.random.default_rng(seed) for seed in seeds]
    weights = {
        name: np.stack([random.uniform(-1, 1, shape) for random in generators]) * np.sqrt(6 / sum(shape))
        for name, shape in shapes.items()
    }
    weights["output"] *= not neutral
    weights["gate_bias"] = np.zeros((len(seeds), 4 * hidden, 1))
    weights["gate_bias"][:, hidden : 2 * hidden] = 1.0  # Begin by remembering.
    weights["output_bias"] = np.zeros((len(seeds), outputs, 1))
    return {name: values.astype(np.float32) for name, values in weights.items()}


def forward(weights: Mapping[str, Tensor] | Any, sequence: Tensor, anchors: Tensor | None, *, relu: bool) -> Tensor:
    """(series, outputs, batch). With anchors, the output layer gives each one's weight for the first and last step."""
    squash, size = torch.relu if relu else torch.tanh, weights["output"].shape[2]
    hidden = cell = None
    for inputs in sequence:
        gates = _affine(weights["gate_bias"], weights["input"], inputs)
        gates = gates if hidden is None else _affine(gates, weights["recurrent"], hidden)
        switches, candidate = gates.split([3 * size, size], dim=1)
        enter, keep, leave = switches.sigmoid().chunk(3, dim=1)
        cell = enter * squash(candidate) if cell is None else keep * cell + enter * squash(candidate)
        hidden = leave * squash(cell)
    assert hidden is not None
    output = _affine(weights["output_bias"], weights["output"], hidden)
    if anchors is None:
        return output
    near, far = (ANCHOR_GAIN * (part.unsqueeze(2) * anchors).sum(dim=1) for part in output.chunk(2, dim=1))
    return torch.lerp(near, far, torch.linspace(0, 1, anchors.shape[2]).sqrt().unsqueeze(1))


def _affine(bias: Tensor, weight: Tensor, inputs: Tensor) -> Tensor:
    return torch.addcmul(bias, weight, inputs) if weight.shape[2] == 1 else torch.baddbmm(bias, weight, inputs)


class Bank(LightningModule):
    def __init__(
        self, weights: Mapping[str, Floats], batch_of: Callable[[Ints], Batch], schedule: Schedule, *, relu: bool
    ) -> None:
        super().__init__()
        self.weights = torch.nn.ParameterDict({name: torch.tensor(values) for name, values in weights.items()})
        self.best = {name: torch.tensor(values) for name, values in weights.items()}
        self._batch_of, self._schedule, self._relu = batch_of, schedule, relu
        count = len(weights["output"])
        self._best_loss, self._waited, self._loss = (
            torch.full((count,), torch.inf),
            torch.zeros(count),
            torch.zeros(count),
        )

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
        loss, learning = self._loss / self._count.clamp(min=1), self._waited < self._schedule.patience
        better = learning & (loss < self._best_loss - self._schedule.min_delta)
        self._best_loss = torch.where(better, loss, self._best_loss)
        self._waited = torch.where(better, 0, self._waited + 1)
        for name, values in self.weights.items():
            self.best[name][better] = values.detach()[better]
        left = int((self._waited < self._schedule.patience).sum())
        log.debug("Epoch %d: %d of %d series still learning", self.current_epoch + 1, left, len(loss))
        self.trainer.should_stop = left == 0

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self._schedule.learning_rate, fused=True)

    def transfer_batch_to_device(self, batch: Ints, device: torch.device, dataloader_idx: int) -> Ints:
        return batch

    def learn(self, training: Ints, validation: Ints, seed: int) -> dict[str, Floats]:
        """Train on forecasts from these origins, and return each series' best weights."""
        schedule = self._schedule
        with _quiet():
            trainer = Trainer(
                accelerator="cpu", devices=1, max_epochs=schedule.max_epochs, num_sanity_val_steps=-1, barebones=False,
                logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False,
            )  # fmt: skip
            batches = _Batches(training, schedule.batch_size, schedule.batches_per_epoch, seed)
            try:
                trainer.fit(self, batches, _Batches(validation, 128, None, seed))
            except SystemExit:
                raise KeyboardInterrupt from None  # Lightning answers Ctrl-C by leaving the program.
        return {name: values.numpy() for name, values in self.best.items()}


class _Batches:
    def __init__(self, origins: Ints, size: int, count: int | None, seed: int) -> None:
        self._origins, self._size, self._random = origins, size, np.random.default_rng(seed)
        self._count = count or -(-len(origins) // size)
        self._rounds = -(-self._count * size // len(origins)) if count else 1

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Ints]:
        order = np.concatenate([self._random.permutation(self._origins) for _ in range(self._rounds)])
        return (order[batch * self._size : (batch + 1) * self._size] for batch in range(self._count))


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
