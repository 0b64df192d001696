# A simple dependency cycle: two streams each wait for the other, so the code needs memory.
#
# `--set coding.method=lif` is refused, with the cycle shown.
version: 1
network:
  duplex: one-way
  links:
    - [a, b, 1]
    - [b, c, 1]
    - [b, t2, 1]
    - [c, d, 1]
    - [d, a, 1]
    - [d, t1, 1]
    - [s, u1, 1]
    - [s, u2, 1]
    - [u1, a, 1]
    - [u1, t2, 1]
    - [u2, c, 1]
    - [u2, t1, 1]
sessions:
  - {name: main, source: s, receivers: [t1, t2]}
