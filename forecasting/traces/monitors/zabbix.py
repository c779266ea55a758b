"""Read the answers of Zabbix's `history.get` and `trend.get`, and the lines of its real-time export."""

from dataclasses import replace
from typing import Any

from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell
from forecasting.files.table import Table
from forecasting.traces.monitors.records import objects, table_of
from forecasting.traces.options import Options

_FIELDS = ("host", "name", "itemid", "clock", "value", "value_min", "value_avg", "value_max", "min", "avg", "max")
_NUMERIC_TYPES = (None, 0, 3)  # float and unsigned; the others hold text


def read_zabbix(documents: list[Any], options: Options) -> Table | None:
    """Read Zabbix's numeric history or trends, or return None for other JSON."""
    records = []
    for document in documents:
        found = _records_in(document)
        if found is None:
            return None
        records += [record for record in found if record.get("type") in _NUMERIC_TYPES]

    header = [field for field in _FIELDS if any(field in record for record in records)]
    if records and "clock" not in header:
        raise ForecastError("is an answer of Zabbix without times. Save that of history.get or trend.get.")
    if "name" in header and "itemid" in header and not options.id_column and _names_identify_items(records):
        header.remove("itemid")

    rows = [[_field_text(record, field) for field in header] for record in records]
    # History has the rate since the poll before. A trend's clock is the start of its hour.
    return replace(table_of("Zabbix", header, rows), stamped_at_end="value" in header)


def _records_in(document: Any) -> list[dict[str, Any]] | None:
    """Return the records of one JSON document, or None if it is not Zabbix's."""
    match document:
        case {"jsonrpc": _, "error": dict(error)}:
            cause = f"{as_cell(error.get('message'))} {as_cell(error.get('data'))}"
            raise ForecastError(f"the request to Zabbix failed ({cause.strip()[:200]}). Run it again.")
        case {"jsonrpc": _} | {"result": [{"clock": _}, *_]}:
            return objects(document, "result")
        case [{"clock": _}, *_]:
            return objects({"result": document}, "result")
        case {"clock": _, "itemid": _}:
            return [document]
    return None


def _names_identify_items(records: list[dict[str, Any]]) -> bool:
    """Return whether hosts and names tell the items apart without their ids."""
    names = {(_field_text(record, "host"), _field_text(record, "name")) for record in records}
    return len(names) == len({_field_text(record, "itemid") for record in records})


def _field_text(record: dict[str, Any], field: str) -> str:
    """Return the text of a field. The real-time export gives the host as an object."""
    value = record.get(field)
    return as_cell(value.get("host") if isinstance(value, dict) else value)
