# SHIM
from forecasting.files.sheet import Sheet as Sheet
