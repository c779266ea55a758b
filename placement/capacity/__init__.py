"""Find how much growth an infrastructure can take, until when, and what to buy.

`planning.plan_capacity` asks the three questions, which `headroom`, `runway` and `schedule` answer. Each answer comes
down to many askings of the one question in `study`: can these rates be served?
"""
