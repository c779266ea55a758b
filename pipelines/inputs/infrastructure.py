"""The infrastructure that the settings describe."""

from collections.abc import Mapping
from dataclasses import asdict

import placement
from pipelines.errors import CommandError
from pipelines.settings.infrastructure import NetworkSettings, ServiceSettings
from placement import Infrastructure, RuleChanges, SeriesMapping, Topology

NO_NETWORK = (
    "These series came from a file, and no network is chosen for them. "
    "Add network=NAME (abilene, say) or network=file network.path=links.csv."
)


def load_topology(network: NetworkSettings, seed: int = 0) -> Topology:
    """Read the network's file, or look up its name."""
    if network.path is not None:
        return placement.load_topology(network.path, link_keys=network.file_keys)
    given = [key for key, item in asdict(network.file_keys).items() if item is not None]
    if given:
        raise CommandError(f"network.{given[0]} is for reading a file. Give network.path, or drop it.")
    if network.name is None:
        raise CommandError(NO_NETWORK)
    return placement.load_topology(network.name, seed=seed)


def build_infrastructure(
    topology: Topology,
    network: NetworkSettings,
    services: ServiceSettings,
    usual: Mapping[str, float],
    seed: int,
    rules: RuleChanges | None = None,
    mapping: SeriesMapping | None = None,
) -> Infrastructure:
    """Put the settings' servers and services on a topology, for series with these usual rates."""
    return placement.load_infrastructure(
        topology,
        traffic=usual,
        services=services.generate or str(services.path),
        rules=rules,
        mapping=mapping,
        equipment=network.equipment,
        paths=services.paths,
        downtime=services.downtime,
        seed=seed,
    )
