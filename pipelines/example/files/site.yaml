# A made-up mobile core. Every command takes this file, as in: vnfcast train site=site.yaml
data: {path: traffic.csv}
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
previous: running.csv  # what runs today; routes.csv is read with it
model: fourier  # quick; auto is more accurate
margin: conformal  # an upper bound that holds 99% of the time
horizon: 24  # forecast a day ahead
period: 24  # and plan once a day
outlook: {months: 24, growth: 0.3}  # 30% more traffic a year; without growth, it is measured
rules: {fill: 0.9, survive: server}  # at the peak, 10% stays free, and any one server may fail
calendar: {windows: [02:00-05:00, 14:00-16:00]}  # moves and reroutes keep to these; pools scale at any time
energy: {price: 0.25, carbon: 120}  # for a kWh: money, and grams of CO2
