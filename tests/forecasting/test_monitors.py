"""The exports of monitoring systems, in the layouts that their manuals give."""

import json

import numpy as np
import pandas as pd
import pytest

from forecasting import ForecastError
from tests.forecasting import monitors
from tests.forecasting.exports import EPOCH, rates_of, read
from tests.forecasting.monitors import EXPORTS, IN, OUT


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_same_traffic(tmp_path, name):
    text, unit, names = EXPORTS[name]
    traffic = read(tmp_path, text, unit=unit)
    assert rates_of(traffic) == dict(zip(names, (IN, OUT), strict=True))
    is_stamped_at_end = name.startswith(("rrdtool", "mrtg", "zabbix history", "zabbix real-time"))
    start = EPOCH - 300 if is_stamped_at_end else EPOCH
    assert (traffic.start, traffic.step) == (pd.Timestamp(start, unit="s", tz="UTC"), pd.Timedelta("5min"))


def test_mrtg_keeps_older_rows_only_at_a_step_that_they_can_fill(tmp_path):
    ends = [EPOCH + 317, EPOCH + 17, *range(EPOCH, EPOCH - 3600, -300), *range(EPOCH - 3600, EPOCH - 14400, -1800)]
    rows = [(end, 1 if end > EPOCH - 3600 else (EPOCH - end) // 1800) for end in ends]
    rows += [(EPOCH - 14400 - 7200 * n, 0) for n in range(9)]
    text = f"{EPOCH + 317} 5 5\n" + "".join(f"{end}{f' {rate * 125000}' * 4}\n" for end, rate in rows)
    recent = read(tmp_path, text)
    assert recent.values.tolist() == [[1] * 13] * 2
    assert any("Set data.step=30min" in notice for notice in recent.notices)
    longer = read(tmp_path, text, step="30min")
    assert longer.values[0].tolist() == [7, 6, 5, 4, 3, 2, 1, 1, 1]
    assert longer.start == pd.Timestamp(EPOCH - 14400, unit="s", tz="UTC")


def test_a_dump_reaches_further_back_at_a_longer_step(tmp_path):
    traffic = read(tmp_path, EXPORTS["rrdtool dump"][0], unit="B/s", step="10min")
    assert traffic.values[0].tolist() == [8, 8, 5, 3.5, 5]


def test_an_average_of_bytes_is_not_taken_for_a_periods_amount(tmp_path):
    points = [{"Timestamp": time, "Average": rate * 7.5e6, "Unit": "Bytes"} for time, rate in monitors.stamped(IN)]
    text = json.dumps({"Label": "NetworkIn", "Datapoints": points})
    for unit in (None, "bytes"):
        with pytest.raises(ForecastError, match=r"average of NetworkIn.*data\.unit .*bytes/min"):
            read(tmp_path, text, unit=unit)
    assert rates_of(read(tmp_path, text, unit="bytes/min")) == {"NetworkIn": IN}
    assert rates_of(read(tmp_path, text.replace('"Unit"', '"SampleCount": 5, "Unit"'))) == {"NetworkIn": IN}


def test_azures_empty_points_are_gaps_and_its_other_metrics_are_left_out(tmp_path):
    answer = json.loads(EXPORTS["azure"][0])
    del answer["value"][0]["timeseries"][0]["data"][1]["total"]
    points = [{"timeStamp": time, "average": 50} for time, _ in monitors.stamped(IN)]
    answer["value"].append({"name": {"value": "Percentage CPU"}, "unit": "Percent", "timeseries": [{"data": points}]})
    np.testing.assert_allclose(read(tmp_path, json.dumps(answer)).values, [[2, np.nan, 3, 5], OUT])


def test_a_partial_answer_is_refused_unless_allowed(tmp_path):
    text = EXPORTS["cloudwatch data"][0].replace("Complete", "PartialData")
    with pytest.raises(ForecastError, match=r"NetworkIn is PartialData.*data\.allow_partial"):
        read(tmp_path, text, unit="bytes")
    assert read(tmp_path, text, unit="bytes", allow_partial=True).values.tolist() == [IN, OUT]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"jsonrpc": "2.0", "error": {"message": "Invalid params.", "data": "Not authorised."}}', "Not authorised"),
        ('{"jsonrpc": "2.0", "result": []}', "Zabbix without data"),
        ('{"jsonrpc": "2.0", "result": [{"hostid": "1"}]}', "history.get"),
        ('{"Label": "NetworkIn", "Datapoints": []}', "CloudWatch without data"),
        (EXPORTS["cloudwatch statistics"][0].replace("Sum", "Minimum"), "has no sum of NetworkIn"),
        (EXPORTS["rrdtool xport, XML"][0][:-30], "cut short"),
        (EXPORTS["rrdtool xport, XML"][0].replace("<step>300", "<step>"), "its step"),
        (EXPORTS["rrdtool xport, JSON"][0].replace("[500000, ", "["), "point 2: has 1 values, not 2"),
        (EXPORTS["rrdtool fetch"][0].replace("5.0000000000e+05", "five"), 'line 4, column in: "five"'),
        (b"RRD\x000003\0", "rrdtool dump"),
    ],
    ids=range(10),
)
def test_a_bad_export_is_explained(tmp_path, content, message):
    with pytest.raises(ForecastError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("name", ["azure", "cloudwatch statistics"])
def test_a_cloud_s_unit_may_have_spaces_round_it_but_must_be_one_of_data(tmp_path, name):
    text, _, names = EXPORTS[name]
    assert rates_of(read(tmp_path, text.replace('"Bytes"', '" Bytes "'))) == dict(zip(names, (IN, OUT), strict=True))
    with pytest.raises(ForecastError, match='in the unit "Count"'):
        read(tmp_path, text.replace('"Bytes"', '"Count"'))


def test_ids_that_became_floats_name_the_same_series(tmp_path):
    rows = [f"{EPOCH + 300 * n},{port}.0,{n + port}.5\n" for n in range(4) for port in (31, 32)]
    assert read(tmp_path, "time,InterfaceID,Mbit/s\n" + "".join(rows)).names == ("31", "32")
