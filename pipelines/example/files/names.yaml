# What the cluster calls things, for export=kubernetes.
images:
  upf: registry.example.net/upf:3.1
  firewall: registry.example.net/firewall:4.2
  sbc: registry.example.net/sbc:1.8
sites:  # a label that all of a site's nodes have, so that its pools are bound to no named server
  Bern: {topology.kubernetes.io/region: bern}
  Geneva: {topology.kubernetes.io/region: geneva}
  Zurich: {topology.kubernetes.io/region: zurich}
