# load is for each Mbit/s, so 0.01 is 10 cores at 1,000 Mbit/s. overhead is what an idle instance holds.
functions:
  - {id: firewall, load: {cpu: 0.008}, overhead: {cpu: 2, memory: 8}}
  - {id: nat, load: {cpu: 0.005}, overhead: {cpu: 2, memory: 16}}
  - {id: transcoder, load: {cpu: 0.012}, overhead: {cpu: 4, memory: 32}}
services:
  - {id: video, chain: [transcoder, firewall], sources: [Zurich], max_delay: 20}  # ms
  - {id: internet, chain: [nat, firewall]}  # all other traffic
