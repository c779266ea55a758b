from forecasting.traces.zones import in_utc as in_utc  # SHIM
