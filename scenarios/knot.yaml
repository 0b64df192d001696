# A knot: two dependency cycles that share the stream from p to q.
#
# A convolutional code still reaches the full rate, however long the links are:
#   codedflow run knot --set network.defaults.delay=250ms
version: 1
network:
  duplex: one-way
  links:
    - [a1, a2, 1]
    - [a2, p, 1]
    - [a2, t2, 1]
    - [p, q, 1]
    - [b1, b2, 1]
    - [b2, p, 1]
    - [b2, t1, 1]
    - [q, a1, 1]
    - [q, b1, 1]
    - [s, u1, 1]
    - [s, u2, 1]
    - [u1, a1, 1]
    - [u1, t2, 1]
    - [u2, b1, 1]
    - [u2, t1, 1]
sessions:
  - {name: main, source: s, receivers: [t1, t2]}
