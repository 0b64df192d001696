# Fig. 4: the optimum is 13.5 Mbit/s, below the Steiner strength of 14, and fills every link.
#
# With nothing to spare, it is a good place to see the simulator say no:
#   codedflow run strength-gap --set simulation.load=1.2
#   codedflow run strength-gap --find-limit
version: 1
network:
  links:
    - [m0, z, 8]
    - [m0, a, 4]
    - [m0, c, 4]
    - [z, m1, 8]
    - [z, a, 1]
    - [z, b, 1]
    - [z, c, 1]
    - [z, d, 1]
    - [m1, b, 4]
    - [m1, d, 4]
    - [a, m2, 4]
    - [a, b, 1]
    - [m2, b, 4]
    - [m2, c, 4]
    - [m2, d, 4]
    - [c, d, 1]
sessions:
  - {name: main, source: m0, receivers: [m1, m2]}
