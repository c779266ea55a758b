# SHIM
from forecasting.files.rows import Row as Row
from forecasting.files.rows import as_text as as_text
