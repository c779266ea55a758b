"""Change windows, maintenance, watts and electricity, as they are written and read."""

from math import inf

import pandas as pd
import pytest

from placement import (
    ChangeCalendar,
    ChangeWindow,
    Electricity,
    Network,
    Node,
    PlacementError,
    Server,
    read_electricity,
    read_maintenance,
)
from placement.networks.servers import read_servers, write_servers

HOUR = pd.Timedelta(hours=1)
NETWORK = Network((Node("A"), Node("B")), (), (Server("a1", "A"), Server("a2", "A"), Server("b1", "B")))


def written(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text)
    return path


def in_berlin(*windows):
    return ChangeCalendar(tuple(map(ChangeWindow.parse, windows)), timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("window", "now", "opens", "hours"),
    [
        ("02:00-04:00", "2026-03-27 12:00", "2026-03-28 01:00", 2),
        ("02:00-04:00", "2026-03-28 12:00", "2026-03-29 01:00", 1),  # The clocks skip from 02:00 to 03:00.
        ("02:00-04:00", "2026-03-29 12:00", "2026-03-30 00:00", 2),
        ("02:00-04:00", "2026-10-24 12:00", "2026-10-25 00:00", 3),  # They show 02:00 twice.
        ("Sun 02:00-03:00", "2026-03-23 12:00", "2026-04-05 00:00", 1),
        ("Mon-Fri 02:00-04:00", "2026-01-09 12:00", "2026-01-12 01:00", 2),
        ("Tue, Fri 23:00-01:00", "2026-01-09 23:30", "2026-01-09 23:30", 0.5),
        ("saturday - sunday", "2026-01-09 12:00", "2026-01-09 23:00", 48),
    ],
)
def test_windows_follow_the_local_clock(window, now, opens, hours):
    opening = in_berlin(window).next_opening(pd.Timestamp(now, tz="UTC"))
    assert opening.start == pd.Timestamp(opens, tz="UTC")
    assert opening.end - opening.start == hours * HOUR


@pytest.mark.parametrize(
    "text", ["", "night", "T 02:00-04:00", "02:00-02:00", "25:00-04:00", "Mon 2-4", "Mon- 2:00-3:00"]
)
def test_an_unclear_window_is_refused(text):
    with pytest.raises(PlacementError, match="cannot be read"):
        ChangeWindow.parse(text)


def test_maintenance_is_in_local_time_and_a_site_stands_for_its_servers(tmp_path):
    path = written(tmp_path, "server,start,end\nA,2026-07-01 02:00,2026-07-01 04:00\nB1,2026-07-02,2026-07-02\n")
    calendar = ChangeCalendar(maintenance=read_maintenance(path, NETWORK), timezone="Europe/Berlin")
    drains = calendar.drains(pd.Timestamp("2026-06-01", tz="UTC"), pd.Timestamp("2026-08-01", tz="UTC"))
    assert [(work.server, work.start.hour, (work.end - work.start) / HOUR) for work in drains] == [
        ("a1", 0, 2),
        ("a2", 0, 2),
        ("b1", 22, 24),
    ]


@pytest.mark.parametrize("row", ["c1,2026-07-01,2026-07-02", "a1,2026-07-03,2026-07-01", "a1,2026-07-01,"])
def test_wrong_maintenance_names_its_line(tmp_path, row):
    with pytest.raises(PlacementError, match="line 2"):
        read_maintenance(written(tmp_path, f"server,start,end\n{row}\n"), NETWORK)


def test_watts_are_no_resource_and_are_written_back(tmp_path):
    text = "server,node,cpu,Idle power (W),full_watts,wake_minutes\na1,A,40,100,500,5\na2,A,40,90,400,unlimited\n"
    servers, _ = read_servers(written(tmp_path, text))
    assert servers[0] == Server("a1", "A", {"cpu": 40}, idle_watts=100, full_watts=500, wake_minutes=5)
    assert (servers[0].watts_per_unit, servers[1].wake_minutes, servers[1].can_sleep) == (10, inf, False)

    write_servers(servers, tmp_path / "again.csv")
    assert read_servers(tmp_path / "again.csv")[0] == servers


@pytest.mark.parametrize("cells", ["100,", "500,100", "0.1 kW,0.5 kW"])
def test_unclear_watts_are_refused(tmp_path, cells):
    with pytest.raises(PlacementError, match="line 2"):
        read_servers(written(tmp_path, f"server,node,cpu,idle_watts,full_watts\na1,A,40,{cells}\n"))


def test_a_price_series_is_converted_averaged_and_repeated(tmp_path):
    rows = [
        f"{time},,{10 * time.hour - 20 + time.minute},0.3"
        for time in pd.date_range("2026-01-05", periods=48, freq="30min")
    ]
    text = "\n".join(["time,site,price (EUR/MWh),carbon (kgCO2e/kWh)", *rows, "2026-01-01,b,500,"])
    electricity = read_electricity(written(tmp_path, text), NETWORK.node)
    times = pd.DatetimeIndex(["2026-01-05 00:00", "2026-01-05 10:00", "2026-01-08 10:00", "2026-01-01 23:00"])

    prices = electricity.prices(["A", "B"], times, HOUR)
    assert prices.ravel() == pytest.approx([-0.005, 0.095, 0.095, 0.225, *[0.5] * 4])
    assert electricity.intensities(["B"], times, HOUR) == pytest.approx(300)
    assert "nearest day is repeated" in electricity.notices(["A"], times[0], times[2])[0]


def test_local_prices_meet_traffic_in_utc():
    by_hour = pd.Series(range(24), pd.date_range("2026-07-01", periods=24, freq="h"))
    electricity = Electricity({"*": by_hour}, timezone="Europe/Berlin")
    assert electricity.prices(["A"], pd.DatetimeIndex(["2026-07-01 10:00Z"]), HOUR).item() == 12
