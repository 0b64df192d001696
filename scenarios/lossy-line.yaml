# Four links in a row that each lose a fifth, where relays that recode keep twice the rate.
#
# Recoding carries 0.8 Mbit/s at best, and coding at the ends alone 0.8^4 = 0.41. To see the second:
#   --set coding.method=auto --set coding.redundancy=auto
version: 1
network:
  defaults: {capacity: 1 Mbps, loss: 20%, delay: 10 ms}
  links: [[source, a], [a, b], [b, c], [c, sink]]
sessions:
  - {source: source, receivers: [sink]}
coding: {method: rlnc, feedback: packets}
