"""The same small history in each format: a>b carries 1.5, 2 and 3 Mbit/s in three hours, and 007>b 4, 5 and 6."""

import io
import json
from datetime import datetime

import openpyxl
import pandas as pd

from forecasting import read_traffic

RATES = {"007>b": [4, 5, 6], "a>b": [1.5, 2, 3]}
TIMES = [datetime(2026, 3, 13, hour) for hour in (10, 11, 12)]
EPOCH = 1773396000  # the first of them
LONG = [(name, time, rate) for name, rates in RATES.items() for time, rate in zip(TIMES, rates, strict=True)]
WIDE = list(zip(TIMES, *RATES.values(), strict=True))


def read(tmp_path, content, reader=read_traffic, **options):
    (tmp_path / "export").write_bytes(content.encode() if isinstance(content, str) else content)
    return reader(tmp_path / "export", **options)


def rates_of(traffic):
    return dict(zip(traffic.names, traffic.values.round(9).tolist(), strict=True))


def csv(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def parquet(header, rows):
    return pd.DataFrame(rows, columns=header.split(",")).to_parquet()


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def prometheus(*series):
    results = [
        {"metric": labels, "values": [[EPOCH + 3600 * hour, str(value)] for hour, value in enumerate(values)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}})


def native_matrix(time, demands, unit="MBITPERSEC"):
    lines = "".join(
        f"  D{n} ( {name.replace('>', ' ')} ) 1 {rate} UNLIMITED\n" for n, (name, rate) in enumerate(demands)
    )
    return (
        f"?SNDlib native format; type: network; version: 1.0\n# A comment\n\nMETA (\n  time = {time:%Y%m%d-%H%M}\n"
        f"  unit = {unit}\n)\nNODES (\n  a ( 1.0 2.0 )\n)\nLINKS (\n)\nDEMANDS (\n{lines})\nADMISSIBLE_PATHS (\n)\n"
    )


def xml_matrix(time, demands, unit="MBITPERSEC"):
    demand = "<demand id='d'><source>{}</source><target>{}</target><demandValue> {} </demandValue></demand>"
    return (
        '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network" version="1.0">'
        f"<meta><time>{time:%Y%m%d-%H%M}</time><unit>{unit}</unit></meta><networkStructure/>"
        f"<demands>{''.join(demand.format(*name.split('>'), rate) for name, rate in demands)}</demands></network>"
    )
