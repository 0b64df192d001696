# An overlay on the butterfly: only the members copy or code, and the rate falls to 1.5 Mbit/s.
#
# One more host wins some of it back: --set "network.hosts=[C]"
version: 1
network:
  hosts: members
  links:
    - [S, A, 1]
    - [S, B, 1]
    - [A, R1, 1]
    - [A, C, 1]
    - [B, R2, 1]
    - [B, C, 1]
    - [R1, D, 1]
    - [R2, D, 1]
    - [C, D, 1]
sessions:
  - {name: main, source: S, receivers: [R1, R2]}
