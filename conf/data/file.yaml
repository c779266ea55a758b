_target_: forecasting.read_traffic
path: ???  # a table (CSV, Parquet, xlsx), a monitoring system's export, or a folder of SNDlib demand matrices
step: null  # resample, as in 1h
aggregate: mean  # or peak; or sum, which adds up the rows of one series and time
# The rest is needed only where the file does not show it.
unit: null  # a rate such as bit/s or kB/s, or the amount in each step, such as bytes
counter: null  # true if the values are running totals
id_column: null
source_column: null
target_column: null
time_column: null
value_column: null  # or several, as in [in,out]
timezone: null  # of times without one, as in Europe/Berlin
stamped: null  # start or end: whether a row's time begins or ends its step; null follows the format
day_first: null  # for dates such as 03/04/2026
decimal: null  # point or comma, for numbers such as 1,250
encoding: null  # as in cp1251
sheet: null  # of a workbook with several tables
allow_partial: false  # read an answer that says that data is missing
