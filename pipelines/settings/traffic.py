"""Read the group `data`, which says where the traffic comes from."""

from dataclasses import dataclass

from forecasting import Fetched, Traffic
from pipelines.settings.checks import Call, prepare
from pipelines.settings.keys import Keys


@dataclass(frozen=True, slots=True)
class DataSettings:
    """The source of the traffic.

    Attributes:
        load: The call that reads, fetches or generates it.
        generated: Whether it is generated for the network's pairs of nodes, which `load` must then be given.
        cluster_load: Whether it is a cluster's load, whose series name no nodes and are not in Mbit/s.
        live: Whether it comes from a server. The URL has no secrets: see `pipelines.credentials`.
    """

    load: Call[Traffic | Fetched]
    generated: bool
    cluster_load: bool
    live: bool = False

    @property
    def source(self) -> str:
        """Return the file, or the query and its server, for a report."""
        if self.live:
            address = self.load.arguments["url"].partition("#")[0]
            return f"{self.load.arguments['query']} at {address}"
        return str(self.load.arguments.get("path") or "generated traffic")


def read_data(keys: Keys) -> DataSettings:
    """Check the keys under `data`, and return them as settings."""
    load = prepare(keys, "data", later=["pairs", "progress"])
    live = "url" in load.arguments
    generated = "path" not in load.arguments and not live
    return DataSettings(load, generated, cluster_load="machines" in load.arguments, live=live)
