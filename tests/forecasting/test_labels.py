"""Labels stay with their series, and a series' name follows from its own."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, ForecastError, Fourier, Scenarios, SeasonalNaive, read_traffic

TIMES = pd.date_range("2026-01-05", periods=72, freq="1h")


@pytest.fixture
def table(tmp_path):
    def table(header, *rows):
        lines = [f"{time},{row}" for time in TIMES for row in rows]
        (tmp_path / "traffic.csv").write_text("\n".join([f"time,{header}", *lines]))
        return read_traffic(tmp_path / "traffic.csv")

    return table


@pytest.fixture
def prometheus(tmp_path):
    def prometheus(*labels):
        result = [{"metric": own, "values": [[time.timestamp(), "1"] for time in TIMES]} for own in labels]
        (tmp_path / "answer.json").write_text(json.dumps({"data": {"result": result}}))
        return read_traffic(tmp_path / "answer.json")

    return prometheus


def rates(traffic):
    return dict(zip(traffic.names, traffic.values[:, 0], strict=True))


@pytest.mark.parametrize(
    ("header", "rows", "name"),
    [
        ("source,target,Service,rate", ["A,B,voice,7", "A,B,internet,50", "A,C,iot,1"], "A>B#service=voice"),
        ("source,target,qci,rate", ["A,B,5,7", "A,B,1,50", "A,C,9,1"], "A>B#qci=5"),
        ("site,service,rate", ["A,voice,7", "A,internet,50", "B,iot,1"], "A/voice"),
        ("site,rate", ["A,7", "B,50", "C,1"], "A"),
    ],
)
def test_a_series_keeps_its_name_as_others_come(table, header, rows, name):
    for count in (1, 2, 3):
        assert rates(table(header, *rows[:count]))[name] == 7


def test_any_column_that_tells_series_apart_names_them(table):
    traffic = table("source,target,colour,rate", "A,B,red,1", "A,B,blue,2", "A,B,,3")
    assert rates(traffic) == {"A>B": 3, "A>B#colour=blue": 2, "A>B#colour=red": 1}


def test_the_clean_form_keeps_its_names_and_gains_labels(table):
    traffic = table("unique_id,service,y", "A>B,web,1", "A>B#2,voice,2")
    assert traffic.labels == {"A>B": {"service": "web"}, "A>B#2": {"service": "voice"}}


def test_services_under_one_id_are_not_averaged(table):
    traffic = table("unique_id,service,y", "A>B,web,1", "A>B,voice,2")
    assert rates(traffic) == {"A>B#service=voice": 2, "A>B#service=web": 1}


def test_prometheus_series_keep_all_labels(prometheus):
    voice = {"source": "A", "target": "B", "service": "voice", "job": "snmp"}
    assert prometheus(voice).labels == {"A>B#service=voice": voice}
    assert prometheus(voice, voice | {"service": "iot"}).names == ("A>B#service=iot", "A>B#service=voice")
    assert prometheus({"site": "FRA", "job": "snmp"}).names == ("FRA",)
    assert prometheus({"site": "FRA", "id": "1"}, {"site": "BER", "id": "2"}).names == ("BER", "FRA")


def test_labels_reach_the_stored_scenarios(table, tmp_path):
    traffic = table("source,target,region,rate", "A,B,north,1", "A,C,south,2")
    Forecaster.fit(traffic, SeasonalNaive(), horizon=3).scenarios(traffic).save(tmp_path / "cases.npz")
    assert Scenarios.load(tmp_path).labels == {"A>B": {"region": "north"}, "A>C": {"region": "south"}}


def test_a_model_of_numbered_series_is_used_only_while_the_numbers_can_be_told(table):
    rows = ["A,B,internet,5000", "A,B,voice,100"]
    traffic = table("source,target,service,rate", *rows)
    numbered = Forecaster.fit(replace(traffic, names=("A>B", "A>B#2"), labels={}), Fourier(), horizon=3)

    forecast = numbered.forecast(traffic)
    assert forecast.traffic.names == traffic.names
    np.testing.assert_allclose(forecast.mean[:, 0, 0], [5000, 100], rtol=0.01)
    assert "A>B#2 as A>B#service=voice" in forecast.traffic.notices[-1]
    with pytest.raises(ForecastError, match="Train again"):
        numbered.forecast(table("source,target,service,rate", *rows, "A,B,gaming,1"))
