# The butterfly with 5% loss in bursts on every link, under random linear network coding.
#
# A planned code cannot repair losses. To see it fail: --set coding.method=lif
version: 1
network:
  defaults: {loss: 5%, delay: 5 ms}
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
sessions:
  - {source: S, receivers: [R1, R2]}
coding: {method: rlnc, generation: 64}
simulation: {loss_model: gilbert-elliott, burst: 3}
