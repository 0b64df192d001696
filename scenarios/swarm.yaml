# A live stream to a swarm of peers that come and go, each with a small upload.
# The figures are invented. Try --set replan=reoptimise for the highest rate after every event.
version: 1
network:
  generate: {model: complete, nodes: 16}
  defaults: {capacity: 100 Mbps, delay: 20 ms}
  duplex: full
  hosts: members          # a peer that has left copies nothing
  node_limits:
    n0: {upload: 4 Mbps}                            # the source
    n9: {upload: 1 Mbps, download: 3 Mbps}          # slows everyone while it is there
    "n1*": {upload: 8 Mbps, download: 50 Mbps}      # n1, and n10 to n15, are on fibre
    "*": {upload: 3 Mbps, download: 20 Mbps}
sessions:
  - {name: video, source: n0, receivers: [n1, n2, n3]}
churn: {joins: 0.5, stay: 10 s}
replan: incremental
simulation: {duration: 60 s}
