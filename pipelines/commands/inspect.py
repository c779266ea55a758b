"""Tell a file's kind, read it, show how. Each library is imported only if the file needs it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports.inspect import show_estate, show_traffic
from pipelines.settings.checks import checked


def run(path: Path, kind: str | None, values: Mapping[str, Any], typed: frozenset[str]) -> None:
    """`values` are by dotted key. Those that were `typed` must be of the file's kind, and so show it."""
    data, network = (
        {key.removeprefix(group): x for key, x in values.items() if key.startswith(group)}
        for group in ("data.", "network.")
    )
    kinds = {"traffic" if key.startswith("data.") else "network" for key in typed} | ({kind} if kind else set())
    if len(kinds) > 1:
        raise CommandError("The keys data.* are for traffic, and network.* for a network. Give those of one kind.")
    kind = next(iter(kinds), None)
    with terminal.calm():
        if kind is None and _looks_like_traffic(path):
            kind = "traffic"
        if kind == "traffic" or not _inspect_estate(path, kind, network):
            _inspect_traffic(path, data, surely=kind == "traffic")


def _looks_like_traffic(path: Path) -> bool:
    if path.suffix.lower() in (".graphml", ".gml"):
        return False
    from forecasting.traces.inspection import looks_like_traffic

    return looks_like_traffic(path)


def _inspect_traffic(path: Path, keys: dict[str, Any], surely: bool) -> None:
    from forecasting import ForecastError, read_traffic
    from forecasting.traces.inspection import inspect_traffic

    try:
        show_traffic(path, inspect_traffic(**checked(read_traffic, "data", {"path": path, **keys}).arguments))
    except ForecastError as error:
        other = "" if surely else " If it is a network or a list of servers, add kind=network or kind=servers."
        raise CommandError(f"{error}{other}") from None


def _inspect_estate(path: Path, kind: str | None, keys: dict[str, Any]) -> bool:
    """False if the file holds neither a network nor servers."""
    from placement.errors import PlacementError
    from placement.networks.inspection import inspect_estate_file, inspect_network, inspect_servers
    from placement.networks.link_values import LinkKeys

    try:
        link_keys = checked(LinkKeys, "network", keys)()
        if kind is None:
            found = inspect_estate_file(path, link_keys)
        else:
            found = [inspect_network(path, link_keys) if kind == "network" else inspect_servers(path)]
    except PlacementError as error:
        raise CommandError(str(error)) from None
    for inspection in found:
        show_estate(path, inspection)
    return bool(found)
