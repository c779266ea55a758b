"""The settings of the infrastructure: the network, the services on it, the rules, and the nodes of each series."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from pipelines.settings.checks import Call, checked, fill, prepare, section, value
from pipelines.settings.keys import Keys
from placement import Catalogue, Costs, Equipment, LinkKeys, RuleChanges, SeriesMapping, ServerKeys, generate_catalogue

_FILE_KEYS = [field.name for field in fields(LinkKeys)]
_TABLE_KEYS = [field.name for field in fields(ServerKeys)]
# A key that the user gives, and the keys that a train run's network then no longer decides.
_DISPLACED = {
    "name": ["path", *_FILE_KEYS],
    "path": _FILE_KEYS,
    "servers": ["server_capacity", "servers_per_node", "cloud", *_TABLE_KEYS],
    "server_capacity": ["servers", *_TABLE_KEYS],
    "servers_per_node": ["servers", *_TABLE_KEYS],
}


@dataclass(frozen=True, slots=True)
class NetworkSettings:
    """The group `network`.

    Attributes:
        name: Of a known topology.
        path: Of a file, in place of a name.
        file_keys: What that file leaves open.
        equipment: The servers, and how to size what has no capacity.
        chosen: Whether the user chose the network, or it is the default.
        from_train: The keys that are left to the train run.
    """

    name: str | None
    path: Path | None
    file_keys: LinkKeys
    equipment: Equipment
    chosen: bool
    from_train: frozenset[str] = frozenset()

    @property
    def values(self) -> dict[str, Any]:
        """The settings by key, with absolute paths. A train run notes them for `following`."""
        values = {"name": self.name, "path": self.path, **asdict(self.equipment), **asdict(self.file_keys)}
        absolute = {key: str(Path(values[key]).resolve()) for key in ("path", "servers") if values[key]}
        return values | absolute

    def following(self, trained: Mapping[str, Any]) -> "NetworkSettings":
        """Return the settings with the `values` of a train run, wherever the user gave none."""
        own = self.values | {"path": self.path, "servers": self.equipment.servers}
        inherited = {key: item for key, item in trained.items() if key in self.from_train}
        return _network_from(own | inherited, self.chosen)


@dataclass(frozen=True, slots=True)
class ServiceSettings:
    """The group `services`.

    Attributes:
        path: Of a services file.
        generate: Makes up the services, where there is no file.
        paths: The number of shortest paths that a demand keeps to. None allows any walk.
        downtime: The ms that each migration adds to its service's delay.
    """

    path: Path | None
    generate: Call[Catalogue] | None
    paths: PositiveInt | None
    downtime: NonNegativeFloat

    @property
    def are_random_chains(self) -> bool:
        """Whether each pair of nodes gets a generated chain of its own."""
        return self.generate is not None and self.generate.target is generate_catalogue


def read_network(keys: Keys) -> NetworkSettings:
    """Read the group `network`, and note which of its keys are left to the train run."""
    network = _network_from(section(keys, "network"), chosen=bool(keys.given("network")))
    if keys.options.get("network") != "trained":
        return network

    given = {key.split(".")[1] for key in keys.given("network") if key != "network"}
    displaced = {other for key in given for other in _DISPLACED.get(key, ())}
    return replace(network, from_train=frozenset(keys["network"].keys() - given - displaced))


def read_services(keys: Keys) -> ServiceSettings:
    """Read the group `services`."""
    if keys.get("services.path") is not None:
        return fill(ServiceSettings, keys, "services.", generate=None)
    generate = prepare(keys, "services", without=["paths", "downtime"], later=["ends", "seed"])
    return fill(ServiceSettings, keys, "services.", path=None, generate=generate)


def read_mapping(keys: Keys) -> SeriesMapping:
    """Read the group `mapping`."""
    return SeriesMapping(
        path=value(keys, "mapping.path", Path | None),
        random=value(keys, "mapping.random", bool | None),
        scale=value(keys, "mapping.scale", PositiveFloat | None),
    )


def read_rules(keys: Keys) -> RuleChanges:
    """Read the keys under `rules`."""
    return checked(RuleChanges, "rules", section(keys, "rules"))()


def read_costs(keys: Keys) -> Costs:
    """Read the keys under `costs`."""
    return checked(Costs, "costs", section(keys, "costs"))()


def _network_from(values: dict[str, Any], chosen: bool) -> NetworkSettings:
    """Check the values of the group `network`, which it takes out of the dict."""
    name = values.pop("name")
    path = values.pop("path")
    file_keys = checked(LinkKeys, "network", {key: values.pop(key, None) for key in _FILE_KEYS})()
    equipment = checked(Equipment, "network", values)()
    return NetworkSettings(str(name) if name else None, Path(str(path)) if path else None, file_keys, equipment, chosen)
