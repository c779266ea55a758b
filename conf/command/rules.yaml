# @package _global_
rules:  # null keeps what the services or the problem file say
  fill: null  # no link or server is above this share of its capacity
  max_moves: null  # for each plan
  max_steps: null  # the most steps in each change list; it gives way only to save traffic
  drain: null  # servers that run nothing, as in [fra-1,fra-2]
  pin: null  # services that keep their instances
  survive: null  # server, node or zone: have a fallback for the loss of any one
  max_per_server: null  # the most instances on one server
  min_instances: null  # for every function, or for some, as in {firewall:2}
  spread: null  # server, node or zone: what those instances differ in
  max_instances: null  # over all services, given like min_instances
  priority: null  # by service, as in {voice:10}
