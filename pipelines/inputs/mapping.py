"""Which nodes a series joins, and what one of its units is in Mbit/s."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import CommandError
from pipelines.inputs.sheets import read_sheet
from pipelines.settings.estate import MappingSettings
from placement.errors import suggestion
from placement.model.network import Hop
from placement.networks.topology import Topology
from placement.workload.series import drawn_endpoints, endpoints

_USUAL_RATE = 100.0  # Mbit/s, that the mean series of a cluster trace is scaled to


class SeriesMap(NamedTuple):
    ends: Mapping[str, Hop]
    scale: float
    notices: list[str]


def map_series(
    settings: MappingSettings, usual: Mapping[str, float], topology: Topology, seed: int, cluster_load: bool
) -> SeriesMap:
    path = settings.path
    drawn = settings.random
    scale = settings.scale
    notices = []
    ends = _read(path, usual, topology) if path else {}
    if path:
        notices.append(f"{len(ends)} series join the nodes that {path.name} gives (mapping.path).")
    if rest := [name for name in usual if name not in ends]:
        if drawn or (drawn is None and cluster_load and not path):
            ends |= drawn_endpoints(rest, topology, seed)
            notices.append(f"{len(rest)} series name no nodes, so seed {seed} drew a pair for each (mapping.path).")
        elif path:
            ends |= endpoints(rest, topology, lenient=True)
            if left := [name for name in rest if name not in ends]:
                notices.append(f"{len(left)} series are not in {path.name}, so not planned: {', '.join(left[:5])}.")
        else:
            ends |= endpoints(rest, topology)
    if scale is None and cluster_load:
        scale = float(f"{_USUAL_RATE * len(usual) / (sum(usual.values()) or 1.0):.3g}")
    if scale is not None:
        notices.append(f"One unit of a series is taken as {scale:g} Mbit/s (mapping.scale).")
    return SeriesMap({name: ends[name] for name in usual if name in ends}, scale or 1.0, notices)


def _read(path: Path, series: Mapping[str, float], topology: Topology) -> dict[str, Hop]:
    nodes = [node.id for node in topology.nodes]
    ends = dict[str, Hop]()
    for place, (name, source, target) in read_sheet(path, ["series", "source", "target"], []).iterrows():
        for kind, given, known in (("series", name, series), ("node", source, nodes), ("node", target, nodes)):
            if given not in known:
                raise CommandError(f'{path}, {place}: there is no {kind} "{given}". {suggestion(given, known)}')
        if ends.setdefault(name, (source, target)) != (source, target):
            raise CommandError(f'{path}, {place}: the series "{name}" has other nodes further up. Keep one line.')
    return ends
