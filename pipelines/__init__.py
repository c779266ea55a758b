"""The commands: `python -m pipelines.train`, `pipelines.place`, `pipelines.replay` and `pipelines.simulate`."""

__all__: list[str] = []
