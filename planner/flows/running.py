"""What the second stage minimises: Σ weight × load, with a weight for each arc.

Where traffic runs when a network is planned again, the second stage minimises Σ weight × load + Σ
penalty × moved, where `moved` is what an arc carried for a session and no longer does. The penalty
is below the weight, so no load stays for its own sake. The flows are therefore within 1 / (1 −
penalty / weight) of the least after any number of events.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.common.arrays import Floats, Ints
from planner.common.errors import InputError, counted, some_of
from planner.flows.problem import Problem
from planner.network.costs import delivery_cost
from planner.network.loads import Load
from planner.network.network import Network
from planner.options import Minimise

_HOP = 1e-7  # of the usual link's weight, so that no flow wanders over links that are free
# The share of an arc's weight that moving its traffic costs. More moves a little less, but leaves
# detours through peers that have left in place: at 0.75, a fifth more bandwidth.
_PENALTY = 0.5
# In weights of the usual link: above the solver's tolerance, and below a gap that counts.
_TIE_BREAK = 4e-7


def arc_weights(network: Network, minimise: Minimise) -> Floats:
    """Each arc's cost or delay, scaled to about 1, or else just 1."""
    if minimise == "cost":
        values = arc_costs(network)
    elif minimise == "delay":
        values = np.repeat([link.delay for link in network.links], 2)
    else:
        values = np.zeros(2 * len(network.links))
    return values / np.median(values[values > 0]) + _HOP if values.any() else values + 1


def arc_costs(network: Network) -> Floats:
    """What each arc costs for a GB that it delivers, and 0 where it has no cost."""
    return np.array([delivery_cost(network, [arc]) or 0.0 for arc in range(2 * len(network.links))])


def require_costs(network: Network) -> None:
    """Raise an `InputError` unless every link that can carry something has a cost."""
    if bare := [str(link) for link in network.links if link.cost is None and link.capacity]:
        raise InputError(
            f"planning.minimise: cost needs a cost on every link, and it is missing on "
            f"{counted(len(bare), 'link')}: {some_of(bare)}. Give each a cost, or set "
            "network.defaults.cost."
        )


class Running(NamedTuple):
    """One session's bit/s by arc under the plan before, and the arcs of each of its columns.

    Arcs that the network has lost since are numbered below 0 in the `load`.
    """

    load: Load
    columns: Sequence[Ints]


Earlier = Mapping[str, Running]  # by a session's name


@dataclass(frozen=True, eq=False)
class Moving:
    """The `running` bit/s (sessions × arcs), and each arc's `penalty` for moving one."""

    running: Floats
    penalty: Floats

    @classmethod
    def of(
        cls, problem: Problem, earlier: Earlier, weight: Floats, ties_only: bool
    ) -> "Moving | None":
        """None if nothing runs. With `ties_only`, no flow gets dearer for staying where it is."""
        running = np.zeros((len(problem.sessions), len(weight)))
        for own, name in zip(running, problem.names, strict=True):
            for arc, rate in earlier[name].load.items() if name in earlier else ():
                if arc >= 0:
                    own[arc] = rate
        running[:, problem.width <= 0] = 0  # which has to move, whatever it costs
        return cls(running, penalties(weight, ties_only)) if running.any() else None

    def discounted(self, weight: Floats, session: int | None = None) -> Floats:
        """The weights, less the penalty wherever this session runs, or any."""
        runs = self.running.any(axis=0) if session is None else self.running[session] > 0
        return weight - self.penalty * runs


def penalties(weight: Floats, ties_only: bool) -> Floats:
    """What it costs to move a bit/s off each arc."""
    return np.minimum(_PENALTY * weight, _TIE_BREAK if ties_only else np.inf)


def moved_share(before: Load, after: Load) -> float:
    """The share of the bit/s that were on the arcs `before` which is no longer there."""
    gone = sum(max(rate - after.get(arc, 0.0), 0.0) for arc, rate in before.items())
    return round(gone / sum(before.values()), 6) if gone else 0.0
