# @package _global_
defaults:
  - override /trial: placement
  - override /workload: balanced
  - _self_
title: Acceptance and load balance
seeds: 10
iterations: 10000
trial: {requests: 100}
settings:  # table 4.1
  abilene: network=sndlib/abilene workload.link_capacity=200 workload.server_capacity=300
  abilene_limited: network=sndlib/abilene workload.link_capacity=100 workload.server_capacity=150
  germany: network=sndlib/nobel-germany workload.link_capacity=200 workload.server_capacity=350
  germany_limited: network=sndlib/nobel-germany workload.link_capacity=100 workload.server_capacity=200
  eu: network=sndlib/nobel-eu workload.link_capacity=150 workload.server_capacity=180
  eu_limited: network=sndlib/nobel-eu workload.link_capacity=70 workload.server_capacity=80
  waxman_50: network=waxman/50 workload.link_capacity=200 workload.server_capacity=150
  waxman_50_limited: network=waxman/50 workload.link_capacity=90 workload.server_capacity=70
  waxman_100: network=waxman/100 workload.link_capacity=180 workload.server_capacity=100
  waxman_100_limited: network=waxman/100 workload.link_capacity=90 workload.server_capacity=50
  waxman_200: network=waxman/200 workload.link_capacity=150 workload.server_capacity=90
  waxman_200_limited: network=waxman/200 workload.link_capacity=75 workload.server_capacity=40
cases:
  search: solver=search
  widest_path: solver=widest_path
baseline: search
figures: [objective, acceptance, max_link, max_server, seconds]
