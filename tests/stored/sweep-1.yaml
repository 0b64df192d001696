scenario:
  network: {links: [[a, b, 1], [b, c, 1], [a, c, 1]]}
  sessions: [{source: a, receivers: [b, c]}]
grid: {network.duplex: [half, full]}
stop_after: rate
