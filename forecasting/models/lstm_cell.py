"""The weights of many small LSTMs, stacked along a series axis, and their step by batched matrix products."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from forecasting.traffic import Floats

ANCHOR_GAIN = 0.25  # slows the learning of the anchors' weights beside the gates'


def initial_weights(
    names: Sequence[str], seed: int, inputs: int, hidden: int, outputs: int, *, neutral: bool
) -> dict[str, Floats]:
    """Glorot-uniform weights. A `neutral` output layer starts at 0."""
    shapes = {"input": (4 * hidden, inputs), "recurrent": (4 * hidden, hidden), "output": (outputs, hidden)}
    generators = [np.random.default_rng([seed, zlib.crc32(name.encode())]) for name in names]
    weights = {
        name: np.stack([random.uniform(-1, 1, shape) for random in generators]) * np.sqrt(6 / sum(shape))
        for name, shape in shapes.items()
    }
    weights["output"] *= not neutral
    weights["gate_bias"] = np.zeros((len(names), 4 * hidden, 1))
    weights["gate_bias"][:, hidden : 2 * hidden] = 1.0  # Begin by remembering.
    weights["output_bias"] = np.zeros((len(names), outputs, 1))
    return {name: values.astype(np.float32) for name, values in weights.items()}


def forward(weights: Mapping[str, Tensor] | Any, sequence: Tensor, anchors: Tensor | None, *, relu: bool) -> Tensor:
    """(series, outputs, batch). With anchors, the output layer gives each one's weight for the first and last step."""
    squash = torch.relu if relu else torch.tanh
    size = weights["output"].shape[2]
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
