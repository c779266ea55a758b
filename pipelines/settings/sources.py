"""What is planned for, and from where: a forecast on an infrastructure or a problem file, the rules, the current plan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.settings.checks import fill
from pipelines.settings.estate import (
    MappingSettings,
    NetworkSettings,
    ServiceSettings,
    read_mapping,
    read_network,
    read_rules,
    read_services,
)
from pipelines.settings.keys import Keys
from placement.planning.rule_changes import RuleChanges


@dataclass(frozen=True, slots=True)
class EstateSettings:
    """What every command that plans is told of the infrastructure."""

    network: NetworkSettings
    services: ServiceSettings
    mapping: MappingSettings
    rules: RuleChanges
    previous: str | None  # a plan, a table of what runs, a place run's folder or id, or "last"


@dataclass(frozen=True, slots=True)
class Sources(EstateSettings):
    forecast: str | None  # a file, or a train run's folder or id; None is the latest
    problem: Path | None  # in place of the forecast, network and services


def read_estate(keys: Keys) -> dict[str, Any]:
    """By field: the parts of `EstateSettings` that are made from a group of keys."""
    return {
        "network": read_network(keys),
        "services": read_services(keys),
        "mapping": read_mapping(keys),
        "rules": read_rules(keys),
    }


def read_sources(keys: Keys) -> Sources:
    return fill(Sources, keys, **read_estate(keys))
