"""One epoch's routing, and a schedule, as rows of the tables."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, count
from typing import Any

import numpy as np

from planner.network.air import Air
from sim.engine.core import Port
from sim.engine.records import NONE, Table, Ticks, starts
from sim.engine.world import World
from sim.protocols.radio.budget import Slot
from sim.protocols.radio.routing import Exit, Routing, Step
from sim.protocols.radio.state import (
    Holder,
    Hop,
    Lane,
    Member,
    Neighbour,
    Origin,
    Outlet,
    Place,
    RadioTables,
    Target,
    TurnRow,
)

_WASTE = 0.01  # of a turn, that a radio may lose because its packets do not fill it exactly
_MOST_EXCHANGES = 64  # of the slowest radio in one turn

PlaceKey = tuple[int, str, str]  # the way, the receiver and the node


class Layout:
    """Numbers the rows from the ends of the present tables, and gives each its column.

    If it is `eager`, a receiver also takes over whatever it overhears beside the plan.
    """

    def __init__(self, state: RadioTables, routing: Routing, air: Air, eager: bool) -> None:
        self.routing, self._state, self._ends = routing, state, air.network.ends
        self._air = air if eager else None
        self.steps: dict[PlaceKey, list[Step]] = defaultdict(list)
        for step in routing.steps:
            self.steps[step.way, step.receiver, step.exit.node].append(self._widened(step))
        for start in routing.starts:
            self.steps |= {(start.way, node, node): [] for node in routing.receivers}
        self.lanes = [step for own in self.steps.values() for step in own]
        self.exits: dict[Exit, list[int]] = defaultdict(list)
        for row, step in enumerate(self.lanes):
            self.exits[step.exit].append(row)
        nodes = dict.fromkeys([*(s.node for s in routing.starts), *(key[2] for key in self.steps)])
        self.holders = dict(zip(nodes, count(len(state.holders))))
        self.places = dict(zip(self.steps, count(len(state.places))))
        self.targets = dict(zip(routing.receivers, count(len(state.targets))))
        sizes = len(nodes), 2 * len(self.targets), len(self.places), len(self.lanes)
        self._first_columns, self.width = [0, *accumulate(sizes)], sum(sizes) + len(self.exits)

    def _widened(self, step: Step) -> Step:
        if self._air and step.exit.arc == NONE:
            direct = self._air.arcs[step.exit.node].get(step.receiver)
            if direct is not None:
                return step._replace(onward={direct: 0.0, **step.onward})
        return step

    def holder_column(self, node: str) -> int:
        """The column with a node's decoder."""
        return self.holders[node] - next(iter(self.holders.values()))

    def target_column(self, receiver: str) -> int:
        """The first of a receiver's two columns."""
        return self._first_columns[1] + 2 * self.routing.receivers.index(receiver)

    def place_column(self, key: PlaceKey) -> int:
        """The column with the credits that a place has taken over."""
        return self._first_columns[2] + self.places[key] - next(iter(self.places.values()))

    def lane_column(self, lane: int) -> int:
        """The column with the credits that wait in one of the `lanes`."""
        return self._first_columns[3] + lane

    def rows(
        self,
        epoch: int,
        sinks: Mapping[str, int],
        world: World,
        station_of: Callable[[Exit], int],
        port_of: Callable[[int], int],
    ) -> dict[str, Any]:
        """What is to be added to each table."""
        state, holders, targets = self._state, self.holders, self.targets
        heard = {
            where: dict.fromkeys(arc for row in rows for arc in self.lanes[row].onward)
            for where, rows in self.exits.items()
        }
        neighbours = [(where, arc) for where, arcs in heard.items() for arc in arcs]
        index, heads = world.links.network.node_index, [self._ends(arc)[1] for _, arc in neighbours]
        meant = [NONE if where.arc == NONE else index[self._ends(where.arc)[1]] for where in heard]
        radios = Port.table(len(heard), radio=[index[each.node] for each in heard], listener=meant)
        senders = [index[where.node] for where, _ in neighbours]
        answers = Port.table(len(heads), radio=[index[node] for node in heads], listener=senders)
        lane_counts = [*map(len, self.exits.values())]
        neighbour_counts = [*map(len, heard.values())]
        return self._passing_on(dict(zip(neighbours, count(len(state.neighbours))))) | {
            "holders": Holder.table(
                len(holders),
                epoch=epoch,
                node=[index[node] for node in holders],
                column=range(len(holders)),
                target=[targets.get(node, NONE) for node in holders],
            ),
            "targets": Target.of([(holders[n], self.target_column(n), sinks[n]) for n in targets]),
            "outlets": Outlet.table(
                len(heard),
                epoch=epoch,
                holder=[holders[where.node] for where in heard],
                station=[*map(station_of, heard)],
                column=self._first_columns[4] + np.arange(len(heard)),
                port=world.add_ports(radios),
                first_lane=starts(lane_counts, len(state.outlet_lanes)),
                lanes=lane_counts,
                first_neighbour=starts(neighbour_counts, len(state.neighbours)),
                neighbours=neighbour_counts,
            ),
            "outlet_lanes": [len(state.lanes) + row for own in self.exits.values() for row in own],
            "neighbours": Neighbour.table(
                len(neighbours),
                holder=[holders[node] for node in heads],
                node=[index[node] for node in heads],
                port=[port_of(arc) for _, arc in neighbours],
                report_port=world.add_ports(answers),
            ),
        }

    def _passing_on(self, neighbours: Mapping[tuple[Exit, int], int]) -> dict[str, Any]:
        state, begins, places = self._state, self.routing.starts, self.places
        outlets = dict(zip(self.exits, count(len(state.outlets))))
        lane_counts = [*map(len, self.steps.values())]
        hop_counts = [len(step.onward) for step in self.lanes]
        hops = [(step, arc) for step in self.lanes for arc in step.onward]
        return {
            "origins": Origin.table(
                len(begins),
                holder=[self.holders[start.node] for start in begins],
                up_to=[*accumulate(start.share for start in begins)],
                first_entry=starts([len(self.targets)] * len(begins), len(state.entries)),
            ),
            "entries": [places[s.way, node, s.node] for s in begins for node in self.targets],
            "places": Place.table(
                len(places),
                holder=[self.holders[node] for _, _, node in places],
                target=[self.targets[receiver] for _, receiver, _ in places],
                column=self._first_columns[2] + np.arange(len(places)),
                first_lane=starts(lane_counts, len(state.lanes)),
                lanes=lane_counts,
            ),
            "lanes": Lane.table(
                len(self.lanes),
                outlet=[outlets[step.exit] for step in self.lanes],
                column=self._first_columns[3] + np.arange(len(self.lanes)),
                share=[
                    s.share / sum(e.share for e in own) for own in self.steps.values() for s in own
                ],
                first_hop=starts(hop_counts, len(state.hops)),
                hops=hop_counts,
            ),
            "hops": Hop.table(
                len(hops),
                neighbour=[neighbours[step.exit, arc] for step, arc in hops],
                place=[places[s.way, s.receiver, self._ends(arc)[1]] for s, arc in hops],
                share=[self._share_among_relays(step, arc) for step, arc in hops],
            ),
        }

    def _share_among_relays(self, step: Step, arc: int) -> float:
        relays = {a: part for a, part in step.onward.items() if self._ends(a)[1] != step.receiver}
        return relays[arc] / sum(relays.values()) if arc in relays else 0.0


def turn_tables(
    slots: Sequence[Slot],
    index: Mapping[str, int],
    ticks_of: Callable[[str], tuple[Ticks, Ticks]],
) -> tuple[Table[TurnRow], Table[Member]]:
    """`ticks_of` gives the time of a radio's packet and of a report to it; 0 if nobody hears it.

    A turn is as short as it can be, so that each radio's time is spread evenly.
    """
    members, counts, lengths, shares = [], [], [], []
    for turn, reporters in slots:
        own = [(index[sender], *ticks_of(sender)) for sender in turn.senders]
        own = [
            (station, data + reporters * report, report) for station, data, report in own if data
        ]
        if turn.share:
            members += own
            counts.append(len(own))
            lengths.append(_length([exchange for _, exchange, _ in own]) if own else 0)
            shares.append(turn.share)
    if not any(lengths):
        return TurnRow.table(), Member.table()
    counts, shares = [*counts, 0], [*shares, max(1 - sum(shares), 1e-12)]  # the time left idle
    lengths = [length or max(lengths) for length in (*lengths, 0)]
    strides = [length / share for length, share in zip(lengths, shares, strict=True)]
    turns = TurnRow.table(
        len(counts), first_member=starts(counts), members=counts, length=lengths, stride=strides
    )
    turns["passed"] = turns["stride"] / 2
    return turns, Member.of(members)


def _length(exchanges: Sequence[Ticks]) -> Ticks:
    """The shortest time that the exchanges of radios with different rates all but fill."""

    def waste(length: Ticks) -> float:
        return max(_WASTE, *(length % exchange / length for exchange in exchanges))

    return min((max(exchanges) * times for times in range(1, _MOST_EXCHANGES + 1)), key=waste)
