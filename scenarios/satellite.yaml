# A long, lossy hop, where a sliding window spares most losses their round trip.
#
# Compare the 99th percentile of delay with: --set coding.method=arq
version: 1
network:
  duplex: full
  links:
    - {from: studio, to: uplink, capacity: 100 Mbps, delay: 2 ms}
    - {from: uplink, to: ship, capacity: 10 Mbps, delay: 270 ms, loss: 3%}
sessions:
  - {source: studio, receivers: [ship]}
coding: {method: sliding-window, feedback: packets}
simulation: {load: 0.8}
