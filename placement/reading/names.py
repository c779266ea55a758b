# SHIM
from forecasting.files.names import Names as Names
from forecasting.files.names import fold as fold
from forecasting.files.names import plain as plain
from forecasting.files.names import tidy as tidy
from forecasting.files.wording import counted as counted
from forecasting.files.wording import listed as listed
