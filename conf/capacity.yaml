defaults:
  - command/base
  - command/rules
  - network: trained
  - services: generated
  - mapping: names
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

forecast: null  # a train run's output folder or id; null is the latest finished train run
problem: null  # a problem file, in place of forecast, network and services
previous: null  # what runs today: running.csv, a plan, a place run's folder or id, or last
plan_for: null  # today's rates: upper, mean, observed or overprovisioned; null is the week's busy hour, or else mean

growth: null  # a share a year, such as 0.3, or by demand, as in {Berlin*:0.5}; null is the long-range forecast
growth_doubt: 0.25  # the early and the late date take a stated growth to be this much faster and slower

offers: null  # a table of the server models and link upgrades that can be bought
scale: null  # buy for this factor on today's rates
until: null  # or to last until this date, as in 2027-06-30; with neither, for a year's growth
lead_time: 0  # days from order to service, for the offers that give none
costs:
  currency: null  # the unit that sums are shown with, such as EUR

what_if: null  # a file of cases to try
failures: false  # also fail each link, server, site and zone in turn
jobs: -1  # cases and failures to try at once; -1 uses every core

effort: 1  # multiplies the length of each search
time_limit: 120  # seconds for each stage of an answer, which then makes do with the plans that it has

hydra:
  help:
    header: |
      Say how much growth the infrastructure can take, until when, and what to buy.

        python -m pipelines.capacity network.servers=servers.csv previous=running.csv rules.fill=0.8
        python -m pipelines.capacity growth=0.3 offers=offers.csv until=2027-06-30 lead_time=90
        python -m pipelines.capacity problem=problem.json offers=offers.csv scale=2
        python -m pipelines.capacity what_if=cases.yaml failures=true
