# Copying data between cloud regions: machines limit the rate, and each link has a price.
# The figures are invented. Try --set planning.minimise=delay to see what speed costs.
version: 1
network:
  scale: 0.01             # a hundredth of the rates, so that seconds simulate quickly
  defaults: {capacity: 10 Gbps}
  duplex: full
  node_limits:
    "alpha:*": {upload: 5 Gbps, download: 10 Gbps}
    "beta:*": {upload: 7 Gbps, download: 16 Gbps}
  links:                  # a cost is for each GB; leaving a provider is dear
    - {from: "alpha:virginia", to: "alpha:dublin", delay: 35 ms, cost: 0.02}
    - {from: "alpha:virginia", to: "alpha:tokyo", delay: 75 ms, cost: 0.04}
    - {from: "alpha:dublin", to: "alpha:tokyo", delay: 105 ms, cost: 0.05}
    - {from: "alpha:virginia", to: "beta:iowa", delay: 13 ms, cost: 0.09}
    - {from: "alpha:virginia", to: "beta:zurich", delay: 48 ms, cost: 0.10}
    - {from: "alpha:dublin", to: "beta:zurich", delay: 14 ms, cost: 0.09}
    - {from: "alpha:tokyo", to: "beta:sydney", delay: 52 ms, cost: 0.12}
    - {from: "beta:iowa", to: "beta:zurich", delay: 55 ms, cost: 0.03}
    - {from: "beta:iowa", to: "beta:sydney", delay: 88 ms, cost: 0.06}
    - {from: "beta:zurich", to: "beta:sydney", delay: 140 ms, cost: 0.08}
sessions:
  - name: copy
    source: "alpha:virginia"
    receivers: ["alpha:dublin", "alpha:tokyo", "beta:zurich", "beta:sydney"]
planning: {minimise: cost}
