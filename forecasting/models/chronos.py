"""Amazon's pretrained Chronos models, which forecast without training. They need the `chronos` extra."""

import hashlib
import logging
from dataclasses import dataclass
from time import monotonic

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.checkpoints import Checkpoint
from forecasting.errors import require_whole
from forecasting.models import pretrained
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Traffic

log = logging.getLogger(__name__)

_BATCH = 8  # series in one pass; more is no faster
_VALUES_A_THREAD = 1024
_PROGRESS_SECONDS = 30


@dataclass(frozen=True, slots=True)
class Chronos:
    """A pretrained model that gives the median from each series' last steps, gaps and all.

    Attributes:
        source: amazon/chronos-2, amazon/chronos-bolt-tiny, -mini or -small, or a local folder.
        context: How many of the last steps it reads.
    """

    source: str = "amazon/chronos-2"
    context: int = 2048

    def __post_init__(self) -> None:
        require_whole("The chronos model", context=self.context)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedChronos":
        """Find and check the weights, and learn nothing. The arguments are those of `Model.fit`."""
        source, digest = pretrained.identify(self.source)
        pretrained.load(source, digest)  # so that a missing package or download is found now
        return FittedChronos(source, digest, self.context)


@dataclass(frozen=True, slots=True)
class FittedChronos:
    """A Chronos model that names its weights and does not hold them, so that a saved model stays small."""

    source: str
    digest: str
    context: int

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Return the model's median from each origin."""
        median, _ = self.predict_with_spread(traffic, origins, horizon)
        return median

    def predict_with_spread(self, traffic: Traffic, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        """Return the median, and how far above it the model's highest quantile lies: 0.99, or 0.9 for Chronos-Bolt."""
        forecasts = []
        last_report = monotonic()
        for origin in origins:
            past = traffic.values[:, max(0, origin - self.context) : origin]
            forecasts.append(self._quantiles_after(past, horizon))
            if monotonic() > last_report + _PROGRESS_SECONDS:
                log.info("Chronos has forecast from %d of %d points in time.", len(forecasts), len(origins))
                last_report = monotonic()

        median, highest = np.stack(forecasts, axis=2)
        return median, np.maximum(0.0, highest - median)

    def _quantiles_after(self, past: Floats, horizon: int) -> Floats:
        """Return the median and the highest quantile of the steps after `past`, as (2, series, horizon).

        They are kept in a checkpoint, since the backtest and the forecast's margin ask for the same origins.
        """
        checkpoint = Checkpoint.of(self.digest, horizon, past.shape, hashlib.sha256(past.tobytes()).hexdigest())
        if kept := checkpoint.load():
            return kept["quantiles"]

        low = np.fmin.reduce(past, axis=1)
        high = np.fmax.reduce(past, axis=1)
        # A constant series stays as it is, and one without values gets NaN.
        quantiles = np.tile(high[:, None], (2, 1, horizon))
        varying = np.flatnonzero(high > low)
        for first in range(0, len(varying), _BATCH):
            rows = varying[first : first + _BATCH]
            scale = high[rows, None]
            quantiles[:, rows] = self._run_network(past[rows] / scale, horizon) * scale

        checkpoint.save({"quantiles": quantiles})
        return quantiles

    def _run_network(self, past: Floats, horizon: int) -> Floats:
        """Pass one batch of series through the model, and return its median and its highest quantile."""
        import torch

        pipeline = pretrained.load(self.source, self.digest)
        with thread_limit(threads_for(past.size, _VALUES_A_THREAD)):
            quantiles = pipeline.predict(list(torch.tensor(past, dtype=torch.float32)), prediction_length=horizon)
        by_level = np.stack([series.numpy().reshape(-1, horizon) for series in quantiles], axis=1)
        return by_level[[pipeline.quantiles.index(0.5), -1]]
