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

    def _review(self) -> None:
        most = max(self._due.values())
        self.in_step = all(due < most or node in self.waiting for node, due in self._due.items())


def choose(debts: Mapping[int, Debt], generations: list[int]) -> int:
    """The oldest of the waiting generations that is in step; failing that, the least wasteful.

    On a dependency cycle none is in step at first, and one packet out of step starts it off.
    """
    in_step = next((number for number in generations if debts[number].in_step), None)
    return min(generations, key=lambda n: debts[n].wasted) if in_step is None else in_step
