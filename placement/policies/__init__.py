"""Policies decide when to plan, and for what traffic.

`lookahead`, `periodic`, `threshold` and `scaling` plan for traffic. `immediate` and `windows` plan for requests.
Users' config files name these modules as `_target_`, so they keep their paths.
"""
