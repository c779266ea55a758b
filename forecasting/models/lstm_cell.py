"""The weights of many small LSTMs, stacked along a series axis, and their step by batched matrix products."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from forecasting.arrays import Floats

ANCHOR_GAIN = 0.25  # slows the learning of the anchors' weights beside the gates'


class LstmBatch(NamedTuple):
    """The tensors of some forecasts. The last axis is the batch, so that small products run along contiguous memory."""

    sequence: Tensor  # (steps, series, inputs, batch)
    anchors: Tensor | None  # (series, anchors, horizon, batch): forecasts for the LSTM to weigh
    target: Tensor  # (series, outputs, batch); NaN where it is not known


def initial_weights(
    names: Sequence[str], seed: int, inputs: int, hidden: int, outputs: int, *, neutral: bool
) -> dict[str, Floats]:
    """Draw Glorot-uniform weights, for each series from a seed of its own. A `neutral` output layer starts at 0."""
    generators = [np.random.default_rng([seed, zlib.crc32(name.encode())]) for name in names]
    shapes = {"input": (4 * hidden, inputs), "recurrent": (4 * hidden, hidden), "output": (outputs, hidden)}
    weights = {}
    for layer, shape in shapes.items():
        uniform = np.stack([random.uniform(-1, 1, shape) for random in generators])
        weights[layer] = uniform * np.sqrt(6 / sum(shape))
    if neutral:
        weights["output"] *= 0

    weights["gate_bias"] = np.zeros((len(names), 4 * hidden, 1))
    weights["gate_bias"][:, hidden : 2 * hidden] = 1.0  # The forget gate begins by remembering.
    weights["output_bias"] = np.zeros((len(names), outputs, 1))
    return {layer: values.astype(np.float32) for layer, values in weights.items()}


def forward(weights: Mapping[str, Tensor] | Any, sequence: Tensor, anchors: Tensor | None, *, relu: bool) -> Tensor:
    """Run every series' LSTM over its sequence, and return the outputs as (series, outputs, batch).

    With anchors, the output layer gives each anchor's weight at the first and at the last step ahead, and the result
    is the anchors' weighted sum at each step.
    """
    activation = torch.relu if relu else torch.tanh
    size = weights["output"].shape[2]
    hidden = None
    cell = None
    for inputs in sequence:
        gates = _affine(weights["gate_bias"], weights["input"], inputs)
        if hidden is not None:
            gates = _affine(gates, weights["recurrent"], hidden)
        switches, candidate = gates.split([3 * size, size], dim=1)
        input_gate, forget_gate, output_gate = switches.sigmoid().chunk(3, dim=1)

        if cell is None:
            cell = input_gate * activation(candidate)
        else:
            cell = forget_gate * cell + input_gate * activation(candidate)
        hidden = output_gate * activation(cell)

    assert hidden is not None
    output = _affine(weights["output_bias"], weights["output"], hidden)
    if anchors is None:
        return output

    near_weights, far_weights = output.chunk(2, dim=1)
    near = ANCHOR_GAIN * (near_weights.unsqueeze(2) * anchors).sum(dim=1)
    far = ANCHOR_GAIN * (far_weights.unsqueeze(2) * anchors).sum(dim=1)
    far_share = torch.linspace(0, 1, anchors.shape[2]).sqrt().unsqueeze(1)
    return torch.lerp(near, far, far_share)


def _affine(bias: Tensor, weight: Tensor, inputs: Tensor) -> Tensor:
    """Return `bias + weight @ inputs` for each series. A single input needs no matrix product."""
    if weight.shape[2] == 1:
        return torch.addcmul(bias, weight, inputs)
    return torch.baddbmm(bias, weight, inputs)
