# The combination network C(4, 3) of Fig. 8, where coding gains most: 3 Mbit/s against 2.667.
#
# The source feeds four relays, and every three of them feed one receiver.
version: 1
network:
  generate: {model: combination, n: 4, k: 3}
  defaults: {capacity: 1 Mbps}
sessions:
  - {source: s, receivers: [t0_1_2, t0_1_3, t0_2_3, t1_2_3]}
