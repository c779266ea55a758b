"""The same backtest windows through the product's models and through other libraries, on one thread."""

import argparse
import warnings
from collections.abc import Mapping
from dataclasses import replace
from time import process_time

import joblib
import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.peers import PEERS, peer_forecasts
from forecasting import (
    Blend,
    Boosted,
    Conformal,
    Ets,
    Forecast,
    Forecaster,
    Fourier,
    LastValue,
    Lstm,
    Model,
    PaperLstm,
    SeasonalNaive,
    Sigma,
    Traffic,
    read_traffic,
    score,
)
from forecasting.evaluation import window_origins

MODELS: Mapping[str, Model] = {
    "last_value": LastValue(),
    "seasonal_naive": SeasonalNaive(),
    "fourier": Fourier(),
    "fourier_plain": Fourier(follow=False),
    "fourier_corrected": Fourier(correct=True),
    "ets": Ets(),
    "lstm_paper": PaperLstm(),
    "lstm": Lstm(),
    "boosted": Boosted(),
    "auto": Blend(),
}


def widened(sigma: Forecast, coverage: float) -> Forecast:
    """The σ margin times the least factor that reaches this coverage, chosen with hindsight."""
    width, seen = sigma.upper - sigma.mean, ~np.isnan(sigma.actual)
    needed = ((sigma.actual - sigma.mean) / np.maximum(width, 1e-300))[seen]
    return replace(sigma, upper=sigma.mean + width * np.quantile(needed, coverage, method="lower"))


def own_row(model: Model, traffic: Traffic, horizon: int, holdout: int) -> list[str]:
    began, origins = process_time(), window_origins(traffic, holdout, horizon)
    forecaster = Forecaster.fit(traffic.until(origins[0]), model, horizon=horizon, margin=Conformal(0.99))
    conformal = score(forecaster.roll(traffic, origins).at(origins))
    seconds = process_time() - began
    sigma = replace(forecaster, margin=Sigma()).roll(traffic, origins).at(origins)
    coverages = [f"{x:.4f}" for x in (score(sigma)["coverage"], conformal["coverage"])]
    headrooms = [f"{x:.2f}" for x in (conformal["headroom"], score(widened(sigma, conformal["coverage"]))["headroom"])]
    return [f"{conformal['wape']:.4f}", f"{seconds:.0f}", *coverages, *headrooms]


def peer_row(name: str, traffic: Traffic, horizon: int, holdout: int) -> list[str]:
    began, mean = process_time(), peer_forecasts(name, traffic, horizon, holdout)
    wape = score(Forecast(traffic, window_origins(traffic, holdout, horizon), mean, mean))["wape"]
    return [f"{wape:.4f}", f"{process_time() - began:.0f}", *[""] * 4]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traffic", help="a long table in CSV or Parquet")
    parser.add_argument("--holdout", type=int, required=True, help="a multiple of the horizon")
    parser.add_argument("--horizon", type=int, default=6)
    parser.add_argument("--steps", type=int, help="use only the first so many steps, to test on other weeks")
    parser.add_argument("--models", nargs="+", choices=[*MODELS, *PEERS], default=[*MODELS, *PEERS])
    options = parser.parse_args()
    traffic = read_traffic(options.traffic)
    setting = traffic.until(options.steps or len(traffic)), options.horizon, options.holdout
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print("| model | WAPE | CPU s | 3σ coverage | conformal coverage | its headroom | σ headroom, same coverage |")
    print("|---" * 7 + "|")
    for name in options.models:
        with threadpool_limits(1), joblib.parallel_config(backend="sequential"):
            cells = own_row(MODELS[name], *setting) if name in MODELS else peer_row(name, *setting)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
