"""What is planned for: a forecast on an infrastructure, or a problem file, with the rules and the current plan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.settings.checks import fill
from pipelines.settings.infrastructure import (
    NetworkSettings,
    ServiceSettings,
    read_mapping,
    read_network,
    read_rules,
    read_services,
)
from pipelines.settings.keys import Keys
from pipelines.settings.operations import OperationsSettings, read_operations
from placement import RuleChanges, SeriesMapping


@dataclass(frozen=True, slots=True)
class InfrastructureSettings:
    """What every command that plans is told of the infrastructure."""

    network: NetworkSettings
    services: ServiceSettings
    mapping: SeriesMapping
    rules: RuleChanges
    operations: OperationsSettings
    previous: str | None  # a plan, a table of what runs, a place run's folder or id, or "last"


@dataclass(frozen=True, slots=True)
class Sources(InfrastructureSettings):
    """What `place` and `capacity` start from."""

    forecast: str | None  # a file, or a train run's folder or id; None is the latest
    problem: Path | None  # in place of the forecast, network and services


def read_infrastructure(keys: Keys) -> dict[str, Any]:
    """Read the fields of `InfrastructureSettings` that are each made from a group of keys."""
    return {
        "network": read_network(keys),
        "services": read_services(keys),
        "mapping": read_mapping(keys),
        "rules": read_rules(keys),
        "operations": read_operations(keys),
    }


def read_sources(keys: Keys) -> Sources:
    """Read the infrastructure, the forecast or problem file, and the current plan."""
    return fill(Sources, keys, **read_infrastructure(keys))
