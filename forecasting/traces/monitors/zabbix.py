"""The answers of Zabbix's `history.get` and `trend.get`, and the lines of its real-time export."""

from typing import Any

from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell
from forecasting.traces.monitors.records import objects, table_of
from forecasting.traces.options import Options
from forecasting.traces.tables import Table

_FIELDS = ("host", "name", "itemid", "clock", "value", "value_min", "value_avg", "value_max", "min", "avg", "max")
_NUMERIC_TYPES = (None, 0, 3)  # float and unsigned; the others hold text


def read_zabbix(documents: list[Any], options: Options) -> Table | None:
    records = []
    for document in documents:
        match document:
            case {"jsonrpc": _, "error": dict(error)}:
                cause = f"{as_cell(error.get('message'))} {as_cell(error.get('data'))}"
                raise ForecastError(f"the request to Zabbix failed ({cause.strip()[:200]}). Run it again.")
            case {"jsonrpc": _} | {"result": [{"clock": _}, *_]}:
                records += objects(document, "result")
            case [{"clock": _}, *_]:
                records += objects({"result": document}, "result")
            case {"clock": _, "itemid": _}:
                records.append(document)
            case _:
                return None
    records = [record for record in records if record.get("type") in _NUMERIC_TYPES]
    header = [field for field in _FIELDS if any(field in record for record in records)]
    if records and "clock" not in header:
        raise ForecastError("is an answer of Zabbix without times. Save that of history.get or trend.get.")
    if "name" in header and "itemid" in header and not options.id_column:
        names = {(_field(record, "host"), _field(record, "name")) for record in records}
        if len(names) == len({_field(record, "itemid") for record in records}):
            header.remove("itemid")  # The names are enough.
    return table_of("Zabbix", header, [[_field(record, field) for field in header] for record in records])


def _field(record: dict[str, Any], field: str) -> str:
    value = record.get(field)
    return as_cell(value.get("host") if isinstance(value, dict) else value)
