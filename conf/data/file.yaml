_target_: forecasting.read_traffic
path: ???  # a long table in CSV or Parquet
step: null  # resample, as in 1h
aggregate: mean  # or peak
id_column: unique_id
time_column: ds
value_column: "y"
day_first: null  # needed only for dates such as 03/04/2026
decimal: null  # point or comma; needed only for numbers such as 1,250
encoding: null  # needed only if it is neither UTF-8 nor UTF-16
