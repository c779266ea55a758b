# What the cluster calls things, for export=kubernetes.
images:
  firewall: registry.example.net/firewall:4.2
  nat: registry.example.net/nat:1.8
  transcoder: registry.example.net/transcoder:2.0
