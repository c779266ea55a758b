defaults:
  - command/base
  - command/operations
  - command/planning
  - command/policies
  - command/rules
  - network: trained
  - services: generated
  - mapping: names
  - links: markov
  - export: none
  - _self_
  - solver: default/auto
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

forecast: null  # a train run's output folder or id; null is the latest finished train run
problem: null  # a problem file, in place of forecast, network and services
previous: null  # running.csv, a plan, a place run's folder or id, or last; null first places for the last observed traffic
turn_down: null  # steps not to take, by their names in actions.csv, as in [stop fw of web on bern-1 for 3d]
policy:
  name: null  # also written policy=NAME; null is lookahead, unless one of the next keys or the solver asks for rates
period: null  # steps until the next plan; null is the forecast's horizon, which is also the most

# These give the solver one rate for each demand, in place of a policy.
plan_for: null  # upper, mean, observed or overprovisioned; null is upper
weights:  # a term left null keeps the problem's own weight
  migrations: null
  replications: null
  cloud: null
  rejected: null
  max_link: null
  max_server: null
  hops: null
  nodes: null
  resources: null
  processing: null
  bandwidth: null
  deployment: null
  relocation: null
  transmission: null
  risk: null
  servers: null
  unserved: null
one_replica_per_path: false
migrate: null  # keep served services as they are, but for this share of the most wasteful; null leaves it to the solver

failures: false  # also say what the failure of each link, server, site and zone would cost
max_chance: null  # traffic is at risk if a server, link or pool is likelier than this to be overloaded; null is 0.2
exit_status: null  # true ends with 3 for "changes proposed", 4 for "traffic at risk" and 5 for "doubtful data"; null is false
time_limit: auto  # seconds, or null for no limit; auto is 10, but a policy's search makes 2,000 iterations if it is given neither limit
iterations: null  # a limit that does not depend on the clock

hydra:
  help:
    header: |
      Plan where functions run, for a forecast or for a problem file.

        python -m pipelines.place network=abilene
        python -m pipelines.place network=file network.path=links.csv services=file services.path=services.yaml
        python -m pipelines.place network.servers=servers.csv previous=running.csv rules.fill=0.8 rules.max_moves=5
        python -m pipelines.place previous=last export=kubernetes
        python -m pipelines.place previous=last policy=recent_peak
        python -m pipelines.place problem=problem.json previous=plan.json solver=milp time_limit=60
        python -m pipelines.place links.path=link_history.csv failures=true
        python -m pipelines.place solver=ucb previous=last solver.state=last solver.measured=loads.csv
