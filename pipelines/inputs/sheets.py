# SHIM
from pathlib import Path

import pandas as pd

from forecasting.files import read_rates
from pipelines import terminal
from placement import PlacementError


def read_sheet(path: Path, names: list[str], rates: list[str]) -> pd.DataFrame:
    frame, notices = read_rates(path, names, rates, PlacementError)
    terminal.notices(notices)
    return frame
