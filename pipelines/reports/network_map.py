"""Draw a network with its load or its risks, as a chart."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import cos, inf, radians
from statistics import fmean
from typing import Any

import networkx as nx

from pipelines.reports import page
from pipelines.reports.page import Chart, label
from placement import Network, Usage, without_exits
from placement.wording import percent

Places = Mapping[str, tuple[float, float]]  # each node's x and y
_Hop = tuple[str, str]
_Bands = Mapping[str, float]  # the legend's name and the highest share of each colour
_Trace = dict[str, Any]

_FULL = 1 + 1e-6  # A load that passes its capacity by a rounding error is within it.
_LOAD_BANDS = {"under 50%": 0.5, "to 80%": 0.8, "to 100%": _FULL, "over capacity": inf}
_RISK_BANDS = {"under 2%": 0.02, "to 10%": 0.1, "to 30%": 0.3, "more": inf}
_COLOURS = ("#b9c6d3", "#5b93c9", page.ORANGE, page.RED)
_MOST_LABELS = 30
_LARGE_NETWORK = 300  # nodes, from which a spring layout replaces Kamada and Kawai's
_BREAK = (None, None)  # ends a line within a trace
_HOVER = {"hoverinfo": "text", "showlegend": False}


def lay_out(network: Network) -> Places:
    """Return where to draw each node: at its coordinates if every node has some, and else by the graph's shape.

    A cloud is linked to everything, so it is left off the map. So is the node for a choice of exits, which is no site.
    """
    network = without_exits(network)
    clouds = {server.node for server in network.servers if server.cloud and not network.node[server.node].transit}
    nodes = [node for node in network.nodes if node.id not in clouds]
    located = {node.id: (node.lon, node.lat) for node in nodes if node.lon is not None and node.lat is not None}
    if located and len(located) == len(nodes):
        longitude_scale = cos(radians(fmean(lat for _, lat in located.values())))
        return {name: (lon * longitude_scale, lat) for name, (lon, lat) in located.items()}

    graph = nx.empty_graph(node.id for node in nodes)
    graph.add_edges_from(hop for hop in network.link if clouds.isdisjoint(hop))
    if 2 < len(graph) < _LARGE_NETWORK and nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph)
    else:
        layout = nx.spring_layout(graph, seed=0)
    return {name: (float(x), float(y)) for name, (x, y) in layout.items()}


def load_map(title: str, network: Network, places: Places, usage: Usage) -> Chart:
    """Draw the network's load. A link shows its fuller direction, and a node its fullest server."""
    server_shares = {}
    for node in places:
        servers = network.servers_at[node]
        server_shares[node] = {server.id: usage.server_fullness.get(server.id, 0.0) for server in servers}
    links = _link_traces(network, places, _LOAD_BANDS, usage.link_share)
    return _map_chart(title, [*links, _node_trace(places, _LOAD_BANDS, server_shares)])


def risk_map(network: Network, places: Places, risks: Mapping[_Hop, float]) -> Chart:
    """Draw each link's risk of degrading."""
    links = _link_traces(network, places, _RISK_BANDS, risks)
    nodes = _node_trace(places, _RISK_BANDS, {node: {} for node in places})
    return _map_chart("Risk of degrading", [*links, nodes])


def marked(chart: Chart, places: Places, nodes: Iterable[str], hops: Iterable[_Hop]) -> Chart:
    """Return a map with a halo round the nodes and links that run short."""
    link_points: list[tuple[float | None, float | None]] = []
    for source, target in hops:
        if source in places and target in places:
            link_points += [places[source], places[target], _BREAK]
    node_points = [places[node] for node in nodes if node in places]

    halo = {"name": "runs short", "legendgroup": "short", "hoverinfo": "skip", "opacity": 0.3}
    traces: list[_Trace] = []
    if link_points:
        traces.append(halo | _x_and_y(link_points) | {"mode": "lines", "line": {"color": page.RED, "width": 12}})
    if node_points:
        rings = {"mode": "markers", "marker": {"color": page.RED, "size": 30}, "showlegend": not link_points}
        traces.append(halo | _x_and_y(node_points) | rings)
    return replace(chart, traces=[*traces, *chart.traces])


def _map_chart(title: str, traces: list[_Trace]) -> Chart:
    """Return a chart with hidden axes of equal scale."""
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "margin": {"l": 30, "r": 30, "t": 40, "b": 10},
    }
    return Chart(title, traces, layout, height=380)


def _link_traces(network: Network, places: Places, bands: _Bands, shares: Mapping[_Hop, float]) -> list[_Trace]:
    """Return a trace of lines for each band, and one of unseen markers that give each link's shares on hover."""
    drawn_hops = [hop for hop in network.link if hop[0] in places and hop[1] in places]
    points_by_band: list[list[tuple[float | None, float | None]]] = [[_BREAK] for _ in bands]
    middles = []
    hover_texts = []
    for first, second in dict.fromkeys(tuple(sorted(hop)) for hop in drawn_hops):
        directions = {hop: shares.get(hop, 0.0) for hop in ((first, second), (second, first)) if hop in network.link}
        start = places[first]
        end = places[second]
        points_by_band[_band_of(max(directions.values()), bands)] += [start, end, _BREAK]
        middles.append(((start[0] + end[0]) / 2, (start[1] + end[1]) / 2))
        lines = [f"{label(tail)} → {label(head)}: {percent(share)}" for (tail, head), share in directions.items()]
        hover_texts.append("<br>".join(lines))

    traces: list[_Trace] = []
    for band, name in enumerate(bands):
        style = {"mode": "lines", "hoverinfo": "skip", "line": {"color": _COLOURS[band], "width": 1.5 + band}}
        traces.append({"name": name, **_x_and_y(points_by_band[band]), **style})
    traces.append({**_x_and_y(middles), "hovertext": hover_texts, **_HOVER, "mode": "markers", "opacity": 0})
    return traces


def _node_trace(places: Places, bands: _Bands, server_shares: Mapping[str, Mapping[str, float]]) -> _Trace:
    """Return the nodes' markers, from the share in use of each server at each node. One without servers is small."""
    hover_texts = []
    sizes = []
    colours = []
    for node, shares in server_shares.items():
        lines = [f"{label(server)}: {percent(share)}" for server, share in shares.items()]
        hover_texts.append("<br>".join([label(node), *lines]))
        sizes.append(13 if shares else 6)
        colours.append(_COLOURS[_band_of(max(shares.values(), default=0.0), bands)])

    return {
        **_x_and_y(list(places.values())),
        "mode": "markers+text" if len(places) <= _MOST_LABELS else "markers",
        "text": [label(node) for node in places],
        "textposition": "top center",
        "textfont": {"size": 11, "color": page.INK},
        "cliponaxis": False,
        "hovertext": hover_texts,
        "marker": {"size": sizes, "color": colours, "line": {"color": "#fff", "width": 1.5}},
        **_HOVER,
    }


def _band_of(share: float, bands: _Bands) -> int:
    """Return the position of the first band that holds this share."""
    return bisect_left(list(bands.values()), share)


def _x_and_y(points: Sequence[tuple[float | None, float | None]]) -> _Trace:
    """Return points as the two lists that a trace takes."""
    return {"x": [x for x, _ in points], "y": [y for _, y in points]}
