"""Other libraries' forecasts for the product's backtest windows. They need `pip install -e ".[benchmark]"`.

Each is fitted once, before the holdout, and sees each window's past. Gaps are filled forward; nothing else is cleaned.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting import Traffic
from forecasting.arrays import Floats, filled


def _auto_ets(table: pd.DataFrame, traffic: Traffic, horizon: int, windows: int) -> pd.DataFrame:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, Naive

    peer = StatsForecast([AutoETS(season_length=traffic.day, alias="mean")], traffic.step, fallback_model=Naive())
    return peer.cross_validation(horizon, table, n_windows=windows, step_size=horizon, refit=False)


def _lightgbm(table: pd.DataFrame, traffic: Traffic, horizon: int, windows: int) -> pd.DataFrame:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalRobustScaler

    day = traffic.day
    week = traffic.week
    peer = MLForecast(
        {"mean": LGBMRegressor(objective="l1", n_estimators=300, n_jobs=1, verbose=-1)},
        pd.tseries.frequencies.to_offset(traffic.step),
        lags=sorted(
            {*range(1, 7), 12, *range(day - horizon + 1, day + 2), 2 * day, *range(week - horizon + 1, week + 2)}
        ),
        date_features=["hour", "dayofweek"],
        target_transforms=[LocalRobustScaler("iqr")],
    )
    return peer.cross_validation(table, windows, horizon, step_size=horizon, max_horizon=horizon, refit=False)


def _nhits(table: pd.DataFrame, traffic: Traffic, horizon: int, windows: int) -> pd.DataFrame:
    from neuralforecast import NeuralForecast
    from neuralforecast.models import NHITS

    quiet = {
        "logger": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "enable_checkpointing": False,
    }
    model = NHITS(horizon, input_size=traffic.week, scaler_type="robust", alias="mean", accelerator="cpu", **quiet)
    peer = NeuralForecast([model], pd.tseries.frequencies.to_offset(traffic.step).freqstr)
    return peer.cross_validation(table, n_windows=windows, step_size=horizon)


PEERS: dict[str, Callable[[pd.DataFrame, Traffic, int, int], pd.DataFrame]] = {
    "statsforecast_ets": _auto_ets,
    "mlforecast_lightgbm": _lightgbm,
    "neuralforecast_nhits": _nhits,
}


def peer_forecasts(name: str, traffic: Traffic, horizon: int, holdout: int) -> Floats:
    """(series, windows, horizon), never negative."""
    table = replace(traffic, values=np.nan_to_num(filled(traffic.values))).to_frame()
    wide = PEERS[name](table, traffic, horizon, holdout // horizon).pivot(
        index="unique_id", columns="ds", values="mean"
    )
    return np.maximum(0.0, wide.loc[list(traffic.names)].to_numpy(float)).reshape(len(traffic.names), -1, horizon)
