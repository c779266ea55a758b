# Each function is a pool of equal instances behind its site's load balancer.
# One instance carries up to size Mbit/s, and starting it costs deploy_cost.
functions:
  - {id: upf, pool: {size: 10000, uses: {cpu: 8, memory: 32}, deploy_cost: 6, balance: node}}
  - {id: firewall, pool: {size: 20000, uses: {cpu: 12, memory: 48}, deploy_cost: 6, balance: node}}  # with CGNAT
  - {id: sbc, pool: {size: 5000, uses: {cpu: 4, memory: 16}, deploy_cost: 6, balance: node}}
services:
  - id: internet
    match: {service: internet}  # the column of traffic.csv
    chain: [upf, firewall]
    exits: [Geneva, Zurich]  # the plan chooses
    split: 2  # a site's traffic may take two routes
  - id: voice
    match: {service: voice}
    chain: [upf, sbc]
    exits: [Zurich]
    max_delay: 10  # ms
prices: {server: {cpu: 0.05}, link: 0.005}  # an hour of a core costs 0.05, and so does a Gbit/s on a link
