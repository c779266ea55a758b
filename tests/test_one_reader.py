"""Every kind of file is unpacked, decoded and given its units by the same code."""

import bz2
import subprocess
import sys

import pytest

from forecasting import ForecastError, read_events, read_traffic
from forecasting.files import read_rates, read_results, read_yaml, text_encoding
from forecasting.files.content import as_utf8
from placement import PlacementError, read_plan, read_problem, write_problem
from placement.networks.files import read_topology
from placement.networks.servers import read_servers
from tests.placement.problems import line

# For each kind of file: a short one with one name, how to get that name back, and the class of its errors.
KINDS = {
    "traffic.csv": (
        "unique_id,ds,y\nNAME,2026-03-13 10:00,1\nNAME,2026-03-13 11:00,2\n",
        lambda path: read_traffic(path).names[0],
        ForecastError,
    ),
    "events.csv": ("name,start\nNAME,2026-05-17\n", lambda path: read_events(path)[0].name, ForecastError),
    "links.csv": ("source,target\nNAME,Bern\n", lambda path: read_topology(path).nodes[1].id, PlacementError),
    "servers.csv": ("server,node,cpu\ns1,NAME,8\n", lambda path: read_servers(path)[0][0].node, PlacementError),
    "plan.json": ('{"routes": [], "rejected": ["NAME"]}', lambda path: read_plan(path).rejected[0], PlacementError),
    "problem.yaml": (
        "nodes: [{id: NAME}]\nlinks: []\nservers: []\nfunctions: []\nservices: []\n",
        lambda path: read_problem(path).network.nodes[0].id,
        PlacementError,
    ),
    "mapping.csv": (
        "series,source\nin,NAME\n",
        lambda path: read_rates(path, ["series", "source"], [])[0]["source"].iloc[0],
        ForecastError,
    ),
    "forecast.csv": (
        "unique_id,mean\nNAME,1.5\n",
        lambda path: read_results(path, ["unique_id"], ["mean"])["unique_id"].iloc[0],
        ForecastError,
    ),
    "site.yaml": ("drain: NAME\n", lambda path: read_yaml(path, ValueError)["drain"], ValueError),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]


def name_in(folder, kind, name, encoding, pack=bytes, ending=""):
    text, read, _ = KINDS[kind]
    (folder / kind).write_bytes(pack((text.replace("NAME", name) + ending).encode(encoding)))
    return read(folder / kind)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_one_name_with_an_accent_comes_out_right(tmp_path, kind, encoding):
    for name in ("Tromsø", "Zürich", "Kraków"):
        for ending in ("", "\n"):  # Only an even number of bytes can be mistaken for UTF-16.
            assert name_in(tmp_path, kind, name, encoding, ending=ending) == name


@pytest.mark.parametrize("kind", KINDS)
def test_a_named_encoding_holds_for_every_file_that_is_not_unicode(tmp_path, kind):
    with text_encoding("windows-1250"):
        for encoding in ("cp1250", "utf-8", "utf-16"):
            assert name_in(tmp_path, kind, "Łódź", encoding) == "Łódź"
    assert name_in(tmp_path, kind, "Tromsø", "cp1252") == "Tromsø"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("encoding", "message"), [("cp0", 'no encoding "cp0"'), ("utf-8", "Save it as UTF-8")])
def test_each_library_raises_its_own_error(tmp_path, kind, encoding, message):
    with text_encoding(encoding), pytest.raises(KINDS[kind][2], match=f"{kind}.*{message}"):
        name_in(tmp_path, kind, "Tromsø", "cp1252")


@pytest.mark.parametrize("kind", KINDS)
def test_any_file_may_be_packed(tmp_path, kind):
    assert name_in(tmp_path, kind, "Chur", "utf-8", bz2.compress) == "Chur"


@pytest.mark.parametrize(("unit", "megabits"), [("GiB/s", 8 * 2**30 / 1e6), ("kB/s", 0.008), ("Gbit/min", 1000 / 60)])
def test_a_unit_means_the_same_in_a_network_as_in_traffic(tmp_path, unit, megabits):
    (tmp_path / "links.csv").write_text(f"source,target,capacity ({unit})\na,b,1\nb,c,1 {unit}\n")
    (tmp_path / "traffic.csv").write_text(f"time,a>b ({unit})\n2026-03-13 10:00,1\n2026-03-13 11:00,1\n")
    capacities = [span.capacity for span in read_topology(tmp_path / "links.csv").spans]
    assert capacities == pytest.approx([megabits] * 4)
    assert read_traffic(tmp_path / "traffic.csv").values[0, 0] == pytest.approx(megabits)


def test_reading_a_problem_loads_no_library_for_tables(tmp_path):
    write_problem(line(), tmp_path / "problem.json")
    script = "import sys, placement; placement.read_problem(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "problem.json"], capture_output=True, check=True)
    assert not {"pandas", "pyarrow", "yaml"} & set(done.stdout.decode().split())


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_one_accent_far_into_a_large_file_is_found(encoding):
    # In UTF-8, the two bytes of the ø lie on either side of a boundary between blocks.
    text = ("Oslo>Bergen,2026-03-13 10:00,1\n" * 200_000)[: 3 * 2**20 - 6] + "Tromsø\n"
    assert as_utf8(text.encode(encoding), None)[0] == text.encode()


@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_terminals_colours_do_not_change_the_encoding(tmp_path, ending):
    assert name_in(tmp_path, "servers.csv", "\x1b[31mTromsø\x1b[0m", "utf-8", ending=ending) == "Tromsø"
