# What the cluster calls things, for export=kubernetes.
images:
  upf: registry.example.net/upf:3.1
  firewall: registry.example.net/firewall:4.2
  sbc: registry.example.net/sbc:1.8
