# Group communication: three nodes of a grid all send and all receive, one of them twice as much.
#
# The session's rate is the sum over its senders.
version: 1
network:
  generate: {model: grid, rows: 3, columns: 3}
  defaults: {capacity: 10 Mbps, delay: 1 ms}
sessions:
  - {name: conference, sources: [n0, n2, n7], shares: [2, 1, 1], receivers: [n0, n2, n7]}
