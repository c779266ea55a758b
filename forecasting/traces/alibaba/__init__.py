"""Read load from Alibaba's cluster traces of 2017 and 2018, or generate it in their style. Its series name no nodes."""

from forecasting.traces.alibaba.generated import generate_cluster_load
from forecasting.traces.alibaba.reader import cluster_load, read_alibaba

__all__ = ["cluster_load", "generate_cluster_load", "read_alibaba"]
