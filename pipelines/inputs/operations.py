"""Give an infrastructure its change windows, its maintenance and its electricity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from forecasting.files import suggestion
from pipelines.errors import CommandError
from pipelines.settings.operations import OperationsSettings
from placement import Electricity, Infrastructure, read_electricity, read_maintenance


def with_operations(infrastructure: Infrastructure, settings: OperationsSettings) -> Infrastructure:
    """Read the settings' files, and return the infrastructure with its calendar and its electricity."""
    network = infrastructure.network
    calendar = settings.calendar
    if settings.maintenance_file:
        calendar = replace(calendar, maintenance=read_maintenance(settings.maintenance_file, network))

    over_time = read_electricity(settings.energy_file, network.node) if settings.energy_file else Electricity()
    price = _joined("energy.price", settings.price, over_time.price, network.node)
    carbon = _joined("energy.carbon", settings.carbon, over_time.carbon, network.node)
    return replace(infrastructure, calendar=calendar, electricity=Electricity(price, carbon, calendar.timezone))


def _joined(
    key: str, constants: Mapping[str, float], series: Mapping[str, Any], nodes: Mapping[str, Any]
) -> dict[str, Any]:
    """Join a key's constants with the file's series, and refuse a site that is unknown or has both."""
    for site in constants:
        if site != "*" and site not in nodes:
            raise CommandError(f'{key} names the site "{site}", which is not in the network. {suggestion(site, nodes)}')
        if site in series:
            which = "all sites" if site == "*" else site
            raise CommandError(f"{key} and energy.path both give a value for {which}. Drop one of the two.")
    return {**constants, **series}
