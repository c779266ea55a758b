"""The one loop that runs a policy, and the two worlds that it runs in.

`replay` lives through recorded traffic, and `requests` through requests that come and go on links that degrade.
`observation` and `arrivals` hold what a policy may know in each of them.
`traffic` is the first of these worlds, `scoring` counts each of its steps, and `records` holds what a run returns.
"""
