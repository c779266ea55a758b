path: null  # a link history: time, source, target, and a state or a quality; null generates one
threshold: null  # a quality is up at or above this
below: false  # or at or below it, as for loss
step: null  # resample, as in 5min
id_column: null  # these are as for data=file
time_column: null
source_column: null
target_column: null
value_column: null
timezone: null
day_first: null
decimal: null
encoding: null
sheet: null
window: 10  # steps of that history over which entropy and risk are taken
use: auto  # in place: price, prune or ignore; auto prices by a measured history, and only draws a generated one
max_entropy: 0.5  # bits; pruning closes a link above this or the next
max_risk: 0.15
min_connectivity: 0  # the share of the algebraic connectivity that pruning must leave, by pruning weak nodes or sparing links
degradation: 1  # in simulate: the share of its capacity that a degraded link loses
steps: null  # of a generated history, as are the rest; null is 200
stay_up: null  # null is 0.998
stay_down: null  # null is 0.8
flaky: null  # the share of links that fail more often; null is 0.25
flaky_stay_up: null  # null is 0.92
decline: null  # by which the chances of staying up have fallen at the last step; null is 0
