"""The random networks that several studies share."""

from typing import Any

import numpy as np

import planner

SIZES = (20, 50, 100, 200, 350, 500)
QUICK_SIZES = (20, 40)


def brite(
    nodes: int, seed: int, model: str = "waxman", capacities: str = "heavy-tailed"
) -> planner.Network:
    """As in the paper: two links a node, of 10 to 50 kbit/s, or all of 10 kbit/s if constant."""
    return planner.generate_network(
        model, nodes=nodes, seed=seed, capacities=capacities, min_capacity=10e3, max_capacity=50e3
    )


def optimum(network: planner.Network, session: planner.Session) -> float:
    """The coded optimum of one session."""
    return planner.find_rates(network, session).sessions[0].optimal_rate


def strategy(
    network: planner.Network, session: planner.Session, method: Any = "auto"
) -> tuple[float, float]:
    """A method's rate, and its bandwidth efficiency: rate × receivers over the bandwidth used."""
    options = planner.PlanOptions(method=method)
    plan = planner.make_plan(network, session, options, stop_after="flows")
    rate = plan.sessions[0].uncoded_rate or plan.sessions[0].optimal_rate
    return rate, rate * len(session.receivers) / sum(plan.load.values())


def forced_cycles(receivers: int, seed: int) -> tuple[planner.Network, planner.Session]:
    """One-way links of 1 Mbit/s on which every flow at the full rate has a dependency cycle.

    Receiver i has all the symbols but the i-th directly. That one must enter a shared core at its
    i-th edge and leave it at another. The core is a ring, or a knot of petals round one hub edge.
    """
    rng = np.random.default_rng(seed)
    knotted, pairs = rng.random() < 0.5, []
    for i in range(receivers):
        pairs += [("s", f"u{i}"), (f"u{i}", f"in{i}"), (f"in{i}", f"out{i}")]
        pairs += [(f"u{j}", f"t{i}") for j in range(receivers) if j != i]
        if knotted:
            pairs += [(f"out{i}", "p"), ("q", f"in{i}")]
        else:
            pairs.append((f"out{i}", f"in{(i + 1) % receivers}"))
        pairs.append((f"out{(i + rng.integers(1, receivers)) % receivers}", f"t{i}"))
    if knotted:
        pairs.append(("p", "q"))
    delays = rng.uniform(0, 0.03, len(pairs)).tolist()
    links = (
        planner.Link(*pair, 1e6, delay, duplex="one-way")
        for pair, delay in zip(pairs, delays, strict=True)
    )
    return planner.Network(tuple(links)), planner.Session("s", [f"t{i}" for i in range(receivers)])
