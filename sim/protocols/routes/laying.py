"""A session's design as rows of the routes' tables."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from planner.common.arrays import Ints, Records
from sim.engine.packets.storage import rows
from sim.engine.protocol import Epoch, World
from sim.engine.records import NONE
from sim.engine.stages import stages
from sim.protocols.routes.design import POLL_BYTES, Design, report_bytes
from sim.protocols.routes.state import BRANCH, REPORTED, ROUTE

_POLLS = 4096  # that may go unanswered, and more where losses come in bursts
_CROSS_CROWD = 60  # packets ahead of a route that count as usual, if half the link is cross traffic
_LONGEST_WAIT = 2000  # latencies


def route_rows(world: World, epoch: Epoch, design: Design, reach: int, branches: Ints) -> Records:
    """What the plan fixes, apart from places in other tables.

    `reach` is how far back a head looks in the log, besides for its reports.
    """
    network, header, routes = world.links.network, world.options.header, design.routes
    index, reach = network.node_index, max(reach, REPORTED)
    table = rows(ROUTE, len(routes), session=epoch.session, reach=reach, last_repair=NONE)
    sharing: dict[int, int] = defaultdict(int)
    ways = [stages(network, route.stream.arcs) for route in routes]
    for channel, _ in (stage for way in ways for stage in way):
        sharing[channel] += 1
    for row, route, way, carried in zip(table, routes, ways, branches.tolist(), strict=True):
        links = design.offer.links(route.stream.arcs)
        own = 1 + (way[0][1] == NONE)
        in_flight = 3 * (route.round_trip + route.idle) / route.interval
        repoll = max(min(route.interval, route.round_trip), route.round_trip / 8)
        polls = _POLLS + 40 * max(map(design.offer.burstiness, links))
        values = {
            "tail": index[route.stream.tail],
            "head": index[route.stream.head],
            "own_stages": own,
            "links": len(links),
            "back_delay": world.ticks(sum(link.delay for link in links)),
            "mask": 2 ** int(reach + in_flight + 256).bit_length() - 1,
            "report_size": report_bytes(carried) + header,
            "poll_size": POLL_BYTES + header,
            "least_interval": world.ticks(route.interval) + 1,
            "idle": world.ticks(route.idle) + 1,
            "timeout": world.ticks(route.round_trip + route.idle) + 1,
            "repoll": world.ticks(repoll) + 1,
            "heartbeat": world.ticks(design.heartbeat(route)) + 1,
            "crowd": 2
            + max(sharing[channel] for channel, _ in way[:own])
            + math.ceil(_CROSS_CROWD * links[0].background / (1 - links[0].background)),
            "patience": min(polls, _LONGEST_WAIT * epoch.timing.latency / repoll),
            "spare": route.spare,
            "expected_loss": 1 - route.survival,
        }
        for name, value in values.items():
            row[name] = value
    rng = np.random.default_rng([world.seed, 4, epoch.session, epoch.first_symbol])
    table["seed"], table["branches"] = rng.integers(2**62, size=len(table)), branches
    table["interval"], table["report_loss"] = table["least_interval"], world.options.report_loss
    table["last_report"] = epoch.start
    return table


def branch_rows(
    design: Design, sinks: Mapping[str, int], first: int
) -> tuple[Records, Ints, dict[str, int]]:
    """The sources' trees, numbered from `first`: the branches, their routes, and each root."""
    found: list[tuple[int, int, int, int]] = []
    routes, roots = [], {}
    for source, tree in design.trees.items():
        below: dict[str, dict[int, None]] = defaultdict(dict)
        for _, path in tree.values():
            for number in path:
                below[design.routes[number].stream.tail][number] = None
        base = roots[source] = first + len(found)
        order = [(source, NONE)]
        for node, route in order:  # which grows, so that each node's children are in a row
            found.append((sinks.get(node, NONE), 0, base + len(order), len(below[node])))
            routes.append(route)
            order += [(design.routes[number].stream.head, number) for number in below[node]]
    return np.array(found, dtype=BRANCH), np.array(routes, dtype=np.int64), roots
