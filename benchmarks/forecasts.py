"""The same backtest windows through the product's models, Chronos-2 and other libraries, on one thread."""

import argparse
import logging
import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from time import process_time

import numpy as np

import forecasting
from benchmarks.peers import PEERS, peer_forecasts
from forecasting import Blend, Chronos, Conformal, Forecast, Forecaster, Fourier, Model, Sigma, Traffic, score
from forecasting.arrays import Ints
from forecasting.models.baselines import complete, predict_complete

MODELS: Mapping[str, Model] = {
    "last_value": forecasting.LastValue(),
    "seasonal_naive": forecasting.SeasonalNaive(),
    "fourier": Fourier(),
    "fourier_plain": Fourier(follow=False),
    "fourier_corrected": Fourier(correct=True),
    "ets": forecasting.Ets(),
    "lstm_paper": forecasting.PaperLstm(),
    "lstm": forecasting.Lstm(),
    "boosted": forecasting.Boosted(),
    "gated": forecasting.Gated(),
    "auto": Blend(),
    "auto_chronos": Blend((*Blend().members, "chronos")),
    "chronos": Chronos(),
}
CHRONOS_ALONE = "chronos_2"  # with its own 0.99 quantile as the bound
WITH_CHRONOS = ("auto_chronos", "chronos")
HEADER = ("model", "WAPE", "pinball", "coverage", "headroom", "3σ coverage", "CPU s")


def cells(forecast: Forecast, bounded: bool = True) -> list[str]:
    scores = score(forecast)
    bound = [f"{scores['pinball']:.5f}", f"{scores['coverage']:.4f}", f"{scores['headroom']:.2f}"]
    return [f"{scores['wape']:.4f}", *(bound if bounded else [""] * 3)]


def row(name: str, traffic: Traffic, origins: Ints, options: argparse.Namespace) -> list[str]:
    began = process_time()
    horizon = options.horizon
    scored = origins[:: options.every]
    sigma = ""
    history = traffic.until(origins[0])
    clean = traffic.without_spikes(origins[0])
    if name in PEERS:
        mean = peer_forecasts(name, traffic, horizon, options.holdout)
        figures = cells(Forecast(traffic, origins, mean, mean).at(scored), bounded=False)
    elif name == CHRONOS_ALONE:
        median, spread = Chronos().fit(history, horizon).predict_with_spread(clean, scored, horizon)
        upper = complete(median + spread, clean, scored) * (1 + 1e-6)
        figures = cells(Forecast(traffic, scored, complete(median, clean, scored), upper))
    else:
        calendar = options.country and forecasting.Calendar(options.country)
        forecaster = Forecaster.fit(history, MODELS[name], horizon=horizon, margin=Conformal(0.99), calendar=calendar)
        if name in WITH_CHRONOS and not options.chronos_bounds and not calendar:
            mean = predict_complete(forecaster.model, clean, scored, horizon)
            figures = cells(Forecast(traffic, scored, mean, mean), bounded=False)
        else:
            figures = cells(forecaster.roll(traffic, origins).at(scored))
    seconds = process_time() - began
    if options.sigma and name in MODELS:
        sigma = f"{score(replace(forecaster, margin=Sigma()).roll(traffic, origins).at(scored))['coverage']:.4f}"
    return [name, *figures, sigma, f"{seconds:.0f}"]


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traffic", nargs="?", help="a long table in CSV or Parquet")
    parser.add_argument("--tiny", action="store_true", help="a few seconds on generated traffic")
    parser.add_argument("--holdout", type=int, default=672, help="a multiple of the horizon")
    parser.add_argument("--horizon", type=int, default=6)
    parser.add_argument("--steps", type=int, help="use only the first so many steps, to test on other weeks")
    parser.add_argument("--busiest", type=int, help="use only so many series, those with the highest mean")
    parser.add_argument("--every", type=int, default=1, help="score one window in so many, to save Chronos time")
    parser.add_argument("--country", help="whose public holidays the product's models know")
    parser.add_argument("--cache", help="a folder that keeps Chronos-2's forecasts and auto's fits; it lowers CPU s")
    parser.add_argument("--chronos-bounds", action="store_true", help="also our margin on the models with Chronos-2")
    parser.add_argument("--sigma", action="store_true", help="also the coverage of the 3σ margin")
    usual = ["seasonal_naive", "lstm", "gated", "auto", CHRONOS_ALONE, "auto_chronos"]
    parser.add_argument("--models", nargs="+", choices=[*MODELS, CHRONOS_ALONE, *PEERS], default=usual)
    options = parser.parse_args()
    if options.tiny:
        options.holdout = 48
        options.models = ["seasonal_naive", "fourier_corrected"]
        options.sigma = True
    elif options.traffic is None:
        parser.error("give a traffic file, or --tiny")
    return options


def main() -> None:
    options = read_options()
    os.environ["OMP_NUM_THREADS"] = "1"  # The product sizes its pools by it.
    warnings.simplefilter("ignore")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("forecasting.models.chronos").setLevel(logging.INFO)
    if options.tiny:
        traffic = forecasting.generate_traffic([("a", "b"), ("b", "a")], days=10)
    else:
        traffic = forecasting.read_traffic(options.traffic)
    busiest = np.sort(np.argsort(-np.nanmean(traffic.values, axis=1))[: options.busiest])
    traffic = traffic.select([traffic.names[series] for series in busiest]).until(options.steps or len(traffic))
    origins = traffic.window_origins(options.holdout, options.horizon)
    print(f"| {' | '.join(HEADER)} |\n" + "|---" * len(HEADER) + "|", flush=True)
    for name in options.models:
        kept = options.cache and name in ("auto", CHRONOS_ALONE, *WITH_CHRONOS)
        with forecasting.checkpointing(options.cache, keep=True) if kept else nullcontext():
            print(f"| {' | '.join(row(name, traffic, origins, options))} |", flush=True)


if __name__ == "__main__":
    main()
