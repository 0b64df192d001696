"""The master program for columns, which splits each session among those found so far.

    Σ_{trees of d} x + share(d) × Σ_{coded columns} x = share(d) × rate    for each delivery d
    Σ x × load + moved ≥ running          for each arc that a session runs on, if moving has a cost

beside the rows of a `Program`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, count

import numpy as np
from scipy import sparse

from planner.common.arrays import Floats
from planner.common.watch import UNWATCHED, Watch
from planner.flows.fairness import Goal, Outcome
from planner.flows.prices.columns import CODED, Candidate, Column, Delivery, Mix
from planner.flows.problem import Problem
from planner.flows.program import LEEWAY, Program
from planner.flows.running import Moving
from planner.flows.turns import Senders

# Idle columns would pile up for as long as a search lasts. Those nearly in use soon come back.
_SPARE_COLUMNS, _COLUMNS_FOR_EACH_USED = 100, 3


@dataclass(frozen=True, eq=False)
class MasterOptimum(Outcome):
    """An optimum of the master program.

    `price` (by channel) and `worth` (by session, then delivery) are what the objective gains from
    one unit more of capacity, and from one unit delivered for free. A unit is the top scale.
    `rebate` (sessions × arcs) is what it gains from one unit more that stays where it runs.
    """

    mixes: tuple[Mix, ...]
    objective: float = 0.0
    turns: Mapping[Senders, float] = field(default_factory=dict)
    worth: Sequence[Floats] = ()
    rebate: Floats | None = None

    def mixes_for(self, rates: Floats, deliveries: Sequence[Sequence[Delivery]]) -> tuple[Mix, ...]:
        """Each session's columns, scaled to `rates` that are at most its own."""
        scaled = []
        for mix, rate, own in zip(self.mixes, rates.tolist(), deliveries, strict=True):
            shares = sum(each.share for each in own)
            carried = sum(
                x if column.delivery == CODED else x / shares for column, x in mix.items()
            )
            scaled.append({column: x * rate / carried for column, x in mix.items() if rate})
        return tuple(scaled)


class Master:
    """Keeps the columns from one goal's `program` to the next."""

    def __init__(
        self, problem: Problem, deliveries: Sequence[Sequence[Delivery]], ceilings: Floats
    ) -> None:
        self.problem, self._most = problem, LEEWAY * np.minimum(ceilings, problem.asked)
        self.shares = [np.array([each.share for each in own]) for own in deliveries]
        self._columns: dict[Candidate, int] = {}  # and where each is among the variables
        self._may_bind = np.ones(len(problem.capacity), dtype=bool)
        if problem.hosts is None:  # a column then takes at most one unit of a link, each way
            everything = 2 * self._most @ [max(shares.sum(), 1) for shares in self.shares]
            links = slice(len(problem.tail))
            self._may_bind[links] = problem.capacity[links] < everything
        self.program = Program(len(problem.capacity), problem.contention, primal=True)
        self.program.add_turns(problem.contention.round_robin())
        self._is_aimed = False

    def aim(self, goal: Goal, weight: Floats | None = None, moving: Moving | None = None) -> None:
        """Reach this goal or, with a `weight` for each arc, carry its floor at the least cost."""
        self._scale, self._weight, self._tidied_at, last = goal.scale, weight, np.inf, self.program
        program = self.program = Program(len(last.row), self.problem.contention, primal=True)
        program.add_goal(goal, np.minimum(self._most, goal.most), rising=weight is None)
        self._first_row = program.rows + np.cumsum([0, *map(len, self.shares)])
        owner = np.repeat(np.arange(len(self.shares)), np.diff(self._first_row))
        demands = -np.concatenate(self.shares), owner, np.arange(len(owner) + 1)
        program.add_cuts(sparse.csr_array(demands), first_column=1, upper=0.0)
        running = moving.running / goal.scale[:, None] if moving else np.zeros((0, 0))
        self._running = sessions, arcs = np.nonzero(running)
        self._running_row = np.full(running.shape, -1)
        self._running_row[sessions, arcs] = program.rows + np.arange(len(arcs))
        program.add_rows(running[sessions, arcs], np.full(len(arcs), np.inf))
        if moving:
            moved = sparse.eye_array(program.rows, len(arcs), k=-self._first_row[-1], format="csc")
            penalty = moving.penalty[arcs] * goal.scale[sessions] / goal.scale.max()
            program.add_columns(penalty, np.full(len(arcs), np.inf), moved)
        program.add_channels(np.argsort(last.row)[(last.row < 0).sum() :])
        self._is_aimed = True
        self._add_columns([*self._columns])
        if not program.add_turns(last.turns) and last.rows == program.rows:
            program.start_from(last)

    def add(self, candidates: Iterable[Candidate]) -> int:
        """Add the columns that are new, and say how many were."""
        new = [each for each in dict.fromkeys(candidates) if each not in self._columns]
        self._columns |= dict.fromkeys(new, -1)
        if new and self._is_aimed:
            self._add_columns(new)
        return len(new)

    def solve(self, watch: Watch = UNWATCHED) -> MasterOptimum:
        """The best split among the columns that it has, or `OutOfTime`."""
        program, scale, top = self.program, self._scale, self._scale.max()
        found, candidates = program.solve(watch), [*self._columns]
        places = np.fromiter(self._columns.values(), np.int64)
        mixes: tuple[dict[Column, float], ...] = tuple({} for _ in scale)
        for at in np.flatnonzero(found.values[places] > 1e-11).tolist():
            session, column = candidates[at]
            mixes[session][column] = float(found.values[places[at]] * scale[session])
        if not program.turns:  # whose variables would move
            self._drop_idle(found.reduced_costs[places], found.objective, sum(map(len, mixes)))
        _, *worth, staying = np.split(found.duals, self._first_row)
        rebate, sessions = np.zeros(self._running_row.shape), self._running[0]
        rebate[self._running] = np.maximum(staying[: len(sessions)], 0) * top / scale[sessions]
        return MasterOptimum(
            program.rates,
            program.pressure,
            program.prices()[1] * top / np.where(program.row < 0, 1.0, self.problem.capacity),
            mixes,
            found.objective,
            program.shares(),
            [own * top / unit for own, unit in zip(worth, scale, strict=True)],
            rebate if rebate.size else None,
        )

    def _add_columns(self, candidates: Sequence[Candidate]) -> None:
        program, scale, capacity = self.program, self._scale, self.problem.capacity
        touched = np.unique(np.concatenate([column.channels for _, column in candidates]))
        program.add_channels(touched[self._may_bind[touched]])
        rows, entries, cost = [], [], np.zeros(len(candidates))
        for number, (session, column) in enumerate(candidates):
            self._columns[session, column] = program.columns + number
            own, shares = np.array([column.delivery]), np.ones(1)
            if column.delivery == CODED:
                own, shares = np.arange(len(self.shares[session])), self.shares[session]
            binding = self._may_bind[column.channels]
            channels = column.channels[binding]
            rows.append(np.append(self._first_row[session] + own, program.row[channels]))
            taken = column.amounts[binding] * scale[session] / capacity[channels]
            entries.append(np.append(shares, taken))
            if self._running_row.size:
                running, at = np.unique(
                    self._running_row[session, column.arcs], return_inverse=True
                )
                rows[-1] = np.append(rows[-1], running[running >= 0])
                entries[-1] = np.append(entries[-1], np.bincount(at, column.sent)[running >= 0])
            if self._weight is not None:
                cost[number] = column.cost(self._weight) * scale[session] / scale.max()
        parts = np.concatenate(entries), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        matrix = sparse.csc_array(parts, shape=(program.rows, len(candidates)))
        program.add_columns(cost, np.full(len(candidates), np.inf), matrix)

    def _drop_idle(self, reduced: Floats, objective: float, used: int) -> None:
        """Drop the dearest columns, but only after a gain, so that none comes back for ever."""
        enough, first = _SPARE_COLUMNS + _COLUMNS_FOR_EACH_USED * used, min(self._columns.values())
        if len(reduced) > 2 * enough and objective < self._tidied_at - 1e-9:
            idle = np.zeros(len(reduced), dtype=bool)
            idle[np.argsort(reduced, kind="stable")[enough:]] = True
            idle &= reduced > 1e-9
            self.program.delete_columns(first + np.flatnonzero(idle))
            self._columns = dict(zip(compress(self._columns, ~idle), count(first)))
            self._tidied_at = objective
