network: {links: [[a, b, 1], [b, c, 1], [a, c, 1]], defaults: {delay: 2 ms}}
sessions: [{name: first, source: a, receivers: [b]}]
simulation: {duration: 10 s}
events:
  - {at: 2 s, join: c}
  - {at: 4 s, link_down: [b, c]}
  - {at: 6 s, start: {name: second, source: b, receivers: [a]}}
