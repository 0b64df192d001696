# Three sessions with drawn members share a random network under max-min fairness.
#
# Try another rule or another network: --set fairness=equal --set seed=2
version: 1
seed: 1
network:
  generate: {model: waxman, nodes: 30, capacities: heavy-tailed, min_capacity: 10, max_capacity: 50}
  defaults: {delay: 2 ms}
sessions:
  - {random_members: 4, count: 3}
fairness: max-min
