# A made-up infrastructure. Every command takes this file, as in: vnfcast train site=site.yaml
data: {path: traffic.csv}
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
previous: running.csv  # what runs today
model: fourier  # quick; auto is more accurate
margin: conformal  # an upper bound that holds 99% of the time
horizon: 24  # forecast a day ahead
outlook: {months: 24, growth: 0.4}  # 40% more traffic a year; without growth, it is measured
rules: {max_moves: 3}  # in one plan
