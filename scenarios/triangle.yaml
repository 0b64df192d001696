# The triangle (Fig. 3): each receiver alone could get 2 Mbit/s, but together they get 1.5.
#
# The link between the receivers carries half a megabit each way, so the plan has three streams.
version: 1
network:
  links:
    - [m0, m1, 1]
    - [m0, m2, 1]
    - [m1, m2, 1]
sessions:
  - {name: main, source: m0, receivers: [m1, m2]}
