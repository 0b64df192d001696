"""Which generation an RLNC node serves next.

Each symbol of a generation gives every receiver one *credit*, which follows one of that receiver's
planned paths. A packet over a route takes one waiting credit of each receiver with it. So a node
sends only when it has something new for someone, and a receiver that has all its credits has had
as many disjoint chains of packets as there are symbols.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Credit(NamedTuple):
    """`ahead` is the routes of the path that are still to be crossed."""

    receiver: str
    ahead: tuple[int, ...]


class Debt:
    """What one route still has to carry of one generation.

    `in_step` says that the next packet would serve every receiver that needs the most. Any other
    packet adds one to the number that the route sends in all, and is counted in `wasted`.
    """

    def __init__(self, due: Mapping[str, int]) -> None:
        self._due = dict(due)
        self.waiting: dict[str, list[Credit]] = {}
        self.in_step = False
        self.wasted = 0
        self.moved_at = 0

    def add(self, credits: Iterable[Credit], extra: bool = False) -> None:
        """Let credits wait. `extra` ones were not foreseen: they were lost, or are repairs."""
        for credit in credits:
            held = self.waiting.setdefault(credit.receiver, [])
            held.append(credit)
            self._due[credit.receiver] = max(self._due[credit.receiver] + extra, len(held))
        self._review()

    def pay(self) -> list[Credit]:
        """Take the credits for one packet."""
        self.wasted += not self.in_step
        credits = [held.pop() for held in self.waiting.values()]
        for credit in credits:
            self._due[credit.receiver] -= 1
        self.waiting = {receiver: held for receiver, held in self.waiting.items() if held}
        self._review()
        return credits

    def release(self, receiver: str) -> None:
        """Owe nothing more to a receiver that is done with the generation."""
        self._due.pop(receiver, None)
        self.waiting.pop(receiver, None)
        self._review()

    def _review(self) -> None:
        most = max(self._due.values(), default=0)
        self.in_step = all(due < most or node in self.waiting for node, due in self._due.items())


def choose(debts: Mapping[int, Debt], waiting: list[int], oldest: int, overdue: int) -> int | None:
    """The oldest waiting generation that is in step; failing that, the least wasteful.

    On a dependency cycle none is in step at first, and one packet out of step starts it off. Only
    a generation that has stood still since `overdue` may go so, since the credits that it lacks
    could be near. The `oldest` of all then goes first, because every receiver is waiting for it.
    """
    for number in waiting:
        if debts[number].in_step or (number == oldest and debts[number].moved_at <= overdue):
            return number
    stuck = (number for number in waiting if debts[number].moved_at <= overdue)
    return min(stuck, key=lambda number: debts[number].wasted, default=None)
