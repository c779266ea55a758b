# @package _global_
costs:
  replica_hour: 1
  cloud_hour: 1
  planned_move: 6
  forced_move: 30
  overload: 1  # for each Mbit/s over capacity or not served, an hour
  start: null  # of an instance that is no move; null is half of a move
  stop: null  # null is a move less a start
  reroute: null  # or a change of a demand's shares; null is planned_move / 12
  deploy: null  # a new instance in a pool that has no deploy_cost; null is planned_move / 24
  link_hour: null  # for each Gbit/s on each link beyond the fewest, an hour; null is 5% of replica_hour
  delay_hour: null  # for each Gbit/s and each ms beyond the fewest, an hour; null is 2% of replica_hour
  currency: null  # shown with every sum, such as EUR
moves: worthwhile  # or needed: only those that rules and overloads demand
