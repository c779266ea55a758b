"""A Forecaster as an MLflow model: `mlflow.pyfunc.load_model("runs:/ID/model").predict(long_table)`."""

from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting import Forecast, Forecaster, to_grid
from pipelines.runs.store import quiet_mlflow


def save_model(forecaster: Forecaster, folder: Path, scratch: Path) -> None:
    """Write the forecaster into `folder` as an MLflow model, by way of a file in `scratch`."""
    quiet_mlflow()
    import mlflow.pyfunc

    file = scratch / "forecaster.npz"
    forecaster.save(file)

    # MLflow installs requirements from PyPI, where anyone could take the name vnfcast. So it is only noted.
    extra = "[chronos]" if forecaster.is_pretrained else ""
    metadata = {"needs": f"vnfcast{extra}>={version('vnfcast')}"}
    mlflow.pyfunc.save_model(
        str(folder), loader_module=__name__, data_path=str(file), pip_requirements=[], metadata=metadata
    )


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    """Return the table `unique_id, ds, mean, upper`, as forecast.csv holds it."""
    return forecast.to_frame()[["unique_id", "ds", "mean", "upper"]]


@dataclass(frozen=True, slots=True)
class _PyfuncModel:
    """A forecaster behind the interface that MLflow calls."""

    forecaster: Forecaster

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Forecast from a history `unique_id, ds, y`, and return the table `unique_id, ds, mean, upper`."""
        traffic = to_grid(model_input, f"{self.forecaster.step_seconds:f}s")
        return forecast_table(self.forecaster.forecast(traffic))


def _load_pyfunc(path: str) -> _PyfuncModel:
    """Load a saved model for MLflow. Saved models name this module and this function, so neither can move."""
    return _PyfuncModel(Forecaster.load(path))
