"""Forecasting models. `fit` returns a fitted model, which forecasts from any point of a history."""
