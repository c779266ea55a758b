"""Series that start at a site and leave at any exit, series divided by shares, and services chosen by label."""

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, SeasonalNaive, Traffic
from pipelines.reports.network_map import lay_out
from placement import (
    Equipment,
    PlacementError,
    SeriesMapping,
    exit_nodes,
    load_infrastructure,
    recommend,
    without_exits,
)
from placement.model.network import Node
from placement.networks.topology import Span, Topology
from placement.simulation.replay import record_traffic

DELAYS = {("FRA", "CGN"): 1, ("CGN", "HAM"): 1, ("HAM", "BER"): 3, ("FRA", "HAM"): 2.5}
SPANS = tuple(Span(*hop, None, delay) for pair, delay in DELAYS.items() for hop in (pair, pair[::-1]))
TOPOLOGY = Topology("ring", (*map(Node, ("FRA", "CGN", "HAM", "BER")), Node("stub", transit=False)), SPANS)
EXIT = "exit BER/FRA"
MOBILE = "{id: mobile, chain: [fw], exits: [FRA, BER]}"
LABELLED = {"FRA>BER#service=voice": 1.0, "FRA>BER#service=internet": 50.0, "HAM>BER#service=video": 9.0}


@pytest.fixture
def load(tmp_path):
    def load(traffic, *services, table=None, scale=None, labels=None, more="", **keys):
        path = tmp_path / "services.yaml"
        path.write_text(f"functions: [{{id: fw, load: {{cpu: 0.01}}}}]\nservices: [{', '.join(services)}]\n{more}")
        if table:
            (tmp_path / "mapping.csv").write_text(table)
        mapping = SeriesMapping(tmp_path / "mapping.csv" if table else None, scale=scale, labels=labels)
        return load_infrastructure(TOPOLOGY, traffic=traffic, services=path, mapping=mapping, **keys)

    return load


def series_by_service(infrastructure):
    return {offering.id: set(offering.series) for offering in infrastructure.catalogue.offerings}


def test_a_choice_of_exits_is_one_bare_node_behind_free_links(load):
    other = "{id: fixed, chain: [fw], exits: [ber, FRA], sources: HAM}"
    infrastructure = load({"CGN": 10.0, "HAM": 20.0, "CGN>HAM": 1.0}, other, MOBILE, more="prices: {link: 1}")
    network = infrastructure.problem().network
    assert exit_nodes(network) == {EXIT: ("BER", "FRA")}
    assert [demand.target for demand in infrastructure.demands.values()] == [EXIT, EXIT, "HAM"]
    links = [(link.source, link.capacity, link.delay, link.price) for link in network.links if EXIT in link.id]
    assert links == [("BER", np.inf, 0, 0), ("FRA", np.inf, 0, 0)]
    assert EXIT not in without_exits(network).node
    assert EXIT not in lay_out(network)


def test_assumed_links_are_sized_for_the_nearest_exit(load):
    network = load({"CGN": 100.0, "HAM": 200.0, "FRA": 9000.0}, MOBILE, equipment=Equipment(cloud=False)).network
    assert network.link["CGN", "FRA"].capacity == 2 * 300


def test_candidate_paths_lead_to_every_exit(load):
    demand = load({"CGN": 1.0}, MOBILE, paths=1, equipment=Equipment(cloud=False)).demands["CGN"]
    assert demand.paths == (("CGN", "FRA", EXIT), ("CGN", "HAM", "BER", EXIT))


def test_targets_and_per_pair_work_with_exits(load):
    inner = "{id: inner, chain: [fw], targets: BER}"
    outer = "{id: outer, chain: [fw], exits: [FRA, BER], targets: BER, per_pair: true}"
    infrastructure = load({"CGN": 1.0, "HAM": 1.0, "HAM>BER": 1.0}, inner, outer)
    assert series_by_service(infrastructure) == {"inner": {"HAM>BER"}, "outer:CGN": {"CGN"}, "outer:HAM": {"HAM"}}


@pytest.mark.parametrize(
    ("exits", "message"),
    [
        ("[]", r'services.yaml, service s: the series "CGN" starts at CGN and has no target.*exits: \['),
        ("[FRAA]", 'exits names "FRAA", which is not a node. Did you mean "FRA"'),
        ("[stub]", "allows no transit"),
    ],
)
def test_missing_and_wrong_exits_are_refused(load, exits, message):
    with pytest.raises(PlacementError, match=message):
        load({"CGN": 1.0}, f"{{id: s, chain: [fw], exits: {exits}}}")


def test_a_series_from_a_site_to_itself_needs_no_exits(load):
    assert not exit_nodes(load({"CGN>CGN": 1.0}, "{id: s, chain: [fw]}").network)


def test_without_exits_a_mapping_file_still_leaves_out_a_site(load):
    table = "series,source,target\nx,CGN,HAM\n"
    assert list(load({"x": 1.0, "CGN": 1.0}, "{id: s, chain: [fw]}", table=table).demands) == ["x"]
    assert list(load({"x": 1.0, "CGN": 1.0}, MOBILE, table=table).demands) == ["x", "CGN"]


@pytest.mark.parametrize(
    "table",
    [
        "series,source,target,share\ncore,CGN,,0.3\ncore,HAM,BER,70%\nrest,FRA,HAM,\n",
        "Series;Source;Target;Share (%)\nrest;FRA;HAM;100\ncore;HAM;BER;70,0\ncore;CGN;;30\ncore;FRA;;0\n",
    ],
)
def test_shares_divide_a_series(load, table):
    infrastructure = load({"core": 100.0, "rest": 5.0}, MOBILE, table=table, scale=2)
    expected = {"core#part=CGN": 60, "core#part=HAM>BER": 140, "rest": 10}
    assert infrastructure.usual_rates == pytest.approx(expected)
    assert infrastructure.demand_rates({"core": 100.0, "rest": 5.0}) == pytest.approx(expected)
    assert infrastructure.series == ("core", "rest")
    assert infrastructure.demands["core#part=CGN"].target == EXIT


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("core,CGN,,0.3\ncore,HAM,,0.6", "line 3: the shares .* add up to 90%"),
        ("core,CGN,,0.3\ncore,HAM,,", "add up to 130%"),
        ("core,CGN,,30\ncore,HAM,,70", "Write it like 0.3 or 30%"),
        ("core,CGN,,-0.3\ncore,HAM,,1.3", "Write it like 0.3 or 30%"),
        ("core,CGN,,0.5\ncore,CGN,,0.5", "has these nodes further up"),
    ],
)
def test_wrong_shares_are_refused(load, rows, message):
    with pytest.raises(PlacementError, match=message):
        load({"core": 1.0}, MOBILE, table=f"series,source,target,share\n{rows}\n")


def test_parts_can_belong_to_different_services(load):
    table = "series,source,target,share,service\ncore,CGN,HAM,0.1,voice\ncore,CGN,HAM,0.9,\n"
    voice = "{id: voice, chain: [fw], match: {service: voice}}"
    infrastructure = load({"core": 1.0}, voice, "{id: web, chain: [fw], series: core}", table=table)
    expected = {"voice": {"core#part=CGN>HAM#service=voice"}, "web": {"core#part=CGN>HAM"}}
    assert series_by_service(infrastructure) == expected


def test_a_further_exit_leaves_the_current_routes_as_they_are(load):
    traffic = Traffic(("CGN",), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), np.full((1, 96), 100.0))
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=6).scenarios(traffic)
    current = recommend(load(traffic, "{id: mobile, chain: [fw], exits: [BER]}"), scenarios).plan

    advice = recommend(load(traffic, MOBILE), scenarios, current=current)
    assert advice.plan.routes == advice.current.routes
    assert advice.plan.routes[0].walk == (*current.routes[0].walk[:-1], EXIT)


def test_scenarios_and_replays_give_each_demand_its_share(load):
    values = np.tile(100.0 + np.arange(24), 4)[None]
    traffic = Traffic(("core",), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), values)
    infrastructure = load(traffic, MOBILE, table="series,source,target,share\ncore,CGN,,25%\ncore,HAM,,75%\n")
    shares = np.array([[0.25], [0.75]])
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=6)

    scenarios = forecaster.scenarios(traffic)
    divided = infrastructure.demand_scenarios(scenarios)
    assert divided.names == tuple(infrastructure.demands)
    for name in ("rates", "mean", "upper", "past"):
        np.testing.assert_allclose(getattr(divided, name), shares * getattr(scenarios, name), rtol=1e-6)

    recording = record_traffic(forecaster.roll(traffic, np.array([72])), 72, infrastructure)
    np.testing.assert_allclose(recording.actual, shares * values)
    np.testing.assert_allclose(recording.draw_scenarios(72).mean, shares * values[:, 72:78])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("match: {service: voice}", {"FRA>BER#service=voice"}),
        ("match: {Service: [voice, video]}", {"FRA>BER#service=voice", "HAM>BER#service=video"}),
        ('match: {service: "v*"}, sources: HAM', {"HAM>BER#service=video"}),
        ('series: "FRA>BER"', {"FRA>BER#service=voice", "FRA>BER#service=internet"}),
    ],
)
def test_a_service_takes_series_by_label(load, keys, expected):
    assert set(load(LABELLED, f"{{id: s, chain: [fw], {keys}}}").demands) == expected


def test_labels_outside_the_name_give_a_site_and_must_all_match(load):
    labels = {"x": {"site": "CGN", "qci": "1"}, "y": {"site": "CGN", "qci": "9"}, "z": {"site": "HAM", "qci": "1"}}
    service = "{id: s, chain: [fw], exits: FRA, match: {site: CGN, qci: 1}}"
    (demand,) = load(dict.fromkeys(labels, 1.0), service, labels=labels).demands.values()
    assert (demand.id, demand.source, demand.target) == ("x", "CGN", "exit FRA")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("match: {class: gold}", 'the label "class", which no series has. The labels are service'),
        ("match: {service: voise}", 'no series has the service "voise". Did you mean "voice"'),
        ("match: {service: voice}, sources: HAM", "at once"),
        ('series: ["FRA>BER#2"]', r"are not numbered.*match: \{service: "),
        ('series: ["FRA>BER#*"]', "are not numbered"),
    ],
)
def test_a_choice_that_fits_nothing_is_refused(load, keys, message):
    with pytest.raises(PlacementError, match=message):
        load(LABELLED, f"{{id: s, chain: [fw], {keys}}}")
