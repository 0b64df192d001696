"""The master program, for wires and radios, and for trees and cuts. It has these rows:

    rate ≥ floor + level × direction                             for each session of its goal
    (the share that is used of it) ≤ 1                           for each channel of a wire
    (the share that is used of it) ≤ Σ_{turns with it} share     for each radio's air
    Σ_turns share ≤ 1

A method adds the variables that use the channels, and the rows that tie those to the rates. Each
session's values are in units of its own scale.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from planner.common.arrays import Floats, Ints
from planner.common.watch import UNWATCHED, Watch
from planner.flows.fairness import Goal
from planner.flows.simplex import BasicSolution, Simplex
from planner.flows.turns import Contention, Senders, membership

TINY = 1e-12
WORTHWHILE = 1e-9  # a column must gain more than the solver's tolerance
LEEWAY = 2.0  # rates are bounded this far above their ceilings, where the bound takes no price


class Program(Simplex):
    """Its first rows are the time and the air. `row` has each channel's, or -1 until it is added.

    `taken` is the share of each radio's air that is used in any case.
    """

    def __init__(
        self, channels: int, contention: Contention, primal: bool | None, taken: Floats | int = 0
    ) -> None:
        super().__init__(primal=primal)
        self._contention, air = contention, contention.air
        self.add_rows(np.full(1 + len(air), -np.inf), np.append(1.0, np.zeros(len(air)) - taken))
        self.row = np.full(channels, -1)
        self.row[air] = 1 + np.arange(len(air))
        self.turns: dict[Senders, int] = {}
        self.last: BasicSolution | None = None

    def add_goal(self, goal: Goal, most: Floats, rising: bool) -> None:
        """Add a row for each session, and the first variables: the level, and then each rate.

        Unless the rates are `rising`, they need only keep the goal's floor.
        """
        count, self._scale = len(goal.scale), goal.scale
        self._fairness = self.rows + np.arange(count)
        self.add_rows(goal.floor / goal.scale, np.full(count, np.inf))
        cost, step = np.zeros(1 + count), np.zeros(count)
        if rising and goal.direction is None:
            cost[1:] = -goal.scale / goal.unit
        elif rising and goal.direction is not None:
            cost[0], step = -1.0, goal.unit * goal.direction / goal.scale
        starts = np.append(0, count + np.arange(1 + count))
        entries = np.append(-step, np.ones(count)), np.tile(self._fairness, 2), starts
        self.add_columns(cost, np.append(np.inf, most / goal.scale), sparse.csc_array(entries))

    def add_channels(self, channels: Ints) -> None:
        """Add the rows that are missing for these, which are all different."""
        fresh = channels[self.row[channels] < 0]
        self.row[fresh] = self.rows + np.arange(len(fresh))
        self.add_rows(np.full(len(fresh), -np.inf), np.ones(len(fresh)))

    def add_turns(self, turns: Iterable[Senders]) -> int:
        """Add the turns that are new, and say how many were."""
        if new := [senders for senders in dict.fromkeys(turns) if senders not in self.turns]:
            self.turns |= {senders: self.columns + at for at, senders in enumerate(new)}
            sending = membership(new, len(self._contention.air))
            entries = sparse.csc_array(sparse.vstack([np.ones((1, len(new))), -sending]))
            self.add_columns(np.zeros(len(new)), np.full(len(new), np.inf), entries)
        return len(new)

    def solve(self, watch: Watch = UNWATCHED) -> BasicSolution:
        """Find an optimum, and keep it as the `last`."""
        self.last = super().solve(watch)
        return self.last

    @property
    def rates(self) -> Floats:
        """The last optimum's, in bit/s."""
        assert self.last
        return np.maximum(self.last.values[1 : 1 + len(self._scale)], 0.0) * self._scale

    @property
    def pressure(self) -> Floats:
        """The dual values of the fairness constraint."""
        assert self.last
        return self.last.duals[self._fairness]

    def prices(self) -> tuple[float, Floats]:
        """What the objective gains from the whole time once more, and from each whole channel."""
        assert self.last
        price = np.where(self.last.duals < -TINY, -self.last.duals, 0.0)
        return float(price[0]), np.where(self.row < 0, 0.0, price[self.row])

    def shares(self) -> dict[Senders, float]:
        """The turns that the last optimum uses."""
        assert self.last
        values = self.last.values
        solved = ((senders, at) for senders, at in self.turns.items() if at < len(values))
        return {senders: float(values[at]) for senders, at in solved if values[at] > TINY}

    def add_good_turns(self) -> int:
        """Add turns that local search finds worth their time, and say how many."""
        if not self.turns:
            return 0
        (time, price), contention = self.prices(), self._contention
        found = contention.good_turns(price[contention.air], [*self.shares()], time + WORTHWHILE)
        return self.add_turns(map(contention.filled, found))

    def add_best_turn(self, seconds: float) -> tuple[int, float]:
        """The same by the exact search, with a bound on what all the missing turns could gain."""
        if not self.turns:
            return 0, 0.0
        (time, price), contention = self.prices(), self._contention
        senders, bound = contention.best_turn(price[contention.air], seconds)
        pays = price[contention.air][list(senders)].sum() > time + WORTHWHILE
        return self.add_turns([contention.filled(senders)] if pays else ()), max(bound - time, 0.0)
