"""SHIM: this name is in `pipelines.runs.store`."""

from pipelines.runs.store import quiet_mlflow  # SHIM

__all__ = ["quiet_mlflow"]
