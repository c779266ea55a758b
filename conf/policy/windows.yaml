_target_: placement.policies.windows.Windows
period: null  # steps between two plans; null finds the best, and again when entropy drifts
tuner: bracket  # or gradient
gain: 100  # of the gradient rule: steps of period for each unit of change in the share carried
longest: 100  # period, and the steps of history that signals are estimated from
drift: 0.05  # bits
links: price  # or prune, current (avoid those that are degraded now), ignore
max_entropy: ${links.max_entropy}
max_risk: ${links.max_risk}
min_connectivity: ${links.min_connectivity}
pause: true  # a new plan costs the step in which it is set up
migrate: null  # the share of served requests that a plan may change; null leaves it to the solver
patient: true  # a request that a plan rejects waits for the next
