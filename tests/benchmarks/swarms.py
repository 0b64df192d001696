"""Broadcasts to peers with few neighbours. The peer is the paper's program, for the rate."""

import math
import time

import networkx as nx
import numpy as np

import planner
from planner import Link, Network, NodeLimit, PlanOptions, Session
from tests.benchmarks.measuring import Figure, timed
from tests.support import assert_valid_streams

CLASSES = (5e6, 2e7, 5e7, 1e8)
FAMILIES = {
    "eight neighbours": {},
    "four neighbours": {"degree": 4},
    "a different loss on each link": {"most_loss": 0.1},
    "a fifth only relay": {"relays": 0.2},
}
OTHERS = {
    "uploads of any size": {"classes": None},
    "sixteen neighbours": {"degree": 16},
    "half of them only relay": {"relays": 0.5},
    "half-duplex links of 30 Mbit/s": {"capacity": 3e7, "duplex": "half"},
    "links of 10 Mbit/s": {"capacity": 1e7},
}


def swarm(peers, seed, degree=8, classes=CLASSES, most_loss=0, relays=0, **link):
    """Uploads are 5 to 100 Mbit/s. The source has the most, so that the others' bind."""
    rng, link = np.random.default_rng(seed), {"capacity": 1e9, "duplex": "full"} | link
    drawn = rng.choice(classes, peers - 1) if classes else rng.uniform(5e6, 1e8, peers - 1)
    links = tuple(
        Link(f"n{a}", f"n{b}", delay=0.01, loss=rng.uniform(0, most_loss), **link)
        for a, b in nx.random_regular_graph(degree, peers, seed=seed).edges
    )
    limits = {f"n{peer}": NodeLimit(upload) for peer, upload in enumerate([1e8, *drawn])}
    receivers = [*limits][1 : round(peers * (1 - relays))]
    return Network(links, node_limits=limits), Session("n0", receivers)


def family(what, problems, most, method="auto"):
    times, kept = [], []
    for network, session in problems:
        started = time.process_time()
        plan = planner.make_plan(network, session, PlanOptions(method=method))
        times.append(time.process_time() - started)
        assert_valid_streams(plan)
        (each,) = plan.sessions
        kept.append(each.planned_rate / each.optimal_rate * (1 - plan.rate_gap))
    yield Figure(f"{what}: the slowest of {len(times)} plans", "s", max(times), most=most)
    yield Figure(f"{what}: the least share of the optimum", "%", 100 * min(kept), least=98)


def run():
    planner.make_plan(*swarm(30, 1))  # loads the kernels
    seconds, plan = timed(lambda: planner.make_plan(*swarm(60, 1)))
    literal = planner.find_rates(*swarm(60, 1), PlanOptions(formulation="literal"))
    assert math.isclose(*(each.sessions[0].optimal_rate for each in (plan, literal)), rel_tol=1e-6)
    what = "60 peers: the whole plan, against the literal LP's rate"
    yield Figure(what, "s", seconds, literal.timing["rate"], most=1)
    for peers, most in ((300, 10), (1000, 45)):
        for what, changes in FAMILIES.items():
            swarms = (swarm(peers, seed, **changes) for seed in range(1, 21))
            yield from family(f"{peers:,} peers, {what}", swarms, most)
    for what, changes in OTHERS.items():
        yield from family(f"300 peers, {what}", (swarm(300, s, **changes) for s in (1, 2, 3)), 10)
    yield from family("300 peers, `trees`", (swarm(300, s) for s in (1, 2, 3)), 10, "trees")
