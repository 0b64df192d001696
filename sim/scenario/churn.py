"""Seeded churn: newcomers arrive as a Poisson process, and each stays an exponential time."""

import heapq
import math
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from planner.common.errors import InputError, did_you_mean, require, some_of
from planner.common.units import significant
from planner.network.network import Network
from planner.network.session import Session
from sim.scenario.sections.events import MAX_JOINS, ChurnSpec, EventSpec

_DIGITS = 7  # of a time, so that a saved scenario reads well


class Churn:
    """Draws events one by one, since who can join depends on the events before.

    Only those that it brings in leave. It leaves alone the nodes that listed events move.
    """

    def __init__(
        self,
        spec: ChurnSpec,
        network: Network,
        sessions: Sequence[Session],
        listed: Sequence[EventSpec],
        seed: int,
        end: float,
    ) -> None:
        expected = spec.joins * end
        require(expected <= MAX_JOINS, "joins × the duration", expected, f"at most {MAX_JOINS:,}")
        self._spec, self._end = spec, end
        self._session = _session_name(spec.session, sessions, listed)
        self._pool = _pool(spec, network, self._session, sessions, listed)
        self._rng = np.random.default_rng([seed, zlib.crc32(b"churn")])
        self._leaves: list[tuple[float, str]] = []
        self._arrival = self._after(0.0, 1 / spec.joins) if spec.joins else math.inf
        self.turned_away = 0

    @property
    def next_time(self) -> float:
        """When something is next due; infinite if nothing is before the end."""
        time = min(self._arrival, self._leaves[0][0] if self._leaves else math.inf)
        return time if time < self._end else math.inf

    def step(self, running: Mapping[str, Session]) -> EventSpec | None:
        """What is due, unless it comes to nothing."""
        time, session = self.next_time, running.get(self._session)
        if time < self._arrival:
            node = heapq.heappop(self._leaves)[1]
            return self._event(time, "leave", node) if session and node in session.members else None
        # Always the same draws, so that a change elsewhere in the scenario moves no later event.
        self._arrival = self._after(time, 1 / self._spec.joins)
        pick, until = self._rng.random(), self._after(time, self._spec.stay)
        if not session:
            return None
        taken = {*session.members, *(node for _, node in self._leaves)}
        if not (free := [node for node in self._pool if node not in taken]):
            self.turned_away += 1
            return None
        node = free[int(pick * len(free))]
        heapq.heappush(self._leaves, (until, node))
        return self._event(time, "join", node)

    def _after(self, time: float, mean: float) -> float:
        return significant(time + self._rng.exponential(mean), _DIGITS)

    def _event(self, time: float, action: str, node: str) -> EventSpec:
        return EventSpec.model_validate({"at": repr(time), action: node, "session": self._session})


def _session_name(
    name: str | None, sessions: Sequence[Session], listed: Sequence[EventSpec]
) -> str:
    names = [each.name for each in sessions]
    if name is None and len(names) == 1:
        return names[0]
    names += [event.start.name for event in listed if event.start and event.start.name]
    known = f" The sessions are: {some_of(names) or 'none'}."
    if name is None:
        raise InputError(f"it must name its `session`.{known}")
    if name not in names:
        raise InputError(f"there is no session {name!r}.{did_you_mean(name, names) or known}")
    return name


def _pool(
    spec: ChurnSpec,
    network: Network,
    name: str,
    sessions: Sequence[Session],
    listed: Sequence[EventSpec],
) -> list[str]:
    for node in spec.nodes or ():
        network.require_node(node)
    fixed: set[str | None] = {n for each in sessions if each.name == name for n in each.members}
    for event in listed:
        if (start := event.start) and start.name == name:
            fixed.update([start.source], start.sources or (), start.receivers or ())
        elif event.session in (None, name):
            fixed.update((event.join, event.leave, event.move_source))
    pool = [node for node in dict.fromkeys(spec.nodes or network.nodes) if node not in fixed]
    if not pool:
        raise InputError(
            f"no node is left to join {name!r}: each is a member from the start, or is named in "
            "`events`. List fewer receivers."
        )
    return pool
