"""A network in the problem format: a whole problem file, or one with only its nodes, links and servers."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from pydantic import with_config

from forecasting.files.records import STRICT_KEYS, parse_record, write_record
from forecasting.files.source import Source
from placement.errors import PlacementError
from placement.model.files import read_problem
from placement.model.network import Link, Network, Node, Server
from placement.networks.builder import require_size
from placement.networks.topology import Span, Topology, on_earth

_OWN_KEYS = ("format", "servers", "services")
_NEAR_MISS = 0.8  # difflib's measure of likeness


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _NetworkFile:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    servers: tuple[Server, ...] = ()


def write_network(network: Network, path: Path) -> None:
    """Write a network's nodes, links and servers as JSON that `read_topology` reads back.

    Args:
        network: The network.
        path: The file to write. It is gzipped if its name ends in `.gz`.
    """
    write_record(path, _NetworkFile(network.nodes, network.links, network.servers))


def is_own_form(keys: Collection[object]) -> bool:
    """Return whether a file with these top-level keys is in the problem format.

    Near misses count, so that a mistyped key is refused and not passed over.
    """
    return any(get_close_matches(str(key).lower(), _OWN_KEYS, cutoff=_NEAR_MISS) for key in keys)


def from_own_form(source: Source, keys: Collection[object]) -> Topology:
    """Return the topology of a file in the problem format, which has these top-level keys.

    Links are directed, and unlimited where they have no capacity. Without servers, the equipment adds some.
    """
    network = _network_in(source, keys)
    if not network.nodes:
        raise source.error("nodes", "is empty. List the network's nodes.")
    require_size(source, len(network.nodes), len(network.links))
    for number, node in enumerate(network.nodes):
        if not on_earth(node.lat or 0, node.lon or 0):
            raise source.error(f"nodes[{number}]", "lat and lon are no place on Earth. Give degrees.")

    hosts = tuple(dict.fromkeys(server.node for server in network.servers if not server.cloud))
    return Topology(
        source.path.name,
        network.nodes,
        tuple(Span(link.source, link.target, link.capacity, link.delay) for link in network.links),
        notices=source.notices,
        hosts=hosts or None,
        links=network.links,
        servers=network.servers or None,
    )


def _network_in(source: Source, keys: Collection[object]) -> Network:
    if "services" in keys and "functions" in keys:
        source.note("took the nodes, links and servers, and left the rest of the problem.")
        return read_problem(source.path).network
    file = parse_record(source, _NetworkFile)
    try:
        return Network(file.nodes, file.links, file.servers)
    except PlacementError as error:
        raise source.error(None, str(error)) from None
