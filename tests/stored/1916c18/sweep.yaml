scenario: triangle
grid: {network.duplex: [half, full]}
seeds: 2
