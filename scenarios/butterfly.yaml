# The butterfly (Fig. 1 of the paper): coding carries 2 Mbit/s where trees carry 1.875.
#
# Both receivers need the link from C to D, so C sends a + b over it. Try:
#   codedflow run butterfly --report butterfly.html
#   codedflow compare butterfly
version: 1
network:
  duplex: half        # the two directions of a link share its capacity, as in the paper
  links:              # [from, to, capacity]; a bare capacity is in Mbit/s
    - [S, A, 1]
    - [S, B, 1]
    - [A, R1, 1]
    - [A, C, 1]
    - [B, R2, 1]
    - [B, C, 1]
    - [C, D, 1]
    - [D, R1, 1]
    - [D, R2, 1]
  positions:          # only for the drawing
    {S: [0, 3], A: [-1.2, 2.3], B: [1.2, 2.3], C: [0, 1.6], D: [0, 0.7], R1: [-1.2, 0], R2: [1.2, 0]}
sessions:
  - {name: main, source: S, receivers: [R1, R2]}
