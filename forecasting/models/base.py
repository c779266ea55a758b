"""What every model offers."""

from typing import Protocol, runtime_checkable

from forecasting.arrays import Floats, Ints
from forecasting.errors import ShortHistory
from forecasting.traffic import Traffic


class FittedModel(Protocol):
    """What a fit returns, and what forecasts.

    It is a frozen dataclass of numbers, arrays and other such dataclasses, so that it can be saved without pickle.
    """

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Forecast from each origin, using only the steps before it.

        Args:
            traffic: A history with the series and the step of the fit.
            origins: (origins,), ascending: the first step that each forecast is for.
            horizon: How many steps each forecast reaches ahead.

        Returns:
            (series, origins, horizon), in Mbit/s. NaN stands for "no opinion", and becomes the last value.
        """
        ...


@runtime_checkable
class Pretrained(Protocol):
    """A fitted model that knows its own uncertainty. Its forecasts are slow, so margins ask it for few past ones."""

    def predict_with_spread(self, traffic: Traffic, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        """Return what `predict` gives, and how far above that a high quantile lies."""
        ...


class Model(Protocol):
    """A forecasting method with its settings, which has learned nothing yet."""

    def fit(self, history: Traffic, horizon: int, *, seed: int) -> FittedModel:
        """Learn from a history.

        Args:
            history: The traffic to learn from, which may have gaps.
            horizon: How many steps each forecast will reach ahead.
            seed: For all random draws, so that a fit can be repeated.

        Raises:
            ShortHistory: The history has too few steps for this model.
        """
        ...


def require_history(model: str, history: Traffic, needed: int) -> None:
    """Refuse a history with fewer steps than the model of this name needs."""
    if len(history) < needed:
        raise ShortHistory(
            f"The {model} model needs {needed} steps to learn from, and has {len(history)}. "
            "Give more history, shorten the horizon or the holdout, or use the last_value model."
        )
