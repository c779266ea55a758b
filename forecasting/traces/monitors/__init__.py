"""Read the exports of monitoring systems. Each adapter returns a table, or None if the export is not its own."""

from forecasting.traces.monitors.clouds import read_azure, read_cloudwatch
from forecasting.traces.monitors.rrdtool import read_mrtg, read_rrd_fetch, read_rrd_json, read_rrd_xml
from forecasting.traces.monitors.zabbix import read_zabbix

FROM_TEXT = (read_rrd_fetch, read_rrd_xml, read_mrtg)  # (UTF-8 bytes, options)
FROM_JSON = (read_rrd_json, read_cloudwatch, read_azure, read_zabbix)  # (the file's documents, options)

__all__ = ["FROM_JSON", "FROM_TEXT"]
