"""Traffic history in, forecasts with upper bounds out.

>>> from forecasting import Conformal, Fourier, backtest, generate_traffic, score
>>> traffic = generate_traffic([("a", "b"), ("b", "a")], days=14)
>>> scores = score(backtest(traffic, Fourier(), horizon=6, holdout=48, margin=Conformal(0.95)))
>>> scores["wape"] < 0.1 and scores["coverage"] > 0.9
True
"""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that reading a file need not wait for the models.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
