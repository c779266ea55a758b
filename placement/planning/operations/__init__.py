"""What depends on the time of day: change windows, maintenance and electricity.

`calendar` and `electricity` hold what the user has said, and `dated_files` reads its tables.
`power` works out what the servers draw, and when they can sleep.
"""
