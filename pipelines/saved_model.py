"""A Forecaster as an MLflow model: `mlflow.pyfunc.load_model("runs:/ID/model").predict(long_table)`."""

from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting import Forecast, Forecaster, to_grid
from forecasting.models.base import Pretrained
from pipelines.runs.mlflow_client import quiet_mlflow


def save_model(forecaster: Forecaster, folder: Path, scratch: Path) -> None:
    quiet_mlflow()
    import mlflow.pyfunc

    forecaster.save(file := scratch / "forecaster.npz")
    extra = "[chronos]" if isinstance(forecaster.model, Pretrained) else ""
    requirements = [f"vnfcast{extra}>={version('vnfcast')}"]
    mlflow.pyfunc.save_model(str(folder), loader_module=__name__, data_path=str(file), pip_requirements=requirements)


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    return forecast.to_frame()[["unique_id", "ds", "mean", "upper"]]


@dataclass(frozen=True, slots=True)
class _Model:
    forecaster: Forecaster

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """From a history `unique_id, ds, y` to its forecast `unique_id, ds, mean, upper`."""
        return forecast_table(self.forecaster.forecast(to_grid(model_input, f"{self.forecaster.step_seconds:f}s")))


def _load_pyfunc(path: str) -> _Model:
    """Saved models name this module and this function, so neither can move."""
    return _Model(Forecaster.load(path))
