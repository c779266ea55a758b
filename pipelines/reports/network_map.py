"""A network with its load, as a chart."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import cos, inf, radians
from statistics import fmean
from typing import Any

import networkx as nx

from pipelines.reports import page
from pipelines.reports.page import Chart, label, percent
from placement import Network
from placement.model.checker import SLACK
from placement.model.network import Hop
from placement.model.usage import Usage

Places = Mapping[str, tuple[float, float]]

_LOAD_BANDS = {"under 50%": 0.5, "to 80%": 0.8, "to 100%": 1 + SLACK, "over capacity": inf}
_RISK_BANDS = {"under 2%": 0.02, "to 10%": 0.1, "to 30%": 0.3, "more": inf}
_COLOURS = ("#b9c6d3", "#5b93c9", page.ORANGE, page.RED)
_MOST_LABELS = 30


def lay_out(network: Network) -> Places:
    """By coordinates where every node has its own. A cloud is linked to everything, so it is left off the map."""
    clouds = {server.node for server in network.servers if server.cloud and not network.node[server.node].transit}
    nodes = [node for node in network.nodes if node.id not in clouds]
    known = {node.id: (node.lon, node.lat) for node in nodes if node.lon is not None and node.lat is not None}
    if known and len(known) == len(nodes):
        squeeze = cos(radians(fmean(lat for _, lat in known.values())))
        return {name: (lon * squeeze, lat) for name, (lon, lat) in known.items()}
    graph = nx.empty_graph(node.id for node in nodes)
    graph.add_edges_from(hop for hop in network.link if clouds.isdisjoint(hop))
    tidy = 2 < len(graph) < 300 and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if tidy else nx.spring_layout(graph, seed=0)
    return {name: (float(x), float(y)) for name, (x, y) in layout.items()}


def load_map(title: str, network: Network, places: Places, usage: Usage) -> Chart:
    """A link shows its fuller direction, and a node its fullest server."""
    return _map(title, network, places, _LOAD_BANDS, usage.link_share, usage.server_share)


def marked(chart: Chart, places: Places, nodes: Iterable[str], hops: Iterable[Hop]) -> Chart:
    """A map with a halo round what runs short."""
    halo = {"name": "runs short", "legendgroup": "short", "hoverinfo": "skip", "opacity": 0.3}
    ends = [(places[a], places[b], (None, None)) for a, b in hops if a in places and b in places]
    spots = [places[name] for name in nodes if name in places]
    lines = {axis: [point[n] for line in ends for point in line] for n, axis in enumerate("xy")}
    rings = {axis: [spot[n] for spot in spots] for n, axis in enumerate("xy")}
    traces = [
        halo | lines | {"mode": "lines", "line": {"color": page.RED, "width": 12}},
        halo | rings | {"mode": "markers", "marker": {"color": page.RED, "size": 30}, "showlegend": not ends},
    ]
    return replace(chart, traces=[*(trace for trace in traces if trace["x"]), *chart.traces])


def risk_map(network: Network, places: Places, risks: Mapping[Hop, float]) -> Chart:
    return _map("Risk of degrading", network, places, _RISK_BANDS, risks, None)


def _map(
    title: str,
    network: Network,
    places: Places,
    bands: Mapping[str, float],
    by_link: Mapping[Hop, float],
    by_server: Mapping[str, float] | None,
) -> Chart:
    limits = list(bands.values())
    lines: list[dict[str, Any]] = [
        {
            "name": name,
            "x": [None],
            "y": [None],
            "mode": "lines",
            "hoverinfo": "skip",
            "line": {"color": colour, "width": 1.5 + band},
        }
        for band, (name, colour) in enumerate(zip(bands, _COLOURS, strict=True))
    ]
    middles = []
    for a, b in dict.fromkeys(tuple(sorted(hop)) for hop in network.link if hop[0] in places and hop[1] in places):
        shares = {hop: by_link.get(hop, 0.0) for hop in ((a, b), (b, a)) if hop in network.link}
        (x0, y0) = places[a]
        (x1, y1) = places[b]
        line = lines[bisect_left(limits, max(shares.values()))]
        line["x"] += [x0, x1, None]
        line["y"] += [y0, y1, None]
        text = "<br>".join(f"{label(tail)} → {label(head)}: {percent(share)}" for (tail, head), share in shares.items())
        middles.append(((x0 + x1) / 2, (y0 + y1) / 2, text))
    links = {key: [middle[column] for middle in middles] for column, key in enumerate(("x", "y", "hovertext"))}

    loads = {
        name: {} if by_server is None else {s.id: by_server.get(s.id, 0.0) for s in network.servers_at[name]}
        for name in places
    }
    nodes = {
        "x": [x for x, _ in places.values()],
        "y": [y for _, y in places.values()],
        "mode": "markers+text" if len(places) <= _MOST_LABELS else "markers",
        "text": [label(name) for name in places],
        "textposition": "top center",
        "textfont": {"size": 11, "color": page.INK},
        "cliponaxis": False,
        "hovertext": [
            "<br>".join([label(name), *(f"{label(s)}: {percent(x)}" for s, x in own.items())])
            for name, own in loads.items()
        ],
        "marker": {
            "size": [13 if own else 6 for own in loads.values()],
            "color": [_COLOURS[bisect_left(limits, max(own.values(), default=0.0))] for own in loads.values()],
            "line": {"color": "#fff", "width": 1.5},
        },
    }
    hover = {"hoverinfo": "text", "showlegend": False}
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "margin": {"l": 30, "r": 30, "t": 40, "b": 10},
    }
    return Chart(title, [*lines, links | hover | {"mode": "markers", "opacity": 0}, nodes | hover], layout, height=380)
