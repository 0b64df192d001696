# A second session starts and stops. Re-optimising shares the ring; keeping the old flows does not.
#
# Compare:
#   codedflow run new-session
#   codedflow run new-session --set replan=incremental
version: 1
network:
  generate: {model: ring, nodes: 6}
  defaults: {capacity: 10 Mbps, delay: 5 ms}
sessions:
  - {name: video, source: n0, receivers: [n3]}
replan: reoptimise
simulation: {duration: 6 s}
events:
  - {at: 2 s, start: {name: backup, source: n1, receivers: [n2, n5]}}
  - {at: 4 s, stop: backup}
