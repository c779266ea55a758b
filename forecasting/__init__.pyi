# The public names. Each is imported from here on its first use.

from .cases.building import joint_cases
from .cases.joint import JointCases
from .cases.tables import cases_for_table
from .checkpoints import checkpointing
from .errors import ForecastError
from .evaluation import backtest, score, score_series
from .events.calendar import Calendar, Event
from .events.reader import read_events
from .forecast import Forecast
from .forecaster import Forecaster
from .growth.backtest import score_growth
from .growth.outlook import Outlook, forecast_growth
from .margins import Conformal, Sigma
from .models.base import FittedModel, Model
from .models.baselines import LastValue, SeasonalNaive
from .models.blend import Blend
from .models.boosted import Boosted
from .models.chronos import Chronos
from .models.ets import Ets
from .models.fourier import Fourier
from .models.gated import Gated
from .models.lstm import Lstm
from .models.lstm_paper import PaperLstm
from .traces.alibaba import generate_cluster_load, read_alibaba
from .traces.generated import generate_traffic
from .traces.grid import to_grid
from .traces.inspection import inspect_traffic
from .traces.link_history import read_link_states
from .traces.prometheus.fetching import Fetched, fetch_prometheus
from .traces.reader import read_traffic
from .traffic import Traffic

__all__ = [
    "Blend", "Boosted", "Calendar", "Chronos", "Conformal", "Ets", "Event", "Fetched", "FittedModel", "Forecast",
    "ForecastError", "Forecaster", "Fourier", "Gated", "JointCases", "LastValue", "Lstm", "Model", "Outlook",
    "PaperLstm", "SeasonalNaive", "Sigma", "Traffic", "backtest", "cases_for_table", "checkpointing",
    "fetch_prometheus", "forecast_growth", "generate_cluster_load", "generate_traffic", "inspect_traffic",
    "joint_cases", "read_alibaba", "read_events", "read_link_states", "read_traffic", "score", "score_growth",
    "score_series", "to_grid",
]  # fmt: skip
