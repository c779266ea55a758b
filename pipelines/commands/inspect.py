"""Tell a file's kind, read it, and show how. Each library's names load only if the file needs them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import forecasting
import placement
from forecasting.files import text_encoding
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports.inspect import show_infrastructure, show_traffic
from pipelines.settings.checks import checked

_GRAPH_SUFFIXES = (".graphml", ".gml")
_KIND_OF_GROUP = {"data": "traffic", "network": "network"}
_SERVER_KEYS = ("server_columns", "in_service")


def run(path: Path, kind: str | None, values: Mapping[str, Any], typed: frozenset[str]) -> None:
    """Show how a file would be read.

    Args:
        path: The file.
        kind: "traffic", "network" or "servers". None tells it from the typed keys, or else from the content.
        values: The keys' values, by dotted key.
        typed: The keys that come from the command line, and not from a site file. They must fit the file's kind.
    """
    kind = _stated_kind(kind, typed)
    with terminal.calm(), text_encoding(values.get("encoding")):
        if kind is None and path.suffix.lower() not in _GRAPH_SUFFIXES and forecasting.looks_like_traffic(path):
            kind = "traffic"

        inspections = [] if kind == "traffic" else _inspect_infrastructure(path, kind, _group(values, "network"))
        for inspection in inspections:
            show_infrastructure(path, inspection)
        if not inspections:
            show_traffic(path, _inspect_traffic(path, _group(values, "data"), is_sure=kind == "traffic"))


def _stated_kind(kind: str | None, typed: frozenset[str]) -> str | None:
    """Return the kind of file that the user gave, or that the typed keys show."""
    kinds = {kind} if kind else set()
    for key in typed:
        group, _, name = key.partition(".")
        if name in _SERVER_KEYS:
            kinds.add("servers")
        elif group in _KIND_OF_GROUP:
            kinds.add(_KIND_OF_GROUP[group])
    if len(kinds) > 1:
        raise CommandError(
            "The keys data.* are for traffic, and network.* for a network or servers. Give those of one kind."
        )
    return next(iter(kinds), None)


def _group(values: Mapping[str, Any], group: str) -> dict[str, Any]:
    """Return the values of one group of keys, without the group's name."""
    prefix = f"{group}."
    return {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}


def _inspect_traffic(path: Path, keys: dict[str, Any], is_sure: bool) -> "forecasting.TrafficInspection":
    """Read a file as traffic. Unless that is surely its kind, an error also names the other kinds."""
    arguments = checked(forecasting.read_traffic, "data", {"path": path, **keys}).arguments
    try:
        return forecasting.inspect_traffic(**arguments)
    except forecasting.ForecastError as error:
        hint = "" if is_sure else " If it is a network or a list of servers, add kind=network or kind=servers."
        raise CommandError(f"{error}{hint}") from None


def _inspect_infrastructure(path: Path, kind: str | None, keys: dict[str, Any]) -> list["placement.Inspection"]:
    """Read a file as a network, as servers or as both. Without a `kind`, the list is empty if it holds neither."""
    try:
        of_servers = {key: item for key, item in keys.items() if key in _SERVER_KEYS and item is not None}
        of_links = {key: item for key, item in keys.items() if key not in _SERVER_KEYS}
        server_keys = checked(placement.ServerKeys, "network", of_servers)()
        link_keys = checked(placement.LinkKeys, "network", of_links)()
        return placement.inspect_infrastructure(path, link_keys, kind, server_keys)
    except placement.PlacementError as error:
        raise CommandError(str(error)) from None
