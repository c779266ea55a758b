"""Files that are damaged, too large or made to do harm give a result or a PlacementError."""

import gzip
import io
import json
import re
import zipfile
from contextlib import suppress

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from placement import PlacementError, read_plan, read_problem
from placement.capacity.offers import read_offers
from placement.capacity.what_if import read_what_ifs
from placement.networks import builder
from placement.networks.equipment import Equipment, Need
from placement.networks.files import read_topology
from placement.networks.servers import read_servers
from placement.planning.current.running import read_running
from placement.workload.catalogue import read_catalogue
from tests.placement.infrastructure_samples import CASES, OFFERS, SERVERS, cells_of, workbook
from tests.placement.network_samples import GRAPHML, OWN_FORM, SAMPLES
from tests.placement.problems import line

SERVICES = "functions: [{id: fw, load: {cpu: 0.5}}]\nservices: [{id: web, chain: [fw], max_delay: 40}]\n"
PROBLEM = OWN_FORM + SERVICES.replace("max_delay: 40", "demands: [{id: d, source: a, target: dc, rate: 8}]")
PLAN = '{"routes": [{"demand": "d", "service": "web", "servers": ["big"], "legs": [["a"], ["a", "dc"]]}], "sync": []}'
DRAWING = """<graphml><graph edgedefault="directed"><data key="bw_unit">Gbps</data><node id="a"/><node id="b"/>
<edge source="a" target="b"><data key="bw">1</data><data key="g"><Arrows source="none"/></data></edge>
</graph></graphml>"""
SPLINTERS = [
    *"\"'[]{}()<>,;:#&*!-\n\t\0", "", "null", "NaN", "inf", "1e999", "-1", "9" * 5000, "[]", "{}", "[[1]]", "true",
    "\\ud800", "&#xD800;", "&#99999999;", "*a", "&a", "<<", "!!int", "é", "²", "graph", "id", "\udcff",
]  # fmt: skip


def installed(path):
    topology = read_topology(path)
    str(topology).encode()
    return Equipment().install(topology, {}, {"cpu": Need(1)})


READERS = {
    **{kind: (installed, text) for kind, text in SAMPLES.items()},
    "own_form": (installed, OWN_FORM),
    "problem.yaml": (read_problem, PROBLEM),
    "problem.json": (read_problem, json.dumps(yaml.safe_load(PROBLEM))),
    "plan.json": (read_plan, PLAN),
    "services.yaml": (lambda path: read_catalogue(path, {"a>b": ("a", "b")}), SERVICES),
    "netbox.csv": (installed, "Circuit ID,Status,Side A,Side Z,Commit Rate,length,unit\nW1,Active,a,b,2500,80,km\n"),
    "drawing.graphml": (installed, DRAWING),
    "servers.csv": (lambda path: read_servers(path, ["Bern", "Chur"], functions=["fw", "nat"]), SERVERS),
    "running.csv": (
        lambda path: read_running(path, line()),
        "service,function,server,count\nweb,fw,a/0,1\nweb,fw,b/0,\n",
    ),
    "offers.csv": (lambda path: read_offers(path, line()), OFFERS),
    "cases.yaml": (lambda path: read_what_ifs(path, line()), CASES),
}


@st.composite
def damaged(draw, text):
    """A few words or marks replaced, then perhaps packed, and perhaps cut short."""
    parts = re.findall(r'"[^"]*"|[\w.]+|\W', text)
    for _ in range(draw(st.integers(1, 3))):
        parts[draw(st.integers(0, len(parts) - 1))] = draw(st.sampled_from(SPLINTERS) | st.sampled_from(parts))
    raw = draw(st.sampled_from([bytes, bytes, gzip.compress]))("".join(parts).encode(errors="surrogateescape"))
    return raw[: draw(st.sampled_from([None, None, None, len(raw) - 1, len(raw) // 2]))]


@pytest.mark.parametrize("name", READERS)
@given(data=st.data())
def test_a_damaged_file_never_gives_a_traceback(tmp_path, name, data):
    read, text = READERS[name]
    (path := tmp_path / name).write_text(text, "utf-8")
    assert read(path)
    path.write_bytes(data.draw(damaged(text)))
    try:
        read(path)
    except PlacementError as error:
        assert str(error).startswith(str(path))


@given(st.binary())
def test_any_bytes(tmp_path, raw):
    (path := tmp_path / "file").write_bytes(raw)
    with suppress(PlacementError):
        assert read_topology(path).nodes


def repacked(book, part, change):
    """The workbook with one of its XML parts changed."""
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return raw.getvalue()


BOOK, SHEET = workbook(merge="B2:B3", Servers=cells_of(SERVERS)), "xl/worksheets/sheet1.xml"


@given(st.data())
def test_a_damaged_workbook_never_gives_a_traceback(tmp_path, data):
    part = data.draw(st.sampled_from([SHEET, SHEET, "xl/workbook.xml", "xl/sharedStrings.xml", None]))
    raw = repacked(BOOK, part, lambda xml: data.draw(damaged(xml.decode())))
    if part is None:
        at = data.draw(st.integers(4, len(raw)))
        raw = raw[:at] + data.draw(st.binary(max_size=4)) + raw[at + data.draw(st.integers(0, 4)) :]
    (path := tmp_path / "servers.xlsx").write_bytes(raw)
    try:
        read_servers(path)
    except PlacementError as error:
        assert str(error).startswith(str(path))


@given(
    st.lists(st.lists(st.sampled_from([*SPLINTERS, "Bern", "1,5", "7"]) | st.text(max_size=4), max_size=8), max_size=4)
)
def test_any_cells_below_a_header(tmp_path, rows):
    text = SERVERS.partition("\n")[0] + "".join("\n" + ",".join(row) for row in rows)
    (path := tmp_path / "servers.csv").write_bytes(text.encode(errors="replace"))
    with suppress(PlacementError):
        assert all(amount >= 0 for server in read_servers(path)[0] for amount in server.capacity.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml.replace(b'r="F4"', b'r="XFD1048576"'), "limit of 5,000,000 cells"),
        (
            lambda xml: (
                xml.replace(b'<row r="4"', b'<row r="99999999"').replace(b' r="F4"', b"").replace(b' r="E4"', b"")
            ),
            "cells",
        ),
        (lambda xml: xml + b" " * 65_000_000, "limit of 64 MB"),
    ],
    ids=["far cell", "far row", "unpacked"],
)
def test_a_workbook_that_would_exhaust_is_refused(tmp_path, change, message):
    (tmp_path / "servers.xlsx").write_bytes(repacked(BOOK, SHEET, change))
    with pytest.raises(PlacementError, match=message):
        read_servers(tmp_path / "servers.xlsx")


def test_a_table_holds_its_limits_on_rows_and_columns(tmp_path, monkeypatch):
    (path := tmp_path / "servers.csv").write_text(SERVERS + "x," * 2000)
    with pytest.raises(PlacementError, match="line 5: has more than the limit of 1,000 columns"):
        read_servers(path)
    monkeypatch.setattr("forecasting.files.limits.MAX_ROWS", 2)
    with pytest.raises(PlacementError, match="line 4: has more than the limit of 2 rows"):
        read_servers(path)


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(60))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.yaml", ALIAS_BOMB, "limit of 5,000,000 values"),
        ("p.yaml", MERGE_BOMB, "limit of 5,000,000 values"),
        ("p.yaml", "nodes: &a [*a]", "limit of 5,000,000 values"),
        ("p.yaml", "nodes: " + "[" * 70 + "]" * 70, "limit of 64 levels"),
        ("p.json", '{"nodes": ' + "[" * 100_000, "nested too deeply"),
        ("p.yaml", "nodes: " + "[" * 100_000, "nest"),
        ("p.yaml", PROBLEM.replace("delay: 4", "delay: 4, delay: 5"), 'line 5: the key "delay" appears twice'),
        ("p.json", '{"nodes": [{"id": "a", "lat": 1, "lat": 2}]}', 'in "a": the key "lat" appears twice'),
        ("p.yaml", PROBLEM.replace("cpu: 100", "cpu: 1,500"), 'line 8: the key "500" has no value'),
        ("p.yaml", PROBLEM.replace("cpu: 100", "cpu:100"), 'line 8: the key "cpu:100" has no value'),
        ("p.yaml", PROBLEM.replace("52.3", "NaN"), r"nodes\[0\].lat: NaN"),
        ("p.json", READERS["problem.json"][1].replace("52.3", "NaN"), r"nodes\[0\].lat: NaN"),
        ("p.yaml", "nodes: !!python/object/apply:os.getcwd []", "Remove the tag"),
    ],
    ids=lambda value: value[:20],
)
def test_a_document_that_would_exhaust_or_mislead_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(PlacementError, match=message):
        read_problem(tmp_path / name)


def test_no_break_spaces_count_as_spaces_in_yaml(tmp_path):
    (tmp_path / "plain.yaml").write_text(PROBLEM)
    (tmp_path / "copied.yaml").write_text(PROBLEM.replace(" ", "\xa0"), "utf-8")
    assert read_problem(tmp_path / "copied.yaml") == read_problem(tmp_path / "plain.yaml")


def test_aliases_in_ordinary_use_are_read(tmp_path):
    text = PROBLEM.replace("- {source: a, target: dc,", "- &up {source: a, target: dc,")
    (tmp_path / "p.yaml").write_text(text.replace("{source: dc, target: 007}", "{<<: *up, source: dc, target: a}"))
    assert read_problem(tmp_path / "p.yaml").network.link["dc", "a"].delay == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph [" + " a [" * 100_000, "limit of 64 levels"),
        ("<graphml>" + "<a>" * 100_000, "limit of 64 levels"),
        (GRAPHML.replace("<graphml", '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml'), "entities"),
        (GRAPHML.replace("<graphml", '<!DOCTYPE g [<!ENTITY a SYSTEM "secret.txt">]><graphml'), "entities"),
    ],
    ids=["gml", "xml", "inner entity", "outer entity"],
)
def test_a_network_that_would_exhaust_or_leak_is_refused(tmp_path, text, message):
    (tmp_path / "net").write_text(text, "utf-8")
    with pytest.raises(PlacementError, match=message):
        read_topology(tmp_path / "net")


@pytest.mark.parametrize(("read", "limit"), [(read_topology, 64), (read_problem, 256)])
def test_a_small_file_that_unpacks_to_gigabytes_is_refused(tmp_path, read, limit):
    (tmp_path / "net.gz").write_bytes(gzip.compress(b" " * 10_000_000) * 500)
    with pytest.raises(PlacementError, match=f"limit of {limit} MB"):
        read(tmp_path / "net.gz")


@pytest.mark.parametrize("limit", ["nodes", "links"])
@pytest.mark.parametrize("kind", [*SAMPLES, "own_form"])
def test_each_reader_holds_the_limits_on_nodes_and_links(tmp_path, monkeypatch, kind, limit):
    monkeypatch.setattr(builder, f"MAX_{limit.upper()}", 2)
    (tmp_path / "net").write_text(READERS[kind][1], "utf-8")
    with pytest.raises(PlacementError, match=f"limit of 2 {limit}"):
        read_topology(tmp_path / "net")
