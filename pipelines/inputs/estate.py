"""The network and its services, ready for any traffic."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from pipelines.errors import CommandError
from pipelines.settings.estate import NetworkSettings, ServiceSettings
from placement.model.network import Hop
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.named import named_topology
from placement.networks.topology import Topology
from placement.planning.infrastructure import Infrastructure
from placement.planning.rule_changes import RuleChanges
from placement.workload.catalogue import read_catalogue
from placement.workload.series import endpoints

NO_NETWORK = (
    "These series came from a file, and no network is chosen for them. "
    "Add network=NAME (abilene, say) or network=file network.path=links.csv."
)


def load_topology(network: NetworkSettings, seed: int = 0) -> Topology:
    if network.path is not None:
        return read_topology(network.path, network.file_keys)
    if given := [key for key, item in asdict(network.file_keys).items() if item is not None]:
        raise CommandError(f"network.{given[0]} is for reading a file. Give network.path, or drop it.")
    if network.name is not None:
        return named_topology(network.name, seed)
    raise CommandError(NO_NETWORK)


@dataclass(frozen=True, slots=True)
class Estate:
    topology: Topology
    equipment: Equipment
    services: ServiceSettings
    rules: RuleChanges = field(default_factory=RuleChanges)

    @classmethod
    def load(cls, network: NetworkSettings, services: ServiceSettings, rules: RuleChanges) -> "Estate":
        return cls(load_topology(network), network.equipment, services, rules)

    def infrastructure(
        self, usual: Mapping[str, float], seed: int, ends: Mapping[str, Hop] | None = None
    ) -> Infrastructure:
        """For the series in `usual`, whose rates size what has no capacity. Without `ends`, their names give them."""
        services = self.services
        ends = ends or endpoints(usual, self.topology)
        if services.generate:
            catalogue = services.generate(ends=ends, seed=seed)
        else:
            catalogue = read_catalogue(str(services.path), ends)
        infrastructure = Infrastructure.assemble(
            self.topology, self.equipment, catalogue, ends, usual, paths=services.paths, downtime=services.downtime
        )
        return self.rules.on_infrastructure(infrastructure)
