"""Which columns are traffic, and in what unit. It is always 2, 4, 3, 5 Mbit/s inwards, and half that outwards."""

import pytest

from forecasting import ForecastError
from tests.forecasting.exports import EPOCH, csv, rates_of, read, workbook

IN, OUT = [2, 4, 3, 5], [1, 2, 1.5, 2.5]


def table(header, row, separator=","):
    rows = [(EPOCH + 600 * step, *row(rate)) for step, rate in enumerate(IN)]
    return csv(f"time,{header}", rows, separator)


def values(tmp_path, text, **keys):
    return list(rates_of(read(tmp_path, text, **keys)).values())


@pytest.mark.parametrize(
    ("header", "row", "left_out"),
    [
        ("In (Mbps),Out (Mbps),Utilisation (%),Discards,Speed (Mbps)", lambda x: (x, x / 2, x, 0, 100), "Speed (Mbps)"),
        ("rx,tx,rx_errors,tx_dropped,rx_packets,mtu", lambda x: (x, x / 2, x, 1, 90 * x, 1500), "rx_packets"),
        ("in,out,ifIndex,ifHighSpeed,ifOperStatus", lambda x: (x, x / 2, 3, 1000, 1), "ifHighSpeed"),
        (
            "In_Averagebps,In_Maxbps,In_Minbps,Out_Averagebps,In_TotalBytes",
            lambda x: (x * 1e6, x * 2e6, 7, x * 5e5, x * 75e6),
            "In_TotalBytes",
        ),
        ("INAVGBPS,OUTAVGBPS,PEAKBPS,NODEID", lambda x: (x * 1e6, x * 5e5, x * 3e6, 4), "NODEID"),
        ("Inbound,Outbound,Total,95th Percentile", lambda x: (x, x / 2, 1.5 * x, 4.9), "Total"),
        ("eth0 in,eth0 out,eth0 in+out", lambda x: (x, x / 2, 1.5 * x), "eth0 in+out"),
        ("Bern,Chur,Total", lambda x: (x, x / 2, 1.5 * x), "Total"),
        ("in_mbps,out_mbps,fan,latency", lambda x: (x, x / 2, 900 + x, f"{x} ms"), "fan"),
        ("in,out,load,capacity", lambda x: (x, x / 2, f"{x} %", "1 Gbps"), "load"),
        ("rxpck/s,rxkB/s,txkB/s,%ifutil", lambda x: (x, x * 1e6 / 8192, x * 5e5 / 8192, x), "rxpck/s"),
        ("a>b,b>a,a>b errors,a>b max", lambda x: (x, x / 2, 0, 2 * x), "a>b max"),
        ("in_mbps,out_mbps,Contract (Mbps)", lambda x: (x, x / 2, 500), "Contract"),
    ],
    ids=range(13),
)
def test_what_is_not_traffic_is_left_out_and_named(tmp_path, header, row, left_out):
    traffic = read(tmp_path, table(header, row))
    assert list(rates_of(traffic).values()) == [IN, OUT]
    assert any(notice.startswith("Left out as not traffic") and left_out in notice for notice in traffic.notices)


@pytest.mark.parametrize(
    "header",
    [
        "Madrid,Boise ID,NS", "Max Planck,Minsk,Speedway", "Max>Min,Total>Error,Port>Count", "in,out,transit",
        "eth0 max,eth1 max,eth2 max", "Bern (Mbps),Chur,Genf", "Download speed,Upload speed,VPN speed",
        "In_TotalBytes,Out_TotalBytes,Backup_TotalBytes", "a in,b in,a out",
    ],
)  # fmt: skip
def test_series_whose_names_only_look_like_something_else(tmp_path, header):
    assert sorted(read(tmp_path, table(header, lambda x: (x, 2 * x, 5 * x))).values[:, 0]) == [2, 4, 10]


def test_columns_can_be_chosen_and_a_table_of_percentages_is_read_with_a_notice(tmp_path):
    text = table("in,out,errors", lambda x: (x, x / 2, 9))
    assert rates_of(read(tmp_path, text, value_column=["errors", "in"])) == {"errors": [9] * 4, "in": IN}
    traffic = read(tmp_path, table("Utilization (%)", lambda x: (x,)))
    assert (traffic.values.tolist(), "a percentage" in traffic.notices[0]) == ([IN], True)


def test_a_sum_beside_a_mean_is_ambiguous(tmp_path):
    text = table("Average,Sum,Maximum", lambda x: (x * 7.5e6, x * 75e6, 9e9))
    with pytest.raises(ForecastError, match=r"both Average and Sum.*data\.value_column"):
        read(tmp_path, text, unit="bytes")
    assert values(tmp_path, text, unit="bytes", value_column="Sum") == [IN]


def test_zabbix_history_and_trends(tmp_path):
    rows = [(17, EPOCH + 60 * step, rate, 123456789 + step) for step, rate in enumerate(IN)]
    assert rates_of(read(tmp_path, csv("itemid,clock,value,ns", rows))) == {"17": IN}
    rows = [
        (float(item), EPOCH + 3600 * step, 60, 1, rate / item, 9) for step, rate in enumerate(IN) for item in (1, 2)
    ]
    assert rates_of(read(tmp_path, csv("itemid,clock,num,value_min,value_avg,value_max", rows))) == {
        "1": IN,
        "2": OUT,
    }


def test_ids_name_the_series_even_if_their_polls_are_staggered(tmp_path):
    rows = [(EPOCH + 600 * step + port, 7, port, port, rate / port) for step, rate in enumerate(IN) for port in (1, 2)]
    assert rates_of(read(tmp_path, csv("DateTime,NodeID,InterfaceID,Errors,InMbps", rows))) == {"1": IN, "2": OUT}


def test_metrics_and_totals_in_the_rows_of_a_long_table(tmp_path):
    metrics = {
        "in_kbps": lambda x: 1000 * x,
        "out_Mbps": lambda x: x / 2,
        "in_errors": lambda x: 3,
        "ifSpeed": lambda x: 1e9,
    }
    rows = [(EPOCH + 60 * step, name, own(rate)) for step, rate in enumerate(IN) for name, own in metrics.items()]
    assert rates_of(read(tmp_path, csv("_time,_field,_value", rows))) == {"in_kbps": IN, "out_Mbps": OUT}
    shares = {"a": 1, "b": 0.5, "Total": 1.5}
    rows = [(name, EPOCH + 60 * step, share * rate) for step, rate in enumerate(IN) for name, share in shares.items()]
    assert rates_of(read(tmp_path, csv("unique_id,ds,y", rows))) == {"a": IN, "b": OUT}


@pytest.mark.parametrize(
    ("heading", "one"),
    [
        ("Out_Averagebps", 1e6), ("Outbps", 1e6), ("Peakbps", 1e6), ("inkbps", 1e3), ("Mbps_in", 1), ("eth0Gbps", 1e-3),
        ("Bytes Received/sec", 125e3), ("bytes_per_second", 125e3), ("In (bits/sec)", 1e6), ("MB per hour", 450),
        ("10 Gbps uplink (kbit/s)", 1e3), ("Traffic In (speed)(RAW)", 125e3), ("Mbits/sec", 1), ("10Gbps", 1),
    ],
)  # fmt: skip
def test_units_in_a_columns_name(tmp_path, heading, one):
    assert values(tmp_path, table(heading, lambda x: (x * one,))) == [IN]


@pytest.mark.parametrize(
    ("title", "one"),
    [
        ('"Title","Uplink, 10 Gbps"\n"Vertical Label","bits per second"\n"Step","600"\n""\n', 1e6),
        ("# All values in kB/s\n", 125),
        ("Weekly traffic (Gbit/s)\nSpeed (Mbps),1000\n\n", 1e-3),
        ("Our 100 Gbit/s ring\n", 1),
    ],
    ids=range(4),
)
def test_units_in_titles(tmp_path, title, one):
    text = title + table("Inbound,Outbound", lambda x: (x * one, x * one / 2))
    assert values(tmp_path, text) == [IN, OUT]
    assert values(tmp_path, text, unit="Mbit/s")[0] == [rate * one for rate in IN]


def test_a_title_in_a_workbook_and_titles_that_disagree(tmp_path):
    rows = [(EPOCH + 60 * step, 1000 * rate) for step, rate in enumerate(IN)]
    assert values(tmp_path, workbook(data=[["Unit:", "kbit/s"], ["time", "a>b"], *rows])) == [IN]
    for text in ("In: kbit/s\nOut: MB/s\n" + csv("time,a", rows), "bits per second\n" + csv("time,octets", rows)):
        with pytest.raises(ForecastError, match=r"title.*Set data\.unit"):
            read(tmp_path, text)


def test_a_column_of_units(tmp_path):
    text = table("value,unit", lambda x: (x, "Mbps") if x < 4 else (x / 1000, "Gbit/s"))
    assert values(tmp_path, text) == [IN]
    with pytest.raises(ForecastError, match="line 3: the unit is of another kind"):
        read(tmp_path, text.replace("Gbit/s", "GB"))


@pytest.mark.parametrize(("mark", "separator"), [(",", ";"), (".", ",")])
def test_prtg_gives_each_direction_once_in_any_locale(tmp_path, mark, separator):
    def forms(rate):
        volume, speed = (f"{number:,.0f}".replace(",", mark) for number in (rate * 7.5e8 / 1024, rate * 1e3))
        return f"{volume} KByte", rate * 7.5e8, f"{speed} kbit/s", rate * 125e3

    kinds = ("(volume)", "(volume)(RAW)", "(speed)", "(speed)(RAW)")
    header = ",".join(f"Traffic {channel} {kind}" for channel in ("Total", "In", "Out") for kind in kinds)
    text = table(header + ",Coverage", lambda x: (*forms(1.5 * x), *forms(x), *forms(x / 2), "100 %"), separator)
    assert rates_of(read(tmp_path, text)) == {"Traffic In (speed)": IN, "Traffic Out (speed)": OUT}
    assert values(tmp_path, text, value_column="traffic out (SPEED)") == [OUT]


def test_traffic_that_is_drawn_below_the_axis(tmp_path):
    for header in ("received,sent", "a>b,b>a"):
        traffic = read(tmp_path, table(header, lambda x: (x, -x / 2)))
        assert (traffic.values.tolist(), "sign is dropped" in traffic.notices[0]) == ([IN, OUT], True)
    for form in ("({})", "{}-"):
        assert values(tmp_path, table("rx,tx", lambda x, form=form: (x, form.format(x / 2)))) == [IN, OUT]
    for row in (lambda x: (x, -1), lambda x: (x, 3 - x)):
        with pytest.raises(ForecastError, match="-1 is not a rate"):
            read(tmp_path, table("received,sent", row))
