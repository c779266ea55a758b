"""The commands: `python -m pipelines.train`, `pipelines.place` and `pipelines.replay`."""

__all__: list[str] = []
